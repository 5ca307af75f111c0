//! Deadlines, which are the expiry times (TTLs) of names.
//!
//! A deadline is stored twice. The copy in the name's record is authoritative: from that moment on,
//! every read and write treats the name as absent. The other copy is an entry in the keyspace's
//! *deadline tree*, whose keys are the big-endian deadline followed by the name. That tree lists
//! names in the order in which they expire, so expired names can be counted in O(log n) and freed
//! without a scan.
//!
//! This module keeps the two copies in step, and is the only one that knows the tree's keys.

use super::catalog::KeyspaceEntry;
use super::editor::Editor;
use super::record::Record;
use super::view::{Pages, Tree, View};
use crate::model::error::{Error, Result};
use crate::model::name::{KeyspaceId, Name, Type};
use crate::model::time::Moment;
use crate::tracking::write_set::Marks;

/// Whether a name has a record, and whether that has expired.
#[derive(PartialEq)]
pub(crate) enum Presence {
    Absent,
    /// The deadline has come, but the record has not been swept yet.
    Expired,
    Live(Type<'static>),
}

fn tree_key(deadline: Moment, name: &[u8]) -> Vec<u8> {
    [&deadline.0.to_be_bytes(), name].concat()
}

impl Record<'_> {
    #[inline]
    pub(crate) fn is_live(&self, now: Moment) -> bool {
        self.deadline.is_none_or(|deadline| now < deadline)
    }
}

impl<'a> View<'a> {
    pub(crate) fn presence(self, name: &Name) -> Result<Presence> {
        let Some(bytes) = self.stored(name)? else { return Ok(Presence::Absent) };
        let record = Record::parse(&bytes)?;
        if record.is_live(self.now) {
            Ok(Presence::Live(record.holds.into_owned()))
        } else {
            Ok(Presence::Expired)
        }
    }

    /// The deadline tree of `keyspace`, unless it is empty.
    pub(crate) fn deadlines(self, keyspace: KeyspaceId) -> Result<Option<Tree<'a>>> {
        self.tree_if_any(self.keyspace(keyspace)?.deadlines.get())
    }

    /// How many stored names have a deadline of `moment` or earlier.
    pub(crate) fn count_due(self, keyspace: KeyspaceId, moment: Moment) -> Result<u64> {
        let Some(tree) = self.deadlines(keyspace)? else { return Ok(0) };
        let later = moment.0.checked_add(1).map(u64::to_be_bytes);
        later.map_or(Ok(tree.len()), |later| Ok(tree.count(..&later[..])?))
    }

    /// How many live names have a deadline.
    pub(crate) fn count_deadlines(self, keyspace: KeyspaceId) -> Result<u64> {
        let stored = self.deadlines(keyspace)?.map_or(0, |tree| tree.len());
        Ok(stored.saturating_sub(self.count_due(keyspace, self.now)?))
    }

    /// The first keyspace that has an expired name to free.
    pub(super) fn first_due(self) -> Result<Option<KeyspaceId>> {
        for (keyspace, _) in self.keyspaces()? {
            if self.count_due(keyspace, self.now)? > 0 {
                return Ok(Some(keyspace));
            }
        }
        Ok(None)
    }

    /// Whether any stored name has a deadline.
    pub(super) fn has_deadlines(self) -> Result<bool> {
        for (keyspace, _) in self.keyspaces()? {
            if self.deadlines(keyspace)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether the deadline tree has an entry for `name` at `deadline`.
    pub(crate) fn lists_deadline(self, name: &Name, deadline: Moment) -> Result<bool> {
        let Some(tree) = self.deadlines(name.keyspace)? else { return Ok(false) };
        Ok(tree.contains_key(&tree_key(deadline, &name.bytes))?)
    }
}

impl Editor {
    /// Sets or clears the deadline of `name`, and returns whether the name was present. A deadline
    /// that has already passed deletes the name.
    pub(super) fn set_deadline(&mut self, name: &Name, deadline: Option<Moment>) -> Result<bool> {
        self.with_present(name, |editor, record| {
            if deadline.is_some_and(|deadline| deadline <= editor.now) {
                return editor.delete(name, Marks::WHOLE);
            }
            if deadline != record.deadline {
                editor.move_deadline(name, record.deadline, deadline)?;
                editor.put(name, &Record { deadline, ..record })?;
                editor.write_set.note(name, Marks::RECORD);
            }
            Ok(())
        })
    }

    /// Changes the entry of `name` in its keyspace's deadline tree.
    pub(super) fn move_deadline(
        &mut self,
        name: &Name,
        from: Option<Moment>,
        to: Option<Moment>,
    ) -> Result<()> {
        if from == to {
            return Ok(());
        }
        let id = self.keyspace_space(name.keyspace, |entry| &mut entry.deadlines)?;
        let mut tree = self.tree(id)?;
        if let Some(deadline) = to {
            tree.insert(&tree_key(deadline, &name.bytes), &[])?;
        }
        if let Some(deadline) = from {
            tree.remove(&tree_key(deadline, &name.bytes))?;
        }
        if tree.is_empty() {
            self.pages.drop_space(id)?;
        }
        Ok(())
    }

    /// Frees the deadline tree of a keyspace that is being cleared.
    pub(super) fn drop_deadlines(&mut self, keyspace: KeyspaceEntry) -> Result<()> {
        keyspace.deadlines.get().map_or(Ok(()), |id| Ok(self.pages.drop_space(id)?))
    }

    /// Deletes a batch of expired names, earliest first, and returns whether there were any.
    pub(super) fn free_expired(&mut self) -> Result<bool> {
        let view = self.view();
        let Some(keyspace) = view.first_due()? else { return Ok(false) };
        let due = view.count_due(keyspace, self.now)?.min(self.stride.batch_names() as u64);
        let mut names = Vec::new();
        for entry in view.deadlines(keyspace)?.iter().flat_map(|tree| tree.range_by_rank(..due)) {
            let key = entry?.key()?;
            let (listed, name) = key.split_first_chunk().unwrap_or((&[0; 8], &[]));
            let name = Name::new(keyspace, name);
            let stored = view.stored(&name)?;
            let record = stored.as_deref().map(Record::parse).transpose()?;
            // A damaged tree must not delete a name whose record has another deadline, or none.
            let listed = Moment(u64::from_be_bytes(*listed));
            if record.and_then(|record| record.deadline) != Some(listed) {
                return Err(Error::corrupt(format_args!("{name} to have its listed deadline")));
            }
            names.push(name);
        }
        names.iter().try_for_each(|name| self.delete(name, Marks::EXPIRED)).map(|()| true)
    }

    /// Rebuilds a keyspace's deadline tree, which removes its dead space.
    pub(crate) fn repack_deadlines(&mut self, keyspace: KeyspaceId) -> Result<()> {
        let pages = self.pages.snapshot()?;
        let view = View { pages: Pages::Snapshot(&pages), now: self.now };
        let Some((id, old)) =
            view.keyspace(keyspace)?.deadlines.get().zip(view.deadlines(keyspace)?)
        else {
            return Ok(());
        };
        self.pages.drop_space(id)?;
        let mut tree = self.tree(id)?;
        Ok(old.iter().try_for_each(|entry| tree.insert(&entry?.key()?, &[]).map(drop))?)
    }
}
