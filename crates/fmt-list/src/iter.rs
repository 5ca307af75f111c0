//! Visiting a range of elements from either end.

use std::borrow::Cow;
use std::iter::FusedIterator;
use std::ops::{Range, RangeBounds};

use fmt_space::{Result, SpaceRef};

use crate::ListRef;

/// The elements at a range of positions. A damaged one is an error in its place.
#[derive(Clone, Debug)]
pub struct Iter<'a, R> {
    list: ListRef<'a, R>,
    positions: Range<usize>,
}

impl<'a, R: SpaceRef<'a>> ListRef<'a, R> {
    /// Every element, in order.
    pub fn iter(&self) -> Iter<'a, R> {
        Iter { list: *self, positions: 0..self.len() }
    }

    /// The elements at `positions`, each in O(1) from either end.
    ///
    /// ```
    /// # let mut list = fmt_list::List::create(Vec::new())?;
    /// for value in [b"a", b"b", b"c"] {
    ///     list.push(value)?;
    /// }
    /// let backwards = list.view().range(1..)?.rev().collect::<Result<Vec<_>, _>>()?;
    /// assert_eq!(backwards.concat(), b"cb");
    /// # Ok::<(), fmt_list::Error>(())
    /// ```
    pub fn range(&self, positions: impl RangeBounds<usize>) -> Result<Iter<'a, R>> {
        Ok(Iter { list: *self, positions: self.positions(&positions)? })
    }
}

impl<'a, R: SpaceRef<'a>> IntoIterator for &ListRef<'a, R> {
    type Item = Result<Cow<'a, [u8]>>;
    type IntoIter = Iter<'a, R>;

    fn into_iter(self) -> Iter<'a, R> {
        self.iter()
    }
}

impl<'a, R: SpaceRef<'a>> Iterator for Iter<'a, R> {
    type Item = Result<Cow<'a, [u8]>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.nth(0)
    }

    #[inline]
    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.positions.nth(n).map(|position| self.list.element(position))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<'a, R: SpaceRef<'a>> DoubleEndedIterator for Iter<'a, R> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.nth_back(0)
    }

    #[inline]
    fn nth_back(&mut self, n: usize) -> Option<Self::Item> {
        self.positions.nth_back(n).map(|position| self.list.element(position))
    }
}

impl<'a, R: SpaceRef<'a>> ExactSizeIterator for Iter<'a, R> {}

impl<'a, R: SpaceRef<'a>> FusedIterator for Iter<'a, R> {}
