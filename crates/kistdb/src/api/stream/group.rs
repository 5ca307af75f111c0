//! Consumer groups: claiming, acknowledging and taking over the entries of a stream.

use std::fmt;
use std::ops::{Bound, RangeBounds, RangeInclusive};
use std::time::{Duration, SystemTime};

use smallvec::SmallVec;

use super::entries::StreamHandle;
use crate::api::snapshot::Snapshot;
use crate::api::source::Source;
use crate::api::transaction::Transaction;
use crate::codec::Codec;
use crate::model::error::{Error, ErrorKind, Quoted, Result};
use crate::model::lent::{Bytes, Lent};
use crate::model::range::End;
use crate::model::stream::{Activity, Consumer, Lease, Pending, Position, StreamId, check_name};
use crate::model::time::Moment;
use crate::store::kinds::stream::edit::{Few, StreamEdit};
use crate::store::kinds::stream::read::{Idle, Numbered};

/// An entry that a consumer has been given.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivery<T> {
    /// The id, with which to [acknowledge](GroupHandle::acknowledge) the entry.
    pub id: StreamId,
    /// The value.
    pub value: T,
    /// How many times the entry has been delivered, counting this one.
    pub deliveries: u64,
}

/// An open [consumer group](crate::stream), from [`StreamHandle::group`]. Its operations take
/// O(log n) for each entry or consumer that they return or change.
pub struct GroupHandle<V: ?Sized, S = Snapshot> {
    stream: StreamHandle<V, S>,
    name: SmallVec<[u8; 32]>,
}

impl<V: Codec + ?Sized, S: Source> StreamHandle<V, S> {
    /// The names of the consumer groups, sorted.
    pub fn group_names(&self) -> Result<Vec<Vec<u8>>> {
        self.ask(|stream| stream.group_names())
    }

    /// Opens the consumer group `name`.
    ///
    /// # Errors
    /// [`NotFound`](ErrorKind::NotFound) if the stream has no such group.
    #[inline]
    pub fn group(&self, name: impl AsRef<[u8]>) -> Result<GroupHandle<V, S>> {
        let name = name.as_ref();
        if !self.has_group(name)? {
            return Err(self.no_group(name));
        }
        Ok(GroupHandle { stream: self.clone(), name: SmallVec::from_slice(name) })
    }

    #[inline]
    fn has_group(&self, name: &[u8]) -> Result<bool> {
        self.ask(|stream| stream.has_group(name))
    }

    #[cold]
    fn no_group(&self, name: &[u8]) -> Error {
        let (stream, name) = (&self.raw().target.name, Quoted(name));
        let message = format_args!("the stream {stream} has no consumer group {name}");
        Error::new(ErrorKind::NotFound, message)
    }
}

impl<V: Codec + ?Sized> StreamHandle<V, &Transaction> {
    /// Creates a consumer group that will deliver the entries above `after`, and the stream too if
    /// that is absent. If the group exists already, it returns `false` and changes nothing.
    ///
    /// [`StreamId::MIN`] delivers every entry, and the [last id](Self::counters) only new ones.
    ///
    /// # Errors
    /// [`TooLarge`](ErrorKind::TooLarge) if the name is over [`MAX_NAME_BYTES`](super::MAX_NAME_BYTES).
    pub fn create_group(&self, name: impl AsRef<[u8]>, after: StreamId) -> Result<bool> {
        let (name, position) =
            (name.as_ref(), Position { last_delivered: after, entries_read: None });
        check_name("group", name)?;
        Ok(!self.has_group(name)?
            && self.edit(StreamEdit::CreateGroup(name, position)).map(|_| true)?)
    }

    /// Removes a group with its consumers and pending entries, and says whether it existed.
    pub fn remove_group(&self, name: impl AsRef<[u8]>) -> Result<bool> {
        let name = name.as_ref();
        Ok(self.has_group(name)? && self.edit(StreamEdit::RemoveGroup(name)).map(|_| true)?)
    }
}

