//! Reading a map: [`HashMapRef`], whose methods are spread over the modules here.

mod batch;
mod block;
mod chain;
mod check;
mod entry;
mod get;
mod iter;
mod random;
mod scan;

use std::fmt;

use fmt_space::{Result, SpaceRef};

pub use batch::GetMany;
pub(crate) use block::Block;
pub use entry::Entry;
pub use iter::{Cursor, Iter};
pub use scan::{Scan, ScanCursor};

use crate::head::Head;

/// A map in a view of a space. What it returns borrows from the space, and outlives this handle.
#[derive(Clone, Copy)]
pub struct HashMapRef<'a, R> {
    pub(crate) space: R,
    pub(crate) head: &'a Head,
}

/// The figures in a map's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The number of entries.
    pub entries: u64,
    /// The number of buckets; during a resize, of the new array.
    pub buckets: u64,
    /// Where the last block ends. The space can be longer.
    pub used_bytes: u64,
    /// How many of the used bytes are in dead blocks.
    pub dead_bytes: u64,
    /// About the room that it takes in a sparse space once [`pack_some`](crate::HashMap::pack_some)
    /// is done.
    pub packed_bytes: u64,
    /// Whether a resize is under way.
    pub resizing: bool,
    /// Whether a compaction is under way, or waits for a resize.
    pub compacting: bool,
}

impl<'a, R: SpaceRef<'a>> HashMapRef<'a, R> {
    /// Opens the map in `space`, in O(1) and without allocating.
    ///
    /// # Errors
    /// [`WrongFormat`](crate::ErrorKind::WrongFormat) if the space is empty or holds something
    /// else, and [`NewerFormat`](crate::ErrorKind::NewerFormat) for a later version.
    #[inline]
    pub fn open(space: R) -> Result<Self> {
        Ok(Self { space, head: Head::read(space)? })
    }

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> u64 {
        self.head.len.get()
    }

    /// Whether there is no entry.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The seed of its hashes. A copy that is made with the same one takes the same scan cursors.
    pub fn seed(&self) -> u64 {
        self.head.seed.get()
    }

    /// Sizes and work in progress, in O(1).
    pub fn stats(&self) -> Stats {
        Stats {
            entries: self.len(),
            buckets: self.head.capacity.get(),
            used_bytes: self.head.end.get(),
            dead_bytes: self.head.dead_bytes.get(),
            packed_bytes: self.head.packed_bytes(),
            resizing: self.head.is_resizing(),
            compacting: self.head.is_compacting(),
        }
    }

    #[inline]
    pub(crate) fn hash(&self, key: &[u8]) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(key, self.head.seed.get())
    }
}

impl<R> fmt::Debug for HashMapRef<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HashMapRef").field("len", &self.head.len.get()).finish_non_exhaustive()
    }
}
