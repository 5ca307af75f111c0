//! Streams, as the [`Part`]s that a [`StreamReader`] gives and a [`StreamWriter`] takes.
//!
//! The parts come in the order in which a dump stores them, so that neither side has to keep a
//! stream, or a group's pending entries, in memory. With `*` for any number of repeats:
//!
//! ```text
//! (Entry Field*)*  Totals  (Group Pending* (Consumer Held*)* Released*)*
//! ```
//!
//! Each `Pending` entry of a group comes up once more, as `Held` or as `Released`. Checking that
//! would take memory, so it is left to the caller, like the check for duplicates.
//!
//! ```
//! use kist_rdb::stream::{Id, Part, Totals};
//! use kist_rdb::{AnyValue, PayloadReader, PayloadWriter, Target};
//!
//! let id = Id { millis: 7, sequence: 0 };
//! let parts = [
//!     Part::Entry(id),
//!     Part::Field { name: b"job", value: b"wash" },
//!     Part::Totals(Totals { last_id: id, entries_added: 1, max_deleted_id: Id::default() }),
//! ];
//! let payload = PayloadWriter::stream(Target::Redis7_2, |stream| {
//!     parts.iter().try_for_each(|&part| stream.push(part))
//! })?;
//!
//! let mut reader = PayloadReader::new(&payload)?;
//! let AnyValue::Stream(mut stream) = reader.any_value()? else { panic!("not a stream") };
//! for part in parts {
//!     assert_eq!(stream.next_part()?, Some(part));
//! }
//! # Ok::<(), kist_rdb::Error>(())
//! ```

use std::fmt;

use crate::UnixMillis;
pub use crate::read::StreamReader;
pub use crate::write::StreamWriter;

/// The id of a stream's entry, which displays as `millis-sequence`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id {
    /// The first half, usually the time at which the entry was added.
    pub millis: u64,
    /// The second half, which orders the entries of one millisecond.
    pub sequence: u64,
}

/// One piece of a stream. Like [`Element`](crate::Element), it will not grow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part<'a> {
    /// The start of an entry. Its id is above 0-0 and above the id of the entry before it.
    Entry(Id),
    /// A field of the last entry. An entry can have a name more than once.
    Field {
        /// The field's name.
        name: &'a [u8],
        /// Its value.
        value: &'a [u8],
    },
    /// What the stream remembers of its past. It follows the entries, even if there are none.
    Totals(Totals),
    /// The start of a consumer group.
    Group {
        /// The group's name.
        name: &'a [u8],
        /// The group delivers the entries after this id next.
        last_delivered: Id,
        /// How many of the entries ever added the group has passed, if that is known. A dump
        /// from before Redis 7.0 gives the estimate that a later server makes when it loads one.
        entries_read: Option<u64>,
    },
    /// An entry that the last group has delivered and that is not acknowledged. The entry itself
    /// may have been deleted.
    Pending {
        /// The entry's id.
        id: Id,
        /// When it was last delivered.
        delivered_at: UnixMillis,
        /// How often it was delivered.
        deliveries: u64,
    },
    /// A consumer of the last group.
    Consumer {
        /// The consumer's name.
        name: &'a [u8],
        /// When it last asked for entries.
        seen_at: UnixMillis,
        /// When it last received any. A dump from before Redis 7.2 gives `seen_at`.
        active_at: Option<UnixMillis>,
    },
    /// A pending entry that belongs to the last consumer.
    Held(Id),
    /// A pending entry that belongs to no consumer, after Redis 8.8's `XNACK`. It is only read:
    /// to write it, give it a consumer.
    Released(Id),
}

/// The counters that outlast a stream's entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// A new entry needs an id above this one. No entry has a higher one.
    pub last_id: Id,
    /// How many entries were ever added. A dump from before Redis 7.0 gives the stream's length.
    pub entries_added: u64,
    /// The highest id that `XDEL` has removed. A dump from before Redis 7.0 gives 0-0.
    pub max_deleted_id: Id,
}

/// Whether a field's name or value is stored in the same way for every [`Target`](crate::Target).
///
/// It is, unless it has exactly 16,378, 2,097,146 or 268,435,450 bytes. Redis 8.8 and Valkey 9.1
/// changed the layout of those within a listpack. A server that is given the other layout refuses
/// it if `sanitize-dump-payload` is on, and otherwise crashes when it reads the entry. That is so
/// between the servers themselves too. This crate reads both layouts.
///
/// ```
/// use kist_rdb::stream::is_portable;
///
/// assert!(is_portable(&[0; 16_377]) && !is_portable(&[0; 16_378]));
/// ```
pub fn is_portable(text: &[u8]) -> bool {
    // With the 5 bytes of its encoding, its size fills whole groups of 7 bits.
    ![14, 21, 28].map(|bits| (1 << bits) - 1).contains(&(text.len() + 5))
}

impl Id {
    pub(crate) fn from_bytes(bytes: [u8; 16]) -> Self {
        let both = u128::from_be_bytes(bytes);
        Self { millis: (both >> 64) as u64, sequence: both as u64 }
    }

    pub(crate) fn to_bytes(self) -> [u8; 16] {
        (u128::from(self.millis) << 64 | u128::from(self.sequence)).to_be_bytes()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.millis, self.sequence)
    }
}
