//! A whole file as one space.

use std::path::Path;

use memmap2::{Mmap, MmapMut};

use crate::{Access, LockedFile, Offset, PAGE_BYTES, Result, Space, mapping, memory};

/// The most that a file grows by beyond what was asked for.
const MAX_SPARE_BYTES: u64 = 64 << 20;

/// A locked, mapped file that is edited in place.
///
/// **It is not atomic under a crash**: any mix of the edits since the last [`sync`](Self::sync)
/// can be left, with spare zeros at the end. [`kist-pager`](https://docs.rs/kist-pager) shows how to
/// put the same format in a file that is.
///
/// Another program that ignores the lock and truncates the file ends this process with a signal.
/// So does a full disk on a file system that copies on write, such as btrfs or ZFS, where every
/// edit needs new room. Elsewhere the room is taken as the file grows, and the lack of it is an error.
///
/// In a forked child it is empty, its edits fail with [`Locked`](crate::ErrorKind::Locked), and
/// dropping it leaves the file alone.
#[derive(Debug)]
pub struct FlatFile {
    /// The file has at least `reserved` bytes, all mapped, and those past `len` are zeros.
    map: MmapMut,
    len: usize,
    reserved: usize,
    file: LockedFile,
}

impl FlatFile {
    /// Opens `path` for writing, creating it empty if it is missing.
    ///
    /// # Errors
    /// [`Locked`](crate::ErrorKind::Locked) while any other handle has the file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let file = LockedFile::open(path.as_ref(), Access::Create)?;
        let map = mapping::map_mut(&file)?;
        if !map.is_empty() {
            // A copy of the file may have holes.
            file.allocate(map.len() as u64)?;
        }
        Ok(Self { len: map.len(), reserved: map.len(), map, file })
    }

    /// Makes the bytes, the length and the name durable.
    pub fn sync(&mut self) -> Result<()> {
        self.trim()?;
        let flushed = if self.len == 0 { Ok(()) } else { self.map.flush_range(0, self.len) };
        flushed
            .and_then(|()| self.file.file().sync_all())
            .and_then(|()| self.file.sync_folder())
            .map_err(|cause| self.file.error("sync the file", cause))
    }

    #[inline]
    fn bytes_mut(&mut self) -> Result<&mut [u8]> {
        self.file.ensure_own()?;
        Ok(&mut self.map[..self.len])
    }

    fn trim(&mut self) -> Result<()> {
        self.file.ensure_own()?;
        self.reserved = self.len;
        let trimmed = self.file.file().set_len(self.len as u64);
        trimmed.map_err(|cause| self.file.error("trim the file", cause))
    }

    fn reserve(&mut self, len: u64) -> Result<()> {
        let spare = (len / 2).clamp(PAGE_BYTES as u64, MAX_SPARE_BYTES);
        self.file.allocate(len.saturating_add(spare)).or_else(|_| self.file.allocate(len))?;
        self.map = mapping::map_mut(&self.file)?;
        self.reserved = self.map.len();
        Ok(())
    }
}

impl Space for FlatFile {
    type Ref<'a> = &'a [u8];

    #[inline]
    fn view(&self) -> &[u8] {
        // A child cannot know how much of the file its parent has left.
        if self.file.is_own() { &self.map[..self.len] } else { &[] }
    }

    #[inline]
    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        memory::write(self.bytes_mut()?, offset, bytes)
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        memory::move_bytes(self.bytes_mut()?, from, to, len)
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        self.file.ensure_own()?;
        if len > self.reserved as u64 {
            self.reserve(len)?;
        }
        if let Some(cut) = self.map.get_mut(len as usize..self.len) {
            cut.fill(0);
        }
        self.len = len as usize;
        Ok(())
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        memory::discard(self.bytes_mut()?, offset, len)
    }
}

impl Drop for FlatFile {
    fn drop(&mut self) {
        // A failure leaves spare zeros, as a crash does.
        let _ = self.trim();
    }
}

/// A flat file mapped for reading, beside any number of other readers.
///
/// A forked child can read it for as long as the parent keeps its own, and with it the lock.
#[derive(Debug)]
pub struct ReadOnlyFile {
    map: Mmap,
    _file: LockedFile,
}

impl ReadOnlyFile {
    /// Opens `path`, which must exist.
    ///
    /// # Errors
    /// [`Locked`](crate::ErrorKind::Locked) while a writer has the file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let file = LockedFile::open(path.as_ref(), Access::Read)?;
        Ok(Self { map: mapping::map(&file)?, _file: file })
    }

    /// The file's bytes, which are a [`SpaceRef`](crate::SpaceRef).
    pub fn view(&self) -> &[u8] {
        &self.map
    }
}
