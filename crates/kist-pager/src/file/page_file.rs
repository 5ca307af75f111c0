//! Reads, writes and syncs the pages of the file.
//!
//! A page is read through the mapping, and its checksum is verified the first time that it is used.
//! After a failure that leaves unknown what the disk holds, such as a failed fsync, the file
//! *stops*: it refuses every write until it is opened again. Reads go on.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use fmt_space::{Error, ErrorKind, Offset, Opener, Result};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::file::length::{Length, is_full};
use crate::file::mapping::{MappedPage, Mapping};
use crate::file::pointer::{Pointer, checksum};
use crate::file::stats::{Counter, Counters};
use crate::ids::{PAGE_LEN, Page, PageNumber, Run, ZEROS};

/// On a page fault the kernel reads megabytes around the page (readahead). That pays only for a
/// program which goes on to read much of the file. So pages are requested one by one until
/// `SINGLE_READS` of them, plus one in `SINGLE_READS_SHARE` of the file's pages, have been read.
const SINGLE_READS: u64 = 2048;
const SINGLE_READS_SHARE: u64 = 128;
/// A page is taken to be part of a scan if this many pages just before it have been read.
const SCAN_PAGES: u64 = 8;

#[derive(Debug)]
pub(crate) struct PageFile {
    mapping: Mapping,
    /// The process that opened the file, which tells a forked child from its parent.
    pub(crate) opener: Opener,
    /// What the disk says of itself, which every commit asks.
    pub(crate) is_in_memory: bool,
    disk: Box<dyn Disk>,
    pub(crate) length: Length,
    /// Syncs run one at a time, because the kernel reports a lost write to only one of them.
    syncing: Mutex<()>,
    stopped_by: OnceLock<Error>,
    pub(crate) counters: Counters,
}

impl PageFile {
    pub(crate) fn new(disk: Box<dyn Disk>, length: Length) -> Self {
        Self {
            mapping: Mapping::default(),
            opener: Opener::default(),
            is_in_memory: disk.is_in_memory(),
            disk,
            length,
            syncing: Mutex::new(()),
            stopped_by: OnceLock::new(),
            counters: Counters::default(),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        self.disk.path()
    }

    pub(crate) fn salt(&self, generation: u64) -> u64 {
        self.disk.salt(generation)
    }

    /// The length of the file in whole pages.
    pub(crate) fn pages(&self) -> u64 {
        self.length.pages()
    }

    /// The page behind `pointer`, verified the first time that it is used.
    #[inline]
    pub(crate) fn page(&self, pointer: Pointer) -> Result<&Page> {
        self.verified_page(pointer.page()).map_or_else(|| self.verify(pointer), Ok)
    }

    /// Returns the page if it has been verified already. Page 0, which stands for a hole, never
    /// has.
    #[inline]
    pub(crate) fn verified_page(&self, number: PageNumber) -> Option<&Page> {
        self.mapping.get(number).filter(|page| page.is_verified()).map(MappedPage::bytes)
    }

    /// Returns the page behind `pointer` after verifying it, even if that was done before.
    #[cold]
    pub(crate) fn verify(&self, pointer: Pointer) -> Result<&Page> {
        if pointer.is_hole() {
            return Ok(&ZEROS);
        }
        let number = pointer.page();
        if number < PageNumber::FIRST_DATA || number.0 >= self.pages() {
            return Err(self.corrupt(number.offset(), "a page there, among the file's data"));
        }
        let page = self.map(number)?;
        if !page.is_verified() && self.reads_singly(number) {
            page.ask_for();
        }
        let (found, expected) = (checksum(page.bytes()), pointer.checksum());
        self.counters.count(Counter::Verification);
        page.set_verified(found == expected);
        if found == expected {
            return Ok(page.bytes());
        }
        let expected = format_args!("a page with checksum {expected:016x}, found {found:016x}");
        Err(self.corrupt(number.offset(), expected))
    }

    /// Whether to read `page` without readahead.
    fn reads_singly(&self, page: PageNumber) -> bool {
        // A live reader may not pin these pages, so it must not borrow their bytes.
        let before = |back| self.mapping.get(PageNumber(page.0.saturating_sub(back)));
        let is_read = |back| before(back).is_some_and(|page| page.is_verified());
        self.counters.get(Counter::Verification) < SINGLE_READS + self.pages() / SINGLE_READS_SHARE
            && !(1..=SCAN_PAGES).all(is_read)
    }

    fn map(&self, page: PageNumber) -> Result<MappedPage<'_>> {
        self.mapping.get_or_map(&*self.disk, page).map_err(self.io("map the file"))
    }

    pub(crate) fn read_at(&self, offset: Offset, buffer: &mut [u8]) -> Result<()> {
        self.disk.read_at(offset, buffer).map_err(self.io("read the file"))
    }

    /// Writes bytes that are never read as verified pages, such as the log and the superblock.
    pub(crate) fn write_at(&self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.ensure_running()?;
        self.length.write(&*self.disk, offset, bytes).map_err(self.io("write the file"))
    }

    /// Writes bytes that take effect merely by being in the file: a log record or a superblock. The
    /// last `padding` bytes do not matter.
    ///
    /// The caller has to know whether they took effect. If the disk is full, this reads them back,
    /// and an error then means that they are not all there. Any other failure leaves the question
    /// open, and stops the file.
    pub(crate) fn write_decisive(
        &self,
        offset: Offset,
        bytes: &[u8],
        padding: usize,
    ) -> Result<()> {
        let Err(error) = self.write_at(offset, bytes) else { return Ok(()) };
        let bytes = &bytes[..bytes.len() - padding];
        let mut found = vec![0; bytes.len()];
        if !is_full(&error) || self.read_at(offset, &mut found).is_err() {
            return Err(self.stop(error));
        }
        // The part that found no room may have held the right bytes already.
        if found == bytes { Ok(()) } else { Err(error) }
    }

