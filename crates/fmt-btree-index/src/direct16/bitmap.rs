//! Which keys are present, and how many lie before one.

use std::mem::offset_of;
use std::ops::RangeInclusive;

use fmt_space::{Offset, Result, Space, SpaceRef};
use zerocopy::little_endian::U16;

use super::layout::{GROUP_KEYS, Group, HEADER_AT, Header, SECTION_GROUPS, SECTION_KEYS, group_at};
use crate::index::Way;
use crate::paged::ensure;

pub(super) type Section = [Group; SECTION_GROUPS];

impl Group {
    /// The number of keys, by the count.
    #[inline]
    pub(super) fn len(&self) -> usize {
        if self.count == 0 && self.bitmap[0] != 0 { GROUP_KEYS } else { self.count.into() }
    }

    /// The number of keys below `bit`, by the bitmap.
    #[inline]
    pub(super) fn below(&self, bit: usize) -> usize {
        // The lowest key is the highest bit of the first byte, so the words are big-endian.
        let words: &[[u8; 8]; GROUP_KEYS / 64] = bytemuck::cast_ref(&self.bitmap);
        let ones =
            words.iter().map(|word| u64::from_be_bytes(*word)).zip((0..bit).step_by(64)).map(
                |(word, start)| (word >> (start + 64).saturating_sub(bit)).count_ones() as usize,
            );
        ones.sum()
    }

    #[inline]
    fn has(&self, key: usize) -> bool {
        self.bitmap[key % GROUP_KEYS / 8] & mask(key) != 0
    }
}

#[inline]
fn mask(key: usize) -> u8 {
    0x80 >> (key % 8)
}

#[inline]
fn byte_at(key: usize) -> Offset {
    group_at(key / GROUP_KEYS) + (offset_of!(Group, bitmap) + key % GROUP_KEYS / 8) as u64
}

#[inline]
pub(super) fn contains<'a>(view: impl SpaceRef<'a>, key: usize) -> Result<bool> {
    Ok(view.read_as::<u8>(byte_at(key))? & mask(key) != 0)
}

/// The number of keys below `key`.
#[inline]
pub(super) fn rank<'a>(view: impl SpaceRef<'a>, header: &Header, key: usize) -> Result<usize> {
    let (section, group) = (key / SECTION_KEYS, key % SECTION_KEYS / GROUP_KEYS);
    let groups: Section = view.read_as(group_at(section * SECTION_GROUPS))?;
    let in_groups: usize = groups[..group].iter().map(Group::len).sum();
    Ok(total(&header.sections[..section]) + in_groups + groups[group].below(key % GROUP_KEYS))
}

#[inline]
pub(super) fn total(sections: &[U16]) -> usize {
    sections.iter().map(|keys| usize::from(keys.get())).sum()
}

/// The first of `keys` that is present, going `way`.
pub(super) fn find<'a>(
    view: impl SpaceRef<'a>,
    keys: RangeInclusive<usize>,
    way: Way,
) -> Result<Option<usize>> {
    let (low, high) = keys.into_inner();
    let found = way.find_map(low / GROUP_KEYS..=high / GROUP_KEYS, |number| {
        let start = number * GROUP_KEYS;
        let keys = low.max(start)..=high.min(start + GROUP_KEYS - 1);
        let search = |group: Group| match group.len() {
            0 => None,
            _ => way.find_map(keys, |key| group.has(key).then_some(key)),
        };
        view.read_as(group_at(number)).map(search).transpose()
    });
    found.transpose()
}

/// Makes an absent key present or a present one absent, in its bit and in the counts above it.
pub(super) fn toggle(space: &mut impl Space, header: &mut Header, key: usize) -> Result<()> {
    let (group_at, section) = (group_at(key / GROUP_KEYS), key / SECTION_KEYS);
    let group: Group = space.view().read_as(group_at)?;
    let change: i8 = if group.has(key) { -1 } else { 1 };
    let keys = U16::new(header.sections[section].get().wrapping_add_signed(change.into()));
    ensure(usize::from(keys.get()) <= SECTION_KEYS, HEADER_AT, "counts of the keys present")?;

    space.write_as(byte_at(key), &(group.bitmap[key % GROUP_KEYS / 8] ^ mask(key)))?;
    space.write_as(group_at, &group.count.wrapping_add_signed(change))?;
    let in_header = offset_of!(Header, sections) + section * size_of::<U16>();
    space.write_as(HEADER_AT + in_header as u64, &keys).map(|()| header.sections[section] = keys)
}
