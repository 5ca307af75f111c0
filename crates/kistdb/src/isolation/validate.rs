//! Optimistic validation: checking at commit time that what a transaction read is still true.
//!
//! An optimistic transaction runs on a snapshot, without the write lock, and records what it reads.
//! To commit, it takes the lock and compares that read set with the write set of each commit that
//! came after its snapshot. If none overlaps, the transaction would have read the same had it run
//! just now, so its edits are applied to the newest state and the result is serializable. Otherwise
//! it fails with a conflict, and can be run again.
//!
//! Only reads are validated, so two transactions that overwrite the same value without reading it
//! both commit. Validation compares keys and not their contents, so a commit that rewrites a key
//! with the same bytes still conflicts with a read of that key.
//!
//! # Example
//!
//! A transaction begins on commit 10. It reads the key `alice` of the map `balances`, and writes a
//! new balance. Meanwhile, two other transactions change the same map:
//!
//! ```text
//!             what it did      its write set for `balances`
//! commit 11   updated bob      key bob
//! commit 12   inserted carol   key carol, mark LENGTH
//! ```
//!
//! Neither write set has `alice`, so the transaction commits. It would conflict with commit 12 if
//! it had also read the map's length, or had looked up `carol` and found nothing. It would conflict
//! with both if it had iterated over the map. Ranges are recorded by their bounds, so an insert
//! into a range that was read (a phantom) is a conflict too.
//!
//! # Other rules
//!
//! - A name expires without any commit. So each name that was read is also looked up in both the
//!   snapshot and the newest state, which reveals a deadline that has passed or a change of type.
//! - So does an entry of a map. The entries that have expired since the snapshot are checked as if
//!   one more commit had removed them, so sweeping them counts for nothing.
//! - A write set may say only that a whole collection or keyspace changed. That conflicts with any
//!   read inside it, except one that depended on the type alone.
//! - A value or a map entry that the transaction has a merge function for is exempt. The caller
//!   merges the competing changes after validation.

use std::collections::BTreeSet;
use std::fmt;

use super::history::Unseen;
use crate::model::error::{Error, ErrorKind, Quoted, Result};
use crate::model::name::Name;
use crate::store::deadlines::Presence;
use crate::store::view::View;
use crate::tracking::read_set::{KeyspaceRead, NameReads, ReadParts, ReadSet, SharedReadSet};
use crate::tracking::write_set::{Marks, NameChanges, WriteSet};

/// The two states between which one transaction is validated.
pub(crate) struct Validation<'a> {
    /// The snapshot that the transaction began on.
    pub(crate) base: View<'a>,
    /// The latest state, to which the transaction's edits will be applied.
    pub(crate) newest: View<'a>,
    /// Whether a merge function resolves conflicts on a value (given no key), or on one key of a
    /// map.
    pub(crate) is_merged: &'a dyn Fn(&Name, Option<&[u8]>) -> bool,
}

pub(crate) fn conflict(name: &Name, key: Option<&[u8]>, what: impl fmt::Display) -> Error {
    let key = key.map(|key| format!("key {} of ", Quoted(key))).unwrap_or_default();
    Error::new(ErrorKind::Conflict, format_args!("conflict: {key}{name} {what}"))
}

const CHANGED: &str = "was changed by another transaction";