impl<V: Codec + ?Sized, S: Source> GroupHandle<V, S> {
    /// How far the group has read.
    #[inline]
    pub fn position(&self) -> Result<Position> {
        let position = self.stream.ask(|stream| stream.position(&self.name))?;
        position.ok_or_else(|| self.stream.no_group(&self.name))
    }

    /// The number of entries that have yet to be delivered for the first time.
    pub fn count_undelivered(&self) -> Result<u64> {
        self.stream.count(after(self.position()?.last_delivered))
    }

    /// The number of pending entries.
    pub fn count_pending(&self) -> Result<u64> {
        self.stream.ask(|stream| stream.count_pending(&self.name))
    }

    /// The first `count` pending entries in the range `ids`.
    pub fn pending(&self, ids: impl RangeBounds<StreamId>, count: usize) -> Result<Vec<Pending>> {
        let ids = StreamId::inclusive(&ids);
        self.stream.ask(|stream| stream.pending(&self.name, &ids, (End::Front, count)))
    }

    /// Like [`pending`](Self::pending), for the entries that `consumer` has.
    pub fn pending_of(
        &self,
        consumer: impl AsRef<[u8]>,
        ids: impl RangeBounds<StreamId>,
        count: usize,
    ) -> Result<Vec<Pending>> {
        let (consumer, ids) = (consumer.as_ref(), StreamId::inclusive(&ids));
        if check_name("consumer", consumer).is_err() {
            return Ok(Vec::new());
        }
        self.stream.ask(|stream| stream.pending_of(&self.name, consumer, &ids, count))
    }

    /// The pending entry with the highest id.
    pub fn last_pending(&self) -> Result<Option<Pending>> {
        let all = StreamId::inclusive(&..);
        self.stream.ask(|stream| Ok(stream.pending(&self.name, &all, (End::Back, 1))?.pop()))
    }

    /// The consumer called `name`.
    pub fn consumer(&self, name: impl AsRef<[u8]>) -> Result<Option<Consumer>> {
        self.stream.ask(|stream| stream.consumer(&self.name, name.as_ref()))
    }

    /// Every consumer, sorted by name.
    pub fn consumers(&self) -> Result<Vec<Consumer>> {
        self.stream.ask(|stream| stream.consumers(&self.name))
    }
}

