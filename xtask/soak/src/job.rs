//! The worker's side: what it can be asked to do, and what it reports.
//!
//! A job arrives as JSON in an argument, and each report leaves as a line of JSON on the standard
//! output. A worker ends when its standard input closes, so it never outlives its supervisor.

use std::io::{self, Write};
use std::time::Duration;
use std::{panic, process, thread};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::mixed::{StepNumber, WriterId};
use crate::{expiring, mixed, mounts, readers};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Job {
    Mixed(mixed::Life),
    Expiring(expiring::Flood),
    /// Writes beside live readers for so long, and then closes the database.
    LiveWriter(readers::Role, Duration),
    LiveReader(readers::Role),
    /// Mounts a file system, and runs one case on it.
    Mounted(mounts::Trial),
    /// Runs the part of a case that comes before a kill, and then waits for the kill.
    Victim(mounts::Trial),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Report {
    /// A writer's commit has returned.
    Committed(WriterId, StepNumber),
    /// A held snapshot was read again, and matched the model.
    SnapshotMatched,
    /// A backup passed the check, and matched the model.
    BackupMatched,
    /// So many keys were acknowledged in all.
    Wrote(u64),
    /// A live reader has taken so many snapshots since its last report.
    Read {
        snapshots: u64,
    },
    /// A writer has checkpointed or compacted, beside so many live readers.
    KeptUp {
        compacted: bool,
        readers: usize,
    },
    /// A figure to show to the user.
    Measured(String),
    /// This machine cannot do the job, for this reason.
    Unable(String),
    Failed(String),
}

impl Report {
    /// The line goes out in one write, so that a kill cannot cut it.
    pub(crate) fn send(&self) {
        let line = serde_json::to_string(self).expect("a report is plain data") + "\n";
        if io::stdout().write_all(line.as_bytes()).is_err() {
            process::exit(1);
        }
    }
}

pub(crate) fn serve(job: &str) -> ! {
    thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        process::exit(1);
    });
    // A panic in one of the database's own threads would otherwise go unnoticed.
    panic::set_hook(Box::new(|panic| fail(panic.to_string())));
    or_fail(run(job));
    process::exit(0)
}

fn run(job: &str) -> Result<()> {
    match serde_json::from_str(job)? {
        Job::Mixed(life) => life.run(),
        Job::Expiring(flood) => flood.run(),
        Job::LiveWriter(role, time) => role.write(time),
        Job::LiveReader(role) => role.read(),
        Job::Mounted(trial) => trial.run(),
        Job::Victim(trial) => trial.run_until_killed(),
    }
}

/// Ends the whole worker at an error, without waiting for its other threads.
pub(crate) fn or_fail(outcome: Result<()>) {
    if let Err(error) = outcome {
        fail(format!("{error:#}"));
    }
}

fn fail(message: String) -> ! {
    Report::Failed(message).send();
    process::exit(1)
}
