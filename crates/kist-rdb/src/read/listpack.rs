//! Listpacks, which replace ziplists from version 10 on.

use ziplist::Entry;

use crate::format::listpack::{COUNT_UNKNOWN, END_MARK, HEADER_BYTES};

/// Where an entry of a listpack starts, or where its end mark is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position(usize);

impl Position {
    pub(super) const FIRST: Self = Self(HEADER_BYTES);
}

/// The entries of a listpack, front to back.
#[derive(Debug)]
pub(super) struct Listpack {
    bytes: Vec<u8>,
    position: Position,
}

impl Listpack {
    /// Checks all of `bytes`, and counts the entries.
    pub(super) fn new(bytes: Vec<u8>) -> Result<(Self, usize), String> {
        let [t0, t1, t2, t3, c0, c1, ref entries @ .., END_MARK] = *bytes else {
            return Err("a listpack lacks its header or its end mark".into());
        };
        let (total, len) = (u32::from_le_bytes([t0, t1, t2, t3]), bytes.len());
        if total as usize != len {
            return Err(format!("a listpack of {len} bytes says that it has {total}"));
        }
        let (mut rest, mut count) = (entries, 0);
        while !rest.is_empty() {
            let offset = len - 1 - rest.len();
            take_entry(&mut rest)
                .ok_or_else(|| format!("the entry at byte {offset} of a listpack is malformed"))?;
            count += 1;
        }
        let stated = u16::from_le_bytes([c0, c1]);
        if stated != COUNT_UNKNOWN && usize::from(stated) != count {
            return Err(format!("a listpack of {count} entries says that it has {stated}"));
        }
        Ok((Self { bytes, position: Position::FIRST }, count))
    }

    pub(super) fn next_entry(&mut self) -> Option<Entry<'_>> {
        entry_at(&self.bytes, &mut self.position)
    }

    /// The entry at `position`, which moves past it.
    pub(super) fn entry_at(&self, position: &mut Position) -> Option<Entry<'_>> {
        entry_at(&self.bytes, position)
    }

    pub(super) fn rewind(&mut self) {
        self.position = Position::FIRST;
    }
}

fn entry_at<'a>(bytes: &'a [u8], position: &mut Position) -> Option<Entry<'a>> {
    let mut rest = &bytes[position.0..];
    let entry = take_entry(&mut rest)?;
    position.0 = bytes.len() - rest.len();
    Some(entry)
}

fn take_entry<'a>(rest: &mut &'a [u8]) -> Option<Entry<'a>> {
    let before = rest.len();
    let first = *rest.split_off_first()?;
    let entry = match first {
        0x00..=0x7F => Entry::Int(first.into()),
        0x80..=0xBF => Entry::Bytes(rest.split_off(..usize::from(first & 0x3F))?),
        // Shifting up and down again spreads the sign of these 13 bits.
        0xC0..=0xDF => {
            Entry::Int((i16::from_be_bytes([first, *rest.split_off_first()?]) << 3 >> 3).into())
        }
        0xE0..=0xEF => {
            let len = u16::from_be_bytes([first & 0x0F, *rest.split_off_first()?]);
            Entry::Bytes(rest.split_off(..usize::from(len))?)
        }
        0xF0 => {
            let len = take_integer(rest, 4)? as u32;
            Entry::Bytes(rest.split_off(..len as usize)?)
        }
        0xF1..=0xF3 => Entry::Int(take_integer(rest, usize::from(first - 0xF1) + 2)?),
        0xF4 => Entry::Int(take_integer(rest, 8)?),
        _ => return None,
    };
    take_size(rest, before - rest.len())?;
    Some(entry)
}

fn take_integer(rest: &mut &[u8], width: usize) -> Option<i64> {
    let mut bytes = [0; 8];
    bytes[8 - width..].copy_from_slice(rest.split_off(..width)?);
    Some(i64::from_le_bytes(bytes) >> (64 - 8 * width))
}

/// Checks an entry's closing `size`: 7 bits a byte, highest first, flagged in all but the first.
fn take_size(rest: &mut &[u8], size: usize) -> Option<()> {
    let mut groups = size.ilog2() / 7 + 1;
    // Older servers spend one more byte, a zero, on a size that fills two or more to the last bit.
    if groups > 1 && (size + 1).trailing_zeros() == 7 * groups && rest.first() == Some(&0) {
        groups += 1;
    }
    let stored = rest.split_off(..groups as usize)?;
    let expected = (0..groups).rev().map(|group| {
        let flag = if group + 1 == groups { 0 } else { 0x80 };
        (size >> (7 * group)) as u8 & 0x7F | flag
    });
    stored.iter().copied().eq(expected).then_some(())
}
