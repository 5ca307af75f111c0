//! The ways in which commands open a database.

use std::io::ErrorKind as IoKind;
use std::path::Path;

use anyhow::{Result, ensure};
use kistdb::{Access, Database, ErrorKind, Options};

use crate::staged::Staged;

/// The flag of the commands that can go on writing for a long time.
#[derive(Debug, clap::Args)]
pub(crate) struct SizeLimit {
    /// The greatest size of the file, such as 10GiB; reaching it is like a full disk
    #[arg(long, value_name = "SIZE", value_parser = parse_max_size)]
    max_size: Option<u64>,
}

fn parse_max_size(text: &str) -> Result<u64> {
    let bytes = parse_size::parse_size(text)?;
    ensure!(bytes >= 64 << 10, "the least is 64KiB");
    Ok(bytes)
}

impl SizeLimit {
    /// Opens or creates a database for writing.
    pub(crate) fn open(&self, path: &Path) -> kistdb::Result<Database> {
        Options::new().max_size(self.max_size.unwrap_or(u64::MAX)).open(path)
    }
}

/// Opens an existing database beside other readers. The file is not changed.
pub(crate) fn read(path: &Path) -> kistdb::Result<Database> {
    Options::new().access(Access::Read).open(path)
}

/// Opens or creates a database for writing or, if only that is refused, for reading. The error
/// that comes with it then says why.
pub(crate) fn write_or_read(
    path: &Path,
    limit: &SizeLimit,
) -> Result<(Database, Option<kistdb::Error>)> {
    let refusal = match limit.open(path) {
        Ok(database) => return Ok((database, None)),
        Err(refusal) => refusal,
    };
    let may_read = refusal.kind() == ErrorKind::Locked
        || refusal.is_disk_full()
        || matches!(refusal.io_kind(), Some(IoKind::PermissionDenied | IoKind::ReadOnlyFilesystem));
    match may_read.then(|| read(path)) {
        Some(Ok(database)) => Ok((database, Some(refusal))),
        _ => Err(refusal.into()),
    }
}

/// Runs `work` on the database at `path`. If there is none, one appears only when `work` succeeds.
pub(crate) fn change<T>(path: &Path, work: impl FnOnce(&Database) -> Result<T>) -> Result<T> {
    let is_missing = path.symlink_metadata().is_err_and(|error| error.kind() == IoKind::NotFound);
    let staged = is_missing.then(|| Staged::new(path.to_owned())).transpose()?;
    let database = Database::open(staged.as_ref().map_or(path, Staged::path))?;
    let outcome = work(&database)?;
    database.close()?;
    staged.map(Staged::publish).transpose()?;
    Ok(outcome)
}
