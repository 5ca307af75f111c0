//! Where each kind of lock lies. All are far past the end of the largest file.
//!
//! One-byte locks lie at even positions, so that no two of them merge.

use std::ops::Range;

use crate::ids::CommitNumber;

/// The writer locks this byte exclusively, and a reader that keeps writers out locks it shared.
/// The lock goes on for as many bytes more as the holder's process id.
pub(crate) const OWNER: u64 = 1 << 59;
/// A live reader locks this byte for as long as it has no `flock`, to ask the writer for a share.
pub(crate) const WITHOUT_FLOCK: u64 = OWNER - 2;
/// A writer locks this byte once it has its `flock`. One that is being refused holds only [`OWNER`].
pub(crate) const ADMITTED: u64 = OWNER - 4;
/// Each process with a live reader has a slot here.
pub(crate) const READERS: Range<u64> = 1 << 60..1 << 61;
/// The writer's lock from the start of this range says which commits are visible.
pub(crate) const HORIZON: Range<u64> = 1 << 61..1 << 62;
/// Live readers pin the roots of free maps here. The end is the greatest position of any lock.
pub(crate) const PINS: Range<u64> = 1 << 62..i64::MAX as u64;

/// A slot has this many bytes, which leaves 24 bits for the process id.
pub(crate) const SLOT_BYTES: u64 = 1 << 36;
/// A slot tells commits apart by their remainders of this.
const SLOT_COMMITS: u64 = SLOT_BYTES / 4;

/// The part of [`READERS`] that belongs to one process. Its first byte says that the process has
/// the file open, and each further one gives the commit of a checkpoint that it pins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(u64);

impl Slot {
    pub(crate) fn of_this_process() -> Self {
        let slots = (READERS.end - READERS.start) / SLOT_BYTES;
        Self(READERS.start + u64::from(std::process::id()) % slots * SLOT_BYTES)
    }

    /// The slot that holds `position`, which is in [`READERS`].
    pub(crate) fn around(position: u64) -> Self {
        Self(position - position % SLOT_BYTES)
    }

    pub(crate) fn process_id(self) -> u32 {
        ((self.0 - READERS.start) / SLOT_BYTES) as u32
    }

    pub(crate) fn start(self) -> u64 {
        self.0
    }

    pub(crate) fn position_of(self, commit: CommitNumber) -> u64 {
        self.0 + 2 * (1 + commit.get() % SLOT_COMMITS)
    }

    /// How far `latest` is ahead of the commit at `position`, or `None` for the slot's first byte.
    pub(crate) fn commits_behind(self, position: u64, latest: CommitNumber) -> Option<u64> {
        let commit = ((position - self.0) / 2).checked_sub(1)?;
        let behind = latest.get().wrapping_sub(commit) % SLOT_COMMITS;
        // A reader can be a little ahead: it may use a checkpoint as soon as that is durable.
        Some(if behind < SLOT_COMMITS / 2 { behind } else { 0 })
    }
}
