//! `kist backup`.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::{env, io};

use anyhow::{Result, anyhow};
use indicatif::HumanBytes;
use kistdb::{BackupOptions, BackupReport, Database, ErrorKind};

use crate::exit::{failure, usage};
use crate::output::Output;
use crate::staged::private_folder;
use crate::terminal;
use crate::text::count;
use crate::{database, progress};

const EXAMPLES: &str = "\
Examples:
  kist backup app.kist monday.kist
  kist backup app.kist - | gzip > monday.kist.gz
  kist backup damaged.kist rescued.kist --salvage";

/// Write a consistent, compact copy
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Backup {
    /// The database, which is only read
    #[arg(value_name = "DB")]
    database: PathBuf,
    #[command(flatten)]
    output: Output,
    /// Go on past damage: copy all that is readable, list what is not, and then exit with 1
    #[arg(long)]
    salvage: bool,
}

impl Backup {
    pub(super) fn run(self) -> Result<()> {
        if self.output.is_terminal() {
            return Err(usage("a backup is not for a terminal; name a file"));
        }
        let database = database::read(&self.database)?;
        let report = if self.output.is_stdout() {
            // A database is not written from front to back, so it takes a file first.
            let folder = private_folder(&env::temp_dir())?;
            let path = folder.path().join("backup");
            let report = self.copy(&database, &path)?;
            self.output.write(&self.database, |out| Ok(io::copy(&mut File::open(path)?, out)?))?;
            report
        } else {
            let staged = self.output.stage(&self.database)?;
            let report = self.copy(&database, staged.path())?;
            staged.publish()?;
            report
        };
        let (collections, size) =
            (count(report.collections, "collection"), HumanBytes(report.file_bytes));
        let printed = self.output.report(&format!("Copied {collections} ({size})"));
        if report.damage.is_empty() {
            return printed;
        }
        for damage in &report.damage {
            terminal::say(format_args!("not copied: {damage}"));
        }
        let places = count(report.damage.len() as u64, "place");
        Err(failure(format_args!("the copy is sound, but lacks what was damaged in {places}")))
    }

    fn copy(&self, database: &Database, path: &Path) -> Result<BackupReport> {
        let _spinner = progress::spinner("Copying");
        database.backup_with(path, &BackupOptions::new().salvage(self.salvage)).map_err(|error| {
            if error.kind() == ErrorKind::Corrupt && !self.salvage {
                anyhow!("{error}; --salvage copies what is still readable")
            } else {
                error.into()
            }
        })
    }
}
