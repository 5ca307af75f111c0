//! The mixed load: many short lives that end in a kill, then one long life on the same file.
//!
//! The worker reports each commit once it has returned. After every life the file must pass the
//! check, hold each reported step, and equal the model. The live data is bounded, so in the long life
//! the file and the memory must stay under their caps and level off.

mod life;
mod model;
mod step;
mod store;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fmt, mem};

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use kistdb::Database;
use tempfile::TempDir;

pub(crate) use self::life::Life;
use self::life::Span;
use self::model::{Model, Progress};
use self::step::WRITERS;
pub(crate) use self::step::{StepNumber, WriterId};
use crate::job::{Job, Report};
use crate::size::Size;
use crate::usage::{Caps, Usage};
use crate::worker::{Event, STUCK_AFTER, Worker};

/// A shorter life is still warming up in its middle third, and is held to the caps alone.
const LEVEL_AFTER: Duration = Duration::from_mins(3);

/// One life in three has this budget, so that kills also meet spills and frequent checkpoints.
const TIGHT_BUDGET: Size = Size::mib(1);

pub(crate) fn run(folder: &Path, seed: u64, time: Duration, budget: Size) -> Result<()> {
    let mut supervisor = Supervisor::new(folder, seed)?;
    supervisor.kill_repeatedly(time / 3)?;
    supervisor.leave_running(time * 2 / 3, budget).context("in the long life")
}

fn caps(budget: Size) -> Caps {
    // 24 snapshots are held, beside those of a backup and a transaction. Each may keep a checkpoint
    // of about 12 MB, and in the file the pages changed since, which average under half the budget.
    let versions = Size::mb(26 * (12 + budget.bytes() / 2_000_000));
    // The documented limit of the history that an open optimistic transaction keeps.
    let history = Size::mib(64);
    // The worker's own models, and the second database that a backup writes.
    let worker = Size::mib(48);
    Caps { file: versions + budget, heap: budget + history + worker }
}

struct Supervisor {
    folder: PathBuf,
    path: PathBuf,
    seed: u64,
    model: Model,
    acknowledged: Progress,
    tally: Tally,
}

impl Supervisor {
    fn new(folder: &Path, seed: u64) -> Result<Self> {
        let path = folder.join("mixed.kist");
        // An early kill could otherwise leave no file to verify.
        Database::open(&path)?.close()?;
        let (model, acknowledged, tally) = Default::default();
        Ok(Self { folder: folder.to_owned(), path, seed, model, acknowledged, tally })
    }

    /// Dropping the folder removes what a killed backup left.
    fn start(&self, budget: Option<Size>, span: Span) -> Result<(TempDir, Worker)> {
        let backups = tempfile::tempdir_in(&self.folder)?;
        let (path, seed) = (self.path.clone(), self.seed);
        let life = Life { path, backups: backups.path().to_owned(), seed, budget, span };
        Ok((backups, Worker::start(&Job::Mixed(life))?))
    }

    fn kill_repeatedly(&mut self, time: Duration) -> Result<()> {
        let (start, mut rng, mut kills) = (Instant::now(), Rng::with_seed(self.seed), 0);
        while start.elapsed() < time {
            kills += 1;
            let budget = (kills % 3 == 0).then_some(TIGHT_BUDGET);
            // The shortest lives end while the file is being recovered.
            let millis = if rng.u32(..3) == 0 { rng.u64(..100) } else { rng.u64(100..2500) };
            self.kill_after(Duration::from_millis(millis), budget)
                .with_context(|| format!("in life {kills}, which was to last {millis} ms"))?;
        }
        let tally = mem::take(&mut self.tally);
        println!("mixed: {kills} kills in {:.0?} lost nothing: {tally}", start.elapsed());
        ensure!(tally.commits > 0, "no life committed anything before its kill");
        Ok(())
    }

    fn kill_after(&mut self, time: Duration, budget: Option<Size>) -> Result<()> {
        let (_backups, mut worker) = self.start(budget, Span::UntilKilled)?;
        let start = Instant::now();
        while start.elapsed() < time {
            if let Event::Report(report) = worker.poll()? {
                self.note(report)?;
            }
        }
        worker.kill()?.into_iter().try_for_each(|report| self.note(report))?;
        self.verify()
    }

    fn leave_running(&mut self, time: Duration, budget: Size) -> Result<()> {
        let (_backups, mut worker) = self.start(Some(budget), Span::For(time))?;
        let mut usage = Usage::new(&worker, &self.path, caps(budget));
        let start = Instant::now();
        let outcome = self.watch(&mut worker, &mut usage, start + time);
        drop(worker);
        println!("mixed: one life of {:.0?}: {}", start.elapsed(), self.tally);
        usage.print("mixed");
        outcome?;
        self.verify()?;
        ensure!(self.tally.snapshots > 0, "no snapshot was compared");
        ensure!(self.tally.backups > 0, "no backup was compared");
        if time < LEVEL_AFTER {
            println!("mixed: levelling off is judged only in a life of {LEVEL_AFTER:?} or more");
            return Ok(());
        }
        usage.ensure_level()
    }

    /// Samples stop at `end`, since closing shrinks the file and would flatter the last third.
    fn watch(&mut self, worker: &mut Worker, usage: &mut Usage, end: Instant) -> Result<()> {
        let mut last_commits = [Instant::now(); WRITERS];
        loop {
            match worker.poll()? {
                Event::Report(report) => {
                    if let Report::Committed(writer, _) = report {
                        last_commits[writer.index()] = Instant::now();
                    }
                    self.note(report)?;
                }
                Event::Quiet => {}
                Event::Finished => return Ok(()),
            }
            if Instant::now() < end {
                usage.sample()?;
                for (writer, last) in WriterId::all().zip(last_commits) {
                    ensure!(last.elapsed() < STUCK_AFTER, "{writer} is stuck");
                }
            }
        }
    }

    fn note(&mut self, report: Report) -> Result<()> {
        match report {
            Report::Committed(writer, number) => {
                let last = mem::replace(&mut self.acknowledged[writer.index()], number);
                ensure!(number == last.next(), "{writer} made {number} after {last}");
                self.tally.commits += 1;
            }
            Report::SnapshotMatched => self.tally.snapshots += 1,
            Report::BackupMatched => self.tally.backups += 1,
            other => bail!("unexpected {other:?}"),
        }
        Ok(())
    }

    fn verify(&mut self) -> Result<()> {
        life::verify_file(&self.path, self.seed, &mut self.model)?;
        let found = self.model.progress();
        for (writer, (last, found)) in WriterId::all().zip(self.acknowledged.into_iter().zip(found))
        {
            // A kill can come between a commit and its report.
            let is_right = found == last || found == last.next();
            ensure!(is_right, "{writer} was acknowledged {last}, and the file has {found}");
        }
        self.acknowledged = found;
        Ok(())
    }
}

#[derive(Default)]
struct Tally {
    commits: u64,
    snapshots: u64,
    backups: u64,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { commits, snapshots, backups } = self;
        write!(f, "{commits} commits, and {snapshots} snapshots and {backups} backups compared")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_commit_is_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let mut supervisor = Supervisor::new(folder.path(), 0).unwrap();
        supervisor.verify().unwrap();
        let writer = WriterId::all().next().unwrap();
        supervisor.note(Report::Committed(writer, StepNumber(1))).unwrap();
        let error = supervisor.verify().unwrap_err();
        assert_eq!(error.to_string(), "writer 0 was acknowledged step 1, and the file has step 0");
    }
}
