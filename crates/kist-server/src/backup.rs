//! The backups of `SAVE` and `BGSAVE`, one at a time.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use kist_commands::Reply;
use kistdb::BackupOptions;
use parking_lot::Mutex;

use crate::failure::Failure;
use crate::shared::Shared;

#[derive(Debug)]
pub(crate) struct Backups {
    path: Option<PathBuf>,
    status: Mutex<Status>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Status {
    pub(crate) running_since: Option<Instant>,
    /// When the file was written, by this server or an earlier one.
    written: Option<SystemTime>,
    pub(crate) last_failed: bool,
    pub(crate) last_duration: Option<Duration>,
    pub(crate) completed: u64,
}

impl Status {
    /// In seconds since 1970, or 0 if there is no backup.
    pub(crate) fn last_save(&self) -> u64 {
        let since = self.written.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        since.map_or(0, |since| since.as_secs())
    }
}

impl Backups {
    pub(crate) fn new(path: Option<PathBuf>) -> Self {
        let written = path.as_ref().and_then(|path| path.metadata().ok()?.modified().ok());
        Self { path, status: Mutex::new(Status { written, ..Status::default() }) }
    }

    pub(crate) fn status(&self) -> Status {
        *self.status.lock()
    }
}

/// Claims the next backup, and gives the work of writing it.
pub(crate) fn begin(
    shared: &Arc<Shared>,
) -> Result<impl FnOnce() -> Result<(), Reply> + Send + use<>, Reply> {
    let Some(path) = shared.backups.path.clone() else {
        return Err(Reply::error("ERR no backup file is set: start the server with --backup-to"));
    };
    let (mut status, start) = (shared.backups.status.lock(), Instant::now());
    if status.running_since.is_some() {
        return Err(Reply::error("ERR Background save already in progress"));
    }
    status.running_since = Some(start);
    let shared = shared.clone();
    Ok(move || {
        let options = BackupOptions::new().overwrite(true);
        let outcome = Failure::catch(|| Ok(shared.database.backup_with(&path, &options)?));
        let mut status = shared.backups.status.lock();
        status.running_since = None;
        status.last_failed = outcome.is_err();
        status.last_duration = Some(start.elapsed());
        let report = outcome.map_err(|failure| failure.report())?;
        status.written = Some(SystemTime::now());
        status.completed += 1;
        tracing::info!("wrote a backup of {} bytes to {}", report.file_bytes, path.display());
        Ok(())
    })
}
