//! The horizon: how far into the log a reader in another process may look.
//!
//! The log can hold commits that still wait for their sync, and no reader may see those. The writer
//! says where they start by the length of a lock. Changing it takes a system call, which is nothing
//! beside a sync but much beside a commit without one. So while commits do not wait for syncs, the
//! horizon stays at the end of the log, and costs nothing.

use fmt_space::{ErrorKind, Result};

use crate::disk::locks::layout::HORIZON;
use crate::file::page_file::PageFile;
use crate::ids::CommitNumber;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Horizon {
    /// Nobody will add to the log that the superblock names now. Its writer may have died before
    /// it synced the last records.
    NoWriter,
    /// This commit and those before it are visible.
    At(CommitNumber),
    /// Each commit is visible as soon as its record is whole.
    LogEnd,
}

impl Horizon {
    /// Asks the writer of `file`.
    pub(crate) fn read(file: &PageFile) -> Result<Self> {
        match file.find_lock(HORIZON)? {
            None => Ok(Self::NoWriter),
            Some(lock) if lock == HORIZON => Ok(Self::LogEnd),
            Some(lock) if lock.start == HORIZON.start && lock.end < HORIZON.end => {
                Ok(Self::At(CommitNumber(lock.end - lock.start - 1)))
            }
            Some(_) => Err(file.error(ErrorKind::Locked, "another program has locked all of it")),
        }
    }

    /// Tells readers that this replaces `old`, in one atomic step.
    pub(crate) fn publish(self, old: Self, file: &PageFile) -> Result<()> {
        match (old.lock_end(), self.lock_end()) {
            (old, new) if old < new => file.hold_lock(HORIZON.start..new),
            (old, new) if old > new => file.release_lock(new..old),
            _ => Ok(()),
        }
    }

    fn lock_end(self) -> u64 {
        match self {
            Self::NoWriter => HORIZON.start,
            Self::At(commit) => (HORIZON.start + 1 + commit.get()).min(HORIZON.end),
            Self::LogEnd => HORIZON.end,
        }
    }
}
