//! Streams: appending, reading and trimming their entries.

use std::borrow::Borrow;
use std::ops::RangeBounds;

use crate::api::collections::collection;
use crate::api::collections::iter::iterator;
use crate::api::source::Source;
use crate::api::transaction::Transaction;
use crate::codec::Codec;
use crate::model::error::{Error, Result};
use crate::model::lent::{Bytes, Lent, Pair, Plain};
use crate::model::range::End;
use crate::model::stream::{Counters, StreamId};
use crate::store::kinds::Edit;
use crate::store::kinds::stream::edit::{Few, StreamEdit};
use crate::store::kinds::stream::layout::{Head, id_of};
use crate::store::kinds::stream::read::{Numbered, StreamRef};
use crate::store::record::Body;
use crate::store::tree::TreeWalk;
use crate::tracking::read_set::Read;

collection! {
    /// A log of values under ids that only grow, like a Redis stream. Its operations take O(log n).
    /// With a [consumer group](crate::stream) it is a work queue.
    ///
    /// Unlike a map or a list, a stream exists while it is empty, so that it remembers its last id
    /// and its groups. [`Keyspace::remove`](crate::Keyspace::remove) deletes it.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Stream;
    ///
    /// const EVENTS: Stream<str> = Stream::new("events");
    /// let second = db.write(|tx| {
    ///     let events = tx.open(EVENTS)?;
    ///     events.append("started")?;
    ///     let second = events.append("paused")?;
    ///     events.append("stopped")?;
    ///     events.trim_to_len(2)?;
    ///     Ok(second)
    /// })?;
    ///
    /// let events = db.snapshot().open(EVENTS)?;
    /// assert_eq!(events.first()?, Some((second, "paused".into())));
    /// assert_eq!(events.range(second..)?.next_back().unwrap()?.1, "stopped");
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    Stream<V: Codec>, StreamHandle, key: "".into(), value: V
}

iterator! {
    /// An iterator over the entries of a [`Stream`], or over a range of them, in the order of their
    /// ids.
    StreamIter<'a, V>, TreeWalk<Pair>, (StreamId, V::Out<'a>), decode_entry::<V>, ordered
}

#[inline]
fn decode_entry<V: Codec + ?Sized>(
    (key, value): <Pair as Lent>::At<'_>,
) -> Result<(StreamId, V::Out<'_>)> {
    Ok((id_of(&key)?, V::decode(value)?))
}

impl<V: Codec + ?Sized, S: Source> StreamHandle<V, S> {
    /// Whether the stream exists, with or without entries.
    pub fn exists(&self) -> Result<bool> {
        self.raw.get(Read::Record, |stream| Ok(!matches!(stream.body, Body::Absent)))
    }

    /// The number of entries.
    pub fn len(&self) -> Result<u64> {
        self.ask(|stream| stream.len())
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// The last id, and what else the stream remembers. All are 0 if it does not exist.
    pub fn counters(&self) -> Result<Counters> {
        self.ask(|stream| stream.counters())
    }

    /// The value of the entry `id`.
    pub fn get(&self, id: StreamId) -> Result<Option<V::Out<'_>>> {
        self.read::<Option<Bytes>>(|stream| stream.get(id))?.map(V::decode).transpose()
    }

    /// The oldest entry.
    pub fn first(&self) -> Result<Option<(StreamId, V::Out<'_>)>> {
        self.at_end(End::Front)
    }

    /// The newest entry.
    pub fn last(&self) -> Result<Option<(StreamId, V::Out<'_>)>> {
        self.at_end(End::Back)
    }

