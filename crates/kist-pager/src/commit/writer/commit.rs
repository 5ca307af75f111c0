//! The steps of one commit, under the write lock.
//!
//! 1. Set aside free pages for the checkpoint that will store the commit, and make room for its
//!    record in the log. If the disk is full, store the earlier commits to free what can be freed,
//!    and try once more.
//! 2. Make any new feature flags durable.
//! 3. Append the record to the log. If the transaction has no record, or the log has no room, store
//!    the version as a checkpoint instead.
//! 4. Make the version the applied one, and start a checkpoint in the background if one is due.

use std::sync::Arc;

use fmt_space::Result;

use crate::checkpoint::anchor::LogAfter;
use crate::commit::commits::Durability;
use crate::commit::room::{Demand, Leave};
use crate::commit::writer::folding::Folding;
use crate::commit::writer::running::Patience;
use crate::commit::writer::spare::Spares;
use crate::commit::writer::{KEPT_BUFFER_BYTES, Writer};
use crate::file::length::is_full;
use crate::log::writer::append;
use crate::memory::draft::Draft;
use crate::memory::tally::Tally;
use crate::memory::trie::NODE_BYTES;
use crate::memory::version::Version;
use crate::stored::page_writer::Placement;

/// How a commit reaches the file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Log,
    Checkpoint,
}

impl Writer {
    /// Makes `draft` the applied version.
    pub(crate) fn commit(
        &mut self,
        draft: Draft,
        durability: Durability,
        leave: Leave,
    ) -> Result<()> {
        let Draft { mut version, mut redo, mut tally, workbench, opened, .. } = draft;
        self.workbench = workbench;
        version.commit = version.commit.next();
        let record = redo.take();
        let record_bytes = record.as_ref().map(Vec::len);
        // Whether the version differs from the applied one by its record alone.
        let mut is_child = true;
        let route = if let Some(route) = self.admit(&version, &tally, record_bytes, leave)? {
            route
        } else {
            version = self.relieve_under(&version)?;
            is_child = false;
            tally.fresh.pages = tally.own_pages;
            // A replay would make some of its patches frames, and no reserve may be left for those.
            let replayed = (tally.own_patch_bytes / NODE_BYTES).min(self.limits.replayed_pages());
            self.admit_at_last(&version, record_bytes, replayed, leave)?
        };
        // The flags of the applied version are in both copies of the superblock already. New ones
        // must be there before recovery can find this commit. They are set only now that the commit
        // has its room, so that one which a full disk refuses leaves no flag.
        if version.features != self.applied.features {
            self.anchor.lock().add_features(version.features)?;
        }
        if durability == Durability::Synced || route == Route::Checkpoint {
            self.commits.hold_back()?;
        }
        let Some(mut record) = record.filter(|_| route == Route::Log) else {
            return self.commit_as_checkpoint(version);
        };
        if durability == Durability::EverySecond
            && self.threads
            && self.flusher.is_none()
            && !self.file().is_in_memory
        {
            self.flusher = Some(self.commits.start_flusher()?);
        }
        let (file, synced) = (version.file(), self.commits.synced());
        self.cursor = append(file, &self.log, self.cursor, &mut record, version.commit, synced)
            .inspect_err(|_| self.log_is_torn = true)?;
        let is_kept = record.capacity() <= KEPT_BUFFER_BYTES;
        match record_bytes.filter(|_| is_child && is_kept) {
            Some(len) => self.spares.add(&self.applied, len, opened),
            None => self.spares = Spares::default(),
        }
        if is_kept {
            self.buffer = record;
        }
        self.applied = Arc::new(version);
        self.commits.apply(self.applied.clone(), durability);
        self.fresh.add(tally.fresh);
        self.moved_bytes = redo.moved_bytes();
        self.start_checkpoint_if_due();
        Ok(())
    }

    /// Finds room for a commit, and picks its route. It returns `None` if the disk is too full to
    /// go on without first freeing pages.
    fn admit(
        &mut self,
        version: &Version,
        tally: &Tally,
        record_bytes: Option<usize>,
        leave: Leave,
    ) -> Result<Option<Route>> {
        if self.log_is_torn {
            return Ok(None);
        }
        // While the file is short of room, every commit counts again, to notice when that is over.
        let is_short = version.store().is_short();
        let secured = match record_bytes {
            Some(_) if !is_short && self.room.take(tally.pages_to_store(self.fresh), leave) => {
                Ok(())
            }
            Some(_) => self.secure(version, 0, leave, Route::Log),
            // A transaction without a record may have spilled to pages that were counted as free.
            None => self.secure(version, 0, leave, Route::Checkpoint),
        };
        let logged = match secured {
            Err(error) => return if is_full(&error) { Ok(None) } else { Err(error) },
            Ok(()) => record_bytes.map(|bytes| self.make_log_room(version, bytes, leave)),
        };
        Ok(match logged {
            Some(Ok(())) => Some(Route::Log),
            Some(Err(error)) if is_full(&error) => None,
            Some(Err(_)) | None => Some(Route::Checkpoint),
        })
    }

