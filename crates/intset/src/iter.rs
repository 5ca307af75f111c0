//! Iterators over a run of ranks. Skipping is O(1).

use core::iter::FusedIterator;
use core::ops::Range;

use crate::{IntSet, IntSetRef};

/// The values of a set, or of a range of it, ascending.
#[derive(Clone, Debug, Default)]
pub struct Iter<'a> {
    pub(crate) set: IntSetRef<'a>,
    pub(crate) ranks: Range<usize>,
}

/// The values of a set that was given up, ascending.
#[derive(Clone, Debug, Default)]
pub struct IntoIter {
    pub(crate) set: IntSet,
    pub(crate) ranks: Range<usize>,
}

macro_rules! by_rank {
    ($($iterator:ty),*) => {$(
        impl Iterator for $iterator {
            type Item = i64;

            #[inline]
            fn next(&mut self) -> Option<i64> {
                self.set.nth(self.ranks.next()?)
            }

            fn size_hint(&self) -> (usize, Option<usize>) {
                self.ranks.size_hint()
            }

            fn nth(&mut self, n: usize) -> Option<i64> {
                self.set.nth(self.ranks.nth(n)?)
            }

            fn count(self) -> usize {
                self.len()
            }

            fn last(mut self) -> Option<i64> {
                self.next_back()
            }
        }

        impl DoubleEndedIterator for $iterator {
            #[inline]
            fn next_back(&mut self) -> Option<i64> {
                self.set.nth(self.ranks.next_back()?)
            }

            fn nth_back(&mut self, n: usize) -> Option<i64> {
                self.set.nth(self.ranks.nth_back(n)?)
            }
        }

        impl ExactSizeIterator for $iterator {}
        impl FusedIterator for $iterator {}
    )*};
}

by_rank!(Iter<'_>, IntoIter);
