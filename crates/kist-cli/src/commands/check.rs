//! `kist check`.

use std::path::PathBuf;

use anyhow::Result;

use crate::exit::failure;
use crate::terminal;
use crate::text::{count, escape};
use crate::{database, progress};

const EXAMPLES: &str = "\
Examples:
  kist check app.kist || kist backup app.kist rescued.kist --salvage";

/// Verify every checksum, structure and index, and that each page is used or free
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Check {
    /// The database, which is only read
    #[arg(value_name = "DB")]
    database: PathBuf,
}

impl Check {
    pub(super) fn run(self) -> Result<()> {
        let database = database::read(&self.database)?;
        let spinner = progress::spinner("Checking");
        let report = database.check()?;
        drop(spinner);
        if report.damage.is_empty() {
            return Ok(terminal::print(format_args!(
                "ok: {}, {} in use, {} free\n",
                count(report.collections, "collection"),
                count(report.used_pages, "page"),
                report.free_pages
            ))?);
        }
        // The verdict stands whether or not anyone reads the list.
        let _ = report.damage.iter().try_for_each(|damage| {
            terminal::print(format_args!("{}\n", escape(&damage.to_string())))
        });
        Err(failure(format_args!(
            "{} is damaged in {}; `kist backup --salvage` copies what is still readable",
            self.database.display(),
            count(report.damage.len() as u64, "place")
        )))
    }
}
