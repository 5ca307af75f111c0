//! Renaming a finished backup into place, without ever replacing a database that is open.
//!
//! If another file is renamed over an open database, its process goes on writing to an unlinked
//! file, and those writes are lost. So a backup replaces only the file that it locked when it
//! started, and it holds that lock until after the rename.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use fmt_space::LockedFile;
use kist_pager::Access;
use tempfile::NamedTempFile;

use crate::model::error::{Error, Result};

/// The most symbolic links to follow in a chain. Linux has the same limit.
const MAX_LINKS: usize = 40;

pub(super) struct Destination {
    /// The path after following symbolic links.
    path: PathBuf,
    /// The file that was at the path when the backup started, locked so that nobody can open it.
    replaced: Option<LockedFile>,
}

impl Destination {
    /// Checks that a backup may be written to `path`, and locks the file that it will replace.
    pub(super) fn claim(path: &Path, overwrite: bool) -> Result<Self> {
        let refused = failed("create the backup", path);
        if !overwrite && path.symlink_metadata().is_ok() {
            return Err(refused(ErrorKind::AlreadyExists.into()));
        }
        let path = follow_links(path).map_err(refused)?;
        let has_file = overwrite && path.symlink_metadata().is_ok();
        let replaced = has_file.then(|| LockedFile::open(&path, Access::Write)).transpose()?;
        Ok(Self { path, replaced })
    }

    /// Creates the temporary file that the backup is built in. Dropping the result removes the
    /// file. Only its owner can read it, unless it `has_usual_permissions`, as the umask gives them.
    pub(super) fn create_partial(&self, has_usual_permissions: bool) -> Result<NamedTempFile> {
        let partial = tempfile::Builder::new()
            .permissions(Permissions::from_mode(if has_usual_permissions { 0o666 } else { 0o600 }))
            .prefix("backup-")
            .suffix(".partial")
            .tempfile_in(self.folder());
        partial.map_err(failed("create the backup", &self.path))
    }

    /// Renames `partial` to the destination, and syncs the folder to make the rename durable.
    pub(super) fn publish(self, partial: NamedTempFile) -> Result<()> {
        let renamed = if self.names_locked_file() {
            partial.persist(&self.path)
        } else {
            partial.persist_noclobber(&self.path)
        };
        let file = renamed.map_err(|refusal| {
            let action = match refusal.error.kind() {
                ErrorKind::AlreadyExists => "replace a file that appeared during the backup",
                _ => "rename the backup",
            };
            failed(action, &self.path)(refusal.error)
        })?;
        let synced = match File::open(self.folder()) {
            // A folder without read permission cannot be opened to sync it. On a journaling file
            // system, an fsync of the renamed file makes its name durable too.
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => file.sync_all(),
            folder => folder.and_then(|folder| folder.sync_all()),
        };
        synced.map_err(failed("sync the folder", &self.path))
    }

    /// Whether the path still refers to the locked file. The lock is on the file and not on its
    /// name, so another file may have taken the name since.
    fn names_locked_file(&self) -> bool {
        let locked = self.replaced.as_ref().and_then(|locked| locked.file().metadata().ok());
        let named = self.path.symlink_metadata().ok();
        locked.zip(named).is_some_and(|(a, b)| (a.dev(), a.ino()) == (b.dev(), b.ino()))
    }

    fn folder(&self) -> &Path {
        self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }
}

/// Follows the symbolic links at `path` to their final target, which need not exist.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

pub(super) fn failed(action: &str, path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| fmt_space::Error::io(action, cause).in_file(path).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Root can open any folder, so this test reaches the fallback only when run by another user.
    #[test]
    fn a_folder_that_cannot_be_listed_takes_a_backup() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("copy");
        fs::set_permissions(&folder, Permissions::from_mode(0o333)).unwrap();
        let destination = Destination::claim(&path, false).unwrap();
        let partial = destination.create_partial(false).unwrap();
        fs::write(&partial, "whole").unwrap();
        destination.publish(partial).unwrap();
        fs::set_permissions(&folder, Permissions::from_mode(0o700)).unwrap();
        assert_eq!(fs::read(path).unwrap(), b"whole");
    }
}
