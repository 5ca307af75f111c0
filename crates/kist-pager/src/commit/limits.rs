//! The limits that follow from the memory budget: when to checkpoint, when to wait, when to spill.

use crate::ids::PAGE_LEN;

pub(crate) const MIB: u64 = 1 << 20;

/// Divides the memory budget. Pages that a checkpoint is writing get 3/8, and pages that were
/// committed since it began get 3/8. The open transaction gets whatever those leave.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) budget_bytes: u64,
}

impl Limits {
    pub(crate) fn budget_pages(self) -> u64 {
        self.budget_bytes / PAGE_LEN
    }

    /// Whether to start a checkpoint. The log may grow to the size of the pages that one would
    /// write, so that checkpoints at most double what is written and a small file keeps a small
    /// log.
    pub(crate) fn wants_checkpoint(self, dirty_pages: u64, log_bytes: u64) -> bool {
        let worthwhile_bytes = (dirty_pages * PAGE_LEN).max(4 * MIB).min(self.log_bytes());
        dirty_pages >= self.budget_pages() * 3 / 8 || log_bytes >= worthwhile_bytes
    }

    /// Whether a writer must wait for a checkpoint first. This bounds memory and recovery.
    pub(crate) fn are_reached(self, dirty_pages: u64, log_bytes: u64) -> bool {
        dirty_pages > self.budget_pages() * 3 / 4 || log_bytes > 2 * self.log_bytes()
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
}
