//! What the write lock guards: the applied version, the end of the log, and the one checkpoint
//! that may be running.
//!
//! A checkpoint starts and is folded in only under this lock, between transactions. So checkpoints
//! follow each other in commit order, and each builds on the epoch of the one before.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::thread::{self, JoinHandle};

use fmt_space::{ErrorKind, Result};
use parking_lot::Mutex;

use crate::anchor::{Anchor, LogAfter};
use crate::checkpoint::Checkpoint;
use crate::commits::Commits;
use crate::draft::{Draft, Overflow};
use crate::epoch::Epoch;
use crate::log::{self, Cursor, Layout, Position};
use crate::overlay::Stamp;
use crate::page_writer::{Pace, Placement};
use crate::redo::{MAX_MOVED_BYTES, Redo};
use crate::table_builder::Relocation;
use crate::version::{CommitNumber, Version};
use crate::{Durability, Options};

/// A record's buffer is kept for the next transaction up to this size.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

pub(crate) type Outcome = Result<Arc<Epoch>>;

#[derive(Debug)]
pub(crate) struct Writer {
    options: Options,
    anchor: Arc<Mutex<Anchor>>,
    commits: Arc<Commits>,
    applied: Arc<Version>,
    stage: Stage,
    /// The anchor's layout as last seen. A checkpoint only adds room beyond it.
    log: Layout,
    cursor: Cursor,
    /// Where the records begin that no finished checkpoint covers.
    log_start: Position,
    /// The commit that the latest checkpoint took, and the pages dirtied since.
    checkpointed: CommitNumber,
    fresh_pages: u64,
    /// The bytes of the long moves in the records from `log_start` on.
    moved_bytes: u64,
    running: Option<Running>,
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

#[derive(Debug)]
struct Running {
    version: Arc<Version>,
    pages: u64,
    moved_bytes: u64,
    log_position: Position,
    progress: Progress,
}

#[derive(Debug)]
enum Progress {
    Elsewhere(Receiver<Outcome>),
    /// Without threads, the two steps are taken here.
    Waiting(Checkpoint),
    Written(Checkpoint, Arc<Epoch>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Patience {
    Wait,
    Poll,
}

impl Writer {
    pub(crate) fn new(
        options: &Options,
        anchor: Arc<Mutex<Anchor>>,
        commits: Arc<Commits>,
    ) -> Self {
        let unclean = !anchor.lock().superblock().log.extents.is_empty();
        let applied = commits.published();
        Self {
            options: options.clone(),
            anchor,
            commits,
            stage: if unclean { Stage::Replayed } else { Stage::Untouched },
            log: Layout::default(),
            cursor: Cursor::default(),
            log_start: Position::default(),
            checkpointed: applied.commit,
            applied,
            fresh_pages: 0,
            moved_bytes: 0,
            running: None,
            buffer: Vec::new(),
            flusher: None,
        }
    }

    pub(crate) fn applied(&self) -> &Arc<Version> {
        &self.applied
    }

    /// Whether the file differs from how a clean close leaves it.
    pub(crate) fn has_touched_file(&self) -> bool {
        self.stage != Stage::Untouched
    }

    /// Readies the file for writes.
    pub(crate) fn prepare(&mut self) -> Result<()> {
        self.applied.store().ensure_running()?;
        if self.stage != Stage::Writing {
            self.anchor.lock().confirm()?;
            if self.stage == Stage::Replayed {
                self.checkpoint_now(&self.applied.clone(), LogAfter::Ends, Placement::Lowest)?;
            }
            self.stage = Stage::Writing;
        }
        Ok(())
    }

    pub(crate) fn begin(&mut self) -> Result<Draft> {
        self.prepare()?;
        self.settle(Patience::Poll)?;
        let limits = self.options.limits;
        while limits.are_reached(self.dirty_pages(), self.log_bytes()) {
            if self.running.is_some() {
                self.settle(Patience::Wait)?;
            } else {
                self.checkpoint(LogAfter::Resumes(self.cursor), Placement::Runs)?;
            }
        }
        let limit_pages = limits.transaction_pages(self.dirty_pages());
        let mut draft = Draft::unlogged(Version::clone(&self.applied), limit_pages);
        draft.redo =
            Redo::new(std::mem::take(&mut self.buffer), limits.record_bytes(), self.moved_bytes);
        draft.tally.checkpointed = Stamp::of(self.checkpointed);
        draft.overflow = Overflow::Spill;
        Ok(draft)
    }

    /// Makes `draft` the applied version.
    pub(crate) fn commit(&mut self, mut draft: Draft, durability: Durability) -> Result<()> {
        let mut version = draft.version;
        version.commit = version.commit.next();
        // A log that cannot grow, as on a full disk, leaves the same way as a large transaction.
        let Some(mut record) =
            draft.redo.take().filter(|record| self.make_room(record.len()).is_ok())
        else {
            return self.commit_as_checkpoint(version);
        };
        if durability == Durability::EverySecond && self.options.threads && self.flusher.is_none() {
            self.flusher = Some(self.commits.start_flusher()?);
        }
        let (store, synced) = (version.store(), self.commits.synced());
        self.cursor =
            log::append(store, &self.log, self.cursor, &mut record, version.commit, synced)
                .map_err(|error| store.stop(error))?;
        if record.capacity() <= KEPT_BUFFER_BYTES {
            self.buffer = record;
        }
        self.applied = Arc::new(version);
        self.commits.apply(self.applied.clone(), durability);
        self.fresh_pages += draft.tally.fresh_pages;
        self.moved_bytes = draft.redo.moved_bytes();
        if self.running.is_none()
            && (self.options.limits.wants_checkpoint(self.fresh_pages, self.log_bytes())
                || self.moved_bytes >= MAX_MOVED_BYTES / 2)
        {
            self.start_in_background();
        }
        Ok(())
    }

    fn commit_as_checkpoint(&mut self, mut version: Version) -> Result<()> {
        let earlier = self.running.as_ref().map(|running| running.version.clone());
        self.settle(Patience::Wait)?;
        if let Some(earlier) = earlier
            && !Arc::ptr_eq(&version.epoch, &self.applied.epoch)
        {
            version = version.rebased(&earlier, self.applied.epoch.clone())?;
        }
        self.checkpoint_now(&Arc::new(version), LogAfter::Resumes(self.cursor), Placement::Runs)
    }

    fn make_room(&mut self, record_bytes: usize) -> Result<()> {
        while !self.log.has_room(self.cursor, record_bytes) {
            let mut anchor = self.anchor.lock();
            let log = &anchor.superblock().log;
            if !log.has_room(self.cursor, record_bytes) {
                let pages = self.options.limits.extent_pages(log.bytes().max(record_bytes as u64));
                anchor.grow_log(pages)?;
            }
            self.log = anchor.superblock().log.clone();
        }
        Ok(())
    }

    fn dirty_pages(&self) -> u64 {
        self.fresh_pages + self.running.as_ref().map_or(0, |running| running.pages)
    }

    fn log_bytes(&self) -> u64 {
        self.cursor.position.0 - self.log_start.0
    }

    /// Stores every commit so far, unless all are stored and the log is as asked.
    pub(crate) fn checkpoint(&mut self, log: LogAfter, placement: Placement) -> Result<()> {
        self.prepare()?;
        self.settle(Patience::Wait)?;
        let frees_log = matches!(log, LogAfter::Ends) && !self.log.extents.is_empty();
        if frees_log || self.fresh_pages > 0 || self.log_bytes() > 0 {
            self.checkpoint_now(&self.applied.clone(), log, placement)?;
        }
        Ok(())
    }

    pub(crate) fn log_resumes(&self) -> LogAfter {
        LogAfter::Resumes(self.cursor)
    }

    fn plan(&self, version: Arc<Version>, placement: Placement, pace: Pace) -> Checkpoint {
        let (anchor, log) = (self.anchor.clone(), self.log_resumes());
        Checkpoint { anchor, version, log, placement, pace, relocation: None }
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
            (self.log, self.cursor) = Default::default();
        }
        (self.checkpointed, self.fresh_pages, self.moved_bytes) = (version.commit, 0, 0);
        self.applied = version.clone();
        self.fold_in(version, epoch, self.cursor.position)
    }

    fn start_in_background(&mut self) {
        let checkpoint = self.plan(self.applied.clone(), Placement::Runs, Pace::BesideWriters);
        if self.options.threads {
            let (sender, receiver) = mpsc::sync_channel(1);
            let job = checkpoint.clone();
            // `run` lets go of the file before the outcome is sent, so nobody needs to join.
            let thread = thread::Builder::new().name("kist-checkpoint".into());
            if thread.spawn(move || sender.send(job.run()).is_ok()).is_ok() {
                return self.mark_running(Progress::Elsewhere(receiver));
            }
        }
        self.mark_running(Progress::Waiting(checkpoint));
    }

    /// Hands out a checkpoint that also moves pages, for the caller to run without the lock.
    pub(crate) fn start_relocation(
        &mut self,
        relocation: Relocation,
    ) -> Result<(Checkpoint, SyncSender<Outcome>)> {
        self.settle(Patience::Wait)?;
        let plan = self.plan(self.applied.clone(), Placement::Lowest, Pace::BesideWriters);
        let (sender, receiver) = mpsc::sync_channel(1);
        self.mark_running(Progress::Elsewhere(receiver));
        Ok((Checkpoint { relocation: Some(relocation), ..plan }, sender))
    }

    fn mark_running(&mut self, progress: Progress) {
        let (version, pages) = (self.applied.clone(), std::mem::take(&mut self.fresh_pages));
        self.checkpointed = version.commit;
        let (moved_bytes, log_position) = (self.moved_bytes, self.cursor.position);
        self.running = Some(Running { version, pages, moved_bytes, log_position, progress });
    }

    /// Folds in the running checkpoint once it has ended. One that failed without stopping the
    /// store is forgotten: its commits are still in the log, and the next one tries again.
    fn settle(&mut self, patience: Patience) -> Result<()> {
        while let Some(mut running) = self.running.take() {
            match running.advance(patience) {
                Some(Ok(epoch)) => {
                    self.moved_bytes -= running.moved_bytes;
                    self.fold_in(&running.version, epoch, running.log_position)?;
                }
                Some(Err(_)) => self.fresh_pages += running.pages,
                None => self.running = Some(running),
            }
            if patience == Patience::Poll {
                break;
            }
        }
        self.applied.store().ensure_running()
    }

    fn fold_in(
        &mut self,
        stored: &Version,
        epoch: Arc<Epoch>,
        log_position: Position,
    ) -> Result<()> {
        let rebased = self.applied.rebased(stored, epoch);
        self.applied = Arc::new(rebased.map_err(|error| stored.store().stop(error))?);
        self.log_start = log_position;
        self.commits.rebase(self.applied.clone(), stored.commit);
        Ok(())
    }

    /// Waits for the threads, so that none outlives the pager with the file in hand.
    pub(crate) fn stop_threads(&mut self) {
        // The caller's next step meets the same error.
        let _ = self.settle(Patience::Wait);
        self.commits.stop_flusher();
        if let Some(flusher) = self.flusher.take() {
            let _ = flusher.join();
        }
    }
}

impl Running {
    fn advance(&mut self, patience: Patience) -> Option<Outcome> {
        let died = || {
            let store = self.version.store();
            Err(store.stop(store.error(ErrorKind::Stopped, "a checkpoint panicked")))
        };
        match &self.progress {
            Progress::Elsewhere(receiver) if patience == Patience::Wait => {
                Some(receiver.recv().unwrap_or_else(|_| died()))
            }
            Progress::Elsewhere(receiver) => match receiver.try_recv() {
                Ok(outcome) => Some(outcome),
                Err(TryRecvError::Empty) => None,
                Err(TryRecvError::Disconnected) => Some(died()),
            },
            Progress::Waiting(checkpoint) => match checkpoint.write_pages() {
                Ok(epoch) => {
                    self.progress = Progress::Written(checkpoint.clone(), epoch);
                    None
                }
                Err(error) => Some(Err(error)),
            },
            Progress::Written(checkpoint, epoch) => Some(checkpoint.make_durable(epoch.clone())),
        }
    }
}
