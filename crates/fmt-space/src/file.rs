//! Opening, locking and allocating files: the one module that uses `fs2`, whose method names
//! collide with those of `std` and are therefore called by path.

use std::fs::{File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};

use crate::{Error, ErrorKind, Result};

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
}

/// A regular file under an advisory lock that lasts exactly as long as this value.
#[derive(Debug)]
pub struct LockedFile {
    file: File,
    path: PathBuf,
    /// Opened with the file, because the path may lead elsewhere by the time of a sync.
    folder: io::Result<File>,
}

impl LockedFile {
    /// Opens and locks `path` without waiting, and without changing a byte of it.
    pub fn open(path: &Path, access: Access) -> Result<Self> {
        let file = open(path, access).and_then(|file| lock(file, access));
        let file = file.map_err(|error| error.in_file(path))?;
        Ok(Self { file, path: path.to_owned(), folder: open_folder(path) })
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
    pub fn sync_folder(&self) -> io::Result<()> {
        match &self.folder {
            Ok(folder) => folder.sync_all(),
            Err(cause) => Err(io::Error::new(cause.kind(), cause.to_string())),
        }
    }

    /// Grows the file to `len` with its blocks reserved, so that a write through a mapping cannot
    /// meet a full disk.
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
        let _ = fs2::FileExt::unlock(&self.file);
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
    options.read(true).write(access != Access::Read).create(access == Access::Create);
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

fn lock(file: File, access: Access) -> Result<File> {
    let attempt = match access {
        Access::Read => fs2::FileExt::try_lock_shared(&file),
        Access::Write | Access::Create => fs2::FileExt::try_lock_exclusive(&file),
    };
    match attempt {
        Ok(()) => Ok(file),
        Err(cause) if cause.raw_os_error() == fs2::lock_contended_error().raw_os_error() => {
            let by_readers = access != Access::Read && fs2::FileExt::try_lock_shared(&file).is_ok();
            if by_readers {
                let _ = fs2::FileExt::unlock(&file);
            }
            let purpose = if by_readers { "reading" } else { "writing" };
            let message = format!("locked for {purpose} by another process or handle");
            Err(Error::new(ErrorKind::Locked, message))
        }
        Err(cause) => Err(Error::io("lock the file", cause)),
    }
}
