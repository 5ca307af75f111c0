//! The first bytes of an input, read as choices. Past their end every choice is 0.

use std::ops::Range;

/// The length is fixed, so that changing the script never moves the bytes after it.
pub(crate) const SCRIPT_BYTES: usize = 48;

/// Lengths at which some layout changes its encoding.
const EDGE_LENGTHS: [usize; 12] = [63, 64, 250, 253, 254, 768, 769, 1000, 2040, 4090, 4096, 9000];

pub(crate) struct Script<'a>(&'a [u8]);

impl<'a> Script<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub(crate) fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub(crate) fn flag(&mut self) -> bool {
        self.byte() % 2 == 1
    }

    /// Which of `choices` operations comes next, or `None` at the end, which a 0 also marks.
    pub(crate) fn operation(&mut self, choices: u8) -> Option<u8> {
        self.byte().checked_sub(1).map(|byte| byte % choices)
    }

    /// A number from 0 to `most`. It scales with `most`, so both ends are always in reach.
    pub(crate) fn up_to(&mut self, most: usize) -> usize {
        (u128::from(self.byte()) * most as u128 / 255) as usize
    }

    pub(crate) fn range_within(&mut self, len: usize) -> Range<usize> {
        let start = self.up_to(len);
        start..start + self.up_to(len - start)
    }

    /// An integer of any width and sign, at or beside a power of two.
    pub(crate) fn integer(&mut self) -> i64 {
        let power = 1_i64.wrapping_shl(self.byte().into());
        let near = self.byte() as i8;
        let magnitude = power.wrapping_add(i64::from(near % 3));
        if near < 0 { magnitude.wrapping_neg() } else { magnitude }
    }

    /// A string: mostly short, now and then a number or of a length at an edge.
    pub(crate) fn bytes(&mut self) -> Vec<u8> {
        match usize::from(self.byte()) {
            len @ ..192 => vec![self.byte(); len % 24],
            192..232 => self.integer().to_string().into_bytes(),
            edge => vec![self.byte(); EDGE_LENGTHS[edge % EDGE_LENGTHS.len()]],
        }
    }
}
