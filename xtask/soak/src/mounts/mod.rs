//! The cases that need a small file system of their own. Each runs in a worker, on a new mount.

mod compaction;
mod data;
mod full;
mod overwrite;
mod volume;

use std::path::{Path, PathBuf};
use std::time::Instant;
use std::{fmt, thread};

use anyhow::{Result, bail, ensure};
use clap::Args;
use serde::{Deserialize, Serialize};

use self::data::Shape;
use self::full::{Filled, FullDisk};
use self::volume::{FileSystem, Volume};
use crate::Outcome;
use crate::job::{Job, Report};
use crate::worker::{self, Worker};

#[derive(Args)]
#[group(skip)]
pub(crate) struct Options {
    /// Runs only the mount cases whose name contains this, such as `ext4/full/clear`.
    #[arg(long, value_name = "TEXT")]
    case: Option<String>,
    /// Runs only every fifth of the cases that fill a disk, as CI does.
    #[arg(long)]
    sample: bool,
    /// Fails if a file system cannot be mounted, instead of skipping its cases.
    #[arg(long)]
    require_mounts: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Case {
    file_system: FileSystem,
    scenario: Scenario,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Scenario {
    FullDisk(FullDisk),
    Compaction(Shape),
    Overwrite,
}

impl Case {
    fn all() -> Vec<Self> {
        let mut cases = Vec::new();
        for file_system in [FileSystem::Tmpfs, FileSystem::Ext4] {
            let full = FullDisk::all().into_iter().map(Scenario::FullDisk);
            let scenarios = full.chain([Shape::Names, Shape::Map].map(Scenario::Compaction));
            cases.extend(scenarios.map(|scenario| Self { file_system, scenario }));
        }
        cases.push(Self { file_system: FileSystem::Btrfs, scenario: Scenario::Overwrite });
        cases
    }

    /// Runs the case in a worker, and prints a line on it.
    fn supervise(self, folder: &Path) -> Result<Verdict> {
        let folder = tempfile::tempdir_in(folder)?;
        let job = Job::Mounted(Trial { case: self, folder: folder.path().to_owned() });
        let mut worker = Worker::start_through(volume::unshare(), &job)?;
        let (start, mut notes) = (Instant::now(), Vec::new());
        let verdict = loop {
            match worker.next_report() {
                Ok(Some(Report::Measured(figure))) => notes.push(figure),
                Ok(Some(Report::Unable(reason))) => return Ok(Verdict::Unable(reason)),
                Ok(Some(other)) => bail!("unexpected {other:?}"),
                Ok(None) => break Verdict::Passed,
                Err(error) => {
                    worker::ensure_not_interrupted()?;
                    let path = Volume::in_folder(folder.path()).database();
                    notes.push(format!("{error:#}").replace(&format!("{}: ", path.display()), ""));
                    break Verdict::Failed;
                }
            }
        };
        let word = if let Verdict::Passed = verdict { "passed" } else { "FAILED" };
        println!("mounts: {self} {word} in {:.1?}: {}", start.elapsed(), notes.join("; "));
        Ok(verdict)
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/", self.file_system)?;
        match self.scenario {
            Scenario::FullDisk(case) => case.fmt(f),
            Scenario::Compaction(Shape::Map) => f.write_str("compact/map"),
            Scenario::Compaction(_) => f.write_str("compact/names"),
            Scenario::Overwrite => f.write_str("overwrite"),
        }
    }
}

enum Verdict {
    Passed,
    Failed,
    /// The file system could not be mounted, for this reason.
    Unable(String),
}

pub(crate) fn run(folder: &Path, options: &Options) -> Result<Outcome> {
    let mut cases = Case::all();
    if options.sample {
        // Five shares no factor with the numbers of choices, so each choice still comes up.
        let mut turns = (0..5).cycle();
        cases.retain(|case| {
            !matches!(case.scenario, Scenario::FullDisk(_)) || turns.next() == Some(0)
        });
    }
    if let Some(text) = &options.case {
        cases.retain(|case| case.to_string().contains(text));
        ensure!(!cases.is_empty(), "no case has {text:?} in its name");
    }
    let (start, mut passed, mut failed, mut skipped) = (Instant::now(), 0, 0, 0);
    let namespace = volume::ensure_can_unshare();
    for group in cases.chunk_by(|a, b| a.file_system == b.file_system) {
        for (index, case) in group.iter().enumerate() {
            let verdict = match &namespace {
                Ok(()) => case.supervise(folder)?,
                Err(error) => Verdict::Unable(format!("mounting needs root ({error:#})")),
            };
            match verdict {
                Verdict::Passed => passed += 1,
                Verdict::Failed => failed += 1,
                Verdict::Unable(reason) => {
                    println!("mounts: SKIPPED the cases on {}: {reason}", case.file_system);
                    skipped += group.len() - index;
                    break;
                }
            }
        }
    }
    let elapsed = start.elapsed();
    println!("mounts: {passed} passed, {failed} failed and {skipped} skipped, in {elapsed:.0?}");
    ensure!(failed == 0, "{failed} of {} cases failed", cases.len());
    ensure!(skipped == 0 || !options.require_mounts, "{skipped} required cases were skipped");
    Ok(if skipped == 0 { Outcome::Passed } else { Outcome::Skipped })
}

/// The worker's job: one case, and an empty folder for its files.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Trial {
    case: Case,
    folder: PathBuf,
}

impl Trial {
    pub(crate) fn run(&self) -> Result<()> {
        let volume = Volume::in_folder(&self.folder);
        if let Err(error) = volume.mount(self.case.file_system) {
            Report::Unable(format!("{error:#}")).send();
            return Ok(());
        }
        match self.case.scenario {
            Scenario::FullDisk(case) => case.run(self, &volume),
            Scenario::Compaction(shape) => compaction::run(shape, &self.folder, &volume),
            Scenario::Overwrite => overwrite::run(self, &volume),
        }
    }

    /// Has a second worker write the database, kills it, and returns how many keys it had written.
    fn kill_victim(&self) -> Result<u64> {
        let mut victim = Worker::start(&Job::Victim(self.clone()))?;
        loop {
            match victim.next_report()? {
                Some(Report::Wrote(keys)) => return victim.kill().map(|_| keys),
                Some(report) => report.send(),
                None => bail!("the worker ended before the kill"),
            }
        }
    }

    pub(crate) fn run_until_killed(&self) -> Result<()> {
        let volume = Volume::in_folder(&self.folder);
        let (_open, data) = match self.case.scenario {
            Scenario::FullDisk(case) => {
                let Filled { db, data, .. } = case.fill(&volume, &kistdb::Options::new())?;
                (db, data)
            }
            Scenario::Overwrite => overwrite::refuse_and_resume(&volume)?,
            Scenario::Compaction(_) => unreachable!("no compaction case has a kill"),
        };
        Report::Wrote(data.written()).send();
        loop {
            thread::park();
        }
    }
}

fn measured(figure: fmt::Arguments<'_>) {
    Report::Measured(figure.to_string()).send();
}
