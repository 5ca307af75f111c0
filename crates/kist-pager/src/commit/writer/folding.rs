//! Decides how many patched pages a checkpoint folds, and finds room for them.
//!
//! Commits set aside only the room for queueing their patches. Folding takes a new page for each
//! one that it frees later, so it makes do with what the file has or can get beyond that.

use fmt_space::Result;

use crate::checkpoint::anchor::LogAfter;
use crate::checkpoint::carry::patches_a_hole;
use crate::commit::room::reserve_pages;
use crate::commit::writer::Writer;
use crate::ids::{CommitNumber, PageNumber};
use crate::memory::footprint::Footprint;
use crate::memory::version::Version;
use crate::stored::page_writer::Placement;

/// How eager a checkpoint is to fold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Folding {
    /// It folds what keeps memory and the queue within their limits.
    Steady,
    /// It folds as much as one checkpoint may.
    Eager,
    #[cfg(test)]
    None,
}

/// How far tidying has come with folding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tidying {
    Idle,
    /// The last step left this many patched pages, and asked for another.
    Left(u64),
    /// A step at this commit could fold nothing, for lack of room or for damage.
    StuckAt(CommitNumber),
}

impl Writer {
    /// Whether patches are carried, and folding them has not failed since the last commit.
    pub(crate) fn can_fold(&self) -> bool {
        self.carried.pages > 0 && self.tidying != Tidying::StuckAt(self.applied.commit)
    }

    pub(crate) fn carried_pages(&self) -> u64 {
        self.carried.pages
    }

    /// Notes that a step of tidying has ended, which began with `before` carried pages, and says
    /// whether to take another.
    ///
    /// Tidying must gain on the writers. Otherwise it would fold each of their patches at once, for
    /// as long as they write, at the cost of a page for each.
    pub(crate) fn keeps_folding(&mut self, before: u64, stored_commits: bool) -> bool {
        let (left, least_gain) = (self.carried.pages, self.limits.eager_fold_pages() / 2);
        self.tidying = match self.tidying {
            _ if left == 0 => Tidying::Idle,
            _ if !stored_commits && left >= before => Tidying::StuckAt(self.applied.commit),
            Tidying::Left(last) if stored_commits && left + least_gain > last => Tidying::Idle,
            _ => Tidying::Left(left),
        };
        matches!(self.tidying, Tidying::Left(_))
    }

    /// Stores every commit so far, and folds all patches that it can find room for. That takes
    /// several checkpoints if they are many, so that the file does not have to double.
    pub(crate) fn checkpoint_whole(&mut self, log: LogAfter, placement: Placement) -> Result<()> {
        self.checkpoint_with(log, placement, Folding::Eager)?;
        while let before @ 1.. = self.carried.pages {
            self.checkpoint_now(&self.applied.clone(), log, placement, Folding::Eager)?;
            if self.carried.pages >= before {
                break;
            }
        }
        Ok(())
    }

    /// How many pages a checkpoint of `version` folds. No checkpoint may be running.
    pub(super) fn pages_to_fold(
        &mut self,
        version: &Version,
        footprint: Footprint,
        folding: Folding,
    ) -> u64 {
        let queue_end = version.epoch.roots.patch_queue.len();
        let steady = self.limits.pages_to_fold(footprint, self.fresh, self.log_bytes());
        let wanted = match folding {
            #[cfg(test)]
            Folding::None => 0,
            _ if self.limits.must_empty_queue(queue_end) => u64::MAX,
            Folding::Steady if !self.limits.queue_is_long(self.carried.queue_bytes()) => steady,
            Folding::Steady | Folding::Eager => steady.max(self.limits.eager_fold_pages()),
        };
        match wanted.min(footprint.patched_pages) {
            0 => 0,
            // A failure to count the free pages is met again by the checkpoint.
            wanted => self.find_room_to_fold(version, footprint.pages, wanted).unwrap_or(0),
        }
    }

    /// Grows the file for `wanted` pages beside the `owed` ones if it can, and returns for how many
    /// of them there is room.
    fn find_room_to_fold(&mut self, version: &Version, owed: u64, wanted: u64) -> Result<u64> {
        self.room.forget();
        let (store, reserve) = (version.store(), reserve_pages(version.epoch.roots.used_pages));
        let (end, enough) = (PageNumber(store.file.pages()), owed + reserve + wanted);
        let mut allocator = store.allocator.lock();
        let free = allocator.count_free(&store.file, end, enough)?;
        let is_held = allocator.pins.current(&store.file)?.has_old_checkpoints();
        drop(allocator);
        if free >= enough || store.file.grow(end + (enough - free)).is_ok() {
            return Ok(wanted);
        }
        // Folding may borrow from the reserve only if it frees as many pages as it takes. It does not
        // if a snapshot pins those, or if it fills holes.
        let kept = if is_held || patches_a_hole(version) { reserve } else { reserve / 2 };
        Ok(free.saturating_sub(owed + kept).min(wanted))
    }
}
