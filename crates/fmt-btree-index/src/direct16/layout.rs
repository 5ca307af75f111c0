//! The 16-bit layout: 256 [`Group`]s, the [`Header`], then the chain of blocks.
//!
//! A key's number is its value, plus 32,768 if it is signed. Its high byte picks the group, and its
//! low byte the bit. A block is the offset of the next block, then 256 pointers; those past the last
//! entry's are null. Blocks are only ever added at the end, so the n-th is at a known offset.

use fmt_space::Offset;
use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::mark::Mark;

pub(super) const GROUPS: usize = 256;
pub(super) const GROUP_KEYS: usize = 256;
/// The header counts the keys in each run of this many groups, so that a rank is a short sum.
pub(super) const SECTION_GROUPS: usize = 16;
pub(super) const SECTION_KEYS: usize = SECTION_GROUPS * GROUP_KEYS;
pub(super) const BLOCK_POINTERS: usize = 256;
pub(super) const MAX_BLOCKS: usize = GROUPS * GROUP_KEYS / BLOCK_POINTERS;
pub(super) const WORD_BYTES: usize = size_of::<U64>();
pub(super) const BLOCK_BYTES: usize = (1 + BLOCK_POINTERS) * WORD_BYTES;
pub(crate) const HEADER_AT: Offset = group_at(GROUPS);

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Group {
    /// The number of bits set. That of a full group wraps to 0.
    pub(super) count: u8,
    /// The lowest key is the highest bit of the first byte.
    pub(super) bitmap: [u8; GROUP_KEYS / 8],
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Header {
    pub(super) mark: Mark,
    /// The blocks in the chain, emptied ones included.
    pub(super) blocks: U64,
    /// The number of keys in each section.
    pub(super) sections: [U16; GROUPS / SECTION_GROUPS],
}

const _: () = assert!(size_of::<Group>() == 33 && size_of::<Header>() == 48);
const _: () = assert!(HEADER_AT.get() == 8448 && block_at(0).get() == 8496 && BLOCK_BYTES == 2056);

#[inline]
pub(super) const fn group_at(group: usize) -> Offset {
    Offset::new((group * size_of::<Group>()) as u64)
}

#[inline]
pub(super) const fn block_at(block: usize) -> Offset {
    Offset::new(HEADER_AT.get() + (size_of::<Header>() + block * BLOCK_BYTES) as u64)
}
