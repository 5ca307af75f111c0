//! Two words of bits for the 128 ids from a lower bound.
//!
//! The bound is a multiple of 64, and never so high that the window would pass `u64::MAX`.

use core::ops::RangeInclusive;

const WORD_IDS: u64 = 64;
const WINDOW_IDS: u64 = 2 * WORD_IDS;

/// As an iterator, it gives up its ids in ascending order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Window {
    pub(crate) lower: u64,
    /// Bit `i` stands for the id `lower + i`.
    pub(crate) bits: u128,
}

impl Window {
    /// The lowest bound, from this window's up, at which `id` is not above the window.
    #[inline]
    pub(crate) fn lower_reaching(&self, id: u64) -> u64 {
        self.lower.max((id - id % WORD_IDS).saturating_sub(WORD_IDS))
    }

    /// The bit of `id`, if the window covers it.
    #[inline]
    pub(crate) fn bit(&self, id: u64) -> Option<u128> {
        id.checked_sub(self.lower).filter(|&offset| offset < WINDOW_IDS).map(|offset| 1 << offset)
    }

    /// A window at `lower` with those of `ids` that it covers. None of them is above it.
    pub(crate) fn filled(lower: u64, ids: &RangeInclusive<u64>) -> Self {
        let bits = ids.end().checked_sub(lower).map_or(0, |last| {
            (u128::MAX >> (WINDOW_IDS - 1 - last))
                & (u128::MAX << ids.start().saturating_sub(lower))
        });
        Self { lower, bits }
    }

    /// Slides up to `lower`. Returns the ids that fall out, and the window that is left.
    #[inline]
    pub(crate) fn slide(&self, lower: u64) -> (Self, Self) {
        let distance = (lower - self.lower).min(WINDOW_IDS) as u32;
        let kept = self.bits.unbounded_shr(distance);
        let fallen = self.bits ^ kept.unbounded_shl(distance);
        (Self { lower: self.lower, bits: fallen }, Self { lower, bits: kept })
    }

    fn take_bit(&mut self, offset: u32) -> u64 {
        self.bits ^= 1 << offset;
        self.lower + u64::from(offset)
    }
}

impl Iterator for Window {
    type Item = u64;

    #[inline]
    fn next(&mut self) -> Option<u64> {
        (self.bits != 0).then(|| self.take_bit(self.bits.trailing_zeros()))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.bits.count_ones() as usize;
        (len, Some(len))
    }
}

impl DoubleEndedIterator for Window {
    #[inline]
    fn next_back(&mut self) -> Option<u64> {
        self.bits.checked_ilog2().map(|offset| self.take_bit(offset))
    }
}

impl ExactSizeIterator for Window {}