impl Validation<'_> {
    /// Fails with a conflict if a commit in `unseen`, or the passing of a deadline, has changed
    /// anything in `reads`.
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
            self.check_expired_entries(reads, name)?;
        }
        for (&keyspace, &read) in &reads.keyspaces {
            let due = |view: View<'_>| self.newest.count_due(keyspace, view.now);
            let reads_entries = read == KeyspaceRead::Whole && self.base.now < self.newest.now;
            if due(self.base)? != due(self.newest)?
                || (reads_entries
                    && View { now: self.newest.now, ..self.base }.has_expired_entries(keyspace)?)
            {
                let message =
                    format_args!("conflict: a name or an entry of keyspace {keyspace} has expired");
                return Err(Error::new(ErrorKind::Conflict, message));
            }
        }
        Ok(())
    }

    /// Checks `reads` against the write set of one commit.
    ///
    /// Freeing an expired collection is a change only if the transaction's snapshot saw it as live.
    fn check_commit(&self, reads: &ReadSet, commit: &WriteSet) -> Result<()> {
        for &keyspace in &commit.keyspaces {
            if reads.of_keyspace(keyspace).is_some() {
                let message = format_args!("conflict: keyspace {keyspace} {CHANGED}");
                return Err(Error::new(ErrorKind::Conflict, message));
            }
            let mut inside = reads.names.iter().filter(|(name, _)| name.keyspace == keyspace);
            inside.try_for_each(|(name, read)| self.check_unchanged(name, read))?;
        }
        for (name, changes) in commit.names.iter().filter(|(_, changes)| !changes.is_only_swept()) {
            let (listed, read) = (reads.of_keyspace(name.keyspace), reads.names.get(name));
            let mut marks = changes.marks - Marks::EXPIRED;
            if marks != changes.marks && (listed.is_some() || read.is_some()) {
                if matches!(self.base.presence(name)?, Presence::Live(_)) {
                    marks = Marks::WHOLE;
                } else if marks.is_empty() && changes.keys.is_empty() {
                    continue;
                }
            }
            let comes_or_goes = marks.intersects(Marks::WHOLE | Marks::RECORD)
                || (listed.is_some()
                    && marks.contains(Marks::LENGTH)
                    && self.has_come_or_gone(name)?);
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

    /// Whether `name` is live in only one of the two states. A change to the entries of a map can have
    /// that effect, because it moves the time at which the last of them expires.
    fn has_come_or_gone(&self, name: &Name) -> Result<bool> {
        let is_live =
            |view: View<'_>| Ok::<_, Error>(view.with_record(name, |_| Ok(()))?.is_some());
        Ok(is_live(self.base)? != is_live(self.newest)?)
    }

    /// Checks the reads of `name` against its entries that have expired since the snapshot.
    fn check_expired_entries(&self, reads: &ReadSet, name: &Name) -> Result<()> {
        if self.base.now >= self.newest.now {
            return Ok(());
        }
        let as_removal = |expired: &mut WriteSet, name: &Name, key: &[u8]| {
            expired.note_key(name, Marks::LENGTH, key);
        };
        let expired = self.base.expiring_entries(name, self.newest.now, as_removal)?;
        // A merge function does not excuse this, since it would store the entry again with no deadline.
        let strict = Validation { is_merged: &|_, _| false, ..*self };
        match expired.map_or(Ok(()), |expired| strict.check_commit(reads, &expired)) {
            Err(error) if error.kind() == ErrorKind::Conflict => {
                Err(conflict(name, None, "has an entry that reached its deadline meanwhile"))
            }
            outcome => outcome,
        }
    }

    /// Checks the reads of a collection that may have changed in any way. Every read conflicts,
    /// except for reads of the type alone and reads that a merge function covers.
    fn check_unchanged(&self, name: &Name, read: &NameReads) -> Result<()> {
        let key = read.keys.keys().find(|key| !(self.is_merged)(name, Some(key)));
        let spans = read.key_spans.len() + read.place_spans.len();
        if key.is_some() || spans > 0 || !self.parts(name, read).is_empty() {
            return Err(conflict(name, key.map(|key| &key[..]), CHANGED));
        }
        Ok(())
    }

    /// The parts of `name` that were read, leaving out a value that a merge function covers.
    fn parts(&self, name: &Name, read: &NameReads) -> ReadParts {
        if (self.is_merged)(name, None) { read.parts - ReadParts::VALUE } else { read.parts }
    }

    /// Checks the reads of one collection against one commit's changes to it. `listed` says whether
    /// the transaction also read which names the collection's keyspace has.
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
        // Inserts by others shift the row numbers that this transaction's own new rows get, and it
        // may have read those numbers.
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

    /// Checks whether `name` has expired, come back or changed its type. Each of these can
    /// invalidate a read without a change to any key. `was_freed` says whether a commit after the
    /// snapshot freed the name's expired collection.
    fn check_record(&self, name: &Name, read: &NameReads, was_freed: bool) -> Result<()> {
        let (before, after) = (self.base.presence(name)?, self.newest.presence(name)?);
        match (&before, &after) {
            // The expired collection was freed and a new one created, so the write sets cover all
            // that it holds. If it was not freed, a transaction that began before the deadline has
            // extended that deadline, and the old contents are visible again.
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

/// The marks in another transaction's write set that conflict with a read of `parts`, given that
/// this transaction made `own_edits` to the same collection.
fn disturbing(parts: ReadParts, own_edits: Marks) -> Marks {
    let own = |marks| own_edits & marks;
    let of_part = |part| match part {
        // Whether this transaction's own removals emptied the collection depends on its length.
        ReadParts::RECORD => Marks::RECORD | own(Marks::LENGTH),
        ReadParts::LENGTH => Marks::LENGTH,
        ReadParts::VALUE => Marks::CONTENTS,
        // If the list was empty, the element that this transaction found at one end is one that it
        // pushed onto the other end. An earlier push there would have been found instead.
        ReadParts::FRONT => Marks::CONTENTS | Marks::PUSH_FRONT | own(Marks::PUSH_BACK),
        ReadParts::BACK => Marks::CONTENTS | Marks::PUSH_BACK | own(Marks::PUSH_FRONT),
        _ => Marks::all(),
    };
    parts.iter().map(of_part).collect()
}
