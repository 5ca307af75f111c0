//! What each type byte says of the value that follows.

use crate::format::{StreamRevision, plain_type};
use crate::header::{Dialect, Version};
use crate::{Kind, Result};

#[derive(Clone, Copy, Debug)]
pub(super) enum Encoding {
    Readable(Kind, Layout),
    /// A count, then fields that each have a deadline or none.
    ExpiringHash(Deadlines),
    Stream(StreamRevision),
    Foreign(Foreign),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layout {
    /// One string.
    Single,
    /// A count, then the elements. A score takes 8 bytes.
    Counted,
    /// The same, with scores in decimal.
    TextScores,
    /// One string that holds all the elements.
    Packed(Packing),
    /// A count, then that many ziplists.
    Quicklist,
    /// A count, then that many nodes, each marked as a listpack or as one bare element.
    MarkedQuicklist,
    /// A listpack of names, values and deadlines, after the earliest deadline if `has_earliest`.
    /// A hash keeps this form when its last deadline has gone, and is then an ordinary one.
    PackedDeadlines { has_earliest: bool },
    /// Fields, each after a length: 0, or else 1 more than its deadline's distance from `earliest`.
    LeadingDeadlines { earliest: u64 },
    /// Fields, each before a deadline of 8 bytes.
    TrailingDeadlines,
}

/// Where a hash that is not packed has its deadlines.
#[derive(Clone, Copy, Debug)]
pub(super) enum Deadlines {
    /// Redis has them before each field. Its release candidates did not start with the earliest.
    Leading { has_earliest: bool },
    /// Valkey has them after each field.
    Trailing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    /// The string is the only entry.
    Bare,
    Zipmap,
    Ziplist,
    Intset,
    Listpack,
}

/// A value that is only ever passed over.
#[derive(Clone, Copy, Debug)]
pub(super) enum Foreign {
    Array,
    Module,
    /// From the release candidates of Redis 4.0. Only the module can tell where it ends.
    UnframedModule,
}

impl Encoding {
    /// The meaning of the type `byte` that was read at `offset`.
    pub(super) fn of(byte: u8, version: Version, offset: u64) -> Result<Self> {
        let packed = |kind, packing| Self::Readable(kind, Layout::Packed(packing));
        Ok(match (byte, version.dialect) {
            (plain_type::STRING, _) => Self::Readable(Kind::String, Layout::Single),
            (plain_type::LIST, _) => Self::Readable(Kind::List, Layout::Counted),
            (plain_type::SET, _) => Self::Readable(Kind::Set, Layout::Counted),
            (3, _) => Self::Readable(Kind::SortedSet, Layout::TextScores),
            (plain_type::HASH, _) => Self::Readable(Kind::Hash, Layout::Counted),
            (plain_type::SORTED_SET, _) => Self::Readable(Kind::SortedSet, Layout::Counted),
            (6, _) => Self::Foreign(Foreign::UnframedModule),
            (7, _) => Self::Foreign(Foreign::Module),
            (9, _) => packed(Kind::Hash, Packing::Zipmap),
            (10, _) => packed(Kind::List, Packing::Ziplist),
            (11, _) => packed(Kind::Set, Packing::Intset),
            (12, _) => packed(Kind::SortedSet, Packing::Ziplist),
            (13, _) => packed(Kind::Hash, Packing::Ziplist),
            (14, _) => Self::Readable(Kind::List, Layout::Quicklist),
            (15, _) => Self::Stream(StreamRevision::First),
            (16, _) => packed(Kind::Hash, Packing::Listpack),
            (17, _) => packed(Kind::SortedSet, Packing::Listpack),
            (18, _) => Self::Readable(Kind::List, Layout::MarkedQuicklist),
            (19, _) => Self::Stream(StreamRevision::Counters),
            (20, _) => packed(Kind::Set, Packing::Listpack),
            (21, _) => Self::Stream(StreamRevision::ActiveTimes),
            (22, Dialect::Valkey) => Self::ExpiringHash(Deadlines::Trailing),
            (22 | 24, Dialect::Redis) => {
                Self::ExpiringHash(Deadlines::Leading { has_earliest: byte == 24 })
            }
            (23 | 25, Dialect::Redis) => {
                Self::Readable(Kind::Hash, Layout::PackedDeadlines { has_earliest: byte == 25 })
            }
            (26, Dialect::Redis) => Self::Stream(StreamRevision::Producers),
            (27, Dialect::Redis) => Self::Stream(StreamRevision::Released),
            (28, Dialect::Redis) => Self::Foreign(Foreign::Array),
            _ => return Err(version.unknown_type(byte, offset)),
        })
    }
}
