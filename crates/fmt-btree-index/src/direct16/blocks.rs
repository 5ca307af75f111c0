//! The pointers in key order, as one array that the links between its blocks interrupt.

use std::mem::offset_of;

use fmt_space::{Error, Offset, Result, Space, SpaceRef};
use zerocopy::little_endian::U64;

use super::layout::{
    BLOCK_BYTES, BLOCK_POINTERS, HEADER_AT, Header, MAX_BLOCKS, WORD_BYTES, block_at,
};
use crate::index::Pointer;
use crate::paged::{ensure, grow_to};

#[inline]
pub(super) fn pointer_at(rank: usize) -> Offset {
    block_at(rank / BLOCK_POINTERS) + ((1 + rank % BLOCK_POINTERS) * WORD_BYTES) as u64
}

#[inline]
pub(super) fn get<'a>(view: impl SpaceRef<'a>, header: &Header, rank: usize) -> Result<Pointer> {
    ensure(rank < header.len(), HEADER_AT, "counts of the keys present")?;
    let pointer = Pointer::new(view.read_as::<U64>(pointer_at(rank))?.get());
    pointer.ok_or_else(|| Error::corrupt(pointer_at(rank), "a pointer for each key present"))
}

pub(super) fn set(space: &mut impl Space, rank: usize, pointer: Option<Pointer>) -> Result<()> {
    space.write_as(pointer_at(rank), &U64::new(pointer.map_or(0, Pointer::get)))
}

/// Makes sure that the chain has room for one more pointer.
pub(super) fn reserve(space: &mut impl Space, header: &mut Header) -> Result<()> {
    let blocks = header.blocks.get() as usize;
    if header.len() < blocks * BLOCK_POINTERS {
        return Ok(());
    }
    ensure(blocks < MAX_BLOCKS, HEADER_AT, "counts of the keys present")?;
    grow_to(space, block_at(blocks + 1))?;
    space.discard(block_at(blocks), BLOCK_BYTES as u64)?;
    if let Some(last) = blocks.checked_sub(1) {
        space.write_as(block_at(last), &U64::new(block_at(blocks).get()))?;
    }
    let blocks = header.blocks + 1;
    let at = HEADER_AT + offset_of!(Header, blocks) as u64;
    space.write_as(at, &blocks).map(|()| header.blocks = blocks)
}

/// Moves the pointers from `rank` up to `len` one place back, the last first.
pub(super) fn open_gap(space: &mut impl Space, rank: usize, len: usize) -> Result<()> {
    let mut gap = len;
    while gap > rank {
        // The first place of a block is filled from the block before it, over the link.
        let count = (gap % BLOCK_POINTERS).clamp(1, gap - rank);
        gap -= count;
        move_pointers(space, gap, gap + 1, count)?;
    }
    Ok(())
}

/// Moves the pointers after `rank` and before `len` one place forward, and clears the last place.
pub(super) fn close_gap(space: &mut impl Space, rank: usize, len: usize) -> Result<()> {
    let (mut gap, last) = (rank, len - 1);
    while gap < last {
        let count = (BLOCK_POINTERS - 1 - gap % BLOCK_POINTERS).clamp(1, last - gap);
        move_pointers(space, gap + 1, gap, count)?;
        gap += count;
    }
    set(space, last, None)
}

fn move_pointers(space: &mut impl Space, from: usize, to: usize, count: usize) -> Result<()> {
    space.move_bytes(pointer_at(from), pointer_at(to), (count * WORD_BYTES) as u64)
}
