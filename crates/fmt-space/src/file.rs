//! Opening, locking and allocating files: the one module that uses `fs2`, whose method names
//! collide with those of `std` and are therefore called by path.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::{Error, ErrorKind, Opener, Result};

/// How often an opening starts again because the file was replaced under it.
const OPEN_ATTEMPTS: u32 = 8;

/// How a file is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// For reading, beside other readers.
    Read,
    /// For writing, alone. The file must exist.
    Write,
    /// For writing, alone. A missing file is created.
    Create,
    /// For reading, beside a live writer: each snapshot sees that writer's latest commit, and the
    /// writer is never blocked. Only a pager's file allows that. For any other file this is the
    /// same as [`Read`](Self::Read).
    ReadLive,
}

impl Access {
    /// Whether the file may be changed.
    pub const fn writes(self) -> bool {
        matches!(self, Self::Write | Self::Create)
    }
}

/// A regular file under an advisory lock that lasts exactly as long as this value.
///
/// Dropping it in a forked child leaves the parent's lock in place.
#[derive(Debug)]
pub struct LockedFile {
    file: File,
    path: PathBuf,
    /// Opened with the file, because the path may lead elsewhere by the time of a sync.
    folder: io::Result<File>,
    opener: Opener,
}

impl LockedFile {
    /// Opens and locks `path` without waiting, and without changing a byte of it.
    pub fn open(path: &Path, access: Access) -> Result<Self> {
        Self::open_locking(path, access, |file| lock(file, access))
    }

    /// Like [`open`](Self::open), for a caller with rules of its own, whose `lock` locks the file.
    /// It is called again if the file was replaced meanwhile.
    pub fn open_locking(
        path: &Path,
        access: Access,
        mut lock: impl FnMut(&File) -> Result<()>,
    ) -> Result<Self> {
        let open_locked = || open(path, access).and_then(|file| lock(&file).map(|()| file));
        Self::open_with(path, open_locked).map_err(|error| error.in_file(path))
    }

    /// Whoever replaces or removes a file holds its lock meanwhile. If that falls between the
    /// opening and the locking, the lock is on a file without a name, whose writes would be lost.
    fn open_with(path: &Path, mut open_locked: impl FnMut() -> Result<File>) -> Result<Self> {
        for _ in 0..OPEN_ATTEMPTS {
            let (opener, file) = (Opener::default(), open_locked()?);
            let locked = Self { file, path: path.to_owned(), folder: open_folder(path), opener };
            if locked.is_at_path().map_err(|cause| Error::io("open the file", cause))? {
                return Ok(locked);
            }
        }
        Err(Error::new(ErrorKind::Locked, "another process keeps replacing the file"))
    }

    fn is_at_path(&self) -> io::Result<bool> {
        let own = self.file.metadata()?;
        match self.path.metadata() {
            Ok(named) => Ok((named.dev(), named.ino()) == (own.dev(), own.ino())),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(false),
            Err(cause) => Err(cause),
        }
    }

    /// The open file.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// The path that it was opened by.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Makes the file's name durable, by syncing its folder.
    ///
    /// Where the folder may not be read, or its file system cannot sync folders, the file is synced
    /// in its place. On ext4, XFS and btrfs that makes a new file's name durable too.
    pub fn sync_folder(&self) -> io::Result<()> {
        use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
        let synced = match &self.folder {
            Ok(folder) => folder.sync_all(),
            Err(cause) => Err(io::Error::new(cause.kind(), cause.to_string())),
        };
        match synced.as_ref().map_err(io::Error::kind) {
            Err(PermissionDenied | InvalidInput | Unsupported) => self.file.sync_all(),
            _ => synced,
        }
    }

    /// Whether this is the process that opened the file.
    #[inline]
    pub(crate) fn is_own(&self) -> bool {
        self.opener.is_this_process()
    }

    #[inline]
    pub(crate) fn ensure_own(&self) -> Result<()> {
        self.opener.ensure().map_err(|error| error.in_file(&self.path))
    }

    /// Grows the file to `len` with its blocks reserved, so that a write through a mapping cannot
    /// meet a full disk, unless the file system copies on write.
    pub(crate) fn allocate(&self, len: u64) -> Result<()> {
        self.try_allocate(len).map_err(|cause| self.error("grow the file", cause))
    }

