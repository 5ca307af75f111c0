//! The stored form of blocks and records. The header is in `head`, and buckets are in `bucket`.

use std::mem::offset_of;

use fmt_space::{Offset, PAGE_BYTES};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

pub(crate) const LIVE: u8 = 0;
pub(crate) const DEAD: u8 = 1;

/// Also the size of the smallest block.
pub(crate) const BLOCK_HEAD_BYTES: u64 = 9;
pub(crate) const RECORD_HEAD_BYTES: u64 = 41;

/// A bucket has 48 bits for a link.
pub(crate) const MAX_END: u64 = 1 << 48;

const _: () = assert!(size_of::<BlockHead>() as u64 == BLOCK_HEAD_BYTES);
const _: () = assert!(size_of::<RecordHead>() as u64 == RECORD_HEAD_BYTES);
const _: () = assert!(offset_of!(RecordHead, links) as u64 == BLOCK_HEAD_BYTES);

/// The start of every block.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct BlockHead {
    pub(crate) flag: u8,
    pub(crate) size: U64,
}

impl BlockHead {
    pub(crate) const fn live(size: u64) -> Self {
        Self { flag: LIVE, size: U64::new(size) }
    }

    pub(crate) const fn dead(size: u64) -> Self {
        Self { flag: DEAD, size: U64::new(size) }
    }
}

/// The offset of a record's link pair, or null.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(transparent)]
pub(crate) struct Link(U64);

impl Link {
    pub(crate) const NULL: Self = Self::from_bits(0);

    #[inline]
    pub(crate) const fn from_bits(bits: u64) -> Self {
        Self(U64::new(bits))
    }

    #[inline]
    pub(crate) fn to_block(block: Offset) -> Self {
        Self::from_bits((block + BLOCK_HEAD_BYTES).get())
    }

    #[inline]
    pub(crate) fn bits(self) -> u64 {
        self.0.get()
    }

    #[inline]
    pub(crate) fn is_null(self) -> bool {
        self.bits() == 0
    }

    /// Where the record starts. A link too low to be one wraps to an offset outside any space.
    #[inline]
    pub(crate) fn block(self) -> Offset {
        Offset::new(self.bits().wrapping_sub(BLOCK_HEAD_BYTES))
    }
}

/// A record's neighbours in its chain.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct Links {
    pub(crate) previous: Link,
    pub(crate) next: Link,
}

/// What comes before a record's key.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct RecordHead {
    pub(crate) block: BlockHead,
    pub(crate) links: Links,
    pub(crate) hash: U64,
    pub(crate) key_len: U32,
    pub(crate) value_len: U32,
}

impl RecordHead {
    /// The size of the smallest block that holds this record.
    #[inline]
    pub(crate) fn needed(&self) -> u64 {
        RECORD_HEAD_BYTES + u64::from(self.key_len.get()) + u64::from(self.value_len.get())
    }

    /// Whether it is live, and its key and value lie within its block.
    #[inline]
    pub(crate) fn is_sound(&self) -> bool {
        self.block.flag == LIVE && self.needed() <= self.block.size.get()
    }
}

/// A record's place and head, as they were when read. It borrows nothing, so it outlasts an edit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Record {
    pub(crate) at: Offset,
    pub(crate) head: RecordHead,
}

impl Record {
    #[inline]
    pub(crate) fn link(&self) -> Link {
        Link::to_block(self.at)
    }

    #[inline]
    pub(crate) fn hash(&self) -> u64 {
        self.head.hash.get()
    }

    #[inline]
    pub(crate) fn size(&self) -> u64 {
        self.head.block.size.get()
    }

    #[inline]
    pub(crate) fn key_at(&self) -> Offset {
        self.at + RECORD_HEAD_BYTES
    }

    #[inline]
    pub(crate) fn value_at(&self) -> Offset {
        self.key_at() + u64::from(self.head.key_len.get())
    }
}

/// The start of the page that holds `offset`.
pub(crate) fn page_start(offset: Offset) -> Offset {
    Offset::new(offset.page() * PAGE_BYTES as u64)
}

/// The first start of a page at or after `offset`.
pub(crate) fn next_page_start(offset: Offset) -> Offset {
    page_start(offset + (PAGE_BYTES as u64 - 1))
}
