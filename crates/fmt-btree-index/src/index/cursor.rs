//! Walking a typed index from either end.

use std::fmt;
use std::iter::FusedIterator;
use std::num::NonZeroU64;

use fmt_space::{Offset, Result, SpaceRef};

use super::key::ProgressOf;
use super::{IndexRef, Key, Layout, OrderedKey, Span, Way};
use crate::paged::ensure;

/// A walk over an [`IndexRef`] that borrows nothing, and is handed the index at each step.
///
/// Every step must be given the index as it was at the first; with any other the entries are
/// unspecified, and a step may report damage. After an error or its last entry, it yields nothing
/// more. It allocates only to gather a hashed string of more than 2,014 bytes.
///
/// ```
/// # use std::num::NonZeroU64;
/// # use fmt_btree_index::{Index, IndexRef};
/// # let mut index = Index::<u64, _>::create(Vec::new())?;
/// # for key in [1, 2, 3] { index.insert(&key, NonZeroU64::MIN)?; }
/// let mut cursor = index.view().cursor(2..)?;
/// let bytes = index.into_space();
///
/// let index = IndexRef::open(&bytes[..])?;
/// assert_eq!(cursor.next_back(&index)?.unwrap().0, 3);
/// assert_eq!(cursor.next(&index)?.unwrap().0, 2);
/// assert!(cursor.next(&index)?.is_none());
/// # Ok::<(), fmt_btree_index::Error>(())
/// ```
pub struct IndexCursor<K: Key + ?Sized> {
    span: Span,
    /// For each [`Way`].
    progress: [ProgressOf<K>; 2],
    taken: u64,
    /// Whether the walk has no bounds, and so must meet as many entries as the header counts.
    is_whole: bool,
}

impl<K: Key + ?Sized> IndexCursor<K> {
    /// A cursor over all entries, hashed ones included. [`IndexRef::cursor`] makes one for a range.
    pub fn new() -> Self {
        Self::over(Span::ALL)
    }

    #[inline]
    pub(super) fn over(span: Span) -> Self {
        Self { span, progress: Default::default(), taken: 0, is_whole: span == Span::ALL }
    }

    /// Takes the next entry: the lowest that is left, where keys have an order. The first step from
    /// each end costs a lookup, and the others average O(1).
    #[inline]
    pub fn next<'a, R: SpaceRef<'a>>(
        &mut self,
        index: &IndexRef<'a, K, R>,
    ) -> Result<Option<(K::Found<'a>, NonZeroU64)>> {
        self.take(index, Way::Up)
    }

    #[inline]
    fn take<'a>(
        &mut self,
        index: &IndexRef<'a, K, impl SpaceRef<'a>>,
        way: Way,
    ) -> Result<Option<(K::Found<'a>, NonZeroU64)>> {
        let progress = &mut self.progress[way as usize];
        match K::Layout::step(index.view, &index.header, &mut self.span, progress, way) {
            Ok(Some(entry)) if self.taken < index.len() => {
                self.taken += 1;
                Ok(Some(entry))
            }
            outcome => {
                let Self { taken, is_whole, .. } = std::mem::replace(self, Self::over(Span::EMPTY));
                let counted = outcome?.is_none() && (!is_whole || taken == index.len());
                ensure(counted, Offset::ZERO, "as many entries as are counted").map(|()| None)
            }
        }
    }
}

impl<K: OrderedKey> IndexCursor<K> {
    /// Takes the highest entry that is left.
    #[inline]
    pub fn next_back<'a, R: SpaceRef<'a>>(
        &mut self,
        index: &IndexRef<'a, K, R>,
    ) -> Result<Option<(K, NonZeroU64)>> {
        self.take(index, Way::Down)
    }
}

impl<K: Key + ?Sized> Default for IndexCursor<K> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Key + ?Sized> Clone for IndexCursor<K> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<K: Key + ?Sized> fmt::Debug for IndexCursor<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IndexCursor").field("taken", &self.taken).finish_non_exhaustive()
    }
}

/// The keys and pointers of an [`IndexRef`], or of a range of it. It ends after an error.
#[derive(Debug)]
pub struct IndexIter<'a, K: Key + ?Sized, R> {
    pub(super) index: IndexRef<'a, K, R>,
    pub(super) cursor: IndexCursor<K>,
}

impl<K: Key + ?Sized, R: Copy> Clone for IndexIter<'_, K, R> {
    fn clone(&self) -> Self {
        Self { index: self.index, cursor: self.cursor.clone() }
    }
}

impl<'a, K: Key + ?Sized, R: SpaceRef<'a>> Iterator for IndexIter<'a, K, R> {
    type Item = Result<(K::Found<'a>, NonZeroU64)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.cursor.next(&self.index).transpose()
    }
}

impl<'a, K: OrderedKey, R: SpaceRef<'a>> DoubleEndedIterator for IndexIter<'a, K, R> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.cursor.next_back(&self.index).transpose()
    }
}

impl<'a, K: Key + ?Sized, R: SpaceRef<'a>> FusedIterator for IndexIter<'a, K, R> {}
