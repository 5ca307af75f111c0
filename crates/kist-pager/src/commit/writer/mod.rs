//! The state that the write lock guards: the applied version, the end of the log, and the one
//! checkpoint that may be running.
//!
//! When a checkpoint has finished, the writer *folds it in*: it rebases the applied version onto
//! the new epoch, which frees the frames that the checkpoint stored. A checkpoint is started and
//! folded in only under this lock, between transactions. So checkpoints follow each other in commit
//! order, and each builds on the epoch of the one before.

mod commit;
pub(crate) mod running;

use std::sync::Arc;
use std::thread::JoinHandle;

use fmt_space::Result;
use parking_lot::Mutex;

use crate::checkpoint::anchor::{Anchor, LogAfter};
use crate::checkpoint::plan::Checkpoint;
use crate::commit::commits::Commits;
use crate::commit::limits::Limits;
use crate::commit::room::{Leave, Room};
use crate::commit::writer::running::{BackOff, Patience, Running};
use crate::file::page_file::PageFile;
use crate::frames::frame::{MAX_SLAB_FRAMES, Owner};
use crate::ids::CommitNumber;
use crate::log::edits::Redo;
use crate::log::format::{Cursor, Layout, Position};
use crate::memory::draft::{Draft, Overflow};
use crate::memory::overlay::Stamp;
use crate::memory::version::Version;
use crate::stored::debt::Debt;
use crate::stored::epoch::Epoch;
use crate::stored::frame_spill::spill_frames;
use crate::stored::page_writer::{Pace, Placement};
use crate::stored::store::Store;

#[derive(Debug)]
pub(crate) struct Writer {
    limits: Limits,
    /// Whether checkpoints and timed syncs may run on threads of their own.
    threads: bool,
    anchor: Arc<Mutex<Anchor>>,
    commits: Arc<Commits>,
    applied: Arc<Version>,
    stage: Stage,
    /// A copy of the anchor's log layout, which saves taking its lock for each commit. It may be
    /// stale, which is safe because a checkpoint only adds room beyond its end.
    log: Layout,
    /// Where the next record goes.
    cursor: Cursor,
    /// A record found no room, and part of it may have been written. That part must not mix with
    /// another record, so the log has to end before the next commit.
    log_is_torn: bool,
    /// The position of the first record that no finished checkpoint covers.
    log_start: Position,
    /// The last commit in the latest checkpoint, whether that has finished or is still running.
    checkpointed: CommitNumber,
    /// The pages that were dirtied by the commits after `checkpointed`.
    fresh_pages: u64,
    /// The bytes of the long moves in the records from `log_start` on.
    moved_bytes: u64,
    running: Option<Running>,
    back_off: BackOff,
    room: Room,
    /// The commit at which a relocation last failed to shorten the file. Tidying does not try again
    /// until there is a later one.
    pub(crate) packed_at: Option<CommitNumber>,
    /// The buffer of the last log record, which the next transaction reuses.
    buffer: Vec<u8>,
    flusher: Option<JoinHandle<()>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// The file was closed cleanly, and nothing has been written to it since.
    Untouched,
    /// The log was replayed from bytes that may not be on the disk, and must not be added to.
    Replayed,
    Writing,
}

impl Writer {
    pub(crate) fn new(
        limits: Limits,
        threads: bool,
        anchor: Arc<Mutex<Anchor>>,
        commits: Arc<Commits>,
    ) -> Self {
        let unclean = !anchor.lock().superblock().log.extents.is_empty();
        let applied = commits.published();
        Self {
            limits,
            threads,
            anchor,
            commits,
            stage: if unclean { Stage::Replayed } else { Stage::Untouched },
            log: Layout::default(),
            cursor: Cursor::default(),
            log_is_torn: false,
            log_start: Position::default(),
            checkpointed: applied.commit,
            applied,
            fresh_pages: 0,
            moved_bytes: 0,
            running: None,
            back_off: BackOff::default(),
            room: Room::default(),
            packed_at: None,
            buffer: Vec::new(),
            flusher: None,
        }
    }

    pub(crate) fn applied(&self) -> &Arc<Version> {
        &self.applied
    }

    pub(crate) fn store(&self) -> &Arc<Store> {
        self.applied.store()
    }

    pub(crate) fn file(&self) -> &PageFile {
        self.applied.file()
    }

    /// Whether the file differs from how a clean close leaves it.
    pub(crate) fn has_touched_file(&self) -> bool {
        self.stage != Stage::Untouched
    }

    /// Readies the file for its first write. It makes both copies of the superblock durable and,
    /// after a crash, stores the replayed log as a checkpoint.
    pub(crate) fn prepare(&mut self) -> Result<()> {
        self.applied.file().ensure_running()?;
        if self.stage != Stage::Writing {
            self.file().fill_holes();
            self.anchor.lock().confirm()?;
            if self.stage == Stage::Replayed {
                self.checkpoint_now(&self.applied.clone(), LogAfter::Ends, Placement::Lowest)?;
            }
            self.stage = Stage::Writing;
        }
        Ok(())
    }

