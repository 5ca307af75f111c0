//! The narrow trait that all I/O goes through, and the real file behind it.
//!
//! What is assumed of a disk: a sync that succeeds has made every earlier write durable; before
//! one, any of them may be lost, in any order; a 512-byte sector is written whole or not at all;
//! and a write never harms bytes outside its range.

use std::fmt::Debug;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use fmt_space::{LockedFile, Offset};

pub(crate) trait Disk: Debug + Send + Sync {
    fn len(&self) -> io::Result<u64>;
    fn read_at(&self, offset: Offset, buffer: &mut [u8]) -> io::Result<()>;
    fn write_at(&self, offset: Offset, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, len: u64) -> io::Result<()>;
    /// Makes the bytes and the length durable.
    fn sync(&self) -> io::Result<()>;
    /// Makes the file's name durable.
    fn sync_name(&self) -> io::Result<()>;
    /// The file to map, which shows every write at once.
    fn file(&self) -> &File;
    fn path(&self) -> &Path;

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
