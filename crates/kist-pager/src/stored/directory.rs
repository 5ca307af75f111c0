//! The directory: a space without an id that holds the page table of every other space.
//!
//! It is a plain array of [`PageTable`]s, indexed by space id.

use fmt_space::PAGE_BYTES;
use zerocopy::transmute_ref;

use crate::ids::{Page, SpaceId};
use crate::stored::page_table::PageTable;

pub(crate) const TABLES_PER_PAGE: u64 = (PAGE_BYTES / size_of::<PageTable>()) as u64;

/// Reads a page of the directory as the page tables that it holds.
#[inline]
pub(crate) fn tables(page: &Page) -> &[PageTable; TABLES_PER_PAGE as usize] {
    transmute_ref!(page)
}

/// The spaces in page `index` of the directory that are not empty.
pub(crate) fn live_tables(index: u64, page: &Page) -> impl Iterator<Item = (SpaceId, &PageTable)> {
    let ids = (index * TABLES_PER_PAGE..).map(SpaceId::new);
    ids.zip(tables(page)).filter(|(_, table)| **table != PageTable::EMPTY)
}

/// The height of a directory with all ids before `next_space`.
pub(crate) fn directory_height(next_space: SpaceId) -> u32 {
    PageTable::height_for(next_space.get() * size_of::<PageTable>() as u64)
}
