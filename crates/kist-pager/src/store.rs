//! The file as pages: verified reads, writes, syncs, and the stop after a failure.

use std::io;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use fmt_space::{Error, ErrorKind, Offset, Result};
use parking_lot::Mutex;

use crate::allocator::Allocator;
use crate::disk::Disk;
use crate::frames::Frames;
use crate::log::Salt;
use crate::mapping::{MappedPage, Mapping};
use crate::page::{PAGE_LEN, Page, PageNumber, Pointer, Run, ZEROS, checksum};
use crate::stats::{Counters, Event};

#[derive(Debug)]
pub(crate) struct Store {
    mapping: Mapping,
    disk: Box<dyn Disk>,
    /// The number of whole pages that the file is known to have.
    file_pages: AtomicU64,
    /// The last attempt to make the file longer failed.
    cannot_grow: AtomicBool,
    /// Syncs run one at a time, because the kernel reports a lost write to only one of them.
    syncing: Mutex<()>,
    stopped_by: OnceLock<Error>,
    pub(crate) allocator: Mutex<Allocator>,
    pub(crate) frames: Frames,
    pub(crate) counters: Counters,
}

impl Store {
    pub(crate) fn new(disk: Box<dyn Disk>, file_bytes: u64) -> Self {
        Self {
            mapping: Mapping::default(),
            disk,
            file_pages: AtomicU64::new(file_bytes / PAGE_LEN),
            cannot_grow: AtomicBool::new(false),
            syncing: Mutex::new(()),
            stopped_by: OnceLock::new(),
            allocator: Mutex::default(),
            frames: Frames::default(),
            counters: Counters::default(),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        self.disk.path()
    }

    pub(crate) fn salt(&self, generation: u64) -> Salt {
        Salt(self.disk.salt(generation))
    }

    pub(crate) fn file_pages(&self) -> u64 {
        self.file_pages.load(Ordering::Acquire)
    }

    pub(crate) fn cannot_grow(&self) -> bool {
        self.cannot_grow.load(Ordering::Relaxed)
    }

    /// The page behind `pointer`, verified the first time that it is used.
    #[inline]
    pub(crate) fn page(&self, pointer: Pointer) -> Result<&Page> {
        self.verified_page(pointer.page()).map_or_else(|| self.verify(pointer), Ok)
    }

    /// The page, if it has been verified. Page 0, which stands for a hole, never is.
    #[inline]
    pub(crate) fn verified_page(&self, number: PageNumber) -> Option<&Page> {
        self.mapping.get(number).filter(|page| page.is_verified()).map(MappedPage::bytes)
    }

    /// The page behind `pointer`, verified now.
    #[cold]
    pub(crate) fn verify(&self, pointer: Pointer) -> Result<&Page> {
        if pointer.is_hole() {
            return Ok(&ZEROS);
        }
        let number = pointer.page();
        if number < PageNumber::FIRST_DATA || number.0 >= self.file_pages() {
            return Err(self.corrupt(number.offset(), "a page there, among the file's data"));
        }
        let page = self.map(number)?;
        let (found, expected) = (checksum(page.bytes()), pointer.checksum());
        self.counters.count(Event::Verification);
        page.set_verified(found == expected);
        if found == expected {
            return Ok(page.bytes());
        }
        let expected = format_args!("a page with checksum {expected:016x}, found {found:016x}");
        Err(self.corrupt(number.offset(), expected))
    }

    fn map(&self, page: PageNumber) -> Result<MappedPage<'_>> {
        self.mapping.get_or_map(self.disk.file(), page).map_err(self.io("map the file"))
    }

    pub(crate) fn read_at(&self, offset: Offset, buffer: &mut [u8]) -> Result<()> {
        self.disk.read_at(offset, buffer).map_err(self.io("read the file"))
    }

    /// Writes bytes that are never read through the mapping: the log and the superblock.
    pub(crate) fn write_at(&self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.ensure_running()?;
        let written = self.disk.write_at(offset, bytes);
        let end = offset + bytes.len() as u64;
        if end.page() > self.file_pages() {
            self.cannot_grow.store(written.is_err(), Ordering::Relaxed);
            if written.is_ok() {
                self.file_pages.fetch_max(end.page(), Ordering::AcqRel);
            }
        }
        written.map_err(self.io("write the file"))
    }

    /// Writes whole pages to a leased place. They count as verified: the checksums came from them.
    pub(crate) fn write_pages(&self, first: PageNumber, bytes: &[u8]) -> Result<()> {
        let run = Run { first, pages: bytes.len() as u64 / PAGE_LEN };
        self.forget(run);
        self.write_at(first.offset(), bytes)?;
        run.numbers().try_for_each(|page| self.map(page).map(|page| page.set_verified(true)))
    }

    /// Clears the verified marks of pages that are about to change or go.
    pub(crate) fn forget(&self, run: Run) {
        for page in run.numbers().filter_map(|page| self.mapping.get(page)) {
            page.set_verified(false);
        }
    }

    /// A failure stops the store: the cache may now hold bytes that the disk will never get.
    pub(crate) fn sync(&self) -> Result<()> {
        let _alone = self.syncing.lock();
        self.ensure_running()?;
        self.counters.count(Event::Sync);
        self.disk.sync().map_err(self.io("sync the file")).map_err(|error| self.stop(error))
    }

    pub(crate) fn sync_name(&self) -> Result<()> {
        self.disk.sync_name().map_err(self.io("sync the file's folder"))
    }

    /// Cuts off the free pages at the end of the file.
    pub(crate) fn trim(&self) -> Result<()> {
        let mut allocator = self.allocator.lock();
        // A write that failed halfway has left the file longer than it is known to be.
        let file_bytes = self.disk.len().map_err(self.io("read the file"))?;
        let (end, old_end) = (allocator.end(), file_bytes.div_ceil(PAGE_LEN));
        if end.0 >= old_end {
            return Ok(());
        }
        self.ensure_running()?;
        self.forget(Run { first: end, pages: old_end - end.0 });
        self.disk.truncate(end.offset().get()).map_err(self.io("shrink the file"))?;
        self.file_pages.store(end.0, Ordering::Release);
        self.counters.count(Event::Shrink);
        Ok(())
    }

    /// Refuses all later writes, and hands the cause back.
    pub(crate) fn stop(&self, cause: Error) -> Error {
        self.stopped_by.get_or_init(|| cause.clone());
        cause
    }

    #[inline]
    pub(crate) fn ensure_running(&self) -> Result<()> {
        let Some(cause) = self.stopped_by.get() else { return Ok(()) };
        let cause = cause.message();
        let message = format_args!("writes are refused until the file is reopened, after: {cause}");
        Err(self.error(ErrorKind::Stopped, message))
    }

    pub(crate) fn error(&self, kind: ErrorKind, message: impl std::fmt::Display) -> Error {
        Error::new(kind, message).in_file(self.path())
    }

    pub(crate) fn corrupt(&self, offset: Offset, expected: impl std::fmt::Display) -> Error {
        Error::corrupt(offset, expected).in_file(self.path())
    }

    fn io(&self, action: &str) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::io(action, cause).in_file(self.path())
    }
}
