//! An upper bound on the free pages that a checkpoint of a version needs.
//!
//! Counting walks all changed pages, which is too slow for every commit. So between two counts,
//! each edit adds what it could need to its transaction's [`Tally`](super::tally::Tally). An edit
//! adds a table page only when it is the first to touch that page's range. For the sum to stay an
//! upper bound, a count therefore includes everything that a later edit would not add again: the
//! table page for every node of a trie, and the path to the start of every space that has an
//! overlay.

use crate::ids::{PAGE_LEN, SpaceId, Stamp};
use crate::log::queue::{PAYLOAD_BYTES, RETRACTION_BYTES};
use crate::memory::overlay::{Change, Overlay, Patching};
use crate::memory::trie::{NODE_BYTES, NODE_SLOTS, Part};
use crate::memory::version::Version;
use crate::stored::directory::{TABLES_PER_PAGE, directory_height};
use crate::stored::free_map::CHUNK_PAGES;
use crate::stored::page_table::{FANOUT, LEVEL_BITS, MAX_HEIGHT, PAGES_PER_NEW_LEVEL, PageTable};

/// Retractions that touch are joined, so at most every second slot of a node starts one.
pub(crate) const NODE_RETRACTION_BYTES: u64 = (NODE_SLOTS as u64 / 2 + 1) * RETRACTION_BYTES;
/// The most table pages that the queue takes for the paths to its two ends, with any new levels,
/// and one page for the rounding of the tallies.
pub(crate) const QUEUE_TABLE_PAGES: u64 = MAX_HEIGHT as u64 * PAGES_PER_NEW_LEVEL + 1;

/// What a version holds that is not in the page tables yet.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Footprint {
    /// The most pages that storing it takes, beside one for each patched page that is folded.
    pub(crate) pages: u64,
    pub(crate) patched_pages: u64,
    /// The memory of the patches, with that of the tries which lead to them.
    pub(crate) patch_bytes: u64,
}

impl Version {
    /// Counts what a checkpoint has to store. `running` is the version that a running checkpoint
    /// is storing, and the data pages and patches which that one covers are left out.
    pub(crate) fn footprint(&self, running: Option<&Self>) -> Footprint {
        let (spaces, mut total, mut queued) = (self.changed.leaves(), Footprint::default(), 0);
        for &(id, space) in &spaces {
            let covered = running.and_then(|running| running.overlay(SpaceId::new(id)));
            queued += space.add_to(&mut total, running.map(|running| Stamp::of(running.commit)))
                - covered.map_or(0, |covered| covered.queued_bytes);
        }
        if queued > 0 {
            let pages = queued.div_ceil(PAYLOAD_BYTES);
            total.pages += pages + pages / (FANOUT as u64 - 1) + QUEUE_TABLE_PAGES;
        }
        let of_spaces = total.pages;

        // A forged directory can be longer than its spaces need.
        let stored_height = PageTable::height_for(self.epoch.roots.directory.len());
        let height = directory_height(self.next_space).max(stored_height);
        let of_level = |level: u32| {
            let page = |id: u64| (id / TABLES_PER_PAGE) >> (level * LEVEL_BITS);
            spaces.chunk_by(|(one, _), (other, _)| page(*one) == page(*other)).count() as u64
        };
        let new_levels = height.saturating_sub(self.epoch.roots.directory.height());
        let of_directory =
            (0..=height).map(of_level).sum::<u64>() + u64::from(new_levels) * PAGES_PER_NEW_LEVEL;

        let new_pages = of_spaces + of_directory + total.patched_pages;
        let chunks = (self.file().pages() + new_pages) / CHUNK_PAGES + 1;
        let levels = u64::from(PageTable::height_for(chunks * PAGE_LEN));
        let of_free_map = chunks + levels * (chunks / FANOUT as u64 + PAGES_PER_NEW_LEVEL);
        Footprint { pages: of_spaces + of_directory + of_free_map, ..total }
    }
}

impl Overlay {
    /// The most bytes that the queue needs to select this space and to retract its patches.
    pub(crate) fn retraction_bytes(&self) -> u64 {
        let mut nodes = 1;
        self.changes.visit(|_, part| nodes += u64::from(matches!(part, Part::Node { .. })));
        nodes * NODE_RETRACTION_BYTES
    }

    /// Adds this space to `total`, and returns the most bytes that it adds to the queue.
    fn add_to(&self, total: &mut Footprint, running: Option<Stamp>) -> u64 {
        let height = PageTable::height_for(self.len);
        let new_levels = height.saturating_sub(self.base.height());
        total.pages += u64::from(height) + u64::from(new_levels) * (PAGES_PER_NEW_LEVEL - 1);
        let mut nodes = 0;
        self.changes.visit(|_, part| match part {
            Part::Node { bits } => {
                nodes += 1;
                total.pages += u64::from(bits.is_multiple_of(LEVEL_BITS));
            }
            Part::Leaf(Change::Dirty { written, .. }) => {
                total.pages += u64::from(running.is_none_or(|running| written.is_after(running)));
            }
            Part::Leaf(Change::Patched { bytes, .. }) => {
                total.patched_pages += 1;
                total.patch_bytes += u64::from(*bytes);
            }
            Part::Leaf(_) | Part::Cleared { .. } => {}
        });
        if self.patching == Patching::Never {
            return 0;
        }
        total.patch_bytes += nodes * NODE_BYTES + size_of::<Self>() as u64;
        self.queued_bytes + (nodes + 1) * NODE_RETRACTION_BYTES
    }
}
