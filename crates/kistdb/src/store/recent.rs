//! The record that a transaction used last, which it keeps as a write-back cache of one entry.
//!
//! Every edit of a small collection makes a whole new record. Writing each to the keyspace would log
//! the collection once for each element that an operation adds. So the new record is only *held*
//! here, where the next edit and every lookup of the name find it. It is *written back* before:
//!
//! - another record takes its place, or a name is removed, or a keyspace's entry changes;
//! - anything lists or counts names, or keeps the state of the pages: a snapshot, a savepoint, or
//!   the commit.
//!
//! For example, adding 200 members to a new set holds 200 records in turn, and the commit writes the
//! last. If the set outgrows its record meanwhile, no inline form of it is ever written.
//!
//! A second entry has the record of the name that was *opened* last. Opening a collection, reading it
//! and editing it each need its record, and so search the keyspace once between them.

use fmt_space::{Offset, Space};
use kist_pager::{Features, SpaceId};

use super::editor::Editor;
use super::kinds;
use super::record::Record;
use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Name};

/// The record that was last edited or written. The next operation usually wants the same.
#[derive(Debug, Default)]
pub(crate) struct Recent {
    name: Option<Name>,
    record: Vec<u8>,
    held: Option<Held>,
    /// The buffer for the next record.
    next: Vec<u8>,
    opened: Opened,
}

/// What the keyspace has for a name, until any record changes.
#[derive(Debug, Default)]
struct Opened {
    name: Option<Name>,
    /// It is empty if the name is absent.
    record: Vec<u8>,
}

/// What it takes to write back a record that its keyspace does not have yet.
#[derive(Debug)]
struct Held {
    /// The keyspace's hash map of names.
    names: SpaceId,
    features: Features,
    /// An earlier record that differs from this one was held, and never written.
    has_changed: bool,
}

impl Recent {
    #[inline]
    pub(super) fn of(&self, name: &Name) -> Option<&[u8]> {
        self.name.as_ref().filter(|known| *known == name).map(|_| &self.record[..])
    }

    /// The record of `name` from either entry. The inner `None` means that it is known to be absent.
    #[inline]
    #[expect(clippy::option_option, reason = "it is a cache of an optional value")]
    pub(super) fn known(&self, name: &Name) -> Option<Option<&[u8]>> {
        let Opened { name: opened, record } = &self.opened;
        let as_opened = || {
            (opened.as_ref() == Some(name))
                .then(|| Some(&record[..]).filter(|record| !record.is_empty()))
        };
        self.of(name).map(Some).or_else(as_opened)
    }

    /// Whether there is a record to write back.
    #[inline]
    pub(crate) fn is_held(&self) -> bool {
        self.held.is_some()
    }

    /// Empties the cache without writing back, as a rollback must.
    pub(crate) fn discard(&mut self) {
        (self.name, self.held, self.opened.name) = (None, None, None);
    }
}

impl Editor {
    /// Makes `record` that of `name`, and holds it. The caller updates the deadline tree and the
    /// write set.
    pub(super) fn hold(&mut self, name: &Name, record: &Record<'_>) -> Result<()> {
        let is_same = self.recent.of(name).is_some();
        let names = if let Some(held) = self.recent.held.as_ref().filter(|_| is_same) {
            held.names
        } else {
            self.write_back()?;
            self.names_space(name.keyspace)?
        };
        let Recent { record: bytes, next, held, opened, .. } = &mut self.recent;
        opened.name = None;
        record.encode(next);
        let has_changed = held.as_ref().is_some_and(|held| held.has_changed || next != bytes);
        std::mem::swap(bytes, next);
        if self.recent.of(name).is_none() {
            self.recent.name = Some(name.clone());
        }
        self.recent.held = Some(Held { names, features: kinds::features_of(record), has_changed });
        Ok(())
    }

    /// Writes the held record, if there is one, to its keyspace.
    #[inline]
    pub(crate) fn write_back(&mut self) -> Result<()> {
        self.recent.held.take().map_or(Ok(()), |held| self.write_held(&held))
    }

    /// Every record is written here, also by an optimistic commit, a backup or a compaction.
    fn write_held(&mut self, held: &Held) -> Result<()> {
        if held.features != Features::NONE {
            self.pages.require(held.features)?;
        }
        // Edits that cancel out change no page. This empty edit makes them a commit all the same,
        // so that subscribers and optimistic transactions learn of them.
        if held.has_changed {
            self.pages.space_mut(held.names)?.discard(Offset::ZERO, 0)?;
        }
        let name = self.recent.name.take().expect("a held record has a name");
        let record = std::mem::take(&mut self.recent.record);
        self.hashed(held.names)?.insert(&name.bytes, &record)?;
        (self.recent.name, self.recent.record) = (Some(name), record);
        Ok(())
    }

    /// Looks up `name`, which is being opened. A failure is left for the next lookup to report.
    #[inline]
    pub(crate) fn look_up(&mut self, name: &Name) {
        if self.recent.known(name).is_some() {
            return;
        }
        let Opened { mut record, .. } = std::mem::take(&mut self.recent.opened);
        record.clear();
        match self.view().stored(name) {
            Ok(None) => {}
            Ok(Some(found)) if !found.is_empty() => record.extend_from_slice(&found),
            _ => return,
        }
        self.recent.opened = Opened { name: Some(name.clone()), record };
    }

    /// Caches `record`, which the keyspace has for `name`.
    pub(super) fn remember(&mut self, name: &Name, record: Vec<u8>) -> Result<()> {
        self.write_back()?;
        (self.recent.name, self.recent.record) = (Some(name.clone()), record);
        Ok(())
    }

    /// Writes back, and empties the cache. Anything but [`hold`](Self::hold) that changes the record
    /// of a name must call it first.
    pub(super) fn forget_recent(&mut self) -> Result<()> {
        self.write_back().map(|()| self.recent.discard())
    }

    /// The space of a keyspace's names. A new one gets its hash map at once, because other names
    /// are looked up in it while the first record is still held.
    fn names_space(&mut self, keyspace: KeyspaceId) -> Result<SpaceId> {
        if let Some(id) = self.view().keyspace(keyspace)?.names.get() {
            return Ok(id);
        }
        let id = self.keyspace_space(keyspace, |entry| &mut entry.names)?;
        self.hashed(id).map(|_| id)
    }
}
