//! Buckets, and where an array keeps them.
//!
//! A bucket names both ends of its chain with 15 bits of their hashes, so that only the middle of
//! a chain of three or more has to be walked.

use fmt_space::Offset;
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::layout::{BLOCK_HEAD_BYTES, Link, MAX_END, Record};

pub(crate) const BUCKET_BYTES: u64 = 16;
pub(crate) const MIN_CAPACITY: u64 = 16;
pub(crate) const MAX_CAPACITY: u64 = MAX_END / BUCKET_BYTES / 2;

pub(crate) const LINK_BITS: u64 = MAX_END - 1;
pub(crate) const LONG_BIT: u64 = 1 << 63;
pub(crate) const TAG_BITS: u64 = !(LINK_BITS | LONG_BIT);

const _: () = assert!(size_of::<Bucket>() as u64 == BUCKET_BYTES);

/// One word of a bucket: an end of the chain.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(transparent)]
pub(crate) struct End(U64);

impl End {
    pub(crate) const NONE: Self = Self(U64::ZERO);

    #[inline]
    pub(crate) fn of(record: &Record) -> Self {
        Self(U64::new(tag(record.hash()))).with_link(record.link())
    }

    #[inline]
    pub(crate) fn link(self) -> Link {
        Link::from_bits(self.0.get() & LINK_BITS)
    }

    /// Whether there is a record here that could have `hash`.
    #[inline]
    pub(crate) fn may_have(self, hash: u64) -> bool {
        // With equal tags only the link is left, and subtracting 1 wraps a null one.
        ((self.0.get() & !LONG_BIT) ^ tag(hash)).wrapping_sub(1) < LINK_BITS
    }

    #[inline]
    pub(crate) fn with_link(self, link: Link) -> Self {
        Self(U64::new(self.0.get() & !LINK_BITS | link.bits() & LINK_BITS))
    }

    /// For a last end: says whether the chain has more than two records.
    #[inline]
    pub(crate) fn with_long(self, long: bool) -> Self {
        Self(U64::new(self.0.get() & !LONG_BIT | if long { LONG_BIT } else { 0 }))
    }
}

#[inline]
fn tag(hash: u64) -> u64 {
    (hash >> 1) & TAG_BITS
}

/// The link pair of a bucket.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct Bucket {
    pub(crate) last: End,
    pub(crate) first: End,
}

impl Bucket {
    pub(crate) const EMPTY: Self = Self { last: End::NONE, first: End::NONE };

    /// Whether the chain has more than two records.
    #[inline]
    pub(crate) fn is_long(self) -> bool {
        self.last.0.get() & LONG_BIT != 0
    }

    /// The record that a new one would follow.
    #[inline]
    pub(crate) fn tail(self) -> Link {
        if self.last == End::NONE { self.first.link() } else { self.last.link() }
    }

    /// The bucket once `record` has joined the tail.
    #[inline]
    pub(crate) fn pushed(self, record: &Record) -> Self {
        if self.first == End::NONE {
            Self { last: End::NONE, first: End::of(record) }
        } else {
            Self { last: End::of(record).with_long(self.last != End::NONE), first: self.first }
        }
    }
}

/// A block of consecutive buckets: a whole array, or one of its two pieces.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    pub(crate) block: Offset,
    /// The index of its first bucket in the array.
    pub(crate) start: u64,
    pub(crate) buckets: u64,
}

impl Piece {
    #[inline]
    pub(crate) fn whole(block: Offset, buckets: u64) -> Self {
        Self { block, start: 0, buckets }
    }

    #[inline]
    pub(crate) fn size(self) -> u64 {
        BLOCK_HEAD_BYTES + self.buckets * BUCKET_BYTES
    }

    #[inline]
    pub(crate) fn end(self) -> Offset {
        self.block + self.size()
    }

    #[inline]
    pub(crate) fn bucket_at(self, index: u64) -> Offset {
        self.block + (BLOCK_HEAD_BYTES + (index - self.start) * BUCKET_BYTES)
    }
}

/// A bucket array, which is in two pieces while a compaction moves it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Array {
    pub(crate) capacity: u64,
    pub(crate) front: Piece,
    pub(crate) back: Option<Piece>,
}

impl Array {
    pub(crate) fn index(&self, hash: u64) -> u64 {
        hash & (self.capacity - 1)
    }

    pub(crate) fn piece(&self, index: u64) -> Piece {
        self.back.filter(|back| index >= back.start).unwrap_or(self.front)
    }

    pub(crate) fn pieces(self) -> impl Iterator<Item = Piece> {
        std::iter::once(self.front).chain(self.back)
    }

    pub(crate) fn bucket_at(&self, index: u64) -> Offset {
        self.piece(index).bucket_at(index)
    }
}

/// Whether an array's block at `block` has no bucket across a cache line or a page.
#[inline]
pub(crate) const fn is_aligned(block: Offset) -> bool {
    block.get() % BUCKET_BYTES == BUCKET_BYTES - BLOCK_HEAD_BYTES
}

/// The first aligned place from `free` on that leaves either no gap or room for a filler block.
pub(crate) fn aligned(free: Offset) -> Offset {
    let buckets = (free + BLOCK_HEAD_BYTES).get();
    match buckets.wrapping_neg() % BUCKET_BYTES {
        gap @ 1..BLOCK_HEAD_BYTES => free + (gap + BUCKET_BYTES),
        gap => free + gap,
    }
}
