//! The header and the state block, which lie side by side and are read and written as one.
//!
//! [`Head::read`] bounds every field, so the rest of the crate can compute with them freely.

#[cfg(test)]
mod format_doc;

use std::mem::offset_of;
use std::ops::Range;

use fmt_space::{Error, ErrorKind, Offset, Result, SpaceRef};
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::bucket::{Array, BUCKET_BYTES, MAX_CAPACITY, MIN_CAPACITY, Piece, is_aligned};
use crate::layout::{BlockHead, MAX_END, RECORD_HEAD_BYTES};

const NAME: &[u8] = b"FMTHMAP";
const VERSION: u8 = 1;
const MARK: [u8; 8] = *b"FMTHMAP\x01";
const HEADER_BYTES: usize = 56;
const STATE_BLOCK: BlockHead = BlockHead::live((size_of::<Head>() - HEADER_BYTES) as u64);

/// The block after the state block.
pub(crate) const FIRST_BLOCK: Offset = Offset::new(size_of::<Head>() as u64);

const _: () = assert!(offset_of!(Head, state_block) == HEADER_BYTES);
const _: () = assert!(size_of::<Head>() == 135 && is_aligned(FIRST_BLOCK));

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Head {
    mark: [u8; 8],
    pub(crate) capacity: U64,
    pub(crate) len: U64,
    pub(crate) array: U64,
    pub(crate) end: U64,
    pub(crate) seed: U64,
    state: U64,

    state_block: BlockHead,
    pub(crate) dead_bytes: U64,
    pub(crate) progress: Progress,
    /// Aligns a new map's array without a filler.
    pub(crate) padding: [u8; 14],
}

/// How far a resize and a compaction have come. All zeros while there is neither.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct Progress {
    pub(crate) old_array: U64,
    pub(crate) old_capacity: U64,
    pub(crate) relinked: U64,
    pub(crate) compact_at: U64,
    pub(crate) back_piece: U64,
    pub(crate) front_buckets: U64,
}

/// Fails with the field's offset unless the condition holds.
macro_rules! expect {
    ($holds:expr, $($field:ident).+, $expected:literal) => {
        if !$holds {
            return Err(damaged(offset_of!(Head, $($field).+), $expected));
        }
    };
}