    fn try_allocate(&self, len: u64) -> io::Result<()> {
        let old_len = self.file.metadata()?.len();
        if fs2::FileExt::allocate(&self.file, len).is_ok() {
            return Ok(());
        }
        // The error of `fs2` is whatever `errno` last held, as `posix_fallocate` does not set it.
        let wanted = len.saturating_sub(old_len).max(1);
        let is_full = fs2::available_space(&self.path).is_ok_and(|free| free < wanted);
        // A failed attempt can keep all the room that it found.
        self.file.set_len(old_len)?;
        Err(if is_full {
            io::Error::new(
                io::ErrorKind::StorageFull,
                format!("the disk has no room for {len} bytes"),
            )
        } else {
            io::Error::other(format!("the file system refused to reserve {len} bytes"))
        })
    }

    pub(crate) fn error(&self, action: &str, cause: io::Error) -> Error {
        Error::io(action, cause).in_file(&self.path)
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec shares the lock until it execs.
        // For the same reason, a child that unlocked would unlock for its parent.
        if self.is_own() {
            let _ = fs2::FileExt::unlock(&self.file);
        }
    }
}

fn open(path: &Path, access: Access) -> Result<File> {
    // Asked first, because opening a pipe would wait for its other end.
    match path.metadata() {
        Ok(found) if found.is_dir() => {
            return Err(Error::io("open it as a file", io::ErrorKind::IsADirectory.into()));
        }
        Ok(found) if !found.is_file() => {
            return Err(Error::new(ErrorKind::WrongFormat, "not a regular file"));
        }
        _ => {}
    }
    let mut options = OpenOptions::new();
    options.read(true).write(access.writes()).create(access == Access::Create);
    options.open(path).map_err(|cause| match (cause.kind(), access) {
        (io::ErrorKind::NotFound, Access::Create) => {
            Error::io("create the file, as its folder does not exist", cause)
        }
        _ => Error::io("open the file", cause),
    })
}

fn open_folder(path: &Path) -> io::Result<File> {
    let mut folder = path.canonicalize()?;
    folder.pop();
    File::open(folder)
}

fn lock(file: &File, access: Access) -> Result<()> {
    let attempt = if access.writes() {
        fs2::FileExt::try_lock_exclusive(file)
    } else {
        fs2::FileExt::try_lock_shared(file)
    };
    match attempt {
        Ok(()) => Ok(()),
        Err(cause) if cause.raw_os_error() == fs2::lock_contended_error().raw_os_error() => {
            let by_readers = access.writes() && fs2::FileExt::try_lock_shared(file).is_ok();
            if by_readers {
                let _ = fs2::FileExt::unlock(file);
            }
            let purpose = if by_readers { "reading" } else { "writing" };
            let message = format!("locked for {purpose} by another process or handle");
            Err(Error::new(ErrorKind::Locked, message))
        }
        Err(cause) => Err(Error::io("lock the file", cause)),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_folder_that_may_not_be_read_is_no_failure_but_one_that_fails_otherwise_is() {
        let folder = tempfile::tempdir().unwrap();
        let mut file = LockedFile::open(&folder.path().join("data"), Access::Create).unwrap();
        file.folder = Err(io::ErrorKind::PermissionDenied.into());
        file.sync_folder().unwrap();
        file.folder = Err(io::ErrorKind::OutOfMemory.into());
        assert_eq!(file.sync_folder().unwrap_err().kind(), io::ErrorKind::OutOfMemory);
    }

    #[test]
    fn a_file_that_is_replaced_between_opening_and_locking_is_opened_again() {
        let folder = tempfile::tempdir().unwrap();
        let (path, next) = (folder.path().join("data"), folder.path().join("next"));
        std::fs::write(&path, "old").unwrap();
        std::fs::write(&next, "new").unwrap();
        let locked = LockedFile::open_locking(&path, Access::Write, |file| {
            if next.exists() {
                std::fs::rename(&next, &path).unwrap();
            }
            lock(file, Access::Write)
        });
        let mut content = String::new();
        locked.unwrap().file().read_to_string(&mut content).unwrap();
        assert_eq!(content, "new");
    }
}
