//! What is left of a range, as ordinals.
//!
//! Each entry that a walk yields narrows its span. So the two ends meet without knowing each
//! other's place, and no link can lead a walk in a circle.

use std::ops::{Bound, RangeBounds, RangeInclusive};

use fmt_space::Result;

use super::Number;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    Up,
    Down,
}

impl Way {
    /// The first of `items` in this direction for which `pick` has an answer.
    #[inline]
    pub(crate) fn find_map<I: DoubleEndedIterator, T>(
        self,
        mut items: I,
        pick: impl FnMut(I::Item) -> Option<T>,
    ) -> Option<T> {
        match self {
            Self::Up => items.find_map(pick),
            Self::Down => items.rev().find_map(pick),
        }
    }
}

/// From `low` to `high`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) low: u64,
    pub(crate) high: u64,
}

impl Span {
    pub(super) const ALL: Self = Self { low: 0, high: u64::MAX };
    pub(super) const EMPTY: Self = Self { low: 1, high: 0 };

    #[inline]
    pub(super) fn of<K: Number>(keys: &impl RangeBounds<K>) -> Result<Self> {
        let low = match keys.start_bound() {
            Bound::Included(key) => Some(key.ordinal()?),
            Bound::Excluded(key) => key.ordinal()?.checked_add(1),
            Bound::Unbounded => Some(0),
        };
        let high = match keys.end_bound() {
            Bound::Included(key) => Some(key.ordinal()?),
            Bound::Excluded(key) => key.ordinal()?.checked_sub(1),
            Bound::Unbounded => Some(u64::MAX),
        };
        Ok(Self::between(low, high))
    }

    #[inline]
    fn between(low: Option<u64>, high: Option<u64>) -> Self {
        low.zip(high).map_or(Self::EMPTY, |(low, high)| Self { low, high })
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.low > self.high
    }

    /// The ordinals that a `K` of at most 16 bits can have in the span.
    #[inline]
    pub(crate) fn ordinals<K: Number>(self) -> RangeInclusive<usize> {
        self.low as usize..=self.high.min(K::HIGHEST) as usize
    }

    /// Drops `ordinal`, and all that a walk passed to reach it.
    #[inline]
    pub(crate) fn pass(&mut self, ordinal: u64, way: Way) {
        *self = match way {
            Way::Up => Self::between(ordinal.checked_add(1), Some(self.high)),
            Way::Down => Self::between(Some(self.low), ordinal.checked_sub(1)),
        };
    }
}
