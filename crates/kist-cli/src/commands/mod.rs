//! The subcommands: each has its arguments and its work in one module.

mod backup;
mod check;
mod compact;
mod completions;
mod exec;
mod export;
mod import;
mod ls;
mod migrate;
mod query;
mod serve;
mod show;
mod stats;

use anyhow::Result;

const EXAMPLES: &str = "\
Examples:
  kist exec app.kist SET greeting hello
  kist ls app.kist
  kist show app.kist greeting
  kist import app.kist cities.csv --key name --index population
  kist query app.kist cities --where 'population > 1000000' --order population --desc
  kist serve app.kist

The exit code is 0 for success, 1 for a failure and 2 for wrong usage.";

/// An embedded database of data structures in one file
#[derive(Debug, clap::Parser)]
#[command(name = "kist", version, after_help = EXAMPLES)]
pub(crate) enum Command {
    Exec(exec::Exec),
    Ls(ls::Ls),
    Show(show::Show),
    Import(import::Import),
    Export(export::Export),
    Query(query::Query),
    Serve(serve::Serve),
    Migrate(migrate::Migrate),
    Stats(stats::Stats),
    Check(check::Check),
    Backup(backup::Backup),
    Compact(compact::Compact),
    Completions(completions::Completions),
}

impl Command {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Exec(command) => command.run(),
            Self::Ls(command) => command.run(),
            Self::Show(command) => command.run(),
            Self::Import(command) => command.run(),
            Self::Export(command) => command.run(),
            Self::Query(command) => command.run(),
            Self::Serve(command) => command.run(),
            Self::Migrate(command) => command.run(),
            Self::Stats(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Backup(command) => command.run(),
            Self::Compact(command) => command.run(),
            Self::Completions(command) => command.run(),
        }
    }
}
