//! Taking a commit: room for its pages first, then the log or else a checkpoint of its own.

use std::sync::Arc;

use fmt_space::Result;

use crate::checkpoint::anchor::LogAfter;
use crate::commit::commits::Durability;
use crate::commit::room::{Demand, Leave};
use crate::commit::writer::Writer;
use crate::commit::writer::running::Patience;
use crate::file::length::is_full;
use crate::log::writer::append;
use crate::memory::draft::Draft;
use crate::memory::overlay::{Stamp, Tally};
use crate::memory::version::Version;
use crate::stored::page_writer::Placement;

/// A record's buffer is kept for the next transaction up to this size.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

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
        let Draft { mut version, mut redo, mut tally, .. } = draft;
        version.commit = version.commit.next();
        let record = redo.take();
        let record_bytes = record.as_ref().map(Vec::len);
        let route = if let Some(route) = self.admit(&version, &tally, record_bytes, leave)? {
            route
        } else {
            version = self.relieve_under(version)?;
            tally.fresh_pages = tally.own_pages;
            self.admit_at_last(&version, record_bytes, leave)?
        };
        // The flags of the applied version are in both copies of the superblock already. New ones
        // must be there before recovery can find this commit. They are set only now that the commit
        // has its room, so that one which a full disk refuses leaves no flag.
        if version.features != self.applied.features {
            self.anchor.lock().add_features(version.features)?;
        }
        let Some(mut record) = record.filter(|_| route == Route::Log) else {
            return self.commit_as_checkpoint(version);
        };
        if durability == Durability::EverySecond && self.threads && self.flusher.is_none() {
            self.flusher = Some(self.commits.start_flusher()?);
        }
        let (file, synced) = (version.file(), self.commits.synced());
        self.cursor = append(file, &self.log, self.cursor, &mut record, version.commit, synced)
            .inspect_err(|_| self.log_is_torn = true)?;
        if record.capacity() <= KEPT_BUFFER_BYTES {
            self.buffer = record;
        }
        self.applied = Arc::new(version);
        self.commits.apply(self.applied.clone(), durability);
        self.fresh_pages += tally.fresh_pages;
        self.moved_bytes = redo.moved_bytes();
        self.start_checkpoint_if_due();
        Ok(())
    }

    /// `None` if the disk is too full to go on as usual.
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
        // While the file is short of room, every commit looks whether it still is.
        let is_short = version.store().is_short();
        let secured = match record_bytes {
            Some(_) if !is_short && self.room.take(tally.pages_to_store(), leave) => Ok(()),
            Some(_) => self.secure(version, 0, leave, Route::Log),
            // It may have spilled to pages that were counted as free.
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

    /// Once nothing more can be freed, a commit that may use the reserve may use all of it.
    fn admit_at_last(
        &mut self,
        version: &Version,
        record_bytes: Option<usize>,
        leave: Leave,
    ) -> Result<Route> {
        let least = if leave == Leave::All { Leave::All } else { Leave::Nothing };
        self.secure(version, 0, least, Route::Checkpoint)?;
        let logs = record_bytes.is_some_and(|len| self.make_log_room(version, len, leave).is_ok());
        Ok(if logs { Route::Log } else { Route::Checkpoint })
    }

    /// Frees the log and all replaced pages, and returns `version`, which was made from the applied
    /// one, as it stands over the new checkpoint.
    fn relieve_under(&mut self, version: Version) -> Result<Version> {
        let base = self.applied.clone();
        self.checkpoint(LogAfter::Ends, Placement::Lowest)?;
        self.carry_over(version, &base)
    }

    /// `version` over the applied epoch, if that is a new one, which holds what `stored` does.
    fn carry_over(&self, version: Version, stored: &Version) -> Result<Version> {
        if Arc::ptr_eq(&version.epoch, &self.applied.epoch) {
            return Ok(version);
        }
        version.rebased(stored, self.applied.epoch.clone())
    }

    fn commit_as_checkpoint(&mut self, mut version: Version) -> Result<()> {
        let earlier = self.running.as_ref().map(|running| running.version.clone());
        self.settle(Patience::Wait)?;
        if let Some(earlier) = earlier {
            version = self.carry_over(version, &earlier)?;
        }
        self.checkpoint_now(&Arc::new(version), self.log_resumes(), Placement::Runs)
    }

    /// Lets a transaction know from its start if the file is short of room.
    pub(super) fn look_ahead(&mut self) {
        if !self.room.is_known() && !self.store().is_short() {
            // The store keeps the answer, and the commit meets any other error again.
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
            // The store keeps the answer.
            let _ = self.secure(&self.applied.clone(), 0, Leave::Nothing, Route::Log);
        }
    }

    /// Whether the open transaction can store `pages` and leave the reserve. It takes none of them.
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

    /// Takes `pages` for some other use than a checkpoint, beside the room for `version`.
    pub(super) fn set_aside(&mut self, version: &Version, pages: u64, leave: Leave) -> Result<()> {
        if self.room.take(pages, leave) {
            return Ok(());
        }
        self.secure(version, pages, leave, Route::Log)
    }

    /// Makes sure of free pages for storing `version`, and `extra` more.
    fn secure(&mut self, version: &Version, extra: u64, leave: Leave, route: Route) -> Result<()> {
        let running = self.running.as_ref();
        let pages =
            version.pages_to_store(running.map(|running| Stamp::of(running.version.commit)));
        let demand = Demand {
            used_pages: version.epoch.roots.used_pages,
            running: running.map(|running| &running.debt),
            owed_pages: pages + extra,
            walked_pages: (route == Route::Log).then(|| self.dirty_pages()),
            leave,
        };
        self.room.secure(version.store(), demand)
    }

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
