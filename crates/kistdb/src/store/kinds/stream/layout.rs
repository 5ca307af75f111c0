//! The keys and values under which a stream is stored.
//!
//! ```text
//! key                          value
//! 0                            last id, entries removed, highest removed id
//! 1 group                      last delivered id, [entries read]
//! 2 (group) consumer           time seen, [time active]
//! 3 (group) id                 time delivered, deliveries, consumer
//! 4 (group) (consumer) id      nothing: the pending entries by consumer
//! 5 (group) time id            nothing: the pending entries by the time of their delivery
//! 6 id                         the entry's value
//! ```
//!
//! Numbers are big-endian, and a name in parentheses follows its length in two bytes. The entries
//! come last, so that appends go to the end of the tree and fill its leaves.

use std::ops::{Bound, RangeInclusive};

use smallvec::SmallVec;

use crate::model::error::{Error, Result};
use crate::model::range::{Span, SpanBuf};
use crate::model::stream::{Activity, Lease, MAX_NAME_BYTES, Position, StreamId};
use crate::model::time::Moment;

const INLINE_BYTES: usize = 64;
pub(super) type Encoded = SmallVec<[u8; INLINE_BYTES]>;

/// The first byte of a key.
#[derive(Clone, Copy)]
pub(super) enum Section {
    Head = 0,
    Groups = 1,
    Consumers = 2,
    Pending = 3,
    ByConsumer = 4,
    ByTime = 5,
    Entries = 6,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Key<'a> {
    Head,
    Group(&'a [u8]),
    Consumer(&'a [u8], &'a [u8]),
    Pending(&'a [u8], StreamId),
    ByConsumer(&'a [u8], &'a [u8], StreamId),
    ByTime(&'a [u8], Moment, StreamId),
    Entry(StreamId),
}

impl Section {
    pub(super) fn all(self) -> SpanBuf {
        SpanBuf::starting_with(&[self as u8])
    }

    pub(super) fn of_group(self, group: &[u8]) -> SpanBuf {
        SpanBuf::starting_with(&[&[self as u8], &length_of(group)[..], group].concat())
    }
}

#[inline]
fn length_of(name: &[u8]) -> [u8; 2] {
    assert!(name.len() <= MAX_NAME_BYTES, "names are checked on entry, and when they are read");
    (name.len() as u16).to_be_bytes()
}

#[inline]
fn joined<const N: usize>(parts: [&[u8]; N]) -> Encoded {
    let (len, mut bytes) = (parts.iter().map(|part| part.len()).sum(), [0; INLINE_BYTES]);
    if len > INLINE_BYTES {
        return parts.concat().into();
    }
    let mut at = 0;
    for part in parts {
        bytes[at..at + part.len()].copy_from_slice(part);
        at += part.len();
    }
    Encoded::from_buf_and_len(bytes, len)
}

impl<'a> Key<'a> {
    #[inline]
    pub(super) fn encode(self) -> Encoded {
        use Section::{ByConsumer, ByTime, Consumers, Entries, Groups, Pending};
        match self {
            Self::Head => joined([&[Section::Head as u8]]),
            Self::Group(group) => joined([&[Groups as u8], group]),
            Self::Consumer(group, name) => {
                joined([&[Consumers as u8], &length_of(group), group, name])
            }
            Self::Pending(group, id) => {
                joined([&[Pending as u8], &length_of(group), group, &id.to_bytes()])
            }
            Self::ByConsumer(group, name, id) => joined([
                &[ByConsumer as u8],
                &length_of(group),
                group,
                &length_of(name),
                name,
                &id.to_bytes(),
            ]),
            Self::ByTime(group, Moment(time), id) => joined([
                &[ByTime as u8],
                &length_of(group),
                group,
                &time.to_be_bytes(),
                &id.to_bytes(),
            ]),
            Self::Entry(id) => joined([&[Entries as u8], &id.to_bytes()]),
        }
    }

    #[inline]
    pub(super) fn parse(key: &'a [u8]) -> Result<Self> {
        parse(key, "a key", |key| {
            Some(match key.0.split_off_first()? {
                0 => Self::Head,
                1 => Self::Group(key.last_name()?),
                2 => Self::Consumer(key.name()?, key.last_name()?),
                3 => Self::Pending(key.name()?, key.id()?),
                4 => Self::ByConsumer(key.name()?, key.name()?, key.id()?),
                5 => Self::ByTime(key.name()?, Moment(key.number()?), key.id()?),
                6 => Self::Entry(key.id()?),
                _ => return None,
            })
        })
    }

    /// The keys that list a pending entry by its consumer and by its time.
    pub(super) fn listings(group: &'a [u8], id: StreamId, owner: Owned<'a>) -> [Self; 2] {
        [Self::ByConsumer(group, owner.consumer, id), Self::ByTime(group, owner.lease.since, id)]
    }
}

/// The id that a key ends with.
#[inline]
pub(crate) fn id_of(key: &[u8]) -> Result<StreamId> {
    match Key::parse(key)? {
        Key::Entry(id) | Key::Pending(_, id) | Key::ByConsumer(.., id) | Key::ByTime(.., id) => {
            Ok(id)
        }
        Key::Head | Key::Group(_) | Key::Consumer(..) => Err(Error::corrupt("an id in a stream")),
    }
}

/// An inclusive range of keys.
pub(super) struct Keys(Encoded, Encoded);

impl Keys {
    pub(super) fn between(first: Key<'_>, last: Key<'_>) -> Self {
        Self(first.encode(), last.encode())
    }

    /// The keys that `key` makes of `ids`.
    #[inline]
    pub(super) fn of<'a>(
        ids: &RangeInclusive<StreamId>,
        key: impl Fn(StreamId) -> Key<'a>,
    ) -> Self {
        Self::between(key(*ids.start()), key(*ids.end()))
    }

    #[inline]
    pub(super) fn span(&self) -> Span<'_> {
        (Bound::Included(&self.0), Bound::Included(&self.1))
    }
}

pub(super) const ALL_IDS: RangeInclusive<StreamId> = StreamId::MIN..=StreamId::MAX;

/// The stream's counters, in a form that an append does not change. The last id is the higher of
/// `last_id` and that of the last entry, and the entries added are `removed` plus the length.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Head {
    pub(crate) last_id: StreamId,
    pub(crate) removed: u64,
    pub(crate) max_removed_id: StreamId,
}

