//! Where `export` and `backup` write: standard output, or a file that appears only when whole.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::staged::Staged;
use crate::terminal::{self, is_dash};

#[derive(Debug, clap::Args)]
pub(crate) struct Output {
    /// The file to write, or - for standard output
    #[arg(value_name = "OUT")]
    pub(crate) out: PathBuf,
    /// Replace OUT if it exists
    #[arg(long)]
    force: bool,
}

impl Output {
    pub(crate) fn is_stdout(&self) -> bool {
        is_dash(&self.out)
    }

    pub(crate) fn is_terminal(&self) -> bool {
        self.is_stdout() && terminal::stdout_is_terminal()
    }

    pub(crate) fn stage(&self, database: &Path) -> Result<Staged> {
        Staged::output(&self.out, database, self.force)
    }

    /// Gives `fill` a buffered writer, and keeps the file if it succeeds.
    pub(crate) fn write<T>(
        &self,
        database: &Path,
        fill: impl FnOnce(&mut dyn Write) -> Result<T>,
    ) -> Result<T> {
        let staged = (!self.is_stdout()).then(|| self.stage(database)).transpose()?;
        let mut out: Box<dyn Write> = match &staged {
            Some(staged) => {
                Box::new(BufWriter::with_capacity(256 << 10, File::create(staged.path())?))
            }
            None => Box::new(terminal::stdout()),
        };
        let filled = fill(&mut out).and_then(|outcome| Ok(out.flush().map(|()| outcome)?));
        drop(out);
        let Some(staged) = staged else { return filled };
        let outcome = filled.with_context(|| format!("cannot write {}", self.out.display()))?;
        staged.publish()?;
        Ok(outcome)
    }

    /// Prints a line about what was written, unless standard output holds the data.
    pub(crate) fn report(&self, what: &str) -> Result<()> {
        if !self.is_stdout() {
            terminal::print(format_args!("{what} to {}\n", self.out.display()))?;
        }
        Ok(())
    }
}
