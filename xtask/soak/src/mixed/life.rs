//! The worker of the mixed load: the writers, and the threads that read beside them.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use kistdb::{Access, Database, Options, Snapshot};
use serde::{Deserialize, Serialize};

use super::model::Model;
use super::step::{Step, WriterId};
use super::store;
use crate::ensure_sound;
use crate::job::{Report, or_fail};
use crate::size::Size;

/// One process's time with the file, from opening it to a kill or to closing it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Life {
    pub(super) path: PathBuf,
    /// An empty folder for the backups.
    pub(super) backups: PathBuf,
    pub(super) seed: u64,
    /// The memory budget, if it is not the default.
    pub(super) budget: Option<Size>,
    pub(super) span: Span,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Span {
    /// Everything runs at full speed, and compaction runs too.
    UntilKilled,
    /// The load is paced, so that the sizes do not follow the machine's other work. Nothing
    /// compacts, since that would hide a file that grows.
    For(Duration),
}

/// How much each thread does.
struct Pace {
    step_interval: Duration,
    snapshot_interval: Duration,
    held_snapshots: usize,
    backup_interval: Duration,
    /// How long an optimistic transaction is left open.
    open_transaction: Duration,
}

impl Pace {
    const FAST: Self = Self {
        step_interval: Duration::ZERO,
        snapshot_interval: Duration::from_millis(100),
        held_snapshots: 2,
        backup_interval: Duration::from_millis(300),
        open_transaction: Duration::from_millis(500),
    };
    const STEADY: Self = Self {
        step_interval: Duration::from_millis(8),
        snapshot_interval: Duration::from_millis(500),
        held_snapshots: 24,
        backup_interval: Duration::from_secs(4),
        open_transaction: Duration::from_secs(15),
    };
}

/// What the threads of a life share.
struct Running<'a> {
    life: &'a Life,
    db: Database,
    pace: Pace,
    end: Option<Instant>,
}

impl Life {
    pub(crate) fn run(&self) -> Result<()> {
        let mut options = Options::new();
        if let Some(budget) = self.budget {
            options = options.memory_budget(budget.bytes());
        }
        let db = options.open(&self.path)?;
        let (pace, end) = match self.span {
            Span::UntilKilled => (Pace::FAST, None),
            Span::For(time) => (Pace::STEADY, Some(Instant::now() + time)),
        };
        // The supervisor compares the file with a model that was replayed from the first step, so
        // this process can start its own models from the file.
        let first = db.snapshot();
        let running = Running { life: self, db, pace, end };
        thread::scope(|threads| {
            let running = &running;
            for writer in WriterId::all() {
                threads.spawn(move || or_fail(running.write(writer)));
            }
            threads.spawn(|| or_fail(running.leave_transactions_open()));
            if end.is_none() {
                threads.spawn(|| or_fail(running.compact()));
            }
            or_fail(store::read(&first).map(|model| {
                let copy = model.clone();
                threads.spawn(move || or_fail(running.hold_snapshots(copy).context("a snapshot")));
                threads.spawn(move || or_fail(running.back_up(model).context("a backup")));
            }));
            drop(first);
        });
        Ok(running.db.close()?)
    }
}

impl Running<'_> {
    /// Sleeps for `time` or until the life ends, and says whether the life goes on.
    fn pause(&self, time: Duration) -> bool {
        let left = self.end.map(|end| end.saturating_duration_since(Instant::now()));
        thread::sleep(left.map_or(time, |left| left.min(time)));
        left.is_none_or(|left| left > time)
    }

    fn write(&self, writer: WriterId) -> Result<()> {
        let mut number = store::read_progress(&self.db.snapshot())?[writer.index()];
        loop {
            let start = Instant::now();
            number = number.next();
            store::commit(&self.db, &Step::new(self.life.seed, writer, number))?;
            Report::Committed(writer, number).send();
            if !self.pause(self.pace.step_interval.saturating_sub(start.elapsed())) {
                return Ok(());
            }
        }
    }

    /// While an optimistic transaction is open, the database must remember the commits of others.
    fn leave_transactions_open(&self) -> Result<()> {
        loop {
            let tx = self.db.begin_optimistic()?;
            let before = tx.open(store::ACCOUNTS)?.get(&0)?;
            let goes_on = self.pause(self.pace.open_transaction);
            let after = tx.open(store::ACCOUNTS)?.get(&0)?;
            ensure!(before == after, "an open transaction read {before:?}, and then {after:?}");
            tx.rollback()?;
            if !goes_on {
                return Ok(());
            }
        }
    }

    fn compact(&self) -> Result<()> {
        while self.pause(Duration::from_secs(1)) {
            self.db.compact().context("compact failed")?;
        }
        Ok(())
    }

    /// Releases the snapshots in random order, so that a few grow much older than the rest.
    fn hold_snapshots(&self, mut model: Model) -> Result<()> {
        let mut rng = Rng::with_seed(self.life.seed);
        let mut held = Vec::new();
        while self.pause(self.pace.snapshot_interval) {
            let snapshot = self.db.snapshot();
            let progress = store::read_progress(&snapshot)?;
            model.advance(self.life.seed, progress)?;
            held.push(HeldSnapshot { snapshot, expected: model.digest() });
            if held.len() > self.pace.held_snapshots {
                held.swap_remove(rng.usize(..held.len())).release()?;
            }
        }
        held.into_iter().try_for_each(HeldSnapshot::release)
    }

    fn back_up(&self, mut model: Model) -> Result<()> {
        let path = self.life.backups.join("backup.kist");
        while self.pause(self.pace.backup_interval) {
            // The copy must be no older than what could be read before it began.
            model.advance(self.life.seed, store::read_progress(&self.db.snapshot())?)?;
            self.db.backup(&path)?;
            verify_file(&path, self.life.seed, &mut model)?;
            fs::remove_file(&path)?;
            Report::BackupMatched.send();
        }
        Ok(())
    }
}

/// Copies of the model would count as the database's memory, so only a digest is kept.
struct HeldSnapshot {
    snapshot: Snapshot,
    expected: u64,
}

impl HeldSnapshot {
    fn release(self) -> Result<()> {
        let found = store::read(&self.snapshot)?;
        ensure!(found.digest() == self.expected, "it is not the model at {:?}", found.progress());
        Report::SnapshotMatched.send();
        Ok(())
    }
}

/// Checks the file, advances `model` to the steps that the file claims, and compares the two.
///
/// The file is only read, so after a kill its recovery is left for the next life, and its kill.
pub(super) fn verify_file(path: &Path, seed: u64, model: &mut Model) -> Result<()> {
    let db = Options::new().access(Access::Read).open(path)?;
    ensure_sound(&db)?;
    let found = store::read(&db.snapshot())?;
    model.advance(seed, found.progress())?;
    model.ensure_matches(&found)
}
