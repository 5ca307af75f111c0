//! What a transaction has changed: by key while that is little, and coarser as it grows.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use super::Dict;
use super::key_log::KeyLog;
use crate::model::name::{KeyspaceId, Name};

/// Past this many keys of one collection, all of it counts.
pub(crate) const MAX_KEYS: usize = 10_000;
/// Past this much memory, a further key stands for its collection and a name for its keyspace.
pub(super) const MAX_SET_BYTES: usize = 8 << 20;
/// What a table spends on a key and on a name, beside their bytes.
pub(super) const KEY_BYTES: usize = 72;
pub(super) const NAME_BYTES: usize = 256;

/// What the smallest table of names takes, with the write set around it, and the smallest of keys.
const EMPTY_SET_BYTES: usize = 2400;
const KEY_TABLE_BYTES: usize = 1200;

pub(crate) type KeySet = Dict<SmallVec<[u8; 32]>, ()>;

bitflags::bitflags! {
    /// Changes to a collection that no key describes.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Marks: u8 {
        /// Anything about it.
        const WHOLE = 1;
        /// Whether it is present, or its deadline.
        const RECORD = 1 << 1;
        const LENGTH = 1 << 2;
        /// A value's bytes, or a list's elements in any other way than by a push.
        const CONTENTS = 1 << 3;
        const PUSH_FRONT = 1 << 4;
        /// Also the row number that an insert took.
        const PUSH_BACK = 1 << 5;
        /// It was freed after its deadline, which is no change to whoever saw it as absent.
        const EXPIRED = 1 << 6;
    }
}

impl Marks {
    #[inline]
    pub(crate) fn length_if(changed: bool) -> Self {
        if changed { Self::LENGTH } else { Self::empty() }
    }
}

#[derive(Debug, Default)]
pub(crate) struct NameChanges {
    pub(crate) marks: Marks,
    pub(crate) keys: KeyLog,
    /// Positions in a second order: a sorted set's by score, or a table's by an index.
    pub(crate) places: KeyLog,
}

#[derive(Debug, Default)]
pub(crate) struct WriteSet {
    pub(crate) names: Dict<Name, NameChanges>,
    /// Keyspaces in which anything may have changed.
    pub(crate) keyspaces: BTreeSet<KeyspaceId>,
    /// What the names and keys take, as their limit counts them.
    bytes: usize,
    /// The part of that which is the names' and keys' own bytes.
    own_bytes: usize,
    /// How many of the logs of keys have a table.
    key_tables: usize,
}

impl WriteSet {
    /// About the most memory that it takes. Tables and lists can be half empty.
    pub(crate) fn memory(&self) -> usize {
        EMPTY_SET_BYTES + self.key_tables * KEY_TABLE_BYTES + 2 * self.bytes - self.own_bytes
    }

    #[inline]
    pub(crate) fn note(&mut self, name: &Name, marks: Marks) {
        self.with_name(name, marks, |_| 0);
    }

    #[inline]
    pub(crate) fn note_key(&mut self, name: &Name, marks: Marks, key: &[u8]) {
        self.add_to(name, marks, key, |changes| &mut changes.keys);
    }

    #[inline]
    pub(crate) fn note_place(&mut self, name: &Name, place: &[u8]) {
        self.add_to(name, Marks::empty(), place, |changes| &mut changes.places);
    }

    pub(crate) fn note_keyspace(&mut self, keyspace: KeyspaceId) {
        self.keyspaces.insert(keyspace);
    }

    /// Whether changes to `name` are still told apart by key.
    #[inline]
    pub(crate) fn tells_keys(&self, name: &Name) -> bool {
        !self.keyspaces.contains(&name.keyspace)
            && self.names.get(name).is_none_or(|changes| !changes.marks.contains(Marks::WHOLE))
    }

    /// Adds the changes of a child transaction.
    pub(crate) fn absorb(&mut self, child: Self) {
        if self.names.is_empty() && self.keyspaces.is_empty() {
            *self = child;
            return;
        }
        self.keyspaces.extend(child.keyspaces);
        for (name, changes) in child.names {
            self.note(&name, changes.marks);
            changes.keys.iter().for_each(|key| self.note_key(&name, Marks::empty(), key));
            changes.places.iter().for_each(|place| self.note_place(&name, place));
        }
    }

    #[inline]
    fn add_to(
        &mut self,
        name: &Name,
        marks: Marks,
        key: &[u8],
        pick: impl FnOnce(&mut NameChanges) -> &mut KeyLog,
    ) {
        let has_room = self.bytes + key.len() <= MAX_SET_BYTES;
        let (mut is_new, mut has_new_table) = (false, false);
        self.with_name(name, marks, |changes| {
            let set = pick(changes);
            if has_room && !set.is_full() {
                let had_table = set.has_table();
                is_new = set.add(key);
                has_new_table = set.has_table() && !had_table;
                return usize::from(is_new) * (KEY_BYTES + key.len());
            }
            *changes = NameChanges { marks: Marks::WHOLE, ..NameChanges::default() };
            0
        });
        self.own_bytes += usize::from(is_new) * key.len();
        self.key_tables += usize::from(has_new_table);
    }

    /// Marks `name`. Unless it has changed whole, `refine` adds to it, and says how many bytes.
    #[inline]
    fn with_name(
        &mut self,
        name: &Name,
        marks: Marks,
        refine: impl FnOnce(&mut NameChanges) -> usize,
    ) {
        if self.keyspaces.contains(&name.keyspace) {
            return;
        }
        let changes = match self.names.get_mut(name) {
            Some(changes) => changes,
            None if self.bytes + name.bytes.len() > MAX_SET_BYTES => {
                return self.note_keyspace(name.keyspace);
            }
            None => {
                self.bytes += NAME_BYTES + name.bytes.len();
                self.own_bytes += name.bytes.len();
                self.names.entry(name.clone()).or_default()
            }
        };
        changes.marks |= marks;
        if !changes.marks.contains(Marks::WHOLE) {
            self.bytes += refine(changes);
        }
    }
}