    /// Makes the last attempt to find room, when nothing more can be freed. A commit that may use
    /// half of the reserve may now use all of it.
    fn admit_at_last(
        &mut self,
        version: &Version,
        record_bytes: Option<usize>,
        extra_pages: u64,
        leave: Leave,
    ) -> Result<Route> {
        let least = if leave == Leave::All { Leave::All } else { Leave::Nothing };
        self.secure(version, extra_pages, least, Route::Checkpoint)?;
        let logs = record_bytes.is_some_and(|len| self.make_log_room(version, len, leave).is_ok());
        Ok(if logs { Route::Log } else { Route::Checkpoint })
    }

    /// Stores the earlier commits, which frees the log and the pages that they replaced. It returns
    /// `version`, which was made from the applied one, moved onto the new checkpoint.
    fn relieve_under(&mut self, version: &Version) -> Result<Version> {
        let parent = self.applied.clone();
        self.checkpoint_with(LogAfter::Ends, Placement::Lowest, Folding::Eager)?;
        version.grafted(&parent, &self.applied)
    }

    fn commit_as_checkpoint(&mut self, mut version: Version) -> Result<()> {
        if self.is_running() {
            let parent = self.applied.clone();
            self.settle(Patience::Wait)?;
            version = version.grafted(&parent, &self.applied)?;
        }
        let version = Arc::new(version);
        let (log, folding) = (self.log_resumes(), Folding::Steady);
        self.checkpoint_now(&version, log, Placement::Runs, folding)
    }

    /// Counts the free pages if they are not known, so that a transaction can tell from its start
    /// whether the file is short of room.
    pub(super) fn look_ahead(&mut self) {
        if !self.room.is_known() && !self.store().is_short() {
            // The store remembers whether the file is short, and the commit meets any other error
            // again.
            let _ = self.secure(&self.applied.clone(), 0, Leave::Nothing, Route::Checkpoint);
        }
    }

    /// Finds out whether the disk is full, if no transaction has yet.
    pub(crate) fn look_ahead_once(&mut self) {
        if !self.room.was_counted() {
            self.look_ahead();
        }
    }

    /// Finds out whether a file that was short of room still is.
    pub(crate) fn look_for_room(&mut self) {
        if self.store().is_short() {
            // The store remembers whether the file is short.
            let _ = self.secure(&self.applied.clone(), 0, Leave::Nothing, Route::Log);
        }
    }

    /// Whether the open transaction could store `pages` without using the reserve. It may grow the
    /// file, but sets nothing aside.
    #[inline]
    pub(crate) fn has_room_for(&mut self, pages: u64) -> bool {
        self.room.covers(pages) || self.grow_for(pages)
    }

    #[cold]
    fn grow_for(&mut self, pages: u64) -> bool {
        if self.store().is_short() {
            return false;
        }
        // Asking for more than is needed keeps the counts rare while the transaction grows.
        let wanted = pages + pages / 4;
        let secured = self.secure(&self.applied.clone(), wanted, Leave::All, Route::Log);
        self.room.put_back(wanted);
        secured.is_ok() && !self.store().is_short()
    }

    /// Sets `pages` aside for some other use than a checkpoint, in addition to the room for storing
    /// `version`.
    pub(super) fn set_aside(&mut self, version: &Version, pages: u64, leave: Leave) -> Result<()> {
        if self.room.take(pages, leave) {
            return Ok(());
        }
        self.secure(version, pages, leave, Route::Log)
    }

    /// Counts the free pages, and grows the file until they can store `version` and `extra` pages
    /// more.
    fn secure(&mut self, version: &Version, extra: u64, leave: Leave, route: Route) -> Result<()> {
        let running = self.running.as_ref();
        let pages = version.footprint(running.map(|running| &*running.version)).pages;
        let demand = Demand {
            used_pages: version.epoch.roots.used_pages,
            running: running.map(|running| &running.debt),
            owed_pages: pages + extra,
            walked_pages: (route == Route::Log).then(|| self.walked_pages()),
            leave,
        };
        self.room.secure(version.store(), demand)
    }

    /// About how many frames a count has to walk.
    fn walked_pages(&self) -> u64 {
        self.fresh.pages + self.running.as_ref().map_or(0, |running| running.backlog.pages)
    }

    /// Adds extents to the log until a record of `record_bytes` fits.
    fn make_log_room(
        &mut self,
        version: &Version,
        record_bytes: usize,
        leave: Leave,
    ) -> Result<()> {
        while !self.log.has_room(self.cursor, record_bytes) {
            self.log = self.anchor.lock().superblock().log.clone();
            if self.log.has_room(self.cursor, record_bytes) {
                break;
            }
            let limits = self.limits;
            let usual = limits.extent_pages(self.log.bytes().max(record_bytes as u64));
            let least = limits.extent_pages(record_bytes as u64);
            let mut grow = |pages| {
                self.set_aside(version, pages, leave)?;
                self.anchor.lock().grow_log(pages)
            };
            match grow(usual) {
                // A file that cannot grow may still have a short run of free pages.
                Err(error) if is_full(&error) && least < usual => grow(least),
                outcome => outcome,
            }?;
        }
        Ok(())
    }
}
