//! The owner of a typed index.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::num::NonZeroU64;

use fmt_space::{Result, Space, SpaceRef};

use super::key::HeaderOf;
use super::{Head, IndexRef, Key, Layout};
use crate::paged::ensure_unused;

/// A map from keys to non-zero 64-bit pointers in a space. The pointers' meaning is the caller's.
///
/// The [`Key`] type picks the layout, and the [crate's page](crate#costs) has the costs of each.
/// Ranges and walks go through [`view`](Self::view). All state is in the space after every call, so
/// a handle can be dropped at any time.
///
/// ```
/// use std::num::NonZeroU64;
/// use fmt_btree_index::Index;
///
/// let [first, second] = [1, 2].map(|row| NonZeroU64::new(row).unwrap());
/// let mut by_name = Index::<str, _>::create(Vec::new())?;
/// assert_eq!(by_name.insert("ada", first)?, None);
/// assert_eq!(by_name.insert("ada", second)?, Some(first));
/// assert_eq!(by_name.remove("ada")?, Some(second));
/// # Ok::<(), fmt_btree_index::Error>(())
/// ```
pub struct Index<K: Key + ?Sized, S> {
    space: S,
    header: HeaderOf<K>,
}

impl<K: Key + ?Sized, S: Space> Index<K, S> {
    /// Lays out an empty index. A hashed one gets a random seed.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) unless the space is empty.
    pub fn create(space: S) -> Result<Self> {
        Self::create_with_seed(space, RandomState::new().hash_one(()))
    }

    /// Like [`create`](Self::create), for bytes that are the same on every run. Whoever knows the
    /// seed can choose strings that collide. Keys that are not hashed ignore it.
    pub fn create_with_seed(mut space: S, seed: u64) -> Result<Self> {
        ensure_unused(&space)?;
        let seed = if K::Layout::IS_SEEDED { seed } else { 0 };
        Ok(Self { header: Head::create(&mut space, K::TAG, seed)?, space })
    }

    /// Opens the index in `space`, with the cost and the errors of [`IndexRef::open`].
    #[inline]
    pub fn open(space: S) -> Result<Self> {
        Ok(Self { header: Head::open(space.view(), K::TAG)?, space })
    }

    /// Creates an index if the space is empty, and opens it if not.
    #[inline]
    pub fn open_or_create(space: S) -> Result<Self> {
        if space.view().is_empty() { Self::create(space) } else { Self::open(space) }
    }

    /// The index as it is now, with every way to read it.
    #[inline]
    pub fn view(&self) -> IndexRef<'_, K, S::Ref<'_>> {
        IndexRef::new(self.space.view(), self.header)
    }

    /// Gives the space back.
    pub fn into_space(self) -> S {
        self.space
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

    /// The pointer of `key`: see [`IndexRef::get`].
    #[inline]
    pub fn get(&self, key: &K) -> Result<Option<NonZeroU64>> {
        K::Layout::get(self.space.view(), &self.header, key)
    }

    /// Whether `key` is present.
    #[inline]
    pub fn contains_key(&self, key: &K) -> Result<bool> {
        self.view().contains_key(key)
    }

    /// Sets the pointer of `key`, and returns the one that it had. Replacing a pointer writes its
    /// eight bytes, or nothing if they are the same.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for NaN, and
    /// [`TooLarge`](crate::ErrorKind::TooLarge) for a string over [`MAX_BYTES`](crate::MAX_BYTES).
    /// Those, or a space that cannot grow, change nothing.
    #[inline]
    pub fn insert(&mut self, key: &K, pointer: NonZeroU64) -> Result<Option<NonZeroU64>> {
        K::Layout::insert(&mut self.space, &mut self.header, key, pointer)
    }

    /// Removes `key`, and returns the pointer that it had. It never grows the space, and later
    /// inserts reuse what it frees.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for NaN.
    #[inline]
    pub fn remove(&mut self, key: &K) -> Result<Option<NonZeroU64>> {
        K::Layout::remove(&mut self.space, &mut self.header, key)
    }

    /// Removes every entry, and shrinks the space to that of a new index. The seed stays.
    pub fn clear(&mut self) -> Result<()> {
        self.header.clear(&mut self.space)
    }

    /// Checks the whole structure: see [`IndexRef::check`].
    pub fn check(&self) -> Result<()> {
        self.view().check()
    }
}

impl<K: Key + ?Sized, S> fmt::Debug for Index<K, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("len", &self.header.entries()).finish_non_exhaustive()
    }
}
