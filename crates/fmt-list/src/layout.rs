//! The stored form of the header, the index and the blocks.
//!
//! A plain number named `start` or `end` counts from the start of the data region, as the index
//! does. An [`Offset`] counts from the start of the space.

use fmt_space::Offset;
use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

/// The most that the data region holds, dead blocks included: 4 GiB.
pub const MAX_DATA_BYTES: u64 = 1 << 32;

/// What an element takes of the data region beside its own bytes.
pub const ELEMENT_OVERHEAD_BYTES: u64 = 9;

pub(crate) const LIVE: u8 = 0;
pub(crate) const DEAD: u8 = 1;

const HEADER_BYTES: u64 = 8;
pub(crate) const ENTRY_BYTES: u64 = 4;

/// How many index entries are rewritten at a time, through a buffer on the stack.
pub(crate) const ENTRY_BATCH: usize = 256;

const _: () = assert!(size_of::<Header>() as u64 == HEADER_BYTES);
const _: () = assert!(size_of::<BlockHead>() as u64 == ELEMENT_OVERHEAD_BYTES);

/// The length of the space of an empty list with an index of `capacity` entries.
#[inline]
pub const fn empty_space_len(capacity: u32) -> u64 {
    HEADER_BYTES + capacity as u64 * ENTRY_BYTES
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct Header {
    pub(crate) capacity: U32,
    pub(crate) len: U32,
}

impl Header {
    #[inline]
    pub(crate) fn len(self) -> usize {
        self.len.get() as usize
    }

    /// Where byte `start` of the data region is.
    #[inline]
    pub(crate) fn data_at(self, start: u64) -> Offset {
        Offset::new(empty_space_len(self.capacity.get())) + start
    }

    pub(crate) fn with_len(self, len: usize) -> Self {
        Self { len: U32::new(len as u32), ..self }
    }

    /// The header with one more element, and a doubled index if this one is full.
    pub(crate) fn with_one_more(self) -> Self {
        let full = self.len == self.capacity;
        let capacity = if full { (self.capacity.get() * 2).max(1).into() } else { self.capacity };
        Self { capacity, len: self.len + 1 }
    }
}

/// Where the index entry for `position` is.
#[inline]
pub(crate) fn entry_at(position: usize) -> Offset {
    Offset::new(HEADER_BYTES + position as u64 * ENTRY_BYTES)
}

/// What comes before a block's payload.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct BlockHead {
    pub(crate) flag: u8,
    pub(crate) hash: U32,
    pub(crate) len: U32,
}

impl BlockHead {
    /// The head of a live block, for a payload that is known to be within the limit.
    pub(crate) fn of(payload: &[u8]) -> Self {
        let hash = xxhash_rust::xxh3::xxh3_64(payload) as u32;
        Self { flag: LIVE, hash: hash.into(), len: U32::new(payload.len() as u32) }
    }

    /// The head of a dead block that takes `size` bytes in all.
    pub(crate) fn dead(size: u64) -> Self {
        Self { flag: DEAD, hash: U32::ZERO, len: U32::new((size - ELEMENT_OVERHEAD_BYTES) as u32) }
    }

    #[inline]
    pub(crate) fn size(self) -> u64 {
        ELEMENT_OVERHEAD_BYTES + u64::from(self.len.get())
    }
}

/// An element's block, which lies within the space and ends before the next element's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    pub(crate) start: u64,
    pub(crate) head: BlockHead,
}

impl Block {
    #[inline]
    pub(crate) fn payload_start(self) -> u64 {
        self.start + ELEMENT_OVERHEAD_BYTES
    }

    #[inline]
    pub(crate) fn payload_len(self) -> usize {
        self.head.len.get() as usize
    }

    #[inline]
    pub(crate) fn end(self) -> u64 {
        self.start + self.head.size()
    }
}

/// The size of a block for a payload of `len` bytes, or more than any limit.
pub(crate) fn block_size(len: usize) -> u64 {
    (len as u64).saturating_add(ELEMENT_OVERHEAD_BYTES)
}
