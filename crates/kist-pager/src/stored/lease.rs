//! Leases: guards for pages that are in use although no checkpoint reaches them.
//!
//! The log's extents, the pages that a large transaction has spilled, and the pages of an
//! unfinished checkpoint are all leased. A lease exists only in memory, so a crash leaks no pages.

use std::sync::Arc;

use fmt_space::Result;

use crate::ids::{PageNumber, Run};
use crate::stored::allocator::Request;
use crate::stored::store::Store;

/// A run of pages that the allocator gives to nobody else until this is dropped.
#[derive(Debug)]
pub(crate) struct Lease {
    store: Arc<Store>,
    run: Run,
}

impl Lease {
    /// Leases the lowest free runs that meet `request`. They may lie past the end of the file.
    pub(crate) fn take(store: &Arc<Store>, request: Request) -> Result<Vec<Self>> {
        let mut allocator = store.allocator.lock();
        let runs = allocator.find(&store.file, request)?;
        for &run in &runs {
            allocator.mark(run, true);
        }
        Ok(runs.into_iter().map(|run| Self { store: store.clone(), run }).collect())
    }

    /// Leases one run and grows the file over it. This is for bytes that are not read as verified
    /// pages.
    pub(crate) fn take_extent(store: &Arc<Store>, pages: u64) -> Result<Self> {
        let request = Request { from: PageNumber::FIRST_DATA, pages, least_run: pages };
        let lease = Self::take(store, request)?.remove(0);
        store.file.grow(lease.run.end())?;
        store.file.forget(lease.run);
        Ok(lease)
    }

    /// Leases a given run: an extent of the log that the superblock named when the file was opened.
    pub(crate) fn adopt(store: &Arc<Store>, run: Run) -> Self {
        store.allocator.lock().mark(run, true);
        Self { store: store.clone(), run }
    }

    pub(crate) fn run(&self) -> Run {
        self.run
    }

    /// Moves the first `pages` pages to a lease of their own.
    pub(crate) fn split_front(&mut self, pages: u64) -> Self {
        let front = Run { first: self.run.first, pages };
        self.run = Run { first: front.end(), pages: self.run.pages - pages };
        Self { store: self.store.clone(), run: front }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.run.pages > 0 && self.store.file.opener.is_this_process() {
            self.store.allocator.lock().mark(self.run, false);
        }
    }
}
