//! Writes new pages to free parts of the file, for a checkpoint or for a transaction that spills.
//!
//! It leases free pages in batches, and gathers consecutive ones into a single write.

use std::collections::VecDeque;
use std::sync::Arc;

use fmt_space::Result;

use crate::file::pointer::Pointer;
use crate::ids::{PAGE_LEN, Page, PageNumber, ZEROS};
use crate::stored::allocator::Request;
use crate::stored::debt::Debt;
use crate::stored::epoch::Epoch;
use crate::stored::lease::Lease;
use crate::stored::store::Store;

/// This many pages are leased at a time, and so written at once. They are few enough to stay in the
/// cache between hashing and writing, and not to keep a commit waiting for the file.
const BATCH_PAGES: u64 = 64;
/// A long write that lengthens the file goes in aligned pieces of this size. Linux then caches and
/// maps each as one huge page, which saves readers most of their TLB misses.
const HUGE_PAGES: u64 = 512;
/// Gaps shorter than this are passed over while little of the file is free.
const LONG_RUN_PAGES: u64 = 16;
/// A checkpoint that runs beside writers syncs after this many pages. A commit's sync has to flush
/// every page written before it, so this bounds how long a commit waits.
const PACED_SYNC_PAGES: u64 = 256;

/// How free pages are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    /// Prefer long runs, as long as no more than a third of the file is free and the file can grow.
    Runs,
    /// Fill the lowest free pages, however scattered they are.
    Lowest,
}

/// Whether commits go on while these pages are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pace {
    BesideWriters,
    Alone,
}

#[derive(Debug)]
pub(crate) struct PageWriter {
    store: Arc<Store>,
    least_run: u64,
    pace: Pace,
    unsynced_pages: u64,
    search_from: PageNumber,
    /// The leased runs that are not written yet. `buffer` holds the first pages of the first one.
    spare: VecDeque<Lease>,
    buffer: Vec<u8>,
    written: Vec<Lease>,
    debt: Option<Debt>,
}

impl PageWriter {
    pub(crate) fn new(epoch: &Epoch, placement: Placement, pace: Pace) -> Self {
        let file_pages = epoch.store.file.length.written_pages();
        let roomy = epoch.roots.used_pages < file_pages - file_pages / 3;
        let fill_gaps = placement == Placement::Lowest
            || roomy
            || file_pages < 16 * LONG_RUN_PAGES
            || epoch.store.is_cramped();
        Self {
            store: epoch.store.clone(),
            least_run: if fill_gaps { 1 } else { LONG_RUN_PAGES },
            pace,
            unsynced_pages: 0,
            search_from: PageNumber::FIRST_DATA,
            spare: VecDeque::new(),
            buffer: Vec::new(),
            written: Vec::new(),
            debt: None,
        }
    }

    /// Has the pages that are written count against `debt`.
    pub(crate) fn paying(mut self, debt: Option<&Debt>) -> Self {
        self.debt = debt.cloned();
        self
    }

    /// Returns where the next page will go. These numbers only ascend.
    pub(crate) fn next_place(&mut self) -> Result<PageNumber> {
        if self.spare.front().is_some_and(|lease| lease.run().pages == self.buffered_pages()) {
            self.flush()?;
        }
        if self.spare.is_empty() {
            let is_bulk = self.pace == Pace::Alone
                && self.unsynced_pages >= HUGE_PAGES
                && self.search_from.0 >= self.store.file.length.written_pages();
            let pages =
                if is_bulk { HUGE_PAGES - self.search_from.0 % HUGE_PAGES } else { BATCH_PAGES };
            let least_run = self.least_run.min(pages);
            let request = Request { from: self.search_from, pages, least_run };
            self.spare = Lease::take(&self.store, request)?.into();
            self.search_from = self.spare[self.spare.len() - 1].run().end();
        }
        Ok(self.spare[0].run().first + self.buffered_pages())
    }

    /// Stores `page`, which can be read back after a flush. A page of zeros becomes a hole.
    pub(crate) fn put(&mut self, page: &Page) -> Result<Pointer> {
        if *page == ZEROS {
            return Ok(Pointer::HOLE);
        }
        let place = self.next_place()?;
        self.buffer.extend_from_slice(page);
        Ok(Pointer::new(place, page))
    }

    pub(crate) fn flush(&mut self) -> Result<()> {
        let pages = self.buffered_pages();
        let Some(lease) = self.spare.front_mut().filter(|_| pages > 0) else { return Ok(()) };
        self.store.file.write_pages(lease.run().first, &self.buffer)?;
        // The disk then works while the next pages are made, and not only during a sync.
        let first = lease.run().first;
        self.store.file.disk().start_writeback(first.offset()..(first + pages).offset());
        self.written.push(lease.split_front(pages));
        if lease.run().pages == 0 {
            self.spare.pop_front();
        }
        self.buffer.clear();
        self.debt.iter().for_each(|debt| debt.pay(pages));
        self.unsynced_pages += pages;
        if self.pace == Pace::BesideWriters && self.unsynced_pages >= PACED_SYNC_PAGES {
            self.unsynced_pages = 0;
            self.store.file.sync()?;
        }
        Ok(())
    }

    /// Writes what is left, and returns the leases of all pages in the order in which they were
    /// put.
    pub(crate) fn finish(mut self) -> Result<Vec<Lease>> {
        self.flush()?;
        self.debt = None;
        Ok(std::mem::take(&mut self.written))
    }

    fn buffered_pages(&self) -> u64 {
        self.buffer.len() as u64 / PAGE_LEN
    }
}

impl Drop for PageWriter {
    fn drop(&mut self) {
        self.debt.iter().for_each(Debt::renew);
    }
}
