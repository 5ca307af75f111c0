//! Shortcuts: a cache of where in the file the pages of a large stored space lie.
//!
//! A walk through a page table reads 16 bytes at each level, from pages all over the mapping, and
//! in a large space the last of those reads misses the processor's caches. A shortcut is a flat
//! array with a 4-byte page number for each page of the space, filled in as pages are looked up. It
//! saves only the walk: a page is still used only once it is verified.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use fmt_space::Result;
use zerocopy::FromZeros;

use crate::file::page_file::PageFile;
use crate::ids::{Page, PageNumber, SpaceId};
use crate::stored::page_table::PageTable;

/// A smaller space gets no shortcut, because it has one table page at most.
const MIN_PAGES: u64 = 257;
/// A shortcut covers the first 16 GiB of a space. That takes 16 MiB at most, which the system
/// provides only as it is touched.
const MAX_PAGES: u64 = 1 << 22;
/// An epoch has this many slots for shortcuts. A space's id picks its slot, and the first space to
/// ask for a slot keeps it.
const SLOTS: usize = 32;

/// The page shortcuts of one epoch, indexed by space id.
#[derive(Debug, Default)]
pub(crate) struct Shortcuts([OnceLock<Shortcut>; SLOTS]);

#[derive(Debug)]
pub(crate) struct Shortcut {
    id: SpaceId,
    pub(crate) table: PageTable,
    /// The number in the file of each page of the space, or 0 if it has not been looked up.
    pages: Box<[AtomicU32]>,
}

impl Shortcuts {
    #[inline]
    pub(crate) fn get(&self, id: SpaceId) -> Option<&Shortcut> {
        self.0[id.get() as usize % SLOTS].get().filter(|shortcut| shortcut.id == id)
    }

    /// Returns the shortcut of the space that the epoch stores as `table`, making it on first use.
    /// It returns `None` if the space is too small, or if another space has its slot.
    #[inline]
    pub(crate) fn get_or_make(&self, id: SpaceId, table: &PageTable) -> Option<&Shortcut> {
        if table.pages() < MIN_PAGES {
            return None;
        }
        self.0[id.get() as usize % SLOTS].get_or_init(|| {
            let pages =
                <[AtomicU32]>::new_box_zeroed_with_elems(table.pages().min(MAX_PAGES) as usize);
            Shortcut { id, table: *table, pages: pages.unwrap_or_default() }
        });
        self.get(id)
    }
}

/// A space as a checkpoint stores it: its page table, and its shortcut if it has one.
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

    // Relaxed ordering is enough, because every thread stores the same number in a slot.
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
