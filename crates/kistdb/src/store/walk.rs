//! Walks over a collection that borrow nothing, so that an iterator can own one beside its snapshot.

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::ops::{Bound, Range, RangeBounds};

use fmt_btree_index::BytesCursor;

use super::View;
use super::sorted_map::TreeEntry;
use super::view::Tree;
use crate::Result;
use crate::codec::Span;
use crate::lent::Lent;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Front,
    Back,
}

impl End {
    /// Takes from this end of `items`.
    #[inline]
    pub(crate) fn take<T>(self, items: &mut impl DoubleEndedIterator<Item = T>) -> Option<T> {
        match self {
            Self::Front => items.next(),
            Self::Back => items.next_back(),
        }
    }

    /// Takes from this end of a range of `tree`.
    #[inline]
    pub(crate) fn step<'a>(
        self,
        range: &mut BytesCursor,
        tree: &Tree<'a>,
    ) -> Result<Option<TreeEntry<'a>>> {
        Ok(match self {
            Self::Front => range.next(tree),
            Self::Back => range.next_back(tree),
        }?)
    }

    /// All keys from this end up to and including `key`.
    pub(crate) fn through(self, key: &[u8]) -> Span<'_> {
        match self {
            Self::Front => (Bound::Unbounded, Bound::Included(key)),
            Self::Back => (Bound::Included(key), Bound::Unbounded),
        }
    }
}

/// A place in a large collection. Each step must be given the view that the walk was made in.
pub(crate) trait Walk: Send + 'static {
    type Item: Lent;

    /// The next item from `end`. A collection without order is only walked from the front.
    fn step<'a>(&mut self, view: View<'a>, end: End) -> Result<Option<Item<'a, Self>>>;
}

pub(crate) type Item<'a, W> = <<W as Walk>::Item as Lent>::At<'a>;

/// The items that are left. Those of a small collection are taken out at once.
pub(crate) enum Run<'a, W: Walk> {
    Few(VecDeque<Item<'a, W>>),
    Many(W),
}

impl<'a, W: Walk> Run<'a, W> {
    pub(crate) fn empty() -> Self {
        Self::Few(VecDeque::new())
    }

    #[inline]
    pub(crate) fn step(&mut self, view: View<'a>, end: End) -> Result<Option<Item<'a, W>>> {
        match (self, end) {
            (Self::Few(items), End::Front) => Ok(items.pop_front()),
            (Self::Few(items), End::Back) => Ok(items.pop_back()),
            (Self::Many(walk), _) => walk.step(view, end),
        }
    }
}

pub(crate) struct RunOf<W>(PhantomData<W>);

impl<W: Walk> Lent for RunOf<W> {
    type At<'a> = Run<'a, W>;

    #[inline]
    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b> {
        match lent {
            Run::Few(items) => Run::Few(items.into_iter().map(W::Item::own).collect()),
            Run::Many(walk) => Run::Many(walk),
        }
    }
}

/// `range` with both ends given. It may run backwards or past a collection's end.
pub(crate) fn half_open(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(last) => last.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

/// The part of `range` that lies below `len`, never backwards.
pub(crate) fn clamp(range: Range<u64>, len: u64) -> Range<u64> {
    let start = range.start.min(len);
    start..range.end.clamp(start, len)
}

/// A clamped range as the indices of something in memory.
pub(crate) fn indices(range: Range<u64>, len: usize) -> Range<usize> {
    let range = clamp(range, len as u64);
    range.start as usize..range.end as usize
}
