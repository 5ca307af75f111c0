//! How a file is opened, and the limits that follow from the memory budget.

use std::path::Path;

use fmt_space::{Access, LockedFile, Result};

use crate::Pager;
use crate::disk::RealDisk;
use crate::page::PAGE_LEN;

const MIB: u64 = 1 << 20;

/// When a commit reaches the disk. At either level a crash leaves whole commits, in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// Before the commit returns, and before any snapshot sees it.
    #[default]
    Synced,
    /// Within a second. The operating system has it at once, so only a crash of the whole machine
    /// can lose it.
    EverySecond,
}

/// Settings for opening a file.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) access: Access,
    pub(crate) durability: Durability,
    pub(crate) limits: Limits,
    pub(crate) max_bytes: u64,
    /// Without threads, a checkpoint advances a step with each transaction and nothing syncs by
    /// the clock, so that a run can be repeated exactly.
    pub(crate) threads: bool,
}

impl Default for Options {
    fn default() -> Self {
        let limits = Limits { budget_bytes: 256 * MIB };
        let (access, durability) = (Access::Create, Durability::Synced);
        Self { access, durability, limits, max_bytes: u64::MAX, threads: true }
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

    /// When commits reach the disk, unless a transaction says otherwise.
    #[must_use]
    pub fn durability(mut self, durability: Durability) -> Self {
        self.durability = durability;
        self
    }

    /// The memory for changed pages, at least 64 KiB. Unchanged pages are cached by the operating
    /// system. Old snapshots can add as much again; beyond that, their changed pages go to the file.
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

    /// Opens the file. An empty one becomes a new database.
    ///
    /// # Errors
    /// [`WrongFormat`](crate::ErrorKind::WrongFormat), [`NewerFormat`](crate::ErrorKind::NewerFormat),
    /// [`Locked`](crate::ErrorKind::Locked) or [`Corrupt`](crate::ErrorKind::Corrupt), with the file
    /// left untouched.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Pager> {
        let file = LockedFile::open(path.as_ref(), self.access)?;
        Pager::open_disk(Box::new(RealDisk::new(file)), self)
    }
}

/// The budget's shares: 3/8 for pages that a checkpoint is writing, 3/8 for those committed since,
/// and whatever these leave for the open transaction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    budget_bytes: u64,
}

impl Limits {
    pub(crate) fn budget_pages(self) -> u64 {
        self.budget_bytes / PAGE_LEN
    }

    /// Whether to start a checkpoint. The log may grow to the size of the pages that one would
    /// write, so that checkpoints at most double what is written and a small file keeps a small log.
    pub(crate) fn wants_checkpoint(self, dirty_pages: u64, log_bytes: u64) -> bool {
        let worthwhile_bytes = (dirty_pages * PAGE_LEN).max(4 * MIB).min(self.log_bytes());
        dirty_pages >= self.budget_pages() * 3 / 8 || log_bytes >= worthwhile_bytes
    }

    /// Whether a writer must wait for a checkpoint first. This bounds memory and recovery.
    pub(crate) fn are_reached(self, dirty_pages: u64, log_bytes: u64) -> bool {
        dirty_pages > self.budget_pages() * 3 / 4 || log_bytes > 2 * self.log_bytes()
    }

    /// The pages that a transaction may hold beside `dirty_pages` committed ones, and its record.
    pub(crate) fn transaction_pages(self, dirty_pages: u64) -> u64 {
        let record_pages = self.record_bytes() as u64 / PAGE_LEN;
        self.budget_pages().saturating_sub(dirty_pages + record_pages)
    }

    /// A transaction with more edits than this commits as a checkpoint.
    pub(crate) fn record_bytes(self) -> usize {
        (self.budget_bytes / 8).min(16 * MIB) as usize
    }

    /// The size of the next extent of a log that has `log_bytes`: it doubles, up to a point.
    pub(crate) fn extent_pages(self, log_bytes: u64) -> u64 {
        let most = (self.log_bytes() / 16).min(4 * MIB) / PAGE_LEN;
        (log_bytes / PAGE_LEN).max(16).min(most.max(1))
    }

    fn log_bytes(self) -> u64 {
        (self.budget_bytes / 8 * 3).min(128 * MIB)
    }
}
