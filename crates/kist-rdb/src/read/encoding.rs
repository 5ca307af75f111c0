//! What each type byte says of the value that follows.

use crate::format::plain_type;
use crate::header::{Dialect, Version};
use crate::{Kind, Result};

#[derive(Clone, Copy, Debug)]
pub(super) enum Encoding {
    Readable(Kind, Layout),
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
    /// A hash keeps this form when its last deadline has gone, and can then be read.
    PackedDeadlines { has_earliest: bool },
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
    Stream {
        revision: u8,
    },
    Module,
    /// From the release candidates of Redis 4.0. Only the module can tell where it ends.
    UnframedModule,
    /// Redis's hash with a deadline before each field, and first the earliest if `has_earliest`.
    LeadingDeadlines {
        has_earliest: bool,
    },
    /// Valkey's hash, with a deadline after each field.
    TrailingDeadlines,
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
            (15, _) => Self::Foreign(Foreign::Stream { revision: 1 }),
            (16, _) => packed(Kind::Hash, Packing::Listpack),
            (17, _) => packed(Kind::SortedSet, Packing::Listpack),
            (18, _) => Self::Readable(Kind::List, Layout::MarkedQuicklist),
            (19, _) => Self::Foreign(Foreign::Stream { revision: 2 }),
            (20, _) => packed(Kind::Set, Packing::Listpack),
            (21, _) => Self::Foreign(Foreign::Stream { revision: 3 }),
            (22, Dialect::Valkey) => Self::Foreign(Foreign::TrailingDeadlines),
            (22 | 24, Dialect::Redis) => {
                Self::Foreign(Foreign::LeadingDeadlines { has_earliest: byte == 24 })
            }
            (23 | 25, Dialect::Redis) => {
                Self::Readable(Kind::Hash, Layout::PackedDeadlines { has_earliest: byte == 25 })
            }
            _ => return Err(version.unknown_type(byte, offset)),
        })
    }
}
