//! `kist import`.

mod design;
mod dump;
mod table;

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use self::design::Design;
use crate::exit::usage;
use crate::format::{self, Format};
use crate::infer::CellOptions;
use crate::read::{ReadOptions, TableFile};
use crate::source::{Source, is_dash};
use crate::{database, terminal};

const EXAMPLES: &str = "\
Examples:
  kist import app.kist cities.csv --key name --index population --index country:ordered
  kist import app.kist more.csv --table cities --append
  zcat events.jsonl.gz | kist import app.kist - --table events --type zip=text
  kist import app.kist dump.rdb --skip-unsupported";

/// Load CSV, TSV or JSON Lines into a table, or a Redis dump into the keyspace; all or nothing
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Import {
    /// The database, which is created if it is missing
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// The file to load, or - for standard input
    file: PathBuf,
    /// The file's format [default: as its content or its extension suggests]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Replace the table, or those keys of the dump, that the database has already
    #[arg(long)]
    replace: bool,
    /// Leave out a dump's streams, modules, functions and hashes with per-field deadlines
    #[arg(long)]
    skip_unsupported: bool,
    #[command(flatten)]
    design: Design,
    #[command(flatten)]
    reading: ReadOptions,
    #[command(flatten)]
    cells: CellOptions,
}

impl Import {
    pub(super) fn run(self) -> Result<()> {
        let name =
            if is_dash(&self.file) { "standard input".into() } else { self.file.to_string_lossy() };
        let report = self.load().with_context(|| format!("cannot import {name}"))?;
        Ok(terminal::print(report)?)
    }

    fn load(&self) -> Result<String> {
        if same_file::is_same_file(&self.file, &self.database).unwrap_or(false) {
            bail!("it is the database itself");
        }
        let source = Source::open(&self.file)?;
        let (head, named) = (source.head(32)?, Format::of(&self.file));
        if let Some(advice) = format::foreign(&head).filter(|_| self.format.is_none()) {
            bail!(advice);
        }
        let detected = if kist_rdb::is_dump(&head) { Some(Format::Rdb) } else { named };
        if self.format.or(detected) == Some(Format::Rdb) {
            if self.has_table_flags() {
                return Err(usage(
                    "this file is a Redis dump, and the flags for tables do not apply to it",
                ));
            }
            return database::change(&self.database, |database| {
                dump::import(self, database, &source)
            });
        }
        if self.skip_unsupported {
            return Err(usage("--skip-unsupported is for Redis dumps, and this file is a table"));
        }
        let name = self.table_name()?;
        let file = TableFile::open(source, self.format, named, &self.reading)?;
        database::change(&self.database, |database| table::import(self, database, &name, file))
    }

    fn has_table_flags(&self) -> bool {
        self.design != Design::default()
            || self.reading != ReadOptions::default()
            || self.cells != CellOptions::default()
    }

    fn table_name(&self) -> Result<String> {
        let stem = self.file.file_stem().filter(|_| !is_dash(&self.file));
        let name = self.design.table.clone().or_else(|| Some(stem?.to_string_lossy().into_owned()));
        name.ok_or_else(|| usage("standard input has no name to give the table; pass --table NAME"))
    }
}