    /// Makes the file reach `end` at least.
    pub(crate) fn grow(&self, end: PageNumber) -> Result<()> {
        self.ensure_running()?;
        self.length.grow(&*self.disk, end).map_err(self.io("grow the file"))
    }

    pub(crate) fn fill_holes(&self) {
        self.disk.fill_holes();
    }

    /// The disk, for the calls that need nothing of this type.
    pub(crate) fn disk(&self) -> &dyn Disk {
        &*self.disk
    }

    /// Writes whole pages to a leased run. They count as verified, because their checksums were
    /// computed from these same bytes.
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

    /// Clears the verified marks of the pages whose bits are set in `bits`. The first bit is that of
    /// page `first`, which is a multiple of 64.
    pub(crate) fn forget_some(&self, first: PageNumber, bits: impl Iterator<Item = u64>) {
        for (page, word) in (first.0..).step_by(64).zip(bits).filter(|&(_, word)| word != 0) {
            self.mapping.get(PageNumber(page)).inspect(|page| page.unverify_from(word));
        }
    }

    /// Syncs the file. A failure stops it, because the page cache may now hold bytes that the disk
    /// will never get.
    pub(crate) fn sync(&self) -> Result<()> {
        let _alone = self.syncing.lock();
        self.ensure_running()?;
        if self.is_in_memory {
            return Ok(());
        }
        self.counters.count(Counter::Sync);
        self.disk.sync().map_err(self.io("sync the file")).map_err(|error| self.stop(error))
    }

    /// Syncs what another process wrote. A read-only medium cannot be synced, and needs not be.
    pub(crate) fn sync_for_reader(&self) -> Result<()> {
        use io::ErrorKind::{InvalidInput, ReadOnlyFilesystem, Unsupported};
        match self.disk.sync() {
            Err(cause)
                if matches!(cause.kind(), ReadOnlyFilesystem | InvalidInput | Unsupported) =>
            {
                Ok(())
            }
            outcome => outcome.map_err(self.io("sync the file")),
        }
    }

    /// Keeps every sync waiting until the guard is dropped.
    #[cfg(test)]
    pub(crate) fn hold_syncs(&self) -> impl Drop {
        self.syncing.lock()
    }

    pub(crate) fn sync_name(&self) -> Result<()> {
        self.disk.sync_name().map_err(self.io("sync the file's folder"))
    }

    /// Asks the disk how many pages the file has, counting a partial one. A write that failed
    /// halfway can have left more than [`pages`](Self::pages) knows of.
    pub(crate) fn measure(&self) -> Result<PageNumber> {
        let bytes = self.disk.len().map_err(self.io("read the file"))?;
        Ok(PageNumber(bytes.div_ceil(PAGE_LEN)))
    }

    /// Learns the length that a writer in another process has given the file, and returns it in
    /// bytes.
    pub(crate) fn follow_length(&self) -> Result<u64> {
        let bytes = self.disk.len().map_err(self.io("read the file"))?;
        self.length.set(bytes / PAGE_LEN);
        Ok(bytes)
    }

    pub(crate) fn hold_lock(&self, range: Range<u64>) -> Result<()> {
        self.disk.hold(range).map_err(self.io("lock the file"))
    }

    pub(crate) fn release_lock(&self, range: Range<u64>) -> Result<()> {
        self.disk.release(range).map_err(self.io("unlock the file"))
    }

    pub(crate) fn find_lock(&self, range: Range<u64>) -> Result<Option<Range<u64>>> {
        self.disk.find(range).map_err(self.io("look for locks on the file"))
    }

    pub(crate) fn find_locked_bytes(&self, range: Range<u64>) -> Result<Vec<u64>> {
        self.disk.find_bytes(range).map_err(self.io("look for locks on the file"))
    }

    /// Truncates the file to remove `tail`, which must be its last pages and all free.
    pub(crate) fn cut_off(&self, tail: Run) -> Result<()> {
        self.ensure_running()?;
        self.forget(tail);
        self.length.cut(&*self.disk, tail.first).map_err(self.io("shrink the file"))?;
        self.counters.count(Counter::Shrink);
        Ok(())
    }

    /// Makes all later writes fail, and returns `cause`.
    pub(crate) fn stop(&self, cause: Error) -> Error {
        self.stopped_by.get_or_init(|| cause.clone());
        cause
    }

    /// Fails in a forked child. Callers ask this before they read a page or take any lock.
    #[inline]
    pub(crate) fn ensure_own(&self) -> Result<()> {
        self.opener.ensure().map_err(|error| error.in_file(self.path()))
    }

    /// Fails if the file has stopped, or in a forked child.
    #[inline]
    pub(crate) fn ensure_running(&self) -> Result<()> {
        self.ensure_own()?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::simulated::{Fault, SimulatedDisk};

    #[test]
    fn a_write_counts_as_made_if_only_its_padding_found_no_room() {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let file = PageFile::new(
            Box::new(disk.opening(fmt_space::Access::Write)),
            Length::new(0, u64::MAX),
        );
        let offset = PageNumber(5).offset();
        file.write_at(offset, &[7; 1024]).unwrap();
        disk.set_fault(Some(Fault::FullFromCall(0)));
        let record = [&[1; 512][..], &[7; 509], &[0; 3]].concat();
        assert!(is_full(&file.write_decisive(offset, &record, 2).unwrap_err()));
        file.write_decisive(offset, &record, 3).unwrap();
    }
}
