//! `kist compact`.

use std::path::PathBuf;

use anyhow::Result;
use indicatif::HumanBytes;
use kistdb::Access;

use crate::database::Wait;
use crate::text::count;
use crate::{progress, terminal};

const EXAMPLES: &str = "\
Examples:
  kist compact app.kist";

/// Give free space back to the file system; safe to interrupt
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Compact {
    /// The database
    #[arg(value_name = "DB")]
    database: PathBuf,
    #[command(flatten)]
    wait: Wait,
}

impl Compact {
    pub(super) fn run(self) -> Result<()> {
        let spinner = progress::spinner("Compacting");
        let database = self.wait.options().access(Access::Write).open(&self.database)?;
        let report = database.compact()?;
        // Closing gives back the log, so the size is taken after it.
        database.close()?;
        let before = HumanBytes(report.bytes_before);
        let after = HumanBytes(self.database.metadata()?.len());
        drop(spinner);
        if report.crowded_collections > 0 {
            let left = count(report.crowded_collections, "collection");
            terminal::warn(format_args!("the disk had no room to rebuild {left}"));
        }
        Ok(terminal::print(format_args!(
            "Compacted {} from {before} to {after}\n",
            self.database.display()
        ))?)
    }
}
