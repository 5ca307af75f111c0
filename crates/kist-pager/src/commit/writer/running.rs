//! Starts the one checkpoint that may run beside the writers, and collects its outcome.
//!
//! It normally runs on a thread of its own. Upkeep runs it on the caller's thread, without the
//! write lock. On a simulated disk it takes one step as each transaction begins, so that a run can
//! be repeated.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::thread;
use std::time::Duration;

use fmt_space::{ErrorKind, Result};

use crate::checkpoint::plan::{Checkpoint, Written};
use crate::checkpoint::table_builder::Relocation;
use crate::commit::writer::Writer;
use crate::commit::writer::folding::Folding;
use crate::ids::CommitNumber;
use crate::log::edits::MAX_MOVED_BYTES;
use crate::log::format::Position;
use crate::memory::tally::Backlog;
use crate::memory::version::Version;
use crate::stored::debt::Debt;
use crate::stored::page_writer::{Pace, Placement};

/// After a failure, the next checkpoint in the background waits for this many commits, and for
/// twice as many after each further one. The limits on memory and the log end the wait.
const FIRST_BACK_OFF_COMMITS: u64 = 16;

/// Without threads, a checkpoint lasts up to this many commits, so that a simulation also meets
/// several commits beside one checkpoint.
const LINGERING: u64 = 3;

/// A writer that is ahead of the running checkpoint looks again after this long.
const PACING_STEP: Duration = Duration::from_micros(200);

type Outcome = Result<Written>;

/// A checkpoint that has started and is not adopted yet. Its counts are the writer's at that
/// start.
#[derive(Debug)]
pub(super) struct Running {
    pub(super) version: Arc<Version>,
    pub(super) backlog: Backlog,
    pub(super) debt: Debt,
    moved_bytes: u64,
    log_position: Position,
    progress: Progress,
    /// Without threads, how many more transactions begin before it takes its last step.
    lingers: u64,
}

#[derive(Debug)]
enum Progress {
    /// It runs outside the write lock, and will send its outcome.
    Elsewhere(Receiver<Outcome>),
    /// There are no threads, and the writer has yet to write the pages.
    Waiting(Checkpoint),
    /// There are no threads, and the writer has yet to update the superblock.
    Written(Checkpoint, Box<Written>),
}

/// Whether to wait for a running checkpoint, or only to see whether it has finished.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patience {
    Wait,
    Poll,
}

/// How long to hold off background checkpoints after one has failed.
#[derive(Debug, Default)]
pub(super) struct BackOff {
    commits: u64,
    until: CommitNumber,
}

/// A checkpoint for the caller to run without the write lock.
pub(crate) struct Job {
    checkpoint: Checkpoint,
    outcome: SyncSender<Outcome>,
}

impl Job {
    /// Runs the checkpoint, and returns how many pages it wrote.
    pub(crate) fn run(self) -> Result<u64> {
        let debt = self.checkpoint.debt.clone();
        // `run` consumes the checkpoint, so this thread has dropped its handles to the file before
        // it sends the outcome. That is why nobody needs to join the thread.
        let stored = self.checkpoint.run();
        let failure = stored.as_ref().err().cloned();
        // The writer keeps the other end until it has the outcome.
        let _ = self.outcome.send(stored);
        failure.map_or(Ok(debt.written()), Err)
    }
}

impl Writer {
    pub(super) fn start_checkpoint_if_due(&mut self) {
        let is_wanted = self.limits.wants_checkpoint(self.load(self.log_start))
            || self.moved_bytes >= MAX_MOVED_BYTES / 2;
        if !is_wanted || self.running.is_some() || self.applied.commit < self.back_off.until {
            return;
        }
        let checkpoint = self.plan_beside(Placement::Runs, Folding::Steady, None);
        let debt = checkpoint.debt.clone();
        if self.threads {
            let (outcome, receiver) = mpsc::sync_channel(1);
            let job = Job { checkpoint: checkpoint.clone(), outcome };
            let thread = thread::Builder::new().name("kist-checkpoint".into());
            if thread.spawn(move || job.run().is_ok()).is_ok() {
                return self.mark_running(Progress::Elsewhere(receiver), debt);
            }
        }
        self.mark_running(Progress::Waiting(checkpoint), debt);
    }