impl<V: Codec + ?Sized> GroupHandle<V, &Transaction> {
    /// Delivers the next entries, at most `count`, to `consumer`, and makes them pending. The
    /// consumer is created with its first entry, and stays until it is removed.
    ///
    /// Claims by concurrent optimistic transactions conflict.
    ///
    /// # Errors
    /// [`TooLarge`](ErrorKind::TooLarge) if the consumer's name is over
    /// [`MAX_NAME_BYTES`](super::MAX_NAME_BYTES). If a value cannot be decoded, nothing is claimed,
    /// and the error names the entry to remove.
    pub fn claim(
        &self,
        consumer: impl AsRef<[u8]>,
        count: usize,
    ) -> Result<Vec<Delivery<V::Out<'static>>>> {
        let consumer = consumer.as_ref();
        check_name("consumer", consumer)?;
        let Position { last_delivered, mut entries_read } = self.position()?;
        let next = after(last_delivered);
        let entries =
            self.stream.read::<Vec<Numbered>>(|all| all.entries(&next, End::Front, count))?;
        let claimed = self
            .deliver(consumer, entries.into_iter().map(|(id, value)| (id, Bytes::own(value), 0)))?;
        let Some(last) = claimed.last() else { return Ok(claimed) };
        if let Some(read) = entries_read {
            // Entries that were removed before their turn would be missing from the count.
            let is_exact = self.stream.ask(|stream| stream.head())?.last_id <= last_delivered;
            entries_read = is_exact.then(|| read.saturating_add(claimed.len() as u64));
        }
        let position = Position { last_delivered: last.id, entries_read };
        self.stream.edit(StreamEdit::SetPosition(&self.name, position)).map(|_| claimed)
    }

    /// Takes over at most `count` entries that have been pending for `min_idle` or longer since their
    /// last delivery, longest first, and delivers them to `consumer`. Such entries that have left the
    /// stream stop being pending.
    ///
    /// If there are none, it [wakes](Transaction::wake_at) a waiting write when the next has been idle
    /// for long enough.
    ///
    /// # Errors
    /// The same as for [`claim`](Self::claim).
    pub fn reclaim(
        &self,
        consumer: impl AsRef<[u8]>,
        min_idle: Duration,
        count: usize,
    ) -> Result<Vec<Delivery<V::Out<'static>>>> {
        let (consumer, transaction) = (consumer.as_ref(), self.stream.raw().source);
        check_name("consumer", consumer)?;
        self.ensure_exists()?;
        let min_idle = u64::try_from(min_idle.as_nanos().div_ceil(1_000_000)).unwrap_or(u64::MAX);
        let latest = self.now().0.checked_sub(min_idle);
        let Idle { entries, gone } = latest.map_or(Ok(Idle::default()), |latest| {
            self.stream.ask(|stream| stream.idle(&self.name, Moment(latest), count))
        })?;
        let entries = entries.into_iter().map(|(id, value, before)| (id, value.into(), before));
        let reclaimed = self.deliver(consumer, entries)?;
        if !gone.is_empty() {
            self.acknowledge_many(&gone)?;
        }
        // No wait runs an optimistic transaction, so the read would only add to its conflicts.
        if reclaimed.is_empty() && transaction.reads().is_none() {
            let earliest = Moment(latest.map_or(0, |latest| latest.saturating_add(1)));
            if let Some(next) =
                self.stream.ask(|stream| stream.first_delivery(&self.name, earliest))?
            {
                transaction.wake_by(Moment(next.0.saturating_add(min_idle)));
            }
        }
        Ok(reclaimed)
    }

    /// Ends the delivery of `id`, whichever consumer has it, and says whether it was pending. The
    /// entry stays in the stream until it is removed or trimmed.
    #[inline]
    pub fn acknowledge(&self, id: StreamId) -> Result<bool> {
        Ok(self.acknowledge_many(&[id])? > 0)
    }

    /// Like [`acknowledge`](Self::acknowledge) for each of `ids`, but several times as fast if they were
    /// claimed together. Returns how many were pending.
    #[inline]
    pub fn acknowledge_many(&self, ids: &[StreamId]) -> Result<u64> {
        let ids = self.stream.ascending(Some(&self.name), ids)?;
        self.stream.edit(StreamEdit::Acknowledge(&self.name, ids))
    }

    /// Counts the idle time of `id` from `since` instead of from its delivery. A worker renews its lease
    /// with the present time, and puts off a retry with a later one. Returns `false`, and changes
    /// nothing, unless the entry is still pending for `consumer`.
    pub fn renew(
        &self,
        id: StreamId,
        consumer: impl AsRef<[u8]>,
        since: SystemTime,
    ) -> Result<bool> {
        let own = self.pending(id..=id, 1)?.pop().filter(|own| own.consumer == consumer.as_ref());
        let Some(Pending { deliveries, .. }) = own else { return Ok(false) };
        self.set_pending(id, consumer, since, deliveries).map(|()| true)
    }

    /// Makes `id` pending for `consumer`, with the given time and count of deliveries, even if it has
    /// been acknowledged. This is for restoring a group.
    pub fn set_pending(
        &self,
        id: StreamId,
        consumer: impl AsRef<[u8]>,
        delivered_at: SystemTime,
        deliveries: u64,
    ) -> Result<()> {
        let (consumer, lease) =
            (consumer.as_ref(), Lease { since: delivered_at.into(), deliveries });
        if self.stream.ask(|stream| stream.activity(&self.name, consumer))?.is_none() {
            self.set_consumer(consumer, self.now().into(), None)?;
        }
        self.stream
            .edit(StreamEdit::SetPending(&self.name, consumer, [(id, lease)].into()))
            .map(drop)
    }

    /// Moves the group, so that it delivers entries again or skips some. Pending entries stay so.
    pub fn set_position(&self, position: Position) -> Result<()> {
        self.ensure_exists()?;
        self.stream.edit(StreamEdit::SetPosition(&self.name, position)).map(drop)
    }

    /// Creates the consumer `name`, or replaces its [times](Consumer).
    pub fn set_consumer(
        &self,
        name: impl AsRef<[u8]>,
        seen_at: SystemTime,
        active_at: Option<SystemTime>,
    ) -> Result<()> {
        check_name("consumer", name.as_ref())?;
        self.ensure_exists()?;
        let times = Activity { seen: seen_at.into(), active: active_at.map(Into::into) };
        self.stream.edit(StreamEdit::SetConsumer(&self.name, name.as_ref(), times)).map(drop)
    }

    /// Removes a consumer, and returns it if it existed. Its pending entries stop being pending, and
    /// are not delivered again.
    pub fn remove_consumer(&self, name: impl AsRef<[u8]>) -> Result<Option<Consumer>> {
        let Some(consumer) = self.consumer(name)? else { return Ok(None) };
        self.stream.edit(StreamEdit::RemoveConsumer(&self.name, &consumer.name))?;
        Ok(Some(consumer))
    }

    /// Makes `entries` pending for `consumer`. Each is an id, a value, and its deliveries so far.
    fn deliver(
        &self,
        consumer: &[u8],
        entries: impl Iterator<Item = (StreamId, std::borrow::Cow<'static, [u8]>, u64)>,
    ) -> Result<Vec<Delivery<V::Out<'static>>>> {
        // Every value is decoded before the first edit, so that a failure changes nothing.
        let decoded = entries.map(|(id, value, before)| match V::decode(value) {
            Ok(value) => Ok(Delivery { id, value, deliveries: before.saturating_add(1) }),
            Err(cause) => Err(Error::new(cause.kind(), format_args!("the entry {id}: {cause}"))),
        });
        let (delivered, now) = (decoded.collect::<Result<Vec<_>>>()?, self.now());
        if !delivered.is_empty() {
            let times = Activity { seen: now, active: Some(now) };
            self.stream.edit(StreamEdit::SetConsumer(&self.name, consumer, times))?;
            let lease =
                |one: &Delivery<_>| (one.id, Lease { since: now, deliveries: one.deliveries });
            let mut leases: Few<_> = delivered.iter().map(lease).collect();
            leases.sort_unstable_by_key(|&(id, _)| id);
            self.stream.edit(StreamEdit::SetPending(&self.name, consumer, leases))?;
        }
        Ok(delivered)
    }

    /// The transaction may have removed the group since it opened this handle.
    fn ensure_exists(&self) -> Result<()> {
        let exists = self.stream.has_group(&self.name)?;
        if exists { Ok(()) } else { Err(self.stream.no_group(&self.name)) }
    }

    fn now(&self) -> Moment {
        self.stream.raw().source.moment()
    }
}

fn after(id: StreamId) -> RangeInclusive<StreamId> {
    StreamId::inclusive(&(Bound::Excluded(id), Bound::Unbounded))
}

impl<V: ?Sized, S: Clone> Clone for GroupHandle<V, S> {
    fn clone(&self) -> Self {
        Self { stream: self.stream.clone(), name: self.name.clone() }
    }
}

impl<V: ?Sized, S> fmt::Debug for GroupHandle<V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "GroupHandle({} of {:?})", Quoted(&self.name), self.stream)
    }
}
