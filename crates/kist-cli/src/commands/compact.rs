//! `kist compact`.

use std::path::PathBuf;

use anyhow::Result;
use indicatif::HumanBytes;
use kistdb::{Access, Options};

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
}

impl Compact {
    pub(super) fn run(self) -> Result<()> {
        let spinner = progress::spinner("Compacting");
        let database = Options::new().access(Access::Write).open(&self.database)?;
        let before = database.compact()?.bytes_before;
        // Closing gives back the log, so the size is taken after it.
        database.close()?;
        let (before, after) = (HumanBytes(before), HumanBytes(self.database.metadata()?.len()));
        drop(spinner);
        Ok(terminal::print(format_args!(
            "Compacted {} from {before} to {after}\n",
            self.database.display()
        ))?)
    }
}