    /// Hands out a checkpoint that fills the lowest free pages, and may also move pages there.
    pub(crate) fn start_job(&mut self, relocation: Option<Relocation>) -> Result<Job> {
        self.settle(Patience::Wait)?;
        let checkpoint = self.plan_beside(Placement::Lowest, Folding::Eager, relocation);
        let (outcome, receiver) = mpsc::sync_channel(1);
        self.mark_running(Progress::Elsewhere(receiver), checkpoint.debt.clone());
        Ok(Job { checkpoint, outcome })
    }

    pub(crate) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    fn plan_beside(
        &mut self,
        placement: Placement,
        folding: Folding,
        relocation: Option<Relocation>,
    ) -> Checkpoint {
        let plan = self.plan(self.applied.clone(), placement, folding);
        let moved = relocation.map_or(0, |relocation| relocation.allowance);
        let debt = Debt::new(plan.debt.left() + moved);
        Checkpoint { relocation, debt, pace: Pace::BesideWriters, ..plan }
    }

    fn mark_running(&mut self, progress: Progress, debt: Debt) {
        let (version, backlog) = (self.applied.clone(), std::mem::take(&mut self.fresh));
        self.checkpointed = version.commit;
        self.room.forget();
        let lingers = version.commit.get() % LINGERING;
        let (moved_bytes, log_position) = (self.moved_bytes, self.cursor.position);
        self.running =
            Some(Running { version, backlog, debt, moved_bytes, log_position, progress, lingers });
    }

    /// Holds a writer back while it is ahead of the running checkpoint, so that many commits each
    /// wait a little, and none for the whole checkpoint. Writers may go half the way to the next
    /// checkpoint at once, and the rest as this one advances.
    pub(super) fn keep_pace(&mut self) -> Result<()> {
        while let Some(running @ Running { progress: Progress::Elsewhere(_), .. }) = &self.running
            && self.limits.pressure(self.load(running.log_position))
                > running.debt.share_paid().midpoint(1.0)
        {
            thread::sleep(PACING_STEP);
            self.settle(Patience::Poll)?;
        }
        Ok(())
    }

    /// Adopts the running checkpoint if it has ended. One that failed without stopping the file is
    /// forgotten: its commits are still in the log, and a later checkpoint tries again.
    pub(crate) fn settle(&mut self, patience: Patience) -> Result<()> {
        while let Some(mut running) = self.running.take() {
            match running.advance(patience) {
                Some(Ok(written)) => {
                    self.moved_bytes -= running.moved_bytes;
                    self.adopt(written, running.log_position)?;
                }
                Some(Err(_)) => {
                    self.fresh.add(running.backlog);
                    self.room.forget();
                    self.back_off.lengthen(self.applied.commit);
                }
                None => self.running = Some(running),
            }
            if patience == Patience::Poll {
                break;
            }
        }
        self.applied.file().ensure_running()
    }
}

impl BackOff {
    fn lengthen(&mut self, now: CommitNumber) {
        self.commits = self.commits.saturating_mul(2).max(FIRST_BACK_OFF_COMMITS);
        self.until = CommitNumber(now.get().saturating_add(self.commits));
    }
}

impl Running {
    fn advance(&mut self, patience: Patience) -> Option<Outcome> {
        let died = || {
            let file = self.version.file();
            Err(file.stop(file.error(ErrorKind::Stopped, "a checkpoint panicked")))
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
                Ok(written) => {
                    self.progress = Progress::Written(checkpoint.clone(), Box::new(written));
                    None
                }
                Err(error) => Some(Err(error)),
            },
            Progress::Written(..) if patience == Patience::Poll && self.lingers > 0 => {
                self.lingers -= 1;
                None
            }
            Progress::Written(checkpoint, written) => {
                Some(checkpoint.make_durable(Written::clone(written)))
            }
        }
    }
}
