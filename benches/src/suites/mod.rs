//! Every workload.

mod applications;
mod collections;
mod entries;
mod opening;
mod orders;
mod processes;
mod queues;
mod scale;
mod server;
mod sustained;
mod tables;
mod threads;
mod ycsb;

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use clap::ValueEnum;

use crate::suite::{Engine, Suite};

pub(crate) fn all() -> Vec<Suite> {
    let groups = [
        entries::suites,
        sustained::suites,
        ycsb::suites,
        collections::suites,
        queues::suites,
        threads::suites,
        processes::suites,
        applications::suites,
        tables::suites,
        orders::suites,
        server::suites,
        scale::suites,
        opening::suites,
    ];
    groups.into_iter().flat_map(|group| group()).collect()
}

/// Work for a process of its own.
#[derive(Clone, Copy, Debug, ValueEnum)]
pub(crate) enum Child {
    /// Its memory is measured.
    Map,
    /// It dies without closing.
    Crash,
    /// It reads beside the writer.
    Reader,
}

impl Child {
    pub(crate) fn run(self, engine: Engine, folder: &Path, entries: u64) -> Result<()> {
        let values = match self {
            Self::Map => scale::map(folder, entries)?,
            Self::Crash => opening::crash(folder, entries)?,
            Self::Reader => return processes::read_on_request(engine, folder, entries),
        };
        println!("{values:?}");
        Ok(())
    }

    fn command(self, folder: &Path, entries: u64) -> Result<Command> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args([
            "--child",
            &format!("{self:?}").to_lowercase(),
            "--entries",
            &entries.to_string(),
        ]);
        command.arg("--folder").arg(folder).stderr(Stdio::inherit());
        Ok(command)
    }

    /// Runs it, and returns the values that it printed.
    fn spawn(self, folder: &Path, entries: u64) -> Result<Vec<f64>> {
        let output = self.command(folder, entries)?.output()?;
        ensure!(output.status.success(), "the child process failed");
        Ok(serde_json::from_slice(&output.stdout)?)
    }
}
