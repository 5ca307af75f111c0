//! The names that one step of a transaction has changed.
//!
//! A write set cannot tell this, because an earlier step may have changed the same names. A server
//! asks after every command, so a trace is a plain list: it hashes nothing, and copies no keys.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use super::write_set::{MAX_SET_BYTES, NAME_BYTES};
use crate::model::name::{KeyspaceId, Name};

#[derive(Debug, Default)]
pub(crate) struct Trace {
    /// The names in the order of their changes. A name repeats if another came in between.
    pub(crate) names: SmallVec<[Name; 1]>,
    /// Keyspaces in which anything may have changed.
    pub(crate) keyspaces: BTreeSet<KeyspaceId>,
    /// The estimated memory of `names`, which has the same limit as a write set.
    bytes: usize,
}

impl Trace {
    #[inline(never)]
    pub(super) fn note(&mut self, name: &Name) {
        if self.names.last() == Some(name) {
            return;
        }
        if self.bytes + name.bytes.len() > MAX_SET_BYTES {
            self.keyspaces.insert(name.keyspace);
        } else {
            self.bytes += NAME_BYTES + name.bytes.len();
            self.names.push(name.clone());
        }
    }

    /// Adds the changes of a step within this one.
    pub(super) fn absorb(&mut self, inner: &Self) {
        self.keyspaces.extend(&inner.keyspaces);
        inner.names.iter().for_each(|name| self.note(name));
    }
}
