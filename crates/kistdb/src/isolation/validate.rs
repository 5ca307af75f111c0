//! Whether what an optimistic transaction read still holds.

use std::collections::BTreeSet;
use std::fmt;

use super::history::Unseen;
use crate::model::error::{Error, ErrorKind, Quoted, Result};
use crate::model::name::Name;
use crate::store::deadlines::Presence;
use crate::store::view::View;
use crate::tracking::read_set::{KeyspaceRead, NameReads, ReadParts, ReadSet, SharedReadSet};
use crate::tracking::write_set::{Marks, NameChanges, WriteSet};

pub(crate) struct Validation<'a> {
    /// The state that the transaction began on.
    pub(crate) base: View<'a>,
    /// The state that it would be applied to.
    pub(crate) newest: View<'a>,
    /// Whether a merge function settles a value, or with a key an entry of a map.
    pub(crate) is_merged: &'a dyn Fn(&Name, Option<&[u8]>) -> bool,
}

pub(crate) fn conflict(name: &Name, key: Option<&[u8]>, what: impl fmt::Display) -> Error {
    let key = key.map(|key| format!("key {} of ", Quoted(key))).unwrap_or_default();
    Error::new(ErrorKind::Conflict, format_args!("conflict: {key}{name} {what}"))
}

const CHANGED: &str = "was changed by another transaction";

impl Validation<'_> {
    /// Checks `reads` against the commits that the transaction could not see, and against the clock.
    pub(crate) fn check(&self, reads: &SharedReadSet, unseen: &Unseen) -> Result<()> {
        let reads = &*reads.0.lock();
        let mut freed = BTreeSet::new();
        unseen.try_for_each(|commit| {
            let expired = commit.names.iter().filter(|(name, changes)| {
                changes.marks.contains(Marks::EXPIRED) && reads.names.contains_key(*name)
            });
            freed.extend(expired.map(|(name, _)| name.clone()));
            self.check_commit(reads, commit)
        })?;
        for (name, read) in &reads.names {
            self.check_record(name, read, freed.contains(name))?;
        }
        for &keyspace in reads.keyspaces.keys() {
            let due = |view: View<'_>| self.newest.count_due(keyspace, view.now);
            if due(self.base)? != due(self.newest)? {
                let message = format_args!("conflict: a name of keyspace {keyspace} has expired");
                return Err(Error::new(ErrorKind::Conflict, message));
            }
        }
        Ok(())
    }

    fn check_commit(&self, reads: &ReadSet, commit: &WriteSet) -> Result<()> {
        for &keyspace in &commit.keyspaces {
            if reads.of_keyspace(keyspace).is_some() {
                let message = format_args!("conflict: keyspace {keyspace} {CHANGED}");
                return Err(Error::new(ErrorKind::Conflict, message));
            }
            let mut inside = reads.names.iter().filter(|(name, _)| name.keyspace == keyspace);
            inside.try_for_each(|(name, read)| self.check_unchanged(name, read))?;
        }
        for (name, changes) in &commit.names {
            let (listed, read) = (reads.of_keyspace(name.keyspace), reads.names.get(name));
            let mut marks = changes.marks - Marks::EXPIRED;
            if marks != changes.marks && (listed.is_some() || read.is_some()) {
                if matches!(self.base.presence(name)?, Presence::Live(_)) {
                    marks = Marks::WHOLE;
                } else if marks.is_empty() && changes.keys.is_empty() {
                    continue;
                }
            }
            let comes_or_goes = marks.intersects(Marks::WHOLE | Marks::RECORD);
            if listed.is_some_and(|read| comes_or_goes || read == KeyspaceRead::Whole) {
                return Err(conflict(name, None, CHANGED));
            }
            match read {
                Some(read) if marks.contains(Marks::WHOLE) => self.check_unchanged(name, read)?,
                Some(read) => self.check_name(name, read, listed.is_some(), changes)?,
                None => {}
            }
        }
        Ok(())
    }

    /// Fails if anything at all was read of a collection that may have changed in any way.
    fn check_unchanged(&self, name: &Name, read: &NameReads) -> Result<()> {
        let key = read.keys.keys().find(|key| !(self.is_merged)(name, Some(key)));
        let spans = read.key_spans.len() + read.place_spans.len();
        if key.is_some() || spans > 0 || !self.parts(name, read).is_empty() {
            return Err(conflict(name, key.map(|key| &key[..]), CHANGED));
        }
        Ok(())
    }

    fn parts(&self, name: &Name, read: &NameReads) -> ReadParts {
        if (self.is_merged)(name, None) { read.parts - ReadParts::VALUE } else { read.parts }
    }

    fn check_name(
        &self,
        name: &Name,
        read: &NameReads,
        listed: bool,
        changes: &NameChanges,
    ) -> Result<()> {
        let parts = self.parts(name, read);
        let key = changes.keys.iter().find(|&key| {
            parts.contains(ReadParts::WHOLE)
                || (read.keys.contains_key(key) && !(self.is_merged)(name, Some(key)))
                || read.key_spans.iter().any(|span| span.contains(key))
        });
        let in_places = |place: &[u8]| read.place_spans.iter().any(|span| span.contains(place));
        let present = parts | if listed { ReadParts::RECORD } else { ReadParts::empty() };
        // The numbers of its own new rows, which it may have read, depend on the inserts of others.
        let renumbers = (read.own_edits & changes.marks).contains(Marks::PUSH_BACK)
            && !(read.keys.is_empty() && read.place_spans.is_empty());
        if key.is_some()
            || renumbers
            || changes.marks.intersects(disturbing(present, read.own_edits))
            || changes.places.iter().any(in_places)
        {
            return Err(conflict(name, key, CHANGED));
        }
        Ok(())
    }

    /// Time and a change of type can each undo a read without a change to any key.
    fn check_record(&self, name: &Name, read: &NameReads, was_freed: bool) -> Result<()> {
        let (before, after) = (self.base.presence(name)?, self.newest.presence(name)?);
        match (&before, &after) {
            // It began afresh, so the commits tell all that it holds. Otherwise a transaction that
            // began before its deadline has put that off.
            (Presence::Expired, Presence::Live(_)) if was_freed => Ok(()),
            (Presence::Live(_), Presence::Expired) | (Presence::Expired, Presence::Live(_)) => self
                .check_unchanged(name, read)
                .map_err(|_| conflict(name, None, "reached its deadline meanwhile")),
            _ => Ok(()),
        }?;
        match &after {
            Presence::Live(holds)
                if before != after && read.opened_as.iter().any(|t| t != holds) =>
            {
                Err(conflict(name, None, format_args!("now holds {holds}")))
            }
            _ => Ok(()),
        }
    }
}

/// The changes of others that can alter `parts`, in a collection that had `own_edits`.
fn disturbing(parts: ReadParts, own_edits: Marks) -> Marks {
    let own = |marks| own_edits & marks;
    let of_part = |part| match part {
        // Whether its own removals emptied the collection depends on the length.
        ReadParts::RECORD => Marks::RECORD | own(Marks::LENGTH),
        ReadParts::LENGTH => Marks::LENGTH,
        ReadParts::VALUE => Marks::CONTENTS,
        // Its own push to the far end may be what it found at this one.
        ReadParts::FRONT => Marks::CONTENTS | Marks::PUSH_FRONT | own(Marks::PUSH_BACK),
        ReadParts::BACK => Marks::CONTENTS | Marks::PUSH_BACK | own(Marks::PUSH_FRONT),
        _ => Marks::all(),
    };
    parts.iter().map(of_part).collect()
}
