//! The limits that follow from the memory budget: when to checkpoint, when to wait, when to spill,
//! and how many patches to fold.

use crate::ids::PAGE_LEN;
use crate::memory::footprint::Footprint;
use crate::memory::tally::Backlog;

pub(crate) const MIB: u64 = 1 << 20;

/// A checkpoint folds this many bytes of pages for each byte of new patches. A page is then folded
/// once about a third of it is patches, and the queue is a third as large as the patched pages.
const FOLDED_PER_QUEUED: u64 = 3;
/// It folds at least one in this many patched pages, so that none stays patched for long.
const MAX_SWEEP_CHECKPOINTS: u64 = 64;
/// The queue's offsets start again once its end has moved this many times the budget.
const QUEUE_END_BUDGETS: u64 = 4096;

/// Divides the memory budget. Commits get 3/4: carried patches take up to half of that, and the
/// rest is halved between what a checkpoint is writing and what was committed since it began. The
/// open transaction gets whatever those leave.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) budget_bytes: u64,
}

/// How much the commits since the start of the last checkpoint weigh.
#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub(crate) fresh: Backlog,
    pub(crate) log_bytes: u64,
    /// The memory of the patches that are carried.
    pub(crate) carried_bytes: u64,
}

impl Limits {
    pub(crate) fn budget_pages(self) -> u64 {
        self.budget_bytes / PAGE_LEN
    }

    /// Whether to start a checkpoint. The log may grow to the size of the pages that one would
    /// write, so that checkpoints at most double what is written and a small file keeps a small
    /// log.
    pub(crate) fn wants_checkpoint(self, load: Load) -> bool {
        let changed_pages = load.fresh.pages + load.fresh.patched_pages;
        load.log_bytes >= (changed_pages * PAGE_LEN).max(4 * MIB) || self.pressure(load) >= 1.0
    }

    /// How near `load` is to the size at which a checkpoint is always wanted, which is 1.
    pub(crate) fn pressure(self, load: Load) -> f64 {
        let share = |amount: u64, limit: u64| amount as f64 / limit as f64;
        let dirty_limit =
            (self.budget_pages() * 3 / 4 - self.carried_pages(load.carried_bytes)) / 2;
        share(load.fresh.memory_pages(), dirty_limit)
            .max(share(load.log_bytes, self.log_bytes()))
            .max(share(load.fresh.queued_bytes, self.budget_bytes / 16))
    }

    /// Whether a writer must wait for a checkpoint first. This bounds memory and recovery.
    pub(crate) fn are_reached(self, dirty_pages: u64, log_bytes: u64) -> bool {
        dirty_pages > self.budget_pages() * 3 / 4 || log_bytes > 2 * self.log_bytes()
    }

    /// The pages of the budget that carried patches of `bytes` take. They can be more than their
    /// share while a full disk keeps them from being folded, which must not stop all writers.
    pub(crate) fn carried_pages(self, bytes: u64) -> u64 {
        bytes.min(self.carried_bytes()) / PAGE_LEN
    }

    /// Whether a transaction may make patches, given the memory of those that are carried and of
    /// all that exist. Frames take their place otherwise, because those can move to the file.
    pub(crate) fn allow_patches(self, carried_bytes: u64, all_bytes: u64) -> bool {
        carried_bytes <= self.budget_bytes / 2 && all_bytes <= self.budget_bytes
    }

    /// How many patched pages a checkpoint should fold while writes go on.
    pub(crate) fn pages_to_fold(self, all: Footprint, fresh: Backlog, log_bytes: u64) -> u64 {
        let share = |part: u64, whole: u64| {
            (all.patched_pages as f64 * part as f64 / whole.max(1) as f64).ceil() as u64
        };
        let earned = (fresh.queued_bytes * FOLDED_PER_QUEUED / PAGE_LEN)
            .max((log_bytes / PAGE_LEN).saturating_sub(fresh.pages))
            .max(self.budget_pages() / 64);
        let for_queue = share(fresh.queued_bytes, self.queue_bytes());
        let for_memory =
            share(all.patch_bytes.saturating_sub(self.carried_bytes()), all.patch_bytes);
        earned.max(for_queue).max(for_memory).max(all.patched_pages / MAX_SWEEP_CHECKPOINTS)
    }

    /// How many pages a checkpoint folds at once when the aim is to be rid of all patches.
    pub(crate) fn eager_fold_pages(self) -> u64 {
        self.budget_pages() / 4
    }

    /// Whether the queue is longer than steady folding should have let it become.
    pub(crate) fn queue_is_long(self, bytes: u64) -> bool {
        bytes > self.budget_bytes
    }

    /// Whether a queue that ends at `end` must be emptied, so that its offsets start again at 0.
    /// With the default budget that is after 1 TiB, long before a space's limit.
    pub(crate) fn must_empty_queue(self, end: u64) -> bool {
        end / QUEUE_END_BUDGETS > self.budget_bytes.min(1024 * MIB)
    }

    /// How many frames a replay makes before it turns to patches. A full disk's reserve covers
    /// them, in case the writer of the log had set aside room only for patches.
    pub(crate) fn replayed_pages(self) -> u64 {
        (self.budget_pages() / 16).min(256)
    }

    /// How many pages a transaction may hold, after `dirty_pages` committed ones and its own log
    /// record are taken from the budget.
    pub(crate) fn transaction_pages(self, dirty_pages: u64) -> u64 {
        let record_pages = self.record_bytes() as u64 / PAGE_LEN;
        self.budget_pages().saturating_sub(dirty_pages + record_pages)
    }

    /// The size of the largest log record. A transaction with more edits commits as a checkpoint.
    pub(crate) fn record_bytes(self) -> usize {
        (self.budget_bytes / 8).min(16 * MIB) as usize
    }

    /// The size of the next extent for a log that has `log_bytes`. The log doubles, until its
    /// extents reach a limit.
    pub(crate) fn extent_pages(self, log_bytes: u64) -> u64 {
        let most = (self.log_bytes() / 16).min(4 * MIB) / PAGE_LEN;
        (log_bytes / PAGE_LEN).max(16).min(most.max(1))
    }

    /// The size of the log at which a checkpoint is always wanted.
    fn log_bytes(self) -> u64 {
        (self.budget_bytes / 8 * 3).min(128 * MIB)
    }

    /// The memory that carried patches may take.
    fn carried_bytes(self) -> u64 {
        self.budget_bytes / 8 * 3
    }

    /// The length that steady folding keeps the queue within.
    fn queue_bytes(self) -> u64 {
        self.budget_bytes / 4 * 3
    }
}
