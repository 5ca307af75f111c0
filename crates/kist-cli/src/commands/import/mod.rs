//! `kist import`.

mod dump;
mod flags;
mod report;

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use kist_tabular::{IfExists, ImportOptions, Input};

use self::flags::{Design, Reading};
use crate::advice::explain;
use crate::database::Wait;
use crate::exit::usage;
use crate::format::Format;
use crate::progress;
use crate::terminal::{self, is_dash};

const EXAMPLES: &str = "\
Examples:
  kist import app.kist cities.csv --key name --index population --index country:ordered
  kist import app.kist orders.csv --unique shop+number --type id=uuid --type items=json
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
    /// Leave out what a dump has that cannot be stored, such as arrays, modules and functions
    #[arg(long)]
    skip_unsupported: bool,
    #[command(flatten)]
    wait: Wait,
    #[command(flatten)]
    design: Design,
    #[command(flatten)]
    reading: Reading,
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
        let mut input = open_input(&self.file).map_err(explain)?;
        if self.format.is_none() {
            input.check_signature().map_err(explain)?;
        }
        let is_dump = starts_as_dump(&mut input).map_err(explain)?;
        let detected = if is_dump { Some(Format::Rdb) } else { Format::of(&self.file) };
        if self.format.or(detected) == Some(Format::Rdb) {
            if self.has_table_flags() {
                return Err(usage(
                    "this file is a Redis dump, and the flags for tables do not apply to it",
                ));
            }
            return self
                .wait
                .change(&self.database, |database| dump::import(self, database, &mut input));
        }
        if self.skip_unsupported {
            return Err(usage("--skip-unsupported is for Redis dumps, and this file is a table"));
        }
        let name = self.table_name()?;
        let import = self.options().open(input).map_err(explain)?;
        let report = self
            .wait
            .change(&self.database, |database| import.load(database, &name).map_err(explain))?;
        Ok(report::describe(&name, &report))
    }

    fn options(&self) -> ImportOptions {
        let if_exists = match (self.design.append, self.replace) {
            (true, _) => IfExists::Append,
            (false, true) => IfExists::Replace,
            (false, false) => IfExists::Fail,
        };
        let mut options = ImportOptions::new()
            .if_exists(if_exists)
            .on_event(progress::show_events(progress::bytes));
        if let Some(format) = self.format.and_then(Format::tabular) {
            options = options.format(format);
        }
        self.reading.apply(self.design.apply(options))
    }

    fn has_table_flags(&self) -> bool {
        self.design != Design::default() || self.reading != Reading::default()
    }

    fn table_name(&self) -> Result<String> {
        let stem = self.file.file_stem().filter(|_| !is_dash(&self.file));
        let name = self.design.table.clone().or_else(|| Some(stem?.to_string_lossy().into_owned()));
        name.ok_or_else(|| usage("standard input has no name to give the table; pass --table NAME"))
    }
}

/// Opens `path`, or standard input for `-`. A spinner shows while a stream is being copied.
fn open_input(path: &Path) -> kist_tabular::Result<Input> {
    let is_stream =
        is_dash(path) || path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir());
    let is_typed = io::stdin().is_terminal();
    let _spinner = (is_stream && !is_typed).then(|| progress::spinner("Receiving"));
    if !is_dash(path) {
        return Input::open(path);
    }
    if is_typed {
        terminal::say("reading standard input; Ctrl-D ends it");
    }
    Input::from_reader(io::stdin().lock())
}

fn starts_as_dump(input: &mut Input) -> kist_tabular::Result<bool> {
    let mut head = Vec::new();
    input.reader()?.take(kist_rdb::HEADER_BYTES as u64).read_to_end(&mut head)?;
    Ok(kist_rdb::is_dump(&head))
}
