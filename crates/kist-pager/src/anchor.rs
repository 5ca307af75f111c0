//! The durable root of the file, and the only way to change it.
//!
//! An update syncs all that the new superblock names, then writes and syncs one copy after the
//! other, and only then lets go of the old epoch and log. So at every moment one copy is whole and
//! everything that either names is intact. A failure on the way stops the store, unless it is a
//! write that finds no room, as an overwrite can on a file system that copies on write. That copy is
//! then in doubt, and is written again before the other.

use std::sync::Arc;

use fmt_space::{ErrorKind, PAGE_BYTES, Result};

use crate::allocator::Lease;
use crate::epoch::Epoch;
use crate::length::is_full;
use crate::log::{Cursor, Layout};
use crate::page::{PAGE_LEN, PageNumber};
use crate::stats::Event;
use crate::store::Store;
use crate::superblock::{MAX_LOG_EXTENTS, Superblock};
use crate::version::Version;

/// Zeros are written in small pieces. After a large write the kernel may cache the range as one
/// unit, and every later sync of a few bytes in it takes longer.
const ZERO_FILL_PAGES: u64 = 4;

/// One of the superblock's two places.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Twin {
    First,
    Second,
}

impl Twin {
    pub(crate) fn page(self) -> PageNumber {
        PageNumber(self as u64)
    }

    fn other(self) -> Self {
        match self {
            Self::First => Self::Second,
            Self::Second => Self::First,
        }
    }
}

/// What becomes of the log at a checkpoint.
#[derive(Clone, Copy, Debug)]
pub(crate) enum LogAfter {
    /// Later commits are in it from here on.
    Resumes(Cursor),
    /// It holds no later commit, and its pages are freed.
    Ends,
}

#[derive(Debug)]
pub(crate) struct Anchor {
    superblock: Superblock,
    epoch: Arc<Epoch>,
    log_leases: Vec<Lease>,
    /// What was read at opening may be only in the cache. Until both copies are written again,
    /// this is the one that is less sure to be on the disk.
    doubtful: Option<Twin>,
    was_confirmed: bool,
    /// What the doubtful copy may still name.
    former: Option<(Arc<Epoch>, Vec<Lease>)>,
}

impl Anchor {
    pub(crate) fn new(store: &Arc<Store>, superblock: Superblock, doubtful: Twin) -> Self {
        let log_leases =
            superblock.log.extents.iter().map(|&run| Lease::adopt(store, run)).collect();
        let epoch = Epoch::pin(store, &superblock.roots);
        store.counters.note_sizes(&superblock);
        let doubtful = Some(doubtful);
        Self { superblock, epoch, log_leases, doubtful, was_confirmed: false, former: None }
    }

    pub(crate) fn superblock(&self) -> &Superblock {
        &self.superblock
    }

    pub(crate) fn epoch(&self) -> &Arc<Epoch> {
        &self.epoch
    }

    /// Writes the first copy of a new file, durably, before anything makes the file longer.
    pub(crate) fn create(&self) -> Result<()> {
        self.rewrite(Twin::First)?;
        self.epoch.store.sync_name()
    }

    /// Makes both copies durable and equal. No page may be written before this.
    pub(crate) fn confirm(&mut self) -> Result<()> {
        let Some(doubtful) = self.doubtful else { return Ok(()) };
        if self.epoch.store.file_pages() < PageNumber::FIRST_DATA.0 {
            // Whoever created the file may have been stopped before its syncs.
            self.create()?;
            self.rewrite(Twin::Second)?;
        } else {
            self.rewrite(doubtful)?;
            if !self.was_confirmed {
                self.doubtful = Some(doubtful.other());
                self.rewrite(doubtful.other())?;
            }
        }
        (self.doubtful, self.was_confirmed, self.former) = (None, true, None);
        Ok(())
    }

    /// Makes `epoch`, whose pages are written, the state that the file opens to.
    pub(crate) fn advance(
        &mut self,
        version: &Version,
        epoch: &Arc<Epoch>,
        log: LogAfter,
    ) -> Result<()> {
        let mut next = self.superblock.clone();
        (next.commit, next.next_space, next.roots) =
            (version.commit, version.next_space, epoch.roots);
        match log {
            LogAfter::Resumes(start) => {
                next.log_start = start;
                next.log.recycle(start.position);
            }
            LogAfter::Ends => (next.log, next.log_start) = (Layout::default(), Cursor::default()),
        }
        self.update(next)?;
        let freed_log = match log {
            LogAfter::Resumes(_) => Vec::new(),
            LogAfter::Ends => std::mem::take(&mut self.log_leases),
        };
        let former = (std::mem::replace(&mut self.epoch, epoch.clone()), freed_log);
        self.former = self.doubtful.map(|_| former);
        self.epoch.store.counters.count(Event::Checkpoint);
        Ok(())
    }

    /// Adds an extent of `pages` pages to the log.
    pub(crate) fn grow_log(&mut self, pages: u64) -> Result<()> {
        let store = self.epoch.store.clone();
        let mut next = self.superblock.clone();
        if next.log.extents.len() == MAX_LOG_EXTENTS {
            return Err(store.error(ErrorKind::TooLarge, "the log has all the extents that it can"));
        }
        if next.log.extents.is_empty() {
            next.log.salt = store.salt(next.generation);
        }
        let lease = Lease::take_extent(&store, pages)?;
        let zeros = [0; ZERO_FILL_PAGES as usize * PAGE_BYTES];
        for done in (0..pages).step_by(ZERO_FILL_PAGES as usize) {
            let len = (pages - done).min(ZERO_FILL_PAGES) * PAGE_LEN;
            store.write_at((lease.run().first + done).offset(), &zeros[..len as usize])?;
        }
        next.log.extents.push(lease.run());
        self.update(next)?;
        self.log_leases.push(lease);
        store.counters.count(Event::LogGrowth);
        Ok(())
    }

    fn update(&mut self, mut next: Superblock) -> Result<()> {
        assert!(self.was_confirmed, "pages were written before the superblock was confirmed");
        self.confirm()?;
        next.generation += 1;
        self.epoch.store.sync()?;
        self.write(Twin::First, &next)?;
        // The file now opens to `next`, so the update has happened even if there is no more room.
        let mirrored = self.write(Twin::Second, &next);
        self.epoch.store.ensure_running().or(mirrored)?;
        self.epoch.store.counters.note_sizes(&next);
        self.superblock = next;
        Ok(())
    }

    fn write(&mut self, twin: Twin, superblock: &Superblock) -> Result<()> {
        let store = &self.epoch.store;
        let written = store.write_decisive(twin.page().offset(), &superblock.encode(), 0);
        written.inspect_err(|_| self.doubtful = Some(twin))?;
        store.sync()
    }

    /// Writes a copy that may read as it should, but only from the cache.
    fn rewrite(&self, twin: Twin) -> Result<()> {
        let store = &self.epoch.store;
        let written = store.write_at(twin.page().offset(), &self.superblock.encode());
        written.map_err(|error| if is_full(&error) { error } else { store.stop(error) })?;
        store.sync()
    }
}
