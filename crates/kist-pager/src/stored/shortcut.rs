//! Where the pages of a large stored space lie, remembered as they are looked up.
//!
//! A walk through a table reads 16 bytes for each level, from pages all over the mapping, and in a
//! large space the last of those reads misses the processor's caches. A shortcut has 4 bytes for
//! each page, side by side. It only saves the walk: a page is still used only once it is verified.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use fmt_space::Result;
use zerocopy::FromZeros;

use crate::file::page_file::PageFile;
use crate::ids::{Page, PageNumber, SpaceId};
use crate::stored::page_table::PageTable;

/// Smaller spaces have no table pages, or one.
const MIN_PAGES: u64 = 257;
/// A shortcut covers the first 16 GiB of a space, with at most 16 MiB that is paid for as it is used.
const MAX_PAGES: u64 = 1 << 22;
/// A space can have only the place that its id picks, and the first to ask for a place keeps it.
const PLACES: usize = 32;

/// Those of one epoch.
#[derive(Debug, Default)]
pub(crate) struct Shortcuts([OnceLock<Shortcut>; PLACES]);

#[derive(Debug)]
pub(crate) struct Shortcut {
    id: SpaceId,
    pub(crate) table: PageTable,
    /// 0 where it is not known.
    pages: Box<[AtomicU32]>,
}

impl Shortcuts {
    #[inline]
    pub(crate) fn get(&self, id: SpaceId) -> Option<&Shortcut> {
        self.0[id.get() as usize % PLACES].get().filter(|shortcut| shortcut.id == id)
    }

    /// The shortcut of a space that the epoch stores as `table`, if it is worth one and gets one.
    #[inline]
    pub(crate) fn get_or_make(&self, id: SpaceId, table: &PageTable) -> Option<&Shortcut> {
        if table.pages() < MIN_PAGES {
            return None;
        }
        self.0[id.get() as usize % PLACES].get_or_init(|| {
            let pages =
                <[AtomicU32]>::new_box_zeroed_with_elems(table.pages().min(MAX_PAGES) as usize);
            Shortcut { id, table: *table, pages: pages.unwrap_or_default() }
        });
        self.get(id)
    }
}

/// A stored space, with what is known of where its pages lie.
#[derive(Clone, Copy)]
pub(crate) struct StoredSpace<'a> {
    pub(crate) table: &'a PageTable,
    known: &'a [AtomicU32],
}

impl<'a> StoredSpace<'a> {
    #[inline]
    pub(crate) fn new(table: &'a PageTable, shortcut: Option<&'a Shortcut>) -> Self {
        Self { table, known: shortcut.map_or(&[], |shortcut| &shortcut.pages) }
    }

    // Relaxed suffices: every thread stores the same number in a slot.
    #[inline]
    pub(crate) fn page(self, file: &PageFile, index: u64) -> Result<&Page> {
        let known = self.known.get(index as usize).map_or(0, |known| known.load(Ordering::Relaxed));
        match file.verified_page(PageNumber(known.into())) {
            Some(page) => Ok(page),
            None => self.look_up(file, index),
        }
    }

    #[inline(never)]
    fn look_up(self, file: &PageFile, index: u64) -> Result<&Page> {
        let pointer = self.table.pointer(file, index)?;
        let page = file.page(pointer)?;
        if let Some(known) = self.known.get(index as usize).filter(|_| !pointer.is_hole()) {
            known.store(pointer.page().0.try_into().unwrap_or(0), Ordering::Relaxed);
        }
        Ok(page)
    }
}
