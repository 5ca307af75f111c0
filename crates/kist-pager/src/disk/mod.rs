//! The operating system, behind the [`Disk`] trait.
//!
//! Opening, locking, reading, writing, syncing, mapping, preallocating and truncating the file all
//! happen in this folder. No other code holds a `File` or makes a system call on one. That lets
//! plain memory or a simulated disk stand in for the file, and it makes this the folder to change
//! for another platform. It must not know what the bytes of the file mean.
//!
//! The pager assumes this of a disk:
//! - A sync (`fdatasync`) that succeeds has made every earlier write durable.
//! - Until then, any of those writes may be lost, in any order.
//! - A 512-byte sector is written whole or not at all.
//! - A write never harms bytes outside its range.

pub(crate) mod in_memory;
pub(crate) mod locks;
pub(crate) mod memory;
#[cfg(feature = "simulate")]
pub(crate) mod power_cuts;
pub(crate) mod real;
pub(crate) mod segments;
#[cfg(feature = "simulate")]
pub(crate) mod simulated;

use std::fmt::Debug;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::Range;
use std::path::Path;

use fmt_space::{Offset, Result};

use crate::disk::locks::Locks;
use crate::disk::locks::admission::Guard;
use crate::disk::memory::{FileMap, Memory};

/// One open file. All of the pager's I/O goes through this trait.
pub(crate) trait Disk: Locks + Debug + Send + Sync {
    fn len(&self) -> io::Result<u64>;
    fn read_at(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()>;
    fn write_at(&self, offset: Offset, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, len: u64) -> io::Result<()>;
    /// Extends the file over `range` and reserves disk blocks for it (`fallocate`), so that writing
    /// there later cannot meet a full disk. The new bytes may be anything.
    fn allocate(&self, range: Range<Offset>) -> io::Result<()>;
    /// Makes the bytes and the length durable.
    fn sync(&self) -> io::Result<()>;
    /// Makes the file's directory entry durable.
    fn sync_name(&self) -> io::Result<()>;
    /// Maps the `len` bytes from `offset`, which are one of the [`segments`], for reading. The range
    /// may reach past the end of the file, and the mapping shows every later write at once.
    fn map(&self, offset: Offset, len: usize) -> io::Result<FileMap>;
    /// Replaces `range` of `memory` with a private mapping of the file from `offset`, at the same
    /// addresses, and says whether that worked. If it did not, the memory is unchanged.
    ///
    /// # Safety
    /// The file must hold the same bytes as that range of the memory, and both must stay unchanged
    /// for as long as `memory` lives.
    #[expect(unsafe_code, reason = "the caller vouches for the bytes")]
    unsafe fn map_over(&self, memory: &Memory, range: Range<usize>, offset: Offset) -> bool;
    fn path(&self) -> &Path;

    /// Whether the bytes are only in this process's memory. Then no sync is worth waiting for, no
    /// other process can read them, and moving a frame to the disk saves nothing.
    fn is_in_memory(&self) -> bool {
        false
    }

    /// Asks for `range` to start on its way to the disk, and does not wait. It promises nothing.
    fn start_writeback(&self, _range: Range<Offset>) {}

    /// Tries to reserve disk blocks for any holes, which a sparse copy of the file can have.
    fn fill_holes(&self) {}

    // These three keep programs of version 0.1 away, as `locks::admission` describes. No such
    // program can open a simulated disk.

    /// Whether a writer has the `flock` alone, and so needs no mark.
    fn is_exclusive(&self) -> bool;

    fn share_flock(&self) -> Result<()> {
        Ok(())
    }

    fn guard(&self) -> Result<Guard> {
        Ok(Guard::Unbroken)
    }

    /// Picks the salt for a log that starts at this generation of the superblock. A simulated disk
    /// overrides this, so that its runs can be repeated.
    fn salt(&self, generation: u64) -> u64 {
        RandomState::new().hash_one(generation)
    }
}
