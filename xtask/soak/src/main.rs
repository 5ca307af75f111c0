//! What `cargo xtask soak` runs.
//!
//! This process only supervises. Every load runs in a worker, a second process of the same
//! program, so that it can be killed, measured, and given up on when it hangs.

#![forbid(unsafe_code)]
#![allow(clippy::print_stdout, clippy::print_stderr)]

mod blob;
mod expiring;
mod job;
mod mixed;
mod mounts;
mod readers;
mod size;
mod usage;
mod worker;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use kistdb::Database;

use crate::size::Size;

/// Runs a mixed load with kills beside a flood of expiring keys, then readers in other
/// processes, and then fills small file systems. No commit may be lost, the file and the memory must
/// stay bounded, and a full disk must have a way out.
#[derive(Parser)]
#[command(name = "cargo xtask soak", bin_name = "cargo xtask soak")]
struct Options {
    /// How long the mixed load and the expiring keys run. The readers then run for a quarter as long,
    /// and the mounts take their own time.
    #[arg(long, default_value_t = 60, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u32).range(10..))]
    seconds: u32,
    /// Decides what is written and when the kills come, but not how threads interleave.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The parts to run, separated by commas [default: all].
    #[arg(long, value_name = "PART", value_delimiter = ',')]
    only: Vec<Part>,
    /// The memory budget of the mixed load's long life, which its caps follow.
    #[arg(long, default_value_t = 16, value_name = "N")]
    budget_mib: u32,
    #[command(flatten)]
    mounts: mounts::Options,
    /// Where to put the files [default: beside this program, in cargo's target folder].
    #[arg(long)]
    folder: Option<PathBuf>,
    /// Keeps the files of all parts but the mounts.
    #[arg(long)]
    keep: bool,
    /// Makes this process a worker.
    #[arg(long, hide = true)]
    job: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Part {
    /// Threads of every kind of work, killed again and again and then left running.
    Mixed,
    /// One writer of keys that live for a second.
    Expiring,
    /// Eight live readers beside a writer, all of which are stopped and killed.
    Readers,
    /// Full tmpfs, ext4 and btrfs file systems. Needs root.
    Mounts,
}

/// How a part ended that did not fail.
#[derive(Clone, Copy, Debug)]
enum Outcome {
    Passed,
    /// Nothing failed, but this machine could not run all of it.
    Skipped,
}

fn main() -> ExitCode {
    let options = Options::parse();
    if let Some(job) = &options.job {
        job::serve(job);
    }
    match run(&options) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    worker::catch_interrupts()?;
    // The system's temporary folder is often in memory, where a sync does nothing.
    let parent = options.folder.clone().unwrap_or(env::current_exe()?.with_file_name(""));
    let folder = tempfile::Builder::new()
        .prefix("soak-")
        .disable_cleanup(options.keep)
        .tempdir_in(&parent)
        .with_context(|| format!("cannot create a folder in {}", parent.display()))?;
    println!("Seed {}, in {}", options.seed, folder.path().display());

    let run_part = |part| (part, options.run_part(part, folder.path()));
    let mut ends = thread::scope(|threads| {
        let timed = [Part::Mixed, Part::Expiring].into_iter().filter(|part| options.has(*part));
        let running: Vec<_> = timed.map(|part| threads.spawn(move || run_part(part))).collect();
        running.into_iter().map(|part| part.join().expect("a part panicked")).collect::<Vec<_>>()
    });
    let in_turn = [Part::Readers, Part::Mounts].into_iter().filter(|part| options.has(*part));
    ends.extend(in_turn.map(run_part));

    for (part, end) in &ends {
        match end {
            Ok(Outcome::Passed) => println!("== {part:?} passed"),
            Ok(Outcome::Skipped) => println!("== {part:?} was SKIPPED, in whole or in part"),
            Err(error) => println!("== {part:?} FAILED: {error:#}"),
        }
    }
    ensure!(ends.iter().all(|(_, end)| end.is_ok()), "the soak failed");
    Ok(())
}

impl Options {
    fn has(&self, part: Part) -> bool {
        self.only.is_empty() || self.only.contains(&part)
    }

    fn run_part(&self, part: Part, folder: &Path) -> Result<Outcome> {
        let time = Duration::from_secs(self.seconds.into());
        match part {
            Part::Mixed => mixed::run(folder, self.seed, time, Size::mib(self.budget_mib.into()))?,
            Part::Expiring => expiring::run(folder, self.seed, time)?,
            Part::Readers => readers::run(folder, self.seed, time / 4)?,
            Part::Mounts => return mounts::run(folder, &self.mounts),
        }
        Ok(Outcome::Passed)
    }
}

/// Fails with the first damage that [`Database::check`] finds.
fn ensure_sound(db: &Database) -> Result<()> {
    let damage = db.check().context("check failed")?.damage;
    ensure!(damage.is_empty(), "check found damage in {} places: {}", damage.len(), damage[0]);
    Ok(())
}
