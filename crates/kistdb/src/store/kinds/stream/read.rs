//! Reading a stream and its consumer groups.

use std::borrow::Cow;
use std::ops::{Bound, RangeInclusive};
use std::time::Duration;

use super::edit::Few;
use super::layout::{ALL_IDS, Head, Key, Keys, Owned, Section, id_of};
use crate::model::error::{Error, Result};
use crate::model::lent::{Bytes, Lent, Pair, Plain};
use crate::model::range::{End, Span};
use crate::model::stream::{
    Activity, Consumer, Counters, MAX_NAME_BYTES, Pending, Position, StreamId,
};
use crate::model::time::Moment;
use crate::store::kinds::sorted_map::read::SortedMapRef;
use crate::store::tree::TreeWalk;
use crate::store::view::{Contents, View};
use crate::store::walk::Run;
use crate::tracking::read_set::Read;

/// A walk over pending entries gives way to a new search after this many in a row that are not wanted.
const MAX_STRANGERS: usize = 8;

/// An entry's id and value.
pub(crate) type Numbered = (Plain<StreamId>, Bytes);
type Entry<'a> = <Numbered as Lent>::At<'a>;

/// A stream for reading. Only this type knows which keys a result depends on, so it reports each
/// read to `note`, for the read set of an optimistic transaction.
pub(crate) struct StreamRef<'a, 'n> {
    view: View<'a>,
    map: SortedMapRef<'a>,
    note: &'n dyn Fn(Read<'_>),
}

/// The pending entries of a group that have been idle for long enough, longest first.
#[derive(Default)]
pub(crate) struct Idle {
    /// Each id with its value and its deliveries so far.
    pub(crate) entries: Vec<(StreamId, Vec<u8>, u64)>,
    /// The ids among them whose entries have left the stream.
    pub(crate) gone: Vec<StreamId>,
}

