//! Tracks and changes the length of the file.
//!
//! The file is never sparse: every page within it has its blocks reserved on the disk. A free page
//! can therefore be written however full the disk is, unless the file system copies on write.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use fmt_space::{Error, Offset};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::ids::{PAGE_LEN, PageNumber};

#[derive(Debug)]
pub(crate) struct Length {
    /// The number of whole pages that the file is known to have.
    pages: AtomicU64,
    /// The end of the pages that were written. Any pages after it were only preallocated.
    written_pages: AtomicU64,
    max_pages: u64,
    /// The last attempt to make the file longer failed.
    cannot_grow: AtomicBool,
    /// This is held while the length changes, so that no change leaves a hole or undoes another.
    changing: Mutex<()>,
}

/// Whether an error of this kind means a full disk, a quota or a limit on the size of the file.
pub fn is_full_disk(kind: io::ErrorKind) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(kind, StorageFull | QuotaExceeded | FileTooLarge)
}

/// Whether `error` means that a write found no room.
pub(crate) fn is_full(error: &Error) -> bool {
    error.io_kind().is_some_and(is_full_disk)
}

impl Length {
    pub(crate) fn new(file_bytes: u64, max_bytes: u64) -> Self {
        Self {
            pages: AtomicU64::new(file_bytes / PAGE_LEN),
            written_pages: AtomicU64::new(file_bytes / PAGE_LEN),
            max_pages: max_bytes / PAGE_LEN,
            cannot_grow: AtomicBool::new(false),
            changing: Mutex::new(()),
        }
    }

    pub(crate) fn pages(&self) -> u64 {
        self.pages.load(Ordering::Acquire)
    }

    /// Takes note of the length that another process has given the file.
    pub(crate) fn set(&self, pages: u64) {
        self.pages.store(pages, Ordering::Release);
    }

    pub(crate) fn written_pages(&self) -> u64 {
        self.written_pages.load(Ordering::Relaxed)
    }

    pub(crate) fn cannot_grow(&self) -> bool {
        self.cannot_grow.load(Ordering::Relaxed)
    }

    /// Writes `bytes`, which are whole pages if they make the file longer.
    pub(crate) fn write(&self, disk: &dyn Disk, offset: Offset, bytes: &[u8]) -> io::Result<()> {
        let end = PageNumber((offset + bytes.len() as u64).page());
        if end.0 <= self.pages() {
            disk.write_at(offset, bytes)?;
        } else {
            let _alone = self.changing.lock();
            self.extend(end, |old_end| {
                if old_end < offset {
                    disk.allocate(old_end..offset)?;
                }
                disk.write_at(offset, bytes)
            })?;
        }
        if end.0 > self.written_pages() {
            self.written_pages.fetch_max(end.0, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Makes the file reach `end` at least.
    pub(crate) fn grow(&self, disk: &dyn Disk, end: PageNumber) -> io::Result<()> {
        let _alone = self.changing.lock();
        if end.0 <= self.pages() {
            return Ok(());
        }
        self.extend(end, |old_end| disk.allocate(old_end..end.offset()))
    }

    fn extend(
        &self,
        end: PageNumber,
        fill_from: impl FnOnce(Offset) -> io::Result<()>,
    ) -> io::Result<()> {
        let filled = if end.0 > self.max_pages {
            let message = format!("its size is limited to {} bytes", self.max_pages * PAGE_LEN);
            Err(io::Error::new(io::ErrorKind::StorageFull, message))
        } else {
            fill_from(PageNumber(self.pages()).offset())
        };
        self.cannot_grow.store(filled.is_err(), Ordering::Relaxed);
        filled.map(|()| _ = self.pages.fetch_max(end.0, Ordering::AcqRel))
    }

    /// Truncates the file at `end`. Nobody may be writing past it.
    pub(crate) fn cut(&self, disk: &dyn Disk, end: PageNumber) -> io::Result<()> {
        let _alone = self.changing.lock();
        disk.truncate(end.offset().get())?;
        self.pages.store(end.0, Ordering::Release);
        self.written_pages.fetch_min(end.0, Ordering::Relaxed);
        Ok(())
    }
}
