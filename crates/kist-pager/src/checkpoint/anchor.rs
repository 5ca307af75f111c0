//! The anchor: the current superblock, and the only code that writes it.
//!
//! The anchor also holds the epoch and the log extents that the superblock names, which keeps their
//! pages from being reused.
//!
//! An update first syncs everything that the new superblock names. It then writes and syncs one
//! copy after the other, and only then releases the old epoch and log. So at every moment one copy
//! is whole, and everything that either copy names is intact.
//!
//! A failure on the way stops the file, unless it is a write that finds no room, as an overwrite
//! can on a file system that copies on write. That copy is then *doubtful*, and it is written again
//! before the other one is touched.
//!
//! The anchor also sets and removes the *mark*, which keeps out programs that know nothing of live
//! readers. That is no update: it changes one flag, and leaves the generation as it is.

use std::sync::Arc;

use fmt_space::{ErrorKind, PAGE_BYTES, Result};

use crate::features::Features;
use crate::file::length::is_full;
use crate::file::page_file::PageFile;
use crate::file::stats::Counter;
use crate::ids::{PAGE_LEN, PageNumber};
use crate::log::format::{Cursor, Layout, Salt};
use crate::memory::version::Version;
use crate::stored::epoch::Epoch;
use crate::stored::lease::Lease;
use crate::stored::store::Store;
use crate::stored::superblock::{MAX_LOG_EXTENTS, Superblock, SuperblockCopy};

/// Zeros are written in small pieces. After a large write the kernel may cache the range as one
/// unit, and every later sync of a few bytes in it takes longer.
const ZERO_FILL_PAGES: u64 = 4;

/// What becomes of the log at a checkpoint.
#[derive(Clone, Copy, Debug)]
pub(crate) enum LogAfter {
    /// The log goes on, and the records of later commits start at this cursor.
    Resumes(Cursor),
    /// The log holds no later commit, so it ends and its pages are freed.
    Ends,
}

#[derive(Debug)]
pub(crate) struct Anchor {
    superblock: Superblock,
    epoch: Arc<Epoch>,
    log_leases: Vec<Lease>,
    /// The copy that may not be on the disk as `superblock` has it, and so must be written first.
    /// There is always one after opening, because what was read may have come only from the page
    /// cache.
    doubtful: Option<SuperblockCopy>,
    /// Both copies have been written and synced since the file was opened.
    was_confirmed: bool,
    /// The previous epoch and log, which are kept while the doubtful copy may still name them.
    former: Option<(Arc<Epoch>, Vec<Lease>)>,
}

impl Anchor {
    pub(crate) fn new(
        store: &Arc<Store>,
        superblock: Superblock,
        doubtful: SuperblockCopy,
    ) -> Self {
        let log_leases =
            superblock.log.extents.iter().map(|&run| Lease::adopt(store, run)).collect();
        let epoch = Epoch::pin(store, &superblock.roots);
        note_sizes(&store.file, &superblock);
        let doubtful = Some(doubtful);
        Self { superblock, epoch, log_leases, doubtful, was_confirmed: false, former: None }
    }

    pub(crate) fn superblock(&self) -> &Superblock {
        &self.superblock
    }

    pub(crate) fn epoch(&self) -> &Arc<Epoch> {
        &self.epoch
    }

    fn file(&self) -> &PageFile {
        &self.epoch.store.file
    }

    /// Writes the first copy of a new file, durably, before anything makes the file longer.
    pub(crate) fn create(&self) -> Result<()> {
        self.rewrite(SuperblockCopy::First)?;
        self.file().sync_name()
    }

    /// Sets or removes the mark in both copies. Later updates keep it as it is.
    pub(crate) fn set_mark(&mut self, is_marked: bool) -> Result<()> {
        self.superblock.is_marked = is_marked;
        let first = *self.doubtful.get_or_insert(SuperblockCopy::First);
        if self.was_confirmed {
            self.rewrite(first)?;
            self.doubtful = Some(first.other());
        }
        self.confirm()
    }