impl<'a, 'n> StreamRef<'a, 'n> {
    #[inline]
    pub(crate) fn open(contents: Contents<'a>, note: &'n dyn Fn(Read<'_>)) -> Result<Self> {
        Ok(Self { view: contents.view, map: SortedMapRef::open(contents)?, note })
    }

    #[inline]
    pub(crate) fn unnoted(contents: Contents<'a>) -> Result<Self> {
        Self::open(contents, &|_| {})
    }

    #[inline]
    pub(super) fn value(&self, key: Key<'_>) -> Result<Option<Cow<'a, [u8]>>> {
        let key = key.encode();
        (self.note)(Read::Key(&key));
        self.map.get(&key)
    }

    pub(super) fn contains(&self, key: Key<'_>) -> Result<bool> {
        let key = key.encode();
        (self.note)(Read::Key(&key));
        self.map.contains_key(&key)
    }

    /// Notes the read of a key that lists pending entries. No write set has those keys.
    fn note_listing(&self, group: &[u8]) {
        (self.note)(Read::Keys(Keys::of(&ALL_IDS, |id| Key::Pending(group, id)).span()));
    }

    /// Notes what the count of a removal of `ids` depends on: their entries, or with a `group` whether
    /// they are pending in it.
    pub(crate) fn note_ids(&self, group: Option<&[u8]>, ids: &[StreamId]) {
        for &id in ids {
            (self.note)(Read::Key(
                &group.map_or(Key::Entry(id), |group| Key::Pending(group, id)).encode(),
            ));
        }
    }

    fn count_keys(&self, span: Span<'_>) -> Result<u64> {
        (self.note)(Read::Keys(span));
        self.map.count(span)
    }

    /// Gives `visit` the keys of `span` and their values, from `end`, until it returns `false`. Only
    /// the part of the range that was visited counts as read.
    #[inline]
    pub(super) fn visit(
        &self,
        span: Span<'_>,
        end: End,
        mut visit: impl FnMut(&[u8], Cow<'a, [u8]>) -> Result<bool>,
    ) -> Result<()> {
        let mut run = self.map.range(span)?;
        while let Some((key, value)) = run.step(self.view, end)? {
            if !visit(&key, value)? {
                let reached = Bound::Included(&key[..]);
                (self.note)(Read::Keys(match end {
                    End::Front => (span.0, reached),
                    End::Back => (reached, span.1),
                }));
                return Ok(());
            }
        }
        (self.note)(Read::Keys(span));
        Ok(())
    }

    /// Converts the first `count` keys of `span` from `end`, with their values.
    #[inline]
    pub(super) fn take<T>(
        &self,
        (span, end, count): (Span<'_>, End, usize),
        convert: impl Fn(&[u8], Cow<'a, [u8]>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        if count > 0 {
            self.visit(span, end, |key, value| {
                items.push(convert(key, value)?);
                Ok(items.len() < count)
            })?;
        }
        Ok(items)
    }

    pub(crate) fn head(&self) -> Result<Head> {
        self.value(Key::Head)?.map_or(Ok(Head::default()), |value| Head::parse(&value))
    }

    pub(crate) fn len(&self) -> Result<u64> {
        self.count(&ALL_IDS)
    }

    pub(crate) fn count(&self, ids: &RangeInclusive<StreamId>) -> Result<u64> {
        self.count_keys(Keys::of(ids, Key::Entry).span())
    }

    #[inline]
    pub(crate) fn get(&self, id: StreamId) -> Result<Option<Cow<'a, [u8]>>> {
        self.value(Key::Entry(id))
    }

    /// The id of the last entry, whose value is not read.
    #[inline]
    pub(crate) fn newest_id(&self) -> Result<Option<StreamId>> {
        let key = self.map.last_key()?;
        let id = match key.as_deref().map(Key::parse).transpose()? {
            Some(Key::Entry(id)) => Some(id),
            _ => None,
        };
        let from_there = id.unwrap_or(StreamId::MIN)..=StreamId::MAX;
        (self.note)(Read::Keys(Keys::of(&from_there, Key::Entry).span()));
        Ok(id)
    }

    /// The id of the entry that has `earlier` entries before it. It must be in a range that has been
    /// counted from the front, and so has been noted.
    pub(crate) fn id_from_front(&self, earlier: u64) -> Result<Option<StreamId>> {
        let first = Key::Entry(StreamId::MIN).encode();
        let before = self.map.count((Bound::Unbounded, Bound::Excluded(&first)))?;
        self.map.key_at(before.saturating_add(earlier))?.as_deref().map(id_of).transpose()
    }

    #[inline]
    pub(crate) fn last_id(&self) -> Result<StreamId> {
        Ok(self.head()?.last_id.max(self.newest_id()?.unwrap_or(StreamId::MIN)))
    }

    pub(crate) fn counters(&self) -> Result<Counters> {
        let Head { removed, max_removed_id, .. } = self.head()?;
        let entries_added = removed.saturating_add(self.len()?);
        Ok(Counters { last_id: self.last_id()?, entries_added, max_removed_id })
    }

    /// Starts a walk over the entries at `ids`. [`id_of`] decodes its keys.
    pub(crate) fn range(&self, ids: &RangeInclusive<StreamId>) -> Result<Run<'a, TreeWalk<Pair>>> {
        let keys = Keys::of(ids, Key::Entry);
        (self.note)(Read::Keys(keys.span()));
        self.map.range(keys.span())
    }

    /// Up to `count` of the entries at `ids`, from `end`.
    #[inline]
    pub(crate) fn entries(
        &self,
        ids: &RangeInclusive<StreamId>,
        end: End,
        count: usize,
    ) -> Result<Vec<Entry<'a>>> {
        let keys = Keys::of(ids, Key::Entry);
        self.take((keys.span(), end, count), |key, value| Ok((id_of(key)?, value)))
    }

    pub(crate) fn group_names(&self) -> Result<Vec<Vec<u8>>> {
        let keys = Section::Groups.all();
        self.take((keys.span(), End::Front, usize::MAX), |key, _| match Key::parse(key)? {
            Key::Group(name) => Ok(name.to_vec()),
            _ => Err(Error::corrupt("the name of a consumer group")),
        })
    }

    /// Whether the group exists. Every claim rewrites the group's key, so this counts as a read of
    /// the *place* of that name instead, which only creating and removing the group change.
    #[inline]
    pub(crate) fn has_group(&self, group: &[u8]) -> Result<bool> {
        (self.note)(Read::Places((Bound::Included(group), Bound::Included(group))));
        Ok(group.len() <= MAX_NAME_BYTES && self.map.contains_key(&Key::Group(group).encode())?)
    }

    #[inline]
    pub(crate) fn position(&self, group: &[u8]) -> Result<Option<Position>> {
        self.value(Key::Group(group))?.map(|value| Position::parse(&value)).transpose()
    }

    pub(crate) fn activity(&self, group: &[u8], name: &[u8]) -> Result<Option<Activity>> {
        if name.len() > MAX_NAME_BYTES {
            return Ok(None);
        }
        self.value(Key::Consumer(group, name))?.map(|value| Activity::parse(&value)).transpose()
    }

    pub(crate) fn consumer(&self, group: &[u8], name: &[u8]) -> Result<Option<Consumer>> {
        let activity = self.activity(group, name)?;
        activity.map(|activity| self.describe_consumer(group, name, activity)).transpose()
    }

    pub(crate) fn consumers(&self, group: &[u8]) -> Result<Vec<Consumer>> {
        let keys = Section::Consumers.of_group(group);
        self.take((keys.span(), End::Front, usize::MAX), |key, value| match Key::parse(key)? {
            Key::Consumer(_, name) => self.describe_consumer(group, name, Activity::parse(&value)?),
            _ => Err(Error::corrupt("the name of a consumer")),
        })
    }

    fn describe_consumer(&self, group: &[u8], name: &[u8], times: Activity) -> Result<Consumer> {
        self.note_listing(group);
        let pending = Keys::of(&ALL_IDS, |id| Key::ByConsumer(group, name, id));
        Ok(Consumer {
            name: name.to_vec(),
            seen_at: times.seen.into(),
            active_at: times.active.map(Into::into),
            pending: self.count_keys(pending.span())?,
        })
    }

    pub(crate) fn count_pending(&self, group: &[u8]) -> Result<u64> {
        self.count_keys(Keys::of(&ALL_IDS, |id| Key::Pending(group, id)).span())
    }

    /// Those of `ids` that are pending, with their stored values. The ids ascend.
    pub(super) fn pending_among(
        &self,
        group: &[u8],
        mut ids: &[StreamId],
    ) -> Result<Few<Entry<'a>>> {
        let mut found = Few::new();
        while let [first, .., last] = *ids {
            // One walk serves for as long as the ids are neighbours, as those of one claim are.
            let (keys, mut strangers) =
                (Keys::of(&(first..=last), |id| Key::Pending(group, id)), 0);
            self.visit(keys.span(), End::Front, |key, value| {
                let id = id_of(key)?;
                ids = &ids[ids.iter().take_while(|&&wanted| wanted < id).count()..];
                if let Some(rest) = ids.strip_prefix(&[id]) {
                    found.push((id, value));
                    (ids, strangers) = (rest, 0);
                } else {
                    strangers += 1;
                }
                Ok(strangers < MAX_STRANGERS)
            })?;
            // In a sound tree, the first key of a walk settles the first id.
            if strangers < MAX_STRANGERS || ids.first() == Some(&first) {
                return Ok(found);
            }
        }
        if let [id] = *ids {
            found.extend(self.value(Key::Pending(group, id))?.map(|value| (id, value)));
        }
        Ok(found)
    }

