//! `kist export`.

mod dump;
mod table;

use std::path::PathBuf;

use anyhow::Result;

use crate::database;
use crate::exit::usage;
use crate::format::Format;
use crate::output::Output;

const EXAMPLES: &str = "\
Examples:
  kist export app.kist cities.csv --table cities
  kist export app.kist - --table cities --format jsonl | jq .name
  kist export app.kist dump.rdb
  kist export app.kist dump.rdb --target valkey-9.0";

/// Write a table as CSV, TSV or JSON Lines, or the keyspace as a Redis dump
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Export {
    /// The database
    #[arg(value_name = "DB")]
    database: PathBuf,
    #[command(flatten)]
    output: Output,
    /// The table to write
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// The format [default: as OUT's extension suggests, else csv with --table and rdb without]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Put ' before text that a spreadsheet would run as a formula
    #[arg(long, requires = "table")]
    spreadsheet: bool,
    /// The oldest server that is to load the dump [default: the oldest that holds all the data]
    #[arg(long, value_name = "SERVER", ignore_case = true, conflicts_with = "table")]
    target: Option<dump::Server>,
}

impl Export {
    pub(super) fn run(self) -> Result<()> {
        let format = self.format.or_else(|| Format::of(&self.output.out));
        let snapshot = || database::read(&self.database).map(|database| database.snapshot());
        match (&self.table, format) {
            (None, None | Some(Format::Rdb)) if self.output.is_terminal() => Err(usage(
                "a Redis dump is not for a terminal; name a file, or a table with --table NAME",
            )),
            (None, None | Some(Format::Rdb)) => dump::export(&self, &snapshot()?),
            (None, Some(_)) => Err(usage("that format holds one table; name it with --table NAME")),
            (Some(_), Some(Format::Rdb)) => {
                Err(usage("a Redis dump cannot hold a table; pass --format csv or jsonl"))
            }
            (Some(_), Some(Format::Jsonl)) if self.spreadsheet => {
                Err(usage("--spreadsheet is for CSV and TSV"))
            }
            (Some(name), format) => {
                let format = format.and_then(Format::tabular).unwrap_or(kist_tabular::Format::Csv);
                table::export(&self, &snapshot()?, name, format)
            }
        }
    }
}
