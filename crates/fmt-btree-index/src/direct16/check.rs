//! The structure check of the 16-bit layout.

use fmt_space::{Result, SpaceRef};
use zerocopy::little_endian::U64;

use super::bitmap::Section;
use super::blocks::pointer_at;
use super::layout::{
    BLOCK_POINTERS, GROUP_KEYS, Group, HEADER_AT, Header, SECTION_GROUPS, block_at, group_at,
};
use crate::paged::ensure;

pub(super) fn check<'a>(view: impl SpaceRef<'a>, header: &Header) -> Result<()> {
    for (first, keys) in (0..).step_by(SECTION_GROUPS).zip(header.sections) {
        let groups: Section = view.read_as(group_at(first))?;
        for (number, group) in (first..).zip(&groups) {
            let counted = group.len() == group.below(GROUP_KEYS);
            ensure(counted, group_at(number), "a count of the group's bits")?;
        }
        let counted = groups.iter().map(Group::len).sum::<usize>() == keys.get().into();
        ensure(counted, HEADER_AT, "counts of the keys present")?;
    }

    let (blocks, len) = (header.blocks.get() as usize, header.len());
    for block in 0..blocks {
        let [link, pointers @ ..]: [U64; 1 + BLOCK_POINTERS] = view.read_as(block_at(block))?;
        let next = if block + 1 < blocks { block_at(block + 1).get() } else { 0 };
        ensure(link == next, block_at(block), "a link to the block that follows")?;
        for (rank, pointer) in (block * BLOCK_POINTERS..).zip(pointers) {
            let sound = (pointer != 0) == (rank < len);
            ensure(sound, pointer_at(rank), "a pointer for each key present, and no other")?;
        }
    }
    Ok(())
}
