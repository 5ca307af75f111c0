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
use crate::stored::page_table::{FANOUT, PageTable};

/// A smaller space gets no shortcut, because it has one table page at most.
const MIN_PAGES: u64 = 257;
/// A shortcut covers the first 16 GiB of a space. That takes 16 MiB at most, which the system
/// provides only as it is touched.
const MAX_PAGES: u64 = 1 << 22;
/// An epoch has this many slots for shortcuts. A space's id picks its slot, and the first space to
/// ask for a slot keeps it.
const SLOTS: usize = 32;
/// A miss fills one cache line of a shortcut.
const FILLED_AT_ONCE: usize = 16;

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
        if table.pages() < MIN_PAGES || table.height() == 0 {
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

    /// Starts loading the shortcut's entry for page `index`.
    #[inline]
    pub(crate) fn prefetch(self, index: u64) {
        fmt_space::prefetch_address(self.known.as_ptr().wrapping_add(index as usize));
    }

    // Relaxed ordering is enough, because every thread stores the same number in a slot.
    #[expect(clippy::inline_always, reason = "this is the hot path of every lookup")]
    #[inline(always)]
    pub(crate) fn page(self, file: &PageFile, index: u64) -> Result<&Page> {
        let known = match self.known.get(index as usize) {
            Some(known) => PageNumber(known.load(Ordering::Relaxed).into()),
            None => self.table.direct(index).page(),
        };
        match file.verified_page(known) {
            Some(page) => Ok(page),
            None => self.look_up(file, index),
        }
    }

    #[inline(never)]
    fn look_up(self, file: &PageFile, index: u64) -> Result<&Page> {
        if index >= self.known.len() as u64 {
            return self.table.page(file, index);
        }
        // Every checkpoint starts a new shortcut, so the pointers nearby are noted too.
        let pointers = self.table.leaf_table(file, index)?;
        let first = index as usize / FILLED_AT_ONCE * FILLED_AT_ONCE;
        let nearby = pointers[first % FANOUT..].iter().take(FILLED_AT_ONCE);
        for (known, pointer) in self.known[first..].iter().zip(nearby) {
            known.store(pointer.page().0.try_into().unwrap_or(0), Ordering::Relaxed);
        }
        file.page(pointers[index as usize % FANOUT])
    }
}
