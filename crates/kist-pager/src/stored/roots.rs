//! The roots of a checkpoint: the few fields of the superblock from which all its pages are
//! reached.

use crate::ids::PageNumber;
use crate::stored::page_table::PageTable;

/// Where a checkpoint's pages are, and how many it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Roots {
    /// The page table of the directory, which holds that of every other space.
    pub(crate) directory: PageTable,
    pub(crate) free_map: PageTable,
    /// The patches that the checkpoint has not folded into their pages.
    pub(crate) patch_queue: PageTable,
    /// The number of bits set in the free map.
    pub(crate) used_pages: u64,
    /// The page after the last one that the checkpoint reaches.
    pub(crate) end: PageNumber,
}

impl Roots {
    /// The checkpoint of a new file, which consists of one copy of the superblock.
    pub(crate) const EMPTY: Self = Self {
        directory: PageTable::EMPTY,
        free_map: PageTable::EMPTY,
        patch_queue: PageTable::EMPTY,
        used_pages: 0,
        end: PageNumber(1),
    };

    /// Where the checkpoint would end if it had no gaps.
    pub(crate) fn packed_end(&self) -> PageNumber {
        PageNumber::FIRST_DATA + self.used_pages + self.free_map.pages()
    }
}
