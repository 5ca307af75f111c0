//! An upper bound on the free pages that a checkpoint of a version needs.
//!
//! Counting walks all changed pages, which is too slow for every commit. So between two counts,
//! each edit adds what it could need to its transaction's [`Tally`](super::overlay::Tally). An edit
//! adds a table page only when it is the first to touch that page's range. For the sum to stay an
//! upper bound, a count therefore includes everything that a later edit would not add again: the
//! table page for every node of a trie, and the path to the start of every space that has an
//! overlay.

use crate::ids::PAGE_LEN;
use crate::memory::overlay::{Change, Overlay, Stamp};
use crate::memory::trie::Part;
use crate::memory::version::Version;
use crate::stored::directory::{TABLES_PER_PAGE, directory_height};
use crate::stored::free_map::CHUNK_PAGES;
use crate::stored::page_table::{FANOUT, LEVEL_BITS, PAGES_PER_NEW_LEVEL, PageTable};

impl Version {
    /// The most pages that storing this version can take. `running` is the commit that a running
    /// checkpoint is storing, and the data pages which that checkpoint covers are left out.
    pub(crate) fn pages_to_store(&self, running: Option<Stamp>) -> u64 {
        let spaces = self.changed.leaves();
        let of_spaces: u64 = spaces.iter().map(|(_, space)| space.pages_to_store(running)).sum();

        let height = directory_height(self.next_space);
        let of_level = |level: u32| {
            let page = |id: u64| (id / TABLES_PER_PAGE) >> (level * LEVEL_BITS);
            spaces.chunk_by(|(one, _), (other, _)| page(*one) == page(*other)).count() as u64
        };
        let new_levels = height.saturating_sub(self.epoch.roots.directory.height());
        let of_directory =
            (0..=height).map(of_level).sum::<u64>() + u64::from(new_levels) * PAGES_PER_NEW_LEVEL;

        let chunks = (self.file().pages() + of_spaces + of_directory) / CHUNK_PAGES + 1;
        let levels = u64::from(PageTable::height_for(chunks * PAGE_LEN));
        of_spaces + of_directory + chunks + levels * (chunks / FANOUT as u64 + PAGES_PER_NEW_LEVEL)
    }
}

impl Overlay {
    fn pages_to_store(&self, running: Option<Stamp>) -> u64 {
        let height = PageTable::height_for(self.len);
        let new_levels = height.saturating_sub(self.base.height());
        let mut pages = u64::from(height) + u64::from(new_levels) * (PAGES_PER_NEW_LEVEL - 1);
        self.changes.visit(|part| {
            pages += u64::from(match part {
                Part::Node { bits } => bits.is_multiple_of(LEVEL_BITS),
                Part::Leaf(Change::Dirty { written, .. }) => {
                    running.is_none_or(|running| written.is_after(running))
                }
                Part::Leaf(_) => false,
            });
        });
        pages
    }
}