    /// Iterates over every entry, from the oldest.
    pub fn iter(&self) -> Result<StreamIter<'_, V>> {
        self.range(..)
    }

    /// Iterates over the entries in the range `ids`. A range whose start is after its end is empty.
    pub fn range(&self, ids: impl RangeBounds<StreamId>) -> Result<StreamIter<'_, V>> {
        let (ids, note) = (StreamId::inclusive(&ids), |part: Read<'_>| self.raw.note(part));
        let cursor =
            self.raw.walk(Read::Type, |stream| StreamRef::open(stream, &note)?.range(&ids));
        cursor.map(StreamIter::new)
    }

    /// Counts the entries in the range `ids`.
    pub fn count(&self, ids: impl RangeBounds<StreamId>) -> Result<u64> {
        self.ask(|stream| stream.count(&StreamId::inclusive(&ids)))
    }

    fn at_end(&self, end: End) -> Result<Option<(StreamId, V::Out<'_>)>> {
        let all = StreamId::inclusive(&..);
        let entry =
            self.read::<Option<Numbered>>(|stream| Ok(stream.entries(&all, end, 1)?.pop()))?;
        entry.map(|(id, value)| Ok((id, V::decode(value)?))).transpose()
    }

    /// Runs `read`, and adds whatever it reads to the read set.
    #[inline]
    pub(super) fn read<L: Lent>(
        &self,
        read: impl for<'v> FnOnce(StreamRef<'v, '_>) -> Result<L::At<'v>>,
    ) -> Result<L::At<'_>> {
        let note = |part: Read<'_>| self.raw.note(part);
        self.raw.read::<L>(Read::Type, |stream| read(StreamRef::open(stream, &note)?))
    }

    /// Like [`read`](Self::read), for a result that borrows nothing.
    #[inline]
    pub(super) fn ask<T: Send + 'static>(
        &self,
        read: impl FnOnce(StreamRef<'_, '_>) -> Result<T>,
    ) -> Result<T> {
        self.read::<Plain<T>>(read)
    }

    pub(super) fn raw(&self) -> &crate::api::collections::handle::Handle<S> {
        &self.raw
    }
}

impl<V: Codec + ?Sized> StreamHandle<V, &Transaction> {
    /// Creates the stream without entries, and returns `false` if it exists already. Appending and
    /// creating a group do this by themselves.
    pub fn create(&self) -> Result<bool> {
        Ok(!self.exists()? && self.edit(StreamEdit::SetHead(Head::default())).map(|_| true)?)
    }

    /// Appends `value`, and returns its id. That is the [transaction's time](Transaction::now), or
    /// the id after the last one if the time is not later.
    ///
    /// Appends by concurrent optimistic transactions conflict.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the last id is [`StreamId::MAX`], and
    /// [`TooLarge`](crate::ErrorKind::TooLarge) if the value is over [`MAX_BYTES`](crate::MAX_BYTES).
    #[inline]
    pub fn append(&self, value: &V::In<'_>) -> Result<StreamId> {
        let (id, value) = (self.available(self.first_free()?)?, V::encode(value)?);
        self.edit(StreamEdit::Append([(id, value.as_ref())].into())).map(|_| id)
    }

