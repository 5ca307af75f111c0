//! What a transaction adds to the memory in use, and to the room that the next checkpoint needs.

use crate::frames::frame::Owner;
use crate::ids::{PAGE_LEN, Stamp};
use crate::log::queue::PAYLOAD_BYTES;

/// What commits have left for a checkpoint to store. The counts are upper bounds: what is freed or
/// overwritten is not subtracted.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Backlog {
    /// The pages that are frames.
    pub(crate) pages: u64,
    /// The pages that got patches.
    pub(crate) patched_pages: u64,
    /// The bytes that those patches take in the file's queue.
    pub(crate) queued_bytes: u64,
    /// The memory that they add.
    pub(crate) patch_bytes: u64,
}

impl Backlog {
    /// The memory that it takes until a checkpoint has stored it. That checkpoint holds the new
    /// pages of the queue in memory too.
    pub(crate) fn memory_pages(self) -> u64 {
        self.pages + (self.patch_bytes + self.queued_bytes) / PAGE_LEN
    }

    pub(crate) fn add(&mut self, other: Self) {
        self.pages += other.pages;
        self.patched_pages += other.patched_pages;
        self.queued_bytes += other.queued_bytes;
        self.patch_bytes += other.patch_bytes;
    }
}

/// Counts what a transaction changes. The counts are upper bounds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// The commit being made.
    pub(crate) current: Stamp,
    /// The last commit in the latest checkpoint, whether that has finished or is still running.
    pub(crate) checkpointed: Stamp,
    /// The frames that this transaction holds in memory.
    pub(crate) own_pages: u64,
    /// The memory of the patches that it holds.
    pub(crate) own_patch_bytes: u64,
    /// What it changed, and no earlier commit had already left for the next checkpoint.
    pub(crate) fresh: Backlog,
    /// The most table pages that it adds to the next checkpoint.
    pub(crate) table_pages: u64,
    /// The most bytes that it adds to the queue, to say which pages have lost their patches.
    pub(crate) retraction_bytes: u64,
    /// The pool that it takes its frames from.
    pub(crate) owner: Owner,
}

impl Tally {
    /// The most that the transaction adds to the pages of the next checkpoint. Its patches share
    /// the last page of the queue with those of the `earlier` commits.
    pub(crate) fn pages_to_store(&self, earlier: Backlog) -> u64 {
        let queue_pages = |bytes: u64| bytes.div_ceil(PAYLOAD_BYTES);
        let patches = queue_pages(earlier.queued_bytes + self.fresh.queued_bytes)
            - queue_pages(earlier.queued_bytes);
        self.fresh.pages + self.table_pages + patches + queue_pages(self.retraction_bytes)
    }

    /// The most that it adds to the pages of the queue.
    pub(crate) fn queue_pages(&self) -> u64 {
        (self.fresh.queued_bytes + self.retraction_bytes).div_ceil(PAYLOAD_BYTES)
    }

    /// The memory that the transaction holds.
    #[inline]
    pub(crate) fn memory_pages(&self) -> u64 {
        self.own_pages + self.own_patch_bytes / PAGE_LEN
    }

    pub(crate) fn add_page(&mut self) {
        self.own_pages += 1;
        self.fresh.pages += 1;
    }
}
