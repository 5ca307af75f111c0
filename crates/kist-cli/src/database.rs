//! The ways in which commands open a database.

use std::io::ErrorKind as IoKind;
use std::path::Path;

use anyhow::Result;
use kistdb::{Access, Database, ErrorKind, Options};

use crate::staged::Staged;

/// Opens an existing database beside other readers. The file is not changed.
pub(crate) fn read(path: &Path) -> kistdb::Result<Database> {
    Options::new().access(Access::Read).open(path)
}

/// Opens or creates a database for writing or, if only that is refused, for reading. The error
/// that comes with it then says why.
pub(crate) fn write_or_read(path: &Path) -> Result<(Database, Option<kistdb::Error>)> {
    let refusal = match Database::open(path) {
        Ok(database) => return Ok((database, None)),
        Err(refusal) => refusal,
    };
    let may_read = refusal.kind() == ErrorKind::Locked
        || matches!(
            refusal.io_kind(),
            Some(IoKind::PermissionDenied | IoKind::ReadOnlyFilesystem | IoKind::StorageFull)
        );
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