    /// Makes both copies durable and equal, if one is doubtful. After opening, no page may be
    /// written before this has succeeded.
    pub(crate) fn confirm(&mut self) -> Result<()> {
        let Some(doubtful) = self.doubtful else { return Ok(()) };
        if self.file().pages() < PageNumber::FIRST_DATA.0 {
            // Whoever created the file may have been stopped before its syncs.
            self.create()?;
            self.rewrite(SuperblockCopy::Second)?;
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

    /// Makes `epoch` the checkpoint that the file opens to. It stores `version`, and its pages have
    /// been written but need not be synced.
    pub(crate) fn advance(
        &mut self,
        version: &Version,
        epoch: &Arc<Epoch>,
        log: LogAfter,
    ) -> Result<()> {
        assert!(
            self.superblock.features.contains(version.features),
            "a checkpoint needs a feature flag that is not in the file yet"
        );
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
        self.file().counters.count(Counter::Checkpoint);
        Ok(())
    }

    /// Sets feature flags, and returns once they are durable in both copies.
    ///
    /// One copy is not enough. If it were damaged later, an older program would fall back on the
    /// other, see no flag, and replay records that it does not understand.
    pub(crate) fn add_features(&mut self, features: Features) -> Result<()> {
        if !self.superblock.features.contains(features) {
            let features = self.superblock.features.union(features);
            self.update(Superblock { features, ..self.superblock.clone() })?;
        }
        // An update succeeds even if the second copy finds no room. This writes that copy, or
        // fails.
        self.confirm()
    }

    /// Adds an extent of `pages` pages to the log.
    pub(crate) fn grow_log(&mut self, pages: u64) -> Result<()> {
        let store = self.epoch.store.clone();
        let mut next = self.superblock.clone();
        if next.log.extents.len() == MAX_LOG_EXTENTS {
            return Err(store
                .file
                .error(ErrorKind::TooLarge, "the log has all the extents that it can"));
        }
        if next.log.extents.is_empty() {
            next.log.salt = Salt(store.file.salt(next.generation));
        }
        let lease = Lease::take_extent(&store, pages)?;
        let zeros = [0; ZERO_FILL_PAGES as usize * PAGE_BYTES];
        for done in (0..pages).step_by(ZERO_FILL_PAGES as usize) {
            let len = (pages - done).min(ZERO_FILL_PAGES) * PAGE_LEN;
            store.file.write_at((lease.run().first + done).offset(), &zeros[..len as usize])?;
        }
        next.log.extents.push(lease.run());
        self.update(next)?;
        self.log_leases.push(lease);
        store.file.counters.count(Counter::LogGrowth);
        Ok(())
    }

    /// Replaces the superblock with `next`, as the module's opening describes.
    fn update(&mut self, mut next: Superblock) -> Result<()> {
        assert!(self.was_confirmed, "pages were written before the superblock was confirmed");
        self.confirm()?;
        next.generation += 1;
        self.file().sync()?;
        self.write(SuperblockCopy::First, &next)?;
        // The file now opens to `next`, so the update counts as done even if the second copy finds
        // no room.
        let mirrored = self.write(SuperblockCopy::Second, &next);
        self.file().ensure_running().or(mirrored)?;
        note_sizes(self.file(), &next);
        self.superblock = next;
        Ok(())
    }

    fn write(&mut self, copy: SuperblockCopy, superblock: &Superblock) -> Result<()> {
        let file = &self.epoch.store.file;
        let written = file.write_decisive(copy.page().offset(), &superblock.encode(), 0);
        written.inspect_err(|_| self.doubtful = Some(copy))?;
        file.sync()
    }

    /// Writes the current superblock to one copy again. Unlike `write`, it does not read the copy
    /// back after a failure, because the right bytes may be only in the page cache.
    fn rewrite(&self, copy: SuperblockCopy) -> Result<()> {
        let file = self.file();
        let written = file.write_at(copy.page().offset(), &self.superblock.encode());
        written.map_err(|error| if is_full(&error) { error } else { file.stop(error) })?;
        file.sync()
    }
}

/// Copies the superblock's sizes to the counters, where statistics read them without the anchor's
/// lock.
fn note_sizes(file: &PageFile, superblock: &Superblock) {
    file.counters.note_sizes(superblock.roots.packed_end().0, superblock.log.bytes());
}
