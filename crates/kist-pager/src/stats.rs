//! What a pager holds and has done.

use std::sync::atomic::{AtomicU64, Ordering};

/// Sizes now, and counts since the file was opened.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The length of the file.
    pub file_bytes: u64,
    /// Bytes in the pages of the last checkpoint, with its tables and the superblock.
    pub live_bytes: u64,
    /// Bytes set aside for the log.
    pub log_bytes: u64,
    /// Syncs of the file.
    pub syncs: u64,
    /// Checkpoints completed.
    pub checkpoints: u64,
    /// Times that a transaction wrote its pages out to stay within the memory budget.
    pub spills: u64,
    /// Times that the log grew.
    pub log_growths: u64,
    /// Times that the file shrank.
    pub shrinks: u64,
    /// Pages that were read from the file and verified.
    pub verified_pages: u64,
}

#[derive(Clone, Copy)]
pub(crate) enum Event {
    Sync,
    Checkpoint,
    Spill,
    LogGrowth,
    Shrink,
    Verification,
}

#[derive(Debug, Default)]
pub(crate) struct Counters([AtomicU64; 6]);

impl Counters {
    pub(crate) fn count(&self, event: Event) {
        self.0[event as usize].fetch_add(1, Ordering::Relaxed);
    }

    /// The counts, with every size left at 0.
    pub(crate) fn read(&self) -> Stats {
        let get = |event: Event| self.0[event as usize].load(Ordering::Relaxed);
        Stats {
            syncs: get(Event::Sync),
            checkpoints: get(Event::Checkpoint),
            spills: get(Event::Spill),
            log_growths: get(Event::LogGrowth),
            shrinks: get(Event::Shrink),
            verified_pages: get(Event::Verification),
            ..Stats::default()
        }
    }
}
