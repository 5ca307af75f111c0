//! Carrying out the [edits](super::edit) of a stream.
//!
//! The keys that list pending entries follow from those entries, so the write set is not told of them.
//! A read of a listing counts as a read of all the group's pending entries instead.

use smallvec::SmallVec;

use super::edit::Few;
use super::layout::{ALL_IDS, Encoded, Head, Key, Keys, Owned, Section, id_of};
use super::read::StreamRef;
use crate::model::error::Result;
use crate::model::lent::Plain;
use crate::model::name::Target;
use crate::model::range::{End, Span};
use crate::model::stream::{Lease, Position, StreamId};
use crate::store::editor::Editor;
use crate::store::kinds::sorted_map::edit as sorted;
use crate::store::record::Body;
use crate::tracking::write_set::Marks;

/// Room for the three keys of one pending entry.
type Three<T> = SmallVec<[T; 3]>;

/// A stream that is being edited. Each step loads its record again, since a small stream lies in it.
pub(super) struct StreamMut<'a> {
    pub(super) editor: &'a mut Editor,
    pub(super) target: &'a Target,
}

impl StreamMut<'_> {
    #[inline]
    fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(StreamRef<'_, '_>) -> Result<T>,
    ) -> Result<T> {
        self.editor.view().lend::<Plain<T>>(self.target, |stream| read(StreamRef::unnoted(stream)?))
    }

    #[inline]
    fn note<'k>(&mut self, keys: impl IntoIterator<Item = &'k Encoded>) {
        for key in keys {
            self.editor.write_set.note_key(&self.target.name, Marks::OPAQUE | Marks::LENGTH, key);
        }
    }

    /// Sets keys, after creating the stream if it is absent. The caller notes them.
    fn put(&mut self, mut entries: &[(Encoded, impl AsRef<[u8]>)]) -> Result<()> {
        while let [(key, value), rest @ ..] = entries {
            let slot = self.editor.load_to_edit(self.target)?;
            if let Some([id]) = slot.body().spaces()? {
                return Ok(self.editor.tree(id)?.insert_many(entries).map(drop)?);
            } else if matches!(slot.body(), Body::Absent) {
                sorted::insert(self.editor, &slot, &Key::Head.encode(), &Head::default().encode())?;
            } else {
                sorted::insert(self.editor, &slot, key, value.as_ref())?;
                entries = rest;
            }
        }
        Ok(())
    }

    /// Removes keys other than that of the counters, and returns how many were there. The caller notes
    /// them.
    fn take(&mut self, keys: &[Encoded]) -> Result<u64> {
        let mut count = 0;
        for key in keys {
            let slot = self.editor.load_to_edit(self.target)?;
            if let Some([id]) = slot.body().spaces()? {
                return Ok(self.editor.tree(id)?.remove_many(keys)?);
            }
            count += u64::from(sorted::remove(self.editor, &slot, key)?);
        }
        Ok(count)
    }

    #[inline]
    pub(super) fn set(&mut self, key: Key<'_>, value: &[u8]) -> Result<()> {
        let entry = [(key.encode(), value)];
        self.note([&entry[0].0]);
        self.put(&entry)
    }

    fn unset(&mut self, key: Key<'_>) -> Result<()> {
        let keys = [key.encode()];
        self.note(&keys);
        self.take(&keys).map(drop)
    }

    fn remove_span(&mut self, span: Span<'_>) -> Result<u64> {
        let slot = self.editor.load_to_edit(self.target)?;
        sorted::remove_span(self.editor, &slot, span)
    }

    pub(super) fn append(&mut self, entries: &[(StreamId, &[u8])]) -> Result<()> {
        let entries: Few<_> =
            entries.iter().map(|&(id, value)| (Key::Entry(id).encode(), value)).collect();
        self.note(entries.iter().map(|(key, _)| key));
        self.put(&entries)
    }

    pub(super) fn remove(&mut self, ids: &[StreamId]) -> Result<u64> {
        let Some((highest, head)) = self.read(|stream| {
            for (at, &id) in ids.iter().enumerate().rev() {
                if stream.contains(Key::Entry(id))? {
                    return Ok(Some((at, stream.head()?)));
                }
            }
            Ok(None)
        })?
        else {
            return Ok(0);
        };
        let keys: Few<_> = ids[..=highest].iter().map(|&id| Key::Entry(id).encode()).collect();
        self.note(&keys);
        let (count, max_removed_id) = (self.take(&keys)?, head.max_removed_id.max(ids[highest]));
        self.count_removed(Head { max_removed_id, ..head }, count, ids[highest])
    }

    pub(super) fn trim_through(&mut self, id: StreamId) -> Result<u64> {
        match self.remove_span(Keys::of(&(StreamId::MIN..=id), Key::Entry).span())? {
            0 => Ok(0),
            count => self.count_removed(self.read(|stream| stream.head())?, count, id),
        }
    }

    /// Updates the counters for `count` entries that are gone, of which `highest` was the last.
    fn count_removed(&mut self, head: Head, count: u64, highest: StreamId) -> Result<u64> {
        let (last_id, removed) = (head.last_id.max(highest), head.removed.saturating_add(count));
        self.set(Key::Head, &Head { last_id, removed, ..head }.encode()).map(|()| count)
    }

    pub(super) fn create_group(&mut self, group: &[u8], position: Position) -> Result<()> {
        self.editor.write_set.note_place(&self.target.name, group);
        self.set(Key::Group(group), &position.encode())
    }

    pub(super) fn remove_group(&mut self, group: &[u8]) -> Result<()> {
        self.editor.write_set.note_place(&self.target.name, group);
        self.unset(Key::Group(group))?;
        [Section::Consumers, Section::Pending, Section::ByConsumer, Section::ByTime]
            .into_iter()
            .try_for_each(|section| self.remove_span(section.of_group(group).span()).map(drop))
    }

    pub(super) fn remove_consumer(&mut self, group: &[u8], name: &[u8]) -> Result<()> {
        let keys = Keys::of(&ALL_IDS, |id| Key::ByConsumer(group, name, id));
        let ids = self.read(|stream| {
            stream.take((keys.span(), End::Front, usize::MAX), |key, _| id_of(key))
        })?;
        self.acknowledge(group, &ids)?;
        self.unset(Key::Consumer(group, name))
    }

    pub(super) fn set_pending(
        &mut self,
        group: &[u8],
        consumer: &[u8],
        leases: &[(StreamId, Lease)],
    ) -> Result<()> {
        let ids: Few<_> = leases.iter().map(|&(id, _)| id).collect();
        let (old, pending) = self.stored_keys(group, &ids)?;
        self.take(&old[pending..])?;
        let owners = || leases.iter().map(|&(id, lease)| (id, Owned { consumer, lease }));
        let mut entries = Three::with_capacity(3 * leases.len());
        entries
            .extend(owners().map(|(id, owner)| (Key::Pending(group, id).encode(), owner.encode())));
        self.note(entries.iter().map(|(key, _)| key));
        for listing in 0..2 {
            let keys = owners().map(|(id, owner)| Key::listings(group, id, owner)[listing]);
            entries.extend(keys.map(|key| (key.encode(), Encoded::new())));
        }
        self.put(&entries)
    }

    /// Returns how many of `ids` were pending.
    pub(super) fn acknowledge(&mut self, group: &[u8], ids: &[StreamId]) -> Result<u64> {
        let (keys, pending) = self.stored_keys(group, ids)?;
        if pending > 0 {
            self.note(&keys[..pending]);
            self.take(&keys)?;
        }
        Ok(pending as u64)
    }

    /// The keys of those of `ids` that are pending, followed by their listings, and how many those are.
    fn stored_keys(&self, group: &[u8], ids: &[StreamId]) -> Result<(Three<Encoded>, usize)> {
        self.read(|stream| {
            let found = stream.pending_among(group, ids)?;
            let mut keys = Three::with_capacity(3 * found.len());
            keys.extend(found.iter().map(|&(id, _)| Key::Pending(group, id).encode()));
            for listing in 0..2 {
                for (id, value) in &found {
                    keys.push(Key::listings(group, *id, Owned::parse(value)?)[listing].encode());
                }
            }
            Ok((keys, found.len()))
        })
    }

    /// Gives a copy the `value` that the original has under `key`.
    pub(super) fn copy_key(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        match (Key::parse(key)?, value) {
            (Key::ByConsumer(..) | Key::ByTime(..), _) | (Key::Head, None) => Ok(()),
            (Key::Pending(group, id), Some(value)) => {
                let Owned { consumer, lease } = Owned::parse(value)?;
                self.set_pending(group, consumer, &[(id, lease)])
            }
            (Key::Pending(group, id), None) => self.acknowledge(group, &[id]).map(drop),
            (key, Some(value)) => self.set(key, value),
            (key, None) => self.unset(key),
        }
    }
}
