//! The narrow trait that all I/O goes through, and the real file behind it.
//!
//! What is assumed of a disk: a sync that succeeds has made every earlier write durable; before
//! one, any of them may be lost, in any order; a 512-byte sector is written whole or not at all;
//! and a write never harms bytes outside its range.

use std::fmt::Debug;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use fmt_space::{LockedFile, Offset, PAGE_BYTES};

use crate::page::ZEROS;

pub(crate) trait Disk: Debug + Send + Sync {
    fn len(&self) -> io::Result<u64>;
    fn read_at(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()>;
    fn write_at(&self, offset: Offset, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, len: u64) -> io::Result<()>;
    /// Takes room for `range`, which is the new end of the file. Its bytes may be anything.
    fn allocate(&self, range: Range<Offset>) -> io::Result<()>;
    /// Makes the bytes and the length durable.
    fn sync(&self) -> io::Result<()>;
    /// Makes the file's name durable.
    fn sync_name(&self) -> io::Result<()>;
    /// The file to map, which shows every write at once.
    fn file(&self) -> &File;
    fn path(&self) -> &Path;

    /// Tries to take room for the holes that a copy of the file may have.
    fn fill_holes(&self) {}

    /// A salt for the log that starts at this generation of the superblock.
    fn salt(&self, generation: u64) -> u64 {
        RandomState::new().hash_one(generation)
    }
}

impl Disk for LockedFile {
    fn len(&self) -> io::Result<u64> {
        Ok(self.file().metadata()?.len())
    }

    fn read_at(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()> {
        self.file().read_exact_at(buffer, offset.get())
    }

    fn write_at(&self, offset: Offset, bytes: &[u8]) -> io::Result<()> {
        self.file().write_all_at(bytes, offset.get())
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.file().set_len(len)
    }

    fn allocate(&self, range: Range<Offset>) -> io::Result<()> {
        let (start, end, old_len) = (range.start.get(), range.end.get(), Disk::len(self)?);
        let taken = match reserve_blocks(self.file(), start..end) {
            Err(cause) if cause.kind() == io::ErrorKind::Unsupported => (start..end)
                .step_by(PAGE_BYTES)
                .try_for_each(|at| self.file().write_all_at(&ZEROS, at)),
            taken => taken,
        };
        // A failed attempt can keep all the room that it found.
        taken.inspect_err(|_| _ = self.file().set_len(old_len))
    }

    fn fill_holes(&self) {
        const BLOCK_BYTES: u64 = 512;
        if let Ok(found) = self.file().metadata()
            && found.blocks() * BLOCK_BYTES < found.len()
        {
            // Without the room, a checkpoint fails where it meets a hole, and loses nothing.
            let _ = reserve_blocks(self.file(), 0..found.len());
        }
    }

    fn sync(&self) -> io::Result<()> {
        self.file().sync_data()
    }

    fn sync_name(&self) -> io::Result<()> {
        self.sync_folder()
    }

    fn file(&self) -> &File {
        LockedFile::file(self)
    }

    fn path(&self) -> &Path {
        LockedFile::path(self)
    }
}

#[cfg(target_os = "linux")]
fn reserve_blocks(file: &File, range: Range<u64>) -> io::Result<()> {
    use rustix::fs::{FallocateFlags, fallocate};
    let call = || fallocate(file, FallocateFlags::empty(), range.start, range.end - range.start);
    rustix::io::retry_on_intr(call).map_err(|cause| match cause {
        rustix::io::Errno::OPNOTSUPP => io::ErrorKind::Unsupported.into(),
        cause => cause.into(),
    })
}

#[cfg(not(target_os = "linux"))]
fn reserve_blocks(_: &File, _: Range<u64>) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
