//! Files that appear under their name whole, or not at all.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::{TempDir, TempPath};

use crate::signals;

/// A file in a private folder beside its destination. Dropping it removes both, and so does Ctrl-C.
#[derive(Debug)]
pub(crate) struct Staged {
    _folder: TempDir,
    path: PathBuf,
    destination: PathBuf,
    overwrites: bool,
    permissions: Option<Permissions>,
}

impl Staged {
    /// Prepares to write `out`, which is made from the database at `database`.
    pub(crate) fn output(out: &Path, database: &Path, force: bool) -> Result<Self> {
        let existing = fs::metadata(out).ok();
        if existing.as_ref().is_some_and(fs::Metadata::is_dir) {
            bail!("{} is a directory; name a file in it", out.display());
        }
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            bail!("{} is not a regular file; - stands for standard output", out.display());
        }
        if same_file::is_same_file(out, database).unwrap_or(false) {
            bail!("{} is the database itself", out.display());
        }
        if !force && fs::symlink_metadata(out).is_ok() {
            bail!("{} exists; pass --force to replace it", out.display());
        }
        // Renaming over a database in use would leave its user writing to a file with no name.
        if File::open(out)
            .is_ok_and(|file| matches!(file.try_lock(), Err(TryLockError::WouldBlock)))
        {
            bail!("{} is locked by another process", out.display());
        }
        // What a link points to is replaced, and the link stays.
        let destination = fs::canonicalize(out).unwrap_or_else(|_| out.to_owned());
        let like = existing.or_else(|| fs::metadata(database).ok());
        let permissions = like.map(|metadata| metadata.permissions());
        Ok(Self { overwrites: force, permissions, ..Self::new(destination)? })
    }

    /// Prepares to make a file where there is none.
    pub(crate) fn new(destination: PathBuf) -> Result<Self> {
        let folder = private_folder(folder_of(&destination))
            .with_context(|| format!("cannot create {}", destination.display()))?;
        let path = folder.path().join(destination.file_name().unwrap_or("file".as_ref()));
        Ok(Self { _folder: folder, path, destination, overwrites: false, permissions: None })
    }

    /// Where to create the file.
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Syncs the file, gives it its name, and syncs that.
    pub(crate) fn publish(self) -> Result<()> {
        let name = self.destination.display();
        match self.rename() {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                bail!("{name} was created by something else meanwhile, and is left as it is")
            }
            renamed => renamed.with_context(|| format!("cannot write {name}")),
        }
    }

    fn rename(&self) -> io::Result<()> {
        let file = File::open(&self.path)?;
        if let Some(like) = &self.permissions {
            // Not every file system has permissions.
            let _ = file.set_permissions(narrowed(&file.metadata()?.permissions(), like));
        }
        file.sync_all()?;
        let temporary = TempPath::try_from_path(&self.path)?;
        if self.overwrites {
            temporary.persist(&self.destination)?;
        } else {
            temporary.persist_noclobber(&self.destination)?;
        }
        File::open(folder_of(&self.destination))?.sync_all()
    }
}

/// A new folder in `parent` that goes when it is dropped, or the process is interrupted.
pub(crate) fn private_folder(parent: &Path) -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix(".kist-").suffix(".partial");
    // Asked first, because the error of making the folder would name it.
    fs::metadata(parent)?;
    signals::remove_on_interrupt(|| builder.tempdir_in(parent))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A copy of private data must not be open to more people than the data is.
#[cfg(unix)]
fn narrowed(own: &Permissions, like: &Permissions) -> Permissions {
    use std::os::unix::fs::PermissionsExt;
    Permissions::from_mode(own.mode() & like.mode() | 0o600)
}

#[cfg(not(unix))]
fn narrowed(own: &Permissions, _: &Permissions) -> Permissions {
    own.clone()
}
