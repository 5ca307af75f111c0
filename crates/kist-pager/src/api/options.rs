//! The settings for opening a file.

use std::path::Path;
use std::time::Duration;

use fmt_space::{Access, Error, ErrorKind, Result};

use crate::api::pager::Pager;
use crate::api::patience::repeat;
use crate::commit::commits::Durability;
use crate::commit::limits::{Limits, MIB};
use crate::disk::in_memory::MemoryDisk;
use crate::disk::real::RealDisk;
use crate::features::Features;

/// Settings for opening a file.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) access: Access,
    pub(crate) durability: Durability,
    pub(crate) limits: Limits,
    pub(crate) max_bytes: u64,
    pub(crate) known_features: Features,
    pub(crate) lock_timeout: Duration,
    /// Whether background threads are used. Without them, a checkpoint advances one step with each
    /// transaction and nothing is synced by the clock, so that a run can be repeated exactly.
    pub(crate) threads: bool,
}

impl Default for Options {
    fn default() -> Self {
        let limits = Limits { budget_bytes: 256 * MIB };
        let (access, durability) = (Access::Create, Durability::Synced);
        Self {
            access,
            durability,
            limits,
            max_bytes: u64::MAX,
            known_features: Features::NONE,
            lock_timeout: Duration::ZERO,
            threads: true,
        }
    }
}

impl Options {
    /// The defaults: create the file if it is missing, sync every commit, use up to 256 MiB.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to read or write, and whether a missing file is created. Reading never changes the
    /// file, not even one that a crash left.
    #[must_use]
    pub fn access(mut self, access: Access) -> Self {
        self.access = access;
        self
    }

    /// How long opening waits for a file that is [locked](crate::ErrorKind::Locked). By default it
    /// does not wait. Those who wait get their turns in no particular order.
    #[must_use]
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.lock_timeout = timeout;
        self
    }

    /// When commits reach the disk, unless a transaction says otherwise.
    #[must_use]
    pub fn durability(mut self, durability: Durability) -> Self {
        self.durability = durability;
        self
    }

    /// The memory for changed pages, at least 64 KiB. Unchanged pages are cached by the operating
    /// system. Old snapshots can add as much again; beyond that, their changed pages go to the
    /// file.
    #[must_use]
    pub fn memory_budget(mut self, bytes: u64) -> Self {
        self.limits.budget_bytes = bytes.max(64 << 10);
        self
    }

    /// The greatest length of the file, at least 64 KiB. Reaching it is like a full disk. A file
    /// that is longer already opens, and does not grow.
    #[must_use]
    pub fn max_size(mut self, bytes: u64) -> Self {
        self.max_bytes = bytes.max(64 << 10);
        self
    }

    /// The feature flags that this program understands, in place of any that were given before. The
    /// default is none.
    ///
    /// A file with any other read feature does not open, and one with any other write feature opens
    /// only for reading. Declaring a flag does not set it:
    /// [`Transaction::require`](crate::Transaction::require) does that.
    #[must_use]
    pub fn known_features(mut self, features: Features) -> Self {
        self.known_features = features;
        self
    }

    /// Opens the file. An empty one becomes a new database.
    ///
    /// # Errors
    /// [`WrongFormat`](crate::ErrorKind::WrongFormat),
    /// [`NewerFormat`](crate::ErrorKind::NewerFormat), [`Locked`](crate::ErrorKind::Locked) or
    /// [`Corrupt`](crate::ErrorKind::Corrupt), with the file left untouched.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Pager> {
        self.open_path(path.as_ref())
    }

    /// Opens a new, empty pager that keeps its pages in memory, and uses no file. They are gone once
    /// it and its snapshots are dropped. No commit waits for a sync, whatever its [`Durability`].
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the [access](Self::access) is only for
    /// reading, since nobody could ever write to it.
    pub fn open_in_memory(&self) -> Result<Pager> {
        if !self.access.writes() {
            let message =
                "a database in memory starts empty, so it cannot be opened only for reading";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Pager::open_disk(Box::new(MemoryDisk::default()), self)
    }

    fn open_path(&self, path: &Path) -> Result<Pager> {
        let attempt = || Pager::open_disk(Box::new(RealDisk::open(path, self.access)?), self);
        repeat(self.lock_timeout, attempt, |opened| {
            !opened.as_ref().is_err_and(|error| error.kind() == ErrorKind::Locked)
        })
    }
}
