//! The owner of an ordered tree.

use std::borrow::Cow;
use std::fmt;
use std::ops::RangeBounds;

use fmt_space::{Result, Space, SpaceRef};

use super::balance::Edge;
use super::{BytesTreeRef, insert, remove, runs};
use crate::mark::Tag;
use crate::paged::Pages;

/// An ordered map from bytes to bytes in a space, with O(log n) access by key and by rank.
///
/// Keys and values are from empty up to [`MAX_BYTES`](crate::MAX_BYTES) long. Most reads go through
/// [`view`](Self::view). All state is in the space after every call, so a handle can be dropped at
/// any time.
///
/// ```
/// use fmt_btree_index::BytesTree;
///
/// let mut log = BytesTree::create(Vec::new())?;
/// for second in 0..1000_u32 {
///     log.insert(&second.to_be_bytes(), b"event")?;
/// }
/// assert_eq!(log.remove_range(..&900_u32.to_be_bytes()[..])?, 900);
/// assert_eq!(log.len(), 100);
/// # Ok::<(), fmt_btree_index::Error>(())
/// ```
pub struct BytesTree<S> {
    pages: Pages<S>,
}

impl<S: Space> BytesTree<S> {
    /// Lays out an empty tree, which takes one page.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) unless the space is empty.
    pub fn create(space: S) -> Result<Self> {
        Pages::create(space, Tag::OrderedBytes, 0).map(|pages| Self { pages })
    }

    /// Opens the tree in `space`, in O(1) and without allocating.
    ///
    /// # Errors
    /// [`WrongFormat`](crate::ErrorKind::WrongFormat) if the space holds anything else.
    #[inline]
    pub fn open(space: S) -> Result<Self> {
        Pages::open(space, Tag::OrderedBytes).map(|pages| Self { pages })
    }

    /// Creates a tree if the space is empty, and opens it if not.
    #[inline]
    pub fn open_or_create(space: S) -> Result<Self> {
        if space.view().is_empty() { Self::create(space) } else { Self::open(space) }
    }

    /// The tree as it is now, for reading.
    #[inline]
    pub fn view(&self) -> BytesTreeRef<'_, S::Ref<'_>> {
        BytesTreeRef::new(self.pages.space.view(), self.pages.header)
    }

    /// Gives the space back.
    pub fn into_space(self) -> S {
        self.pages.space
    }

    /// The number of entries, in O(1).
    #[inline]
    pub fn len(&self) -> u64 {
        self.view().len()
    }

    /// Whether there are no entries.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.view().is_empty()
    }

    /// The value of `key`; see [`BytesTreeRef::get`].
    #[inline]
    pub fn get(&self, key: &[u8]) -> Result<Option<Cow<'_, [u8]>>> {
        self.view().get(key)
    }

    /// Whether `key` is present, in O(log n).
    #[inline]
    pub fn contains_key(&self, key: &[u8]) -> Result<bool> {
        self.view().contains_key(key)
    }

    /// Sets the value of `key`, and returns whether the key is new, in O(log n). A value equal to
    /// the stored one writes nothing.
    ///
    /// # Errors
    /// [`TooLarge`](crate::ErrorKind::TooLarge) for a key or value over
    /// [`MAX_BYTES`](crate::MAX_BYTES). That, or a space that cannot grow, changes nothing.
    #[inline]
    pub fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<bool> {
        self.pages.edit(|pages| insert::insert(pages, key, value, Edge::Neither))
    }

    /// Inserts each of `entries` in turn, and returns how many keys were new. Keys that ascend with no
    /// stored key between them are inserted a leaf at a time, which is several times as fast.
    ///
    /// # Errors
    /// The same as for [`insert`](Self::insert), but some of the first entries may be inserted by then.
    pub fn insert_many(
        &mut self,
        mut entries: &[(impl AsRef<[u8]>, impl AsRef<[u8]>)],
    ) -> Result<u64> {
        let mut added = 0;
        while !entries.is_empty() {
            let (done, new) = self.pages.edit(|pages| runs::insert_some(pages, entries))?;
            (entries, added) = (&entries[done..], added + new);
        }
        Ok(added)
    }

    /// Removes each of `keys`, and returns how many were there. Keys that ascend with no other stored key
    /// between them are removed a leaf at a time.
    pub fn remove_many(&mut self, mut keys: &[impl AsRef<[u8]>]) -> Result<u64> {
        let mut removed = 0;
        while !keys.is_empty() {
            let (done, found) = self.pages.edit(|pages| runs::remove_some(pages, keys))?;
            (keys, removed) = (&keys[done..], removed + found);
        }
        Ok(removed)
    }

    /// Removes `key`, and returns whether it was there, in O(log n).
    pub fn remove(&mut self, key: &[u8]) -> Result<bool> {
        self.pages.edit(|pages| runs::remove_some(pages, &[key])).map(|(_, found)| found > 0)
    }

    /// Removes the entries in `keys`, and returns how many, in O(log² n) plus the pages freed.
    pub fn remove_range<'k>(&mut self, keys: impl RangeBounds<&'k [u8]>) -> Result<u64> {
        let ranks = self.view().ranks(keys)?;
        self.remove_range_by_rank(ranks)
    }

    /// Removes the entries at `ranks`, and returns how many, in O(log² n) plus the pages freed.
    pub fn remove_range_by_rank(&mut self, ranks: impl RangeBounds<u64>) -> Result<u64> {
        let ranks = self.view().clamp(&ranks);
        let count = ranks.end - ranks.start;
        self.pages.edit(|pages| remove::remove_ranks(pages, ranks)).map(|()| count)
    }

    /// Removes every entry, and shrinks the space to one page.
    pub fn clear(&mut self) -> Result<()> {
        self.pages.edit(Pages::clear)
    }

    /// Checks the whole structure: see [`BytesTreeRef::check`].
    pub fn check(&self) -> Result<()> {
        self.view().check()
    }
}

impl<S> fmt::Debug for BytesTree<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let len = self.pages.header.len.get();
        f.debug_struct("BytesTree").field("len", &len).finish_non_exhaustive()
    }
}