impl Head {
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            mark: MARK,
            capacity: MIN_CAPACITY.into(),
            array: FIRST_BLOCK.get().into(),
            end: Piece::whole(FIRST_BLOCK, MIN_CAPACITY).end().get().into(),
            seed: seed.into(),
            state: (HEADER_BYTES as u64).into(),
            state_block: STATE_BLOCK,
            ..Self::new_zeroed()
        }
    }

    #[inline]
    pub(crate) fn read<'a>(space: impl SpaceRef<'a>) -> Result<&'a Self> {
        let start = if space.is_empty() { &[][..] } else { space.chunk(Offset::ZERO)? };
        match Self::ref_from_prefix(start) {
            Ok((head, _)) if head.mark == MARK => head.validate(space.len()).map(|()| head),
            _ => Err(unreadable(start)),
        }
    }

    #[inline]
    fn validate(&self, space_len: u64) -> Result<()> {
        let end = self.end.get();
        expect!(end <= space_len.min(MAX_END), end, "an end within the space");
        expect!(self.state == HEADER_BYTES as u64, state, "the state block after the header");
        expect!(self.state_block == STATE_BLOCK, state_block, "the state block");
        expect!(is_capacity(self.capacity), capacity, "a power of two as the capacity");
        expect!(self.len <= end / RECORD_HEAD_BYTES, len, "no more entries than fit");
        expect!(self.dead_bytes <= end, dead_bytes, "no more dead bytes than bytes");
        if self.progress == Progress::new_zeroed() {
            expect!(self.holds(self.whole_array()), array, "an aligned array within the map");
            Ok(())
        } else {
            self.validate_progress()
        }
    }

    #[inline(never)]
    fn validate_progress(&self) -> Result<()> {
        let Progress { old_capacity, relinked, compact_at, front_buckets, .. } = self.progress;
        let mut oldest_capacity = self.capacity;
        if self.is_resizing() {
            expect!(is_capacity(old_capacity), progress.old_capacity, "a power of two");
            expect!(relinked < old_capacity, progress.relinked, "a bucket of the old array");
            oldest_capacity = old_capacity;
        } else {
            expect!(old_capacity == 0 && relinked == 0, progress.old_array, "an old array");
        }
        let inside = (FIRST_BLOCK.get()..=self.end.get()).contains(&compact_at.get());
        expect!(inside || !self.is_compacting(), progress.compact_at, "an offset within the map");
        if self.progress.back_piece == 0 {
            expect!(front_buckets == 0, progress.back_piece, "the array's second piece");
        } else {
            expect!(front_buckets < oldest_capacity, progress.front_buckets, "part of the array");
            let gap = self.oldest_array().front.end();
            expect!(compact_at == gap.get(), progress.compact_at, "the gap in the array");
        }
        expect!(self.pieces().all(|piece| self.holds(piece)), array, "aligned arrays in the map");
        Ok(())
    }

    #[inline]
    fn holds(&self, piece: Piece) -> bool {
        piece.block >= FIRST_BLOCK && is_aligned(piece.block) && piece.end() <= self.end()
    }

    #[inline]
    pub(crate) fn end(&self) -> Offset {
        Offset::new(self.end.get())
    }

    #[inline]
    pub(crate) fn is_resizing(&self) -> bool {
        self.progress.old_array != 0
    }

    #[inline]
    pub(crate) fn is_compacting(&self) -> bool {
        self.progress.compact_at != 0
    }

    /// Whether there is one array, in one piece.
    #[inline]
    fn is_plain(&self) -> bool {
        self.progress.old_array.get() | self.progress.back_piece.get() == 0
    }

    /// The header's array, taken to be in one piece.
    #[inline]
    pub(crate) fn whole_array(&self) -> Piece {
        Piece::whole(Offset::new(self.array.get()), self.capacity.get())
    }

    /// The old array during a resize, and otherwise the only one. No other can be in pieces.
    pub(crate) fn oldest_array(&self) -> Array {
        let Progress { old_array, old_capacity, back_piece, front_buckets, .. } = self.progress;
        let whole = if self.is_resizing() {
            Piece::whole(Offset::new(old_array.get()), old_capacity.get())
        } else {
            self.whole_array()
        };
        let back = (back_piece != 0).then(|| Piece {
            block: Offset::new(back_piece.get()),
            start: front_buckets.get(),
            buckets: whole.buckets - front_buckets.get(),
        });
        let front = Piece::whole(whole.block, back.map_or(whole.buckets, |back| back.start));
        Array { capacity: whole.buckets, front, back }
    }

    /// Every live block of buckets.
    pub(crate) fn pieces(&self) -> impl Iterator<Item = Piece> + use<> {
        self.oldest_array().pieces().chain(self.is_resizing().then(|| self.whole_array()))
    }

    /// The block of buckets that starts at `block`, if one does.
    #[inline]
    pub(crate) fn piece_at(&self, block: Offset) -> Option<Piece> {
        let named = [self.array, self.progress.old_array, self.progress.back_piece];
        if named.contains(&block.get().into()) {
            self.pieces().find(|piece| piece.block == block)
        } else {
            None
        }
    }

    /// The capacity of the larger array. Hashes that agree below it always share a bucket.
    pub(crate) fn largest_capacity(&self) -> u64 {
        self.capacity.get().max(self.progress.old_capacity.get())
    }

    pub(crate) fn is_growing(&self) -> bool {
        self.is_resizing() && self.capacity > self.progress.old_capacity
    }

    /// About the bytes that would hold anything without dead blocks, and with one array that is just
    /// large enough or else the growth that is under way.
    pub(crate) fn packed_bytes(&self) -> u64 {
        let (len, capacity) = (self.len.get(), self.capacity.get());
        let (old, relinked) = (self.progress.old_capacity.get(), self.progress.relinked.get());
        let needed = if self.is_growing() {
            (old - relinked) + relinked * (capacity / old)
        } else {
            (len + len * 2 / 5).next_power_of_two().clamp(MIN_CAPACITY, capacity)
        };
        let spare_bytes = (capacity + old - needed) * BUCKET_BYTES;
        (self.end.get() - self.dead_bytes.get()).saturating_sub(spare_bytes)
    }

    /// The one bucket that holds, or would hold, a key with `hash`.
    #[inline]
    pub(crate) fn bucket_at(&self, hash: u64) -> Offset {
        if self.is_plain() { self.new_bucket_at(hash) } else { self.moving_bucket_at(hash) }
    }

    #[inline]
    fn new_bucket_at(&self, hash: u64) -> Offset {
        self.whole_array().bucket_at(hash & (self.capacity.get() - 1))
    }

    #[inline(never)]
    fn moving_bucket_at(&self, hash: u64) -> Offset {
        let old = self.oldest_array();
        let index = old.index(hash);
        if index < self.progress.relinked.get() {
            self.new_bucket_at(hash)
        } else {
            old.bucket_at(index)
        }
    }

    /// One short range of bytes that covers every difference from `before`.
    #[inline]
    pub(crate) fn changes(&self, before: &Self) -> Option<Range<usize>> {
        if self.progress != before.progress
            || self.capacity != before.capacity
            || self.array != before.array
        {
            Some(offset_of!(Self, capacity)..offset_of!(Self, padding))
        } else if self.dead_bytes != before.dead_bytes {
            Some(offset_of!(Self, len)..offset_of!(Self, progress))
        } else if self.len != before.len || self.end != before.end {
            Some(offset_of!(Self, len)..offset_of!(Self, seed))
        } else {
            None
        }
    }
}

#[inline]
fn is_capacity(buckets: U64) -> bool {
    buckets.get().is_power_of_two() && (MIN_CAPACITY..=MAX_CAPACITY).contains(&buckets.get())
}

#[cold]
pub(crate) fn damaged(field: usize, expected: impl std::fmt::Display) -> Error {
    Error::corrupt(Offset::new(field as u64), expected)
}

#[cold]
fn unreadable(start: &[u8]) -> Error {
    match start.strip_prefix(NAME).and_then(<[u8]>::first) {
        Some(&version) if version > VERSION => Error::new(
            ErrorKind::NewerFormat,
            format_args!("a hash map of format version {version}; this reads version {VERSION}"),
        ),
        Some(_) => damaged(0, "the whole header of a hash map, with its version"),
        None => Error::new(ErrorKind::WrongFormat, "not a hash map: its mark is missing"),
    }
}