    /// Starts a draft on top of the applied version. It first waits for a checkpoint if the dirty
    /// pages or the log are at their limits.
    pub(crate) fn begin(&mut self) -> Result<Draft> {
        self.prepare()?;
        self.settle(Patience::Poll)?;
        if self.store().take_failed_spill() {
            // This may free enough room for the spill to succeed next time. If it does not, that
            // spill reports the error.
            let _ = self.checkpoint(LogAfter::Ends, Placement::Lowest);
        }
        let limits = self.limits;
        while limits.are_reached(self.dirty_pages(), self.log_bytes()) {
            if self.running.is_some() {
                self.settle(Patience::Wait)?;
            } else {
                self.checkpoint(LogAfter::Resumes(self.cursor), Placement::Runs)?;
            }
        }
        self.look_ahead();
        self.relieve_memory();
        let limit_pages = limits.transaction_pages(self.dirty_pages());
        let mut draft = Draft::unlogged(Version::clone(&self.applied), limit_pages);
        draft.redo =
            Redo::new(std::mem::take(&mut self.buffer), limits.record_bytes(), self.moved_bytes);
        draft.tally.checkpointed = Stamp::of(self.checkpointed);
        draft.tally.owner = Owner::Writer;
        draft.overflow = Overflow::Spill;
        Ok(draft)
    }

    /// Moves frames to the file for as long as old snapshots keep them above the budget. If the
    /// file has no room, they stay in memory.
    pub(crate) fn relieve_memory(&mut self) {
        let budget = self.limits.budget_pages();
        while self.store().frames(Owner::Writer).used() > budget && !self.store().is_short() {
            let applied = self.applied.clone();
            let pages = budget.min(MAX_SLAB_FRAMES as u64);
            let spilled = self
                .set_aside(&applied, pages, Leave::All)
                .and_then(|()| spill_frames(applied.store()));
            if pages < MAX_SLAB_FRAMES as u64 {
                // The slab may have taken more pages than were set aside for it.
                self.room.forget();
            }
            if !spilled.unwrap_or(false) {
                return;
            }
        }
    }

    /// The free pages that the checkpoints of all commits so far may take.
    pub(crate) fn owed_pages(&self) -> u64 {
        let running = self.running.as_ref().map_or(0, |running| running.debt.left());
        running + if self.has_unstored_commits() { self.applied.pages_to_store(None) } else { 0 }
    }

    /// Cuts free pages off the end of the file, but leaves `keep` in addition to those that
    /// checkpoints need.
    pub(crate) fn trim(&mut self, keep: u64, least_gain: u64) -> Result<()> {
        self.room.forget();
        self.store().trim(keep + self.owed_pages(), least_gain)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.commits.sync()
    }

    pub(crate) fn has_unstored_commits(&self) -> bool {
        self.fresh_pages > 0 || self.log_bytes() > 0
    }

    /// The bytes that are set aside for the log.
    pub(crate) fn log_capacity(&self) -> u64 {
        self.log.bytes()
    }

    fn dirty_pages(&self) -> u64 {
        self.fresh_pages + self.running.as_ref().map_or(0, |running| running.pages)
    }

    fn log_bytes(&self) -> u64 {
        self.cursor.position.0 - self.log_start.0
    }

    /// Stores every commit so far, and waits for that. It does nothing if all are stored and the
    /// log is already as `log` asks.
    pub(crate) fn checkpoint(&mut self, log: LogAfter, placement: Placement) -> Result<()> {
        self.prepare()?;
        self.settle(Patience::Wait)?;
        self.anchor.lock().confirm()?;
        let frees_log = matches!(log, LogAfter::Ends) && !self.log.extents.is_empty();
        if frees_log || self.has_unstored_commits() {
            self.checkpoint_now(&self.applied.clone(), log, placement)?;
        }
        Ok(())
    }

    pub(crate) fn log_resumes(&self) -> LogAfter {
        LogAfter::Resumes(self.cursor)
    }

    fn plan(&self, version: Arc<Version>, placement: Placement, pace: Pace) -> Checkpoint {
        let (anchor, log) = (self.anchor.clone(), self.log_resumes());
        Checkpoint {
            anchor,
            version,
            log,
            placement,
            pace,
            relocation: None,
            debt: Debt::default(),
        }
    }

    /// Stores `version`, which holds every commit, and makes it the applied one.
    fn checkpoint_now(
        &mut self,
        version: &Arc<Version>,
        log: LogAfter,
        placement: Placement,
    ) -> Result<()> {
        let epoch =
            Checkpoint { log, ..self.plan(version.clone(), placement, Pace::Alone) }.run()?;
        if let LogAfter::Ends = log {
            (self.log, self.cursor, self.log_is_torn) = Default::default();
        }
        (self.checkpointed, self.fresh_pages, self.moved_bytes) = (version.commit, 0, 0);
        self.applied = version.clone();
        self.fold_in(version, epoch, self.cursor.position)
    }

    /// Rebases the applied version onto `epoch`, which a checkpoint made of `stored`. That
    /// checkpoint covers the log up to `log_position`.
    fn fold_in(
        &mut self,
        stored: &Version,
        epoch: Arc<Epoch>,
        log_position: Position,
    ) -> Result<()> {
        let rebased = self.applied.rebased(stored, epoch);
        self.applied = Arc::new(rebased.map_err(|error| stored.file().stop(error))?);
        (self.log_start, self.back_off) = (log_position, BackOff::default());
        self.room.forget();
        self.commits.rebase(self.applied.clone(), stored.commit);
        Ok(())
    }

    /// Waits for the background threads, so that none outlives the pager and keeps the file locked.
    pub(crate) fn stop_threads(&mut self) {
        // The error can be ignored, because the caller's next step meets it again.
        let _ = self.settle(Patience::Wait);
        self.commits.stop_flusher();
        if let Some(flusher) = self.flusher.take() {
            let _ = flusher.join();
        }
    }
}
