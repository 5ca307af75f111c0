//! The part of a key's hash that is kept with its entry, so that a resize calls no user code.

use core::hash::{BuildHasher, Hash};

/// The buckets that are allocated and freed together.
pub(crate) const SEGMENT_BUCKETS: usize = 4_096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeyHash(pub(crate) u32);

impl KeyHash {
    #[inline]
    pub(crate) fn of<Q: Hash + ?Sized>(key: &Q, hasher: &impl BuildHasher) -> Self {
        Self(hasher.hash_one(key) as u32)
    }

    /// Its bucket among `buckets`, a power of two.
    #[inline]
    pub(crate) fn bucket(self, buckets: usize) -> usize {
        self.0 as usize & buckets.wrapping_sub(1)
    }
}
