//! Iterators: the array, then the window.

use core::iter::FusedIterator;
use core::ops::Range;

use crate::IdSet;
use crate::window::Window;

/// The ids of a set, ascending.
#[derive(Clone, Debug)]
pub struct Iter<'a> {
    older: &'a [u64],
    unread: Range<usize>,
    window: Window,
}

impl<'a> Iter<'a> {
    #[inline]
    pub(crate) fn new(older: &'a [u64], window: Window) -> Self {
        Self { older, unread: 0..older.len(), window }
    }

    #[inline]
    fn older(&self) -> &[u64] {
        self.older
    }
}

/// The ids of a set that was given up, ascending.
#[derive(Clone, Debug)]
pub struct IntoIter {
    set: IdSet,
    unread: Range<usize>,
    window: Window,
}

impl IntoIter {
    #[inline]
    fn older(&self) -> &[u64] {
        self.set.older()
    }
}

macro_rules! ascending {
    ($($iterator:ty),*) => {$(
        impl Iterator for $iterator {
            type Item = u64;

            #[inline]
            fn next(&mut self) -> Option<u64> {
                self.unread.next().map(|at| self.older()[at]).or_else(|| self.window.next())
            }

            fn size_hint(&self) -> (usize, Option<usize>) {
                let len = self.unread.len() + self.window.len();
                (len, Some(len))
            }
        }

        impl DoubleEndedIterator for $iterator {
            #[inline]
            fn next_back(&mut self) -> Option<u64> {
                self.window.next_back().or_else(|| self.unread.next_back().map(|at| self.older()[at]))
            }
        }

        impl ExactSizeIterator for $iterator {}
        impl FusedIterator for $iterator {}
    )*};
}

ascending!(Iter<'_>, IntoIter);

impl<'a> IntoIterator for &'a IdSet {
    type Item = u64;
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

impl IntoIterator for IdSet {
    type Item = u64;
    type IntoIter = IntoIter;

    fn into_iter(self) -> IntoIter {
        IntoIter { unread: 0..self.older().len(), window: self.window.clone(), set: self }
    }
}