    /// Up to `count` of the pending entries at `ids`, from `end`.
    pub(crate) fn pending(
        &self,
        group: &[u8],
        ids: &RangeInclusive<StreamId>,
        (end, count): (End, usize),
    ) -> Result<Vec<Pending>> {
        let keys = Keys::of(ids, |id| Key::Pending(group, id));
        self.take((keys.span(), end, count), |key, value| {
            self.describe_pending(id_of(key)?, &value)
        })
    }

    /// The first `count` of the pending entries at `ids` that `consumer` has.
    pub(crate) fn pending_of(
        &self,
        group: &[u8],
        consumer: &[u8],
        ids: &RangeInclusive<StreamId>,
        count: usize,
    ) -> Result<Vec<Pending>> {
        self.note_listing(group);
        let keys = Keys::of(ids, |id| Key::ByConsumer(group, consumer, id));
        self.take((keys.span(), End::Front, count), |key, _| self.listed(group, id_of(key)?))
    }

    /// The first `count` entries that are in the stream, and were last delivered at `latest` or
    /// before.
    pub(crate) fn idle(&self, group: &[u8], latest: Moment, count: usize) -> Result<Idle> {
        self.note_listing(group);
        let mut idle = Idle::default();
        if count > 0 {
            self.visit(by_time(group, Moment(0)..=latest).span(), End::Front, |key, _| {
                let id = id_of(key)?;
                let deliveries = self.listed(group, id)?.deliveries;
                match self.get(id)? {
                    Some(value) => idle.entries.push((id, value.into_owned(), deliveries)),
                    None => idle.gone.push(id),
                }
                Ok(idle.entries.len() < count)
            })?;
        }
        Ok(idle)
    }

    /// The earliest time, from `earliest` on, at which a pending entry was last delivered.
    pub(crate) fn first_delivery(&self, group: &[u8], earliest: Moment) -> Result<Option<Moment>> {
        self.note_listing(group);
        let keys = by_time(group, earliest..=Moment(u64::MAX));
        let times = self.take((keys.span(), End::Front, 1), |key, _| match Key::parse(key)? {
            Key::ByTime(_, time, _) => Ok(time),
            _ => Err(Error::corrupt("the time of a delivery")),
        })?;
        Ok(times.first().copied())
    }

    /// The pending entry that an index lists.
    fn listed(&self, group: &[u8], id: StreamId) -> Result<Pending> {
        let value = self.value(Key::Pending(group, id))?;
        let missing = || Error::corrupt(format_args!("the listed entry {id} to be pending"));
        self.describe_pending(id, &value.ok_or_else(missing)?)
    }

    fn describe_pending(&self, id: StreamId, value: &[u8]) -> Result<Pending> {
        let Owned { consumer, lease } = Owned::parse(value)?;
        Ok(Pending {
            id,
            consumer: consumer.to_vec(),
            delivered_at: lease.since.into(),
            idle: Duration::from_millis(self.view.now.0.saturating_sub(lease.since.0)),
            deliveries: lease.deliveries,
        })
    }
}

fn by_time(group: &[u8], times: RangeInclusive<Moment>) -> Keys {
    let (first, last) = times.into_inner();
    Keys::between(Key::ByTime(group, first, StreamId::MIN), Key::ByTime(group, last, StreamId::MAX))
}
