//! The state that the write lock guards: the applied version, the end of the log, and the one
//! checkpoint that may be running.
//!
//! When a checkpoint has finished, the writer *adopts* it: it rebases the applied version onto
//! the new epoch, which frees the frames that the checkpoint stored. A checkpoint is started and
//! adopted only under this lock, between transactions. So checkpoints follow each other in commit
//! order, and each builds on the epoch of the one before.

mod commit;
pub(crate) mod folding;
pub(crate) mod running;
mod spare;

use std::sync::Arc;
use std::thread::JoinHandle;

use fmt_space::Result;
use parking_lot::Mutex;

use crate::checkpoint::anchor::{Anchor, LogAfter};
use crate::checkpoint::carry::Carried;
use crate::checkpoint::plan::{Checkpoint, Written};
use crate::commit::commits::Commits;
use crate::commit::limits::{Limits, Load};
use crate::commit::room::{Leave, Room};
use crate::commit::sharing::Sharing;
use crate::commit::writer::folding::{Folding, Tidying};
use crate::commit::writer::running::{BackOff, Patience, Running};
use crate::commit::writer::spare::Spares;
use crate::file::page_file::PageFile;
use crate::frames::frame::{MAX_SLAB_FRAMES, Owner};
use crate::ids::{CommitNumber, PAGE_LEN, Stamp};
use crate::log::edits::Redo;
use crate::log::format::{Cursor, Layout, Position};
use crate::memory::draft::{Draft, Overflow};
use crate::memory::overlay::Patching;
use crate::memory::patches::Workbench;
use crate::memory::tally::Backlog;
use crate::memory::version::Version;
use crate::stored::debt::Debt;
use crate::stored::frame_spill::spill_frames;
use crate::stored::page_writer::{Pace, Placement};
use crate::stored::store::Store;

/// A record's buffer is kept for the next transaction up to this size.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

