//! The plain values of streams: ids, counters, and what a consumer group remembers.

use std::fmt;
use std::ops::{Bound, RangeBounds, RangeInclusive};
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use super::error::{Error, ErrorKind, Quoted, Result};
use super::time::Moment;

/// The longest name of a consumer group or a consumer: 4 KiB. Every pending entry stores both.
pub const MAX_NAME_BYTES: usize = 4096;

/// The id of an entry of a [`Stream`](crate::Stream). It is written as in Redis, as in
/// `1700000000000-2`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId {
    /// In an automatic id, the time of the append in milliseconds since 1970.
    pub millis: u64,
    /// Orders the entries that have the same `millis`.
    pub sequence: u64,
}

impl StreamId {
    /// `0-0`, which comes before every entry and is the id of none.
    pub const MIN: Self = Self::new(0, 0);
    /// The highest id. Nothing can be appended after it.
    pub const MAX: Self = Self::new(u64::MAX, u64::MAX);

    /// The id `millis-sequence`.
    pub const fn new(millis: u64, sequence: u64) -> Self {
        Self { millis, sequence }
    }

    /// The id that follows this one, unless this is [`MAX`](Self::MAX).
    pub fn next(self) -> Option<Self> {
        self.number().checked_add(1).map(Self::from_number)
    }

    /// The id that comes before this one, unless this is [`MIN`](Self::MIN).
    pub fn previous(self) -> Option<Self> {
        self.number().checked_sub(1).map(Self::from_number)
    }

    /// Both numbers, big-endian, so that the bytes sort as the ids do.
    #[inline]
    pub(crate) fn to_bytes(self) -> [u8; 16] {
        self.number().to_be_bytes()
    }

    #[inline]
    pub(crate) fn from_bytes(bytes: [u8; 16]) -> Self {
        Self::from_number(u128::from_be_bytes(bytes))
    }

    /// Converts any range of ids to an inclusive one, which runs backwards if it is empty.
    pub(crate) fn inclusive(ids: &impl RangeBounds<Self>) -> RangeInclusive<Self> {
        let inside = |bound: Bound<&Self>, step: fn(Self) -> Option<Self>, end| match bound {
            Bound::Included(&id) => Some(id),
            Bound::Excluded(&id) => step(id),
            Bound::Unbounded => Some(end),
        };
        let first = inside(ids.start_bound(), Self::next, Self::MIN);
        let last = inside(ids.end_bound(), Self::previous, Self::MAX);
        first.zip(last).map_or(Self::MAX..=Self::MIN, |(first, last)| first..=last)
    }

    fn number(self) -> u128 {
        u128::from(self.millis) << 64 | u128::from(self.sequence)
    }

    fn from_number(number: u128) -> Self {
        Self::new((number >> 64) as u64, number as u64)
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.millis, self.sequence)
    }
}

impl FromStr for StreamId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.split_once('-');
        let id =
            parts.and_then(|(one, other)| Some(Self::new(one.parse().ok()?, other.parse().ok()?)));
        id.ok_or_else(|| {
            let text = Quoted(text.as_bytes());
            Error::invalid(format_args!("{text} is not a stream id, which looks like 1700-0"))
        })
    }
}

/// What a stream remembers of its entries, including those that are gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// The highest id so far. Every new id must be higher.
    pub last_id: StreamId,
    /// How many entries were ever appended.
    pub entries_added: u64,
    /// The highest id that was [removed](crate::StreamHandle::remove). Trimming does not count.
    pub max_removed_id: StreamId,
}

/// How far a consumer group has read its stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// The group's next entry is the first one after this id.
    pub last_delivered: StreamId,
    /// Redis's `entries-read`: how many entries the stream had been given up to that id, if that is
    /// known. Only Redis's commands and dumps have a use for it.
    pub entries_read: Option<u64>,
}

/// An entry that was delivered to a consumer, and has not been acknowledged.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pending {
    /// The entry's id. The entry itself may have been removed or trimmed since.
    pub id: StreamId,
    /// The name of the consumer that got it last.
    pub consumer: Vec<u8>,
    /// The time of its last delivery.
    pub delivered_at: SystemTime,
    /// How long before the snapshot or the transaction began that was.
    pub idle: Duration,
    /// How many times it has been delivered.
    pub deliveries: u64,
}

/// A member of a consumer group.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Consumer {
    /// Its name.
    pub name: Vec<u8>,
    /// When it was created, or last got entries from a call or a Redis command, new or pending ones.
    pub seen_at: SystemTime,
    /// When it was last given an entry, if ever.
    pub active_at: Option<SystemTime>,
    /// How many pending entries it has.
    pub pending: u64,
}

/// The last delivery of a pending entry, and how many it has had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lease {
    pub(crate) since: Moment,
    pub(crate) deliveries: u64,
}

/// The stored times of a [`Consumer`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Activity {
    pub(crate) seen: Moment,
    pub(crate) active: Option<Moment>,
}

/// Fails if `name` is over [`MAX_NAME_BYTES`]. `whose` is "group" or "consumer".
#[inline]
pub(crate) fn check_name(whose: &str, name: &[u8]) -> Result<()> {
    if name.len() <= MAX_NAME_BYTES {
        return Ok(());
    }
    let message =
        format_args!("a {whose}'s name of {} bytes is over the limit of 4 KiB", name.len());
    Err(Error::new(ErrorKind::TooLarge, message))
}