/// The value of a pending entry's key.
#[derive(Clone, Copy)]
pub(super) struct Owned<'a> {
    pub(super) consumer: &'a [u8],
    pub(super) lease: Lease,
}

impl Head {
    pub(super) fn encode(self) -> Encoded {
        let Self { last_id, removed, max_removed_id } = self;
        joined([&last_id.to_bytes(), &removed.to_be_bytes(), &max_removed_id.to_bytes()])
    }

    pub(super) fn parse(value: &[u8]) -> Result<Self> {
        parse(value, "the counters", |value| {
            Some(Self {
                last_id: value.id()?,
                removed: value.number()?,
                max_removed_id: value.id()?,
            })
        })
    }
}

impl Position {
    pub(super) fn encode(self) -> Encoded {
        with_optional(&self.last_delivered.to_bytes(), self.entries_read)
    }

    pub(super) fn parse(value: &[u8]) -> Result<Self> {
        parse(value, "a consumer group", |value| {
            Some(Self { last_delivered: value.id()?, entries_read: value.number() })
        })
    }
}

impl Activity {
    pub(super) fn encode(self) -> Encoded {
        with_optional(&self.seen.0.to_be_bytes(), self.active.map(|active| active.0))
    }

    pub(super) fn parse(value: &[u8]) -> Result<Self> {
        parse(value, "a consumer", |value| {
            Some(Self { seen: Moment(value.number()?), active: value.number().map(Moment) })
        })
    }
}

impl<'a> Owned<'a> {
    pub(super) fn encode(self) -> Encoded {
        let Lease { since: Moment(since), deliveries } = self.lease;
        joined([&since.to_be_bytes(), &deliveries.to_be_bytes(), self.consumer])
    }

    pub(super) fn parse(value: &'a [u8]) -> Result<Self> {
        parse(value, "a pending entry", |value| {
            let lease = Lease { since: Moment(value.number()?), deliveries: value.number()? };
            Some(Self { lease, consumer: value.last_name()? })
        })
    }
}

fn with_optional(start: &[u8], number: Option<u64>) -> Encoded {
    number.map_or_else(|| joined([start]), |number| joined([start, &number.to_be_bytes()]))
}

/// The bytes of a key or a value that have not been parsed yet.
struct Rest<'a>(&'a [u8]);

/// Runs `read`, which must use up all of `bytes`. `what` names them in the error.
#[inline]
fn parse<'a, T>(
    bytes: &'a [u8],
    what: &str,
    read: impl FnOnce(&mut Rest<'a>) -> Option<T>,
) -> Result<T> {
    let mut rest = Rest(bytes);
    let parsed = read(&mut rest).filter(|_| rest.0.is_empty());
    parsed.ok_or_else(|| Error::corrupt(format_args!("{what} of a stream")))
}

impl<'a> Rest<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn number(&mut self) -> Option<u64> {
        self.array().map(u64::from_be_bytes)
    }

    fn id(&mut self) -> Option<StreamId> {
        self.array().map(StreamId::from_bytes)
    }

    fn name(&mut self) -> Option<&'a [u8]> {
        let len = usize::from(u16::from_be_bytes(self.array()?));
        self.0.split_off(..len).filter(|_| len <= MAX_NAME_BYTES)
    }

    fn last_name(&mut self) -> Option<&'a [u8]> {
        Some(std::mem::take(&mut self.0)).filter(|name| name.len() <= MAX_NAME_BYTES)
    }
}
