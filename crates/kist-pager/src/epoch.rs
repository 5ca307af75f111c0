//! A checkpoint as it lies in the file. While one is held, none of its pages is reused.
//!
//! Its free map has a bit for every page of the file, set for the pages of its directory and its
//! spaces. The map leaves out its own pages, so that storing it does not change it.

use std::sync::{Arc, LazyLock, OnceLock};

use fmt_space::{PAGE_BYTES, Result};
use zerocopy::transmute_ref;

use crate::page::{Page, PageNumber, checksum};
use crate::shortcut::{Shortcuts, Stored};
use crate::store::Store;
use crate::table::{Descend, Table};
use crate::version::SpaceId;

/// How many pages of the file one page of a free map describes.
pub(crate) const CHUNK_PAGES: u64 = PAGE_BYTES as u64 * 8;
pub(crate) const TABLES_PER_PAGE: u64 = (PAGE_BYTES / size_of::<Table>()) as u64;

pub(crate) type DirectoryPage = [Table; TABLES_PER_PAGE as usize];

/// What the superblock says of a checkpoint's pages.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Roots {
    /// A space that holds the table of every other space, by id.
    pub(crate) directory: Table,
    pub(crate) free_map: Table,
    /// The number of bits set in the free map.
    pub(crate) used_pages: u64,
    /// The page after the last one that the checkpoint reaches.
    pub(crate) end: PageNumber,
}

impl Roots {
    /// Where the checkpoint would end if it had no gaps.
    pub(crate) fn packed_end(&self) -> PageNumber {
        PageNumber::FIRST_DATA + self.used_pages + self.free_map.pages()
    }
}

#[derive(Debug)]
pub(crate) struct Epoch {
    pub(crate) store: Arc<Store>,
    pub(crate) roots: Roots,
    pub(crate) shortcuts: Shortcuts,
    free_map_pages: OnceLock<Result<Vec<PageNumber>>>,
}

impl Epoch {
    pub(crate) fn pin(store: &Arc<Store>, roots: &Roots) -> Arc<Self> {
        let epoch = Self::unprotected(store, roots);
        store.allocator.lock().protect(&epoch);
        epoch
    }

    /// One whose pages, if it has any, may be reused.
    pub(crate) fn unprotected(store: &Arc<Store>, roots: &Roots) -> Arc<Self> {
        let (shortcuts, free_map_pages) = Default::default();
        Arc::new(Self { store: store.clone(), roots: *roots, shortcuts, free_map_pages })
    }

    #[inline]
    pub(crate) fn table(&self, id: SpaceId) -> Result<&Table> {
        let page = self.roots.directory.page(&self.store, id.get() / TABLES_PER_PAGE)?;
        Ok(&tables(page)[(id.get() % TABLES_PER_PAGE) as usize])
    }

    /// A space, for reading.
    #[inline]
    pub(crate) fn stored(&self, id: SpaceId) -> Result<Stored<'_>> {
        match self.shortcuts.get(id) {
            Some(shortcut) => Ok(Stored::new(&shortcut.table, Some(shortcut))),
            None => self.table(id).map(|table| self.stored_as(id, table)),
        }
    }

    /// The same, for a caller that has its table.
    #[inline]
    pub(crate) fn stored_as<'a>(&'a self, id: SpaceId, table: &'a Table) -> Stored<'a> {
        Stored::new(table, self.shortcuts.get_or_make(id, table))
    }

    /// Every stored space that is not empty, in order of id.
    pub(crate) fn spaces(&self) -> Result<Vec<SpaceId>> {
        let mut ids = Vec::new();
        self.roots.directory.walk(&self.store, |visit| {
            if visit.level == 0 {
                let found = live_tables(visit.first, self.store.page(visit.pointer)?);
                ids.extend(found.map(|(id, _)| id));
            }
            Ok(Descend::Yes)
        })?;
        Ok(ids)
    }

    /// One page of the free map, or `None`, without reading it, if all its bits are set.
    pub(crate) fn chunk(&self, index: u64) -> Result<Option<&Page>> {
        static FULL: LazyLock<u64> = LazyLock::new(|| checksum(&[u8::MAX; PAGE_BYTES]));
        let pointer = self.roots.free_map.pointer(&self.store, index)?;
        if pointer.checksum() == *FULL { Ok(None) } else { self.store.page(pointer).map(Some) }
    }

    /// The pages that the free map itself lies in, ascending.
    pub(crate) fn free_map_pages(&self) -> Result<&[PageNumber]> {
        let pages = self.free_map_pages.get_or_init(|| pages_of(&self.store, &self.roots.free_map));
        pages.as_deref().map_err(Clone::clone)
    }
}

/// Every page of the file that `table` reaches, ascending.
pub(crate) fn pages_of(store: &Store, table: &Table) -> Result<Vec<PageNumber>> {
    let mut pages = Vec::new();
    table.walk(store, |visit| {
        pages.push(visit.pointer.page());
        Ok(Descend::Yes)
    })?;
    pages.sort_unstable();
    Ok(pages)
}

#[inline]
fn tables(page: &Page) -> &DirectoryPage {
    transmute_ref!(page)
}

/// The spaces in page `index` of the directory that are not empty.
pub(crate) fn live_tables(index: u64, page: &Page) -> impl Iterator<Item = (SpaceId, &Table)> {
    let ids = (index * TABLES_PER_PAGE..).map(SpaceId::new);
    ids.zip(tables(page)).filter(|(_, table)| **table != Table::EMPTY)
}

/// The page of a free map, the byte in it and the bit in that which stand for `page`.
pub(crate) fn bit_of(page: PageNumber) -> (u64, usize, u8) {
    (page.0 / CHUNK_PAGES, (page.0 % CHUNK_PAGES / 8) as usize, 1 << (page.0 % 8))
}