    /// Like [`append`](Self::append) for each of `values`, but several times as fast. If one is refused,
    /// none is appended.
    pub fn append_many<'v>(&self, values: &[impl Borrow<V::In<'v>>]) -> Result<Vec<StreamId>> {
        let (mut next, mut ids) = (self.first_free()?, Vec::with_capacity(values.len()));
        let mut encoded = Vec::with_capacity(values.len());
        for value in values {
            ids.push(self.available(next)?);
            encoded.push(V::encode(value.borrow())?);
            next = ids.last().and_then(|id| id.next());
        }
        if !ids.is_empty() {
            let entries = ids.iter().copied().zip(encoded.iter().map(AsRef::as_ref));
            self.edit(StreamEdit::Append(entries.collect()))?;
        }
        Ok(ids)
    }

    /// Appends `value` with the given `id`.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) unless `id` is above the stream's last id,
    /// which is `0-0` at first.
    pub fn append_at(&self, id: StreamId, value: &V::In<'_>) -> Result<()> {
        let last = self.ask(|stream| stream.last_id())?;
        if id <= last {
            return Err(
                self.refusal(format_args!("has the last id {last}, and {id} is not above it"))
            );
        }
        self.edit(StreamEdit::Append([(id, V::encode(value)?.as_ref())].into())).map(drop)
    }

    /// Removes the entry `id`, and says whether it was present. If it is pending in a group, it
    /// stays so until it is acknowledged or [reclaimed](super::GroupHandle::reclaim).
    pub fn remove(&self, id: StreamId) -> Result<bool> {
        Ok(self.remove_many(&[id])? > 0)
    }

    /// Like [`remove`](Self::remove) for each of `ids`, but several times as fast if they are neighbours.
    /// Returns how many were present.
    #[inline]
    pub fn remove_many(&self, ids: &[StreamId]) -> Result<u64> {
        self.edit(StreamEdit::Remove(self.ascending(None, ids)?))
    }

    /// Removes the oldest entries until at most `len` are left, whether or not the groups have
    /// processed them. Returns how many it removed. The cost of a long trim grows with the number of
    /// pages that it frees, not the number of entries.
    pub fn trim_to_len(&self, len: u64) -> Result<u64> {
        self.trim(|stream| Ok(stream.len()?.saturating_sub(len)))
    }

    /// Like [`trim_to_len`](Self::trim_to_len), but removes the entries whose ids are below `id`.
    pub fn trim_before(&self, id: StreamId) -> Result<u64> {
        self.trim(|stream| stream.count(&StreamId::inclusive(&..id)))
    }

    /// Replaces the counters, as Redis's `XSETID` does, and creates the stream if it is absent. This
    /// is for restoring a stream. It is the one way to make the last id go back.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the stream has an entry above `last_id`,
    /// or more entries than `entries_added`.
    pub fn set_counters(&self, counters: Counters) -> Result<()> {
        let Counters { last_id, entries_added, max_removed_id } = counters;
        let (len, newest) = self.ask(|stream| Ok((stream.len()?, stream.newest_id()?)))?;
        if let Some(newest) = newest.filter(|&newest| newest > last_id) {
            return Err(
                self.refusal(format_args!("has the entry {newest}, which is above {last_id}"))
            );
        }
        let Some(removed) = entries_added.checked_sub(len) else {
            return Err(
                self.refusal(format_args!("has {len} entries, not at most {entries_added}"))
            );
        };
        self.edit(StreamEdit::SetHead(Head { last_id, removed, max_removed_id })).map(drop)
    }

    /// The next automatic id, unless the stream has used its last.
    #[inline]
    fn first_free(&self) -> Result<Option<StreamId>> {
        let now = StreamId::new(self.raw.source.moment().0, 0);
        Ok(self.ask(|stream| stream.last_id())?.next().map(|next| next.max(now)))
    }

    #[inline]
    fn available(&self, id: Option<StreamId>) -> Result<StreamId> {
        id.ok_or_else(|| self.refusal(format_args!("has used its last possible id")))
    }

    /// Sorts the `ids` of a removal, and notes that its count depends on them.
    #[inline]
    pub(super) fn ascending(
        &self,
        group: Option<&[u8]>,
        ids: &[StreamId],
    ) -> Result<Few<StreamId>> {
        if self.raw.notes_reads() {
            self.ask(|stream| {
                stream.note_ids(group, ids);
                Ok(())
            })?;
        }
        let mut ids = Few::from_slice(ids);
        ids.sort_unstable();
        ids.dedup();
        Ok(ids)
    }

    /// Removes as many of the oldest entries as `count` says.
    fn trim(&self, count: impl FnOnce(&StreamRef<'_, '_>) -> Result<u64>) -> Result<u64> {
        let last = self.ask(|stream| match count(&stream)? {
            0 => Ok(None),
            count => stream.id_from_front(count - 1),
        })?;
        last.map_or(Ok(0), |last| self.edit(StreamEdit::TrimThrough(last)))
    }

    /// Applies `edit`. The caller has read whatever its result depends on.
    #[inline]
    pub(super) fn edit(&self, edit: StreamEdit<&[u8]>) -> Result<u64> {
        self.raw.edit(Read::Type, &Edit::Stream(edit))
    }

    #[cold]
    fn refusal(&self, why: std::fmt::Arguments<'_>) -> Error {
        Error::invalid(format_args!("the stream {} {why}", self.raw.target.name))
    }
}