#[derive(Debug)]
pub(crate) struct Writer {
    limits: Limits,
    /// Whether checkpoints and timed syncs may run on threads of their own.
    threads: bool,
    anchor: Arc<Mutex<Anchor>>,
    commits: Arc<Commits>,
    applied: Arc<Version>,
    spares: Spares,
    stage: Stage,
    pub(crate) sharing: Sharing,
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
    /// What the commits after `checkpointed` have changed.
    fresh: Backlog,
    /// The patches that the last finished checkpoint did not fold.
    carried: Carried,
    /// The bytes of the long moves in the records from `log_start` on.
    moved_bytes: u64,
    running: Option<Running>,
    back_off: BackOff,
    room: Room,
    /// The commit at which a relocation last failed to shorten the file. Tidying does not try again
    /// until there is a later one.
    pub(crate) packed_at: Option<CommitNumber>,
    tidying: Tidying,
    /// The buffer of the last log record, which the next transaction reuses.
    buffer: Vec<u8>,
    workbench: Workbench,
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
        let superblock = anchor.lock().superblock().clone();
        let unclean = !superblock.log.extents.is_empty();
        let applied = commits.published();
        let carried = Carried::opened(Stamp::of(superblock.commit), &applied);
        Self {
            limits,
            threads,
            sharing: Sharing::new(applied.store(), &anchor, threads),
            anchor,
            commits,
            stage: if unclean { Stage::Replayed } else { Stage::Untouched },
            log: Layout::default(),
            cursor: Cursor::default(),
            log_is_torn: false,
            log_start: Position::default(),
            checkpointed: applied.commit,
            applied,
            spares: Spares::default(),
            fresh: Backlog::default(),
            carried,
            moved_bytes: 0,
            running: None,
            back_off: BackOff::default(),
            room: Room::default(),
            packed_at: None,
            tidying: Tidying::Idle,
            buffer: Vec::new(),
            workbench: Workbench::default(),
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

    pub(crate) fn commits(&self) -> &Arc<Commits> {
        &self.commits
    }

    /// Readies the file for its first write. It makes both copies of the superblock durable and,
    /// after a crash, stores the replayed log as a checkpoint.
    pub(crate) fn prepare(&mut self) -> Result<()> {
        self.applied.file().ensure_running()?;
        if self.stage != Stage::Writing {
            self.sharing.shut_out_old_programs()?;
            self.file().fill_holes();
            self.anchor.lock().confirm()?;
            if self.stage == Stage::Replayed {
                let replayed = self.applied.clone();
                self.checkpoint_now(&replayed, LogAfter::Ends, Placement::Lowest, Folding::Steady)?;
            }
            self.commits.hold_back()?;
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
        self.keep_pace()?;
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
        let spare = self.spares.take(&self.applied, &self.buffer);
        let version = spare.unwrap_or_else(|| Version::clone(&self.applied));
        let mut draft = Draft::unlogged(version, limit_pages);
        draft.redo =
            Redo::new(std::mem::take(&mut self.buffer), limits.record_bytes(), self.moved_bytes);
        draft.tally.checkpointed = Stamp::of(self.checkpointed);
        draft.tally.owner = Owner::Writer;
        draft.overflow = Overflow::Spill;
        // Frames keep the account of a full disk simple: each has its page set aside.
        if limits.allow_patches(self.carried.memory_bytes, self.store().patch_memory.bytes())
            && !self.store().is_short()
        {
            draft.patching = Patching::Asked;
            draft.workbench = std::mem::take(&mut self.workbench);
        }
        Ok(draft)
    }

    /// Takes back a draft that changed nothing, for the next transaction to reuse.
    pub(crate) fn take_back(&mut self, mut draft: Draft) {
        // A space that it only opened has an overlay, for which no commit has set room aside.
        let buffer = draft.redo.take().filter(|_| draft.opened.is_empty());
        if let Some(buffer) = buffer.filter(|buffer| buffer.capacity() <= KEPT_BUFFER_BYTES) {
            self.buffer = buffer;
            self.spares.add_unchanged(draft.version);
        }
    }

    /// Moves frames to the file for as long as old snapshots keep them above the budget. If the
    /// file has no room, or is in memory itself, they stay where they are.
    pub(crate) fn relieve_memory(&mut self) {
        if self.file().is_in_memory {
            return;
        }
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
        running + if self.has_unstored_commits() { self.applied.footprint(None).pages } else { 0 }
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
        self.fresh.pages > 0 || self.log_bytes() > 0
    }

    /// The bytes that are set aside for the log.
    pub(crate) fn log_capacity(&self) -> u64 {
        self.log.bytes()
    }

    /// The memory that commits hold.
    fn dirty_pages(&self) -> u64 {
        let carried = self.limits.carried_pages(self.carried.memory_bytes);
        let Some(running) = &self.running else { return carried + self.fresh.memory_pages() };
        // The running checkpoint also holds the lists of patches that later commits have replaced.
        let held = self.carried.memory_bytes + running.backlog.patch_bytes;
        let all = self.store().patch_memory.bytes();
        let replaced = all.saturating_sub(held + self.fresh.patch_bytes).min(held);
        carried + self.fresh.memory_pages() + running.backlog.memory_pages() + replaced / PAGE_LEN
    }

    /// What the commits since the log position `since` have left for the next checkpoint.
    fn load(&self, since: Position) -> Load {
        let log_bytes = self.cursor.position.0 - since.0;
        Load { fresh: self.fresh, log_bytes, carried_bytes: self.carried.memory_bytes }
    }

    fn log_bytes(&self) -> u64 {
        self.cursor.position.0 - self.log_start.0
    }

    /// Stores every commit so far, and waits for that. It does nothing if all are stored and the
    /// log is already as `log` asks.
    pub(crate) fn checkpoint(&mut self, log: LogAfter, placement: Placement) -> Result<()> {
        self.checkpoint_with(log, placement, Folding::Steady)
    }

    pub(crate) fn checkpoint_with(
        &mut self,
        log: LogAfter,
        placement: Placement,
        folding: Folding,
    ) -> Result<()> {
        self.prepare()?;
        self.settle(Patience::Wait)?;
        self.anchor.lock().confirm()?;
        let frees_log = matches!(log, LogAfter::Ends) && !self.log.extents.is_empty();
        if frees_log || self.has_unstored_commits() {
            self.checkpoint_now(&self.applied.clone(), log, placement, folding)?;
        }
        Ok(())
    }

    pub(crate) fn log_resumes(&self) -> LogAfter {
        LogAfter::Resumes(self.cursor)
    }

    fn plan(
        &mut self,
        version: Arc<Version>,
        placement: Placement,
        folding: Folding,
    ) -> Checkpoint {
        let footprint = version.footprint(None);
        let fold_pages = self.pages_to_fold(&version, footprint, folding);
        Checkpoint {
            anchor: self.anchor.clone(),
            version,
            log: self.log_resumes(),
            placement,
            pace: Pace::Alone,
            relocation: None,
            debt: Debt::new(footprint.pages + fold_pages),
            carried: self.carried.clone(),
            fold_pages,
        }
    }

    /// Stores `version`, which holds every commit, and makes it the applied one.
    fn checkpoint_now(
        &mut self,
        version: &Arc<Version>,
        log: LogAfter,
        placement: Placement,
        folding: Folding,
    ) -> Result<()> {
        let written = Checkpoint { log, ..self.plan(version.clone(), placement, folding) }.run()?;
        if let LogAfter::Ends = log {
            (self.log, self.cursor, self.log_is_torn) = Default::default();
        }
        (self.checkpointed, self.fresh, self.moved_bytes) = (version.commit, Backlog::default(), 0);
        self.applied = version.clone();
        self.adopt(written, self.cursor.position)
    }

    /// Rebases the applied version onto a checkpoint, which covers the log up to `log_position`.
    fn adopt(&mut self, written: Written, log_position: Position) -> Result<()> {
        let Written { epoch, stored, carried } = written;
        self.spares = Spares::default();
        let rebased = self.applied.rebased(&stored, epoch);
        let (rebased, thinned) = rebased.map_err(|error| stored.file().stop(error))?;
        (self.applied, self.carried) = (Arc::new(rebased), carried);
        self.fresh.pages = self.fresh.pages.saturating_sub(thinned.patched_pages);
        self.fresh.add(thinned);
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
