//! The limits that follow from the memory budget: when to checkpoint, when to wait, when to spill.

use crate::ids::PAGE_LEN;

pub(crate) const MIB: u64 = 1 << 20;

/// The budget's shares: 3/8 for pages that a checkpoint is writing, 3/8 for those committed since,
/// and whatever these leave for the open transaction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) budget_bytes: u64,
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
