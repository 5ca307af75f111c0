//! Reading a typed index.

use std::fmt;
use std::marker::PhantomData;
use std::num::NonZeroU64;
use std::ops::RangeBounds;

use fmt_space::{Result, SpaceRef};

use super::key::HeaderOf;
use super::{Head, IndexCursor, IndexIter, Key, Layout, OrderedKey, Span};

/// A view of an [`Index`](super::Index). What it returns borrows from the space, not from the view.
///
/// ```
/// use std::num::NonZeroU64;
/// use fmt_btree_index::{Index, IndexRef};
///
/// let mut index = Index::<i16, _>::create(Vec::new())?;
/// for year in [-44, 800, 1066, 1492] {
///     index.insert(&year, NonZeroU64::MIN)?;
/// }
/// let bytes = index.into_space();
///
/// let years = IndexRef::<i16, _>::open(&bytes[..])?;
/// assert!(years.contains_key(&800)?);
/// assert_eq!(years.first()?, Some((-44, NonZeroU64::MIN)));
/// assert_eq!(years.range(..1492)?.next_back().unwrap()?.0, 1066);
/// # Ok::<(), fmt_btree_index::Error>(())
/// ```
pub struct IndexRef<'a, K: Key + ?Sized, R> {
    pub(super) view: R,
    pub(super) header: HeaderOf<K>,
    bytes: PhantomData<&'a [u8]>,
}

impl<'a, K: Key + ?Sized, R: SpaceRef<'a>> IndexRef<'a, K, R> {
    /// Opens the index in `view`. That reads one header of at most 48 bytes, and allocates nothing.
    ///
    /// # Errors
    /// [`WrongFormat`](crate::ErrorKind::WrongFormat) if the space holds anything else. For an
    /// index of other keys, the message names both types.
    #[inline]
    pub fn open(view: R) -> Result<Self> {
        Head::open(view, K::TAG).map(|header| Self::new(view, header))
    }

    #[inline]
    pub(super) fn new(view: R, header: HeaderOf<K>) -> Self {
        Self { view, header, bytes: PhantomData }
    }

    /// The number of entries, in O(1).
    #[inline]
    pub fn len(&self) -> u64 {
        self.header.entries()
    }

    /// Whether there are no entries.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The pointer of `key`. It searches the pages where they lie, and allocates nothing.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for NaN.
    #[inline]
    pub fn get(&self, key: &K) -> Result<Option<NonZeroU64>> {
        K::Layout::get(self.view, &self.header, key)
    }

    /// Whether `key` is present.
    #[inline]
    pub fn contains_key(&self, key: &K) -> Result<bool> {
        Ok(self.get(key)?.is_some())
    }

    /// All entries: in key order, but for hashed strings, whose order is unspecified.
    pub fn iter(&self) -> IndexIter<'a, K, R> {
        IndexIter { index: *self, cursor: IndexCursor::new() }
    }

    /// Checks every entry, link and free page, in time proportional to the space.
    ///
    /// # Errors
    /// [`Corrupt`](crate::ErrorKind::Corrupt), with the first damage found.
    pub fn check(&self) -> Result<()> {
        K::Layout::check(self.view, &self.header)
    }
}

impl<'a, K: OrderedKey, R: SpaceRef<'a>> IndexRef<'a, K, R> {
    /// The entry with the lowest key.
    pub fn first(&self) -> Result<Option<(K, NonZeroU64)>> {
        IndexCursor::new().next(self)
    }

    /// The entry with the highest key.
    pub fn last(&self) -> Result<Option<(K, NonZeroU64)>> {
        IndexCursor::new().next_back(self)
    }

    /// The entries in `keys`, with the cost and the errors of [`cursor`](Self::cursor).
    #[inline]
    pub fn range(&self, keys: impl RangeBounds<K>) -> Result<IndexIter<'a, K, R>> {
        Ok(IndexIter { index: *self, cursor: self.cursor(keys)? })
    }

    /// A detached cursor over the entries in `keys`, in O(1): each end is sought only when a step
    /// starts from it. A range whose start is after its end is empty.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if a bound is NaN.
    #[inline]
    pub fn cursor(&self, keys: impl RangeBounds<K>) -> Result<IndexCursor<K>> {
        Span::of(&keys).map(IndexCursor::over)
    }
}

impl<R> IndexRef<'_, [u8], R> {
    /// The hash that the index files `key` under. Many keys go in fastest, and fill their leaves,
    /// in ascending order of it.
    #[inline]
    pub fn hash_of(&self, key: &[u8]) -> u64 {
        crate::hashed::hash(&self.header, key)
    }
}

impl<K: Key + ?Sized, R: Copy> Clone for IndexRef<'_, K, R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K: Key + ?Sized, R: Copy> Copy for IndexRef<'_, K, R> {}

impl<'a, K: Key + ?Sized, R: SpaceRef<'a>> IntoIterator for &IndexRef<'a, K, R> {
    type Item = Result<(K::Found<'a>, NonZeroU64)>;
    type IntoIter = IndexIter<'a, K, R>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K: Key + ?Sized, R> fmt::Debug for IndexRef<'_, K, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IndexRef").field("len", &self.header.entries()).finish_non_exhaustive()
    }
}
