//! Epochs: checkpoints that are open for reading.
//!
//! Every version in memory builds on one epoch, and shares it through an `Arc`. An epoch pins its
//! checkpoint, so none of its pages is reused while a snapshot, a transaction or the superblock
//! still needs them.

use std::sync::Arc;

use fmt_space::Result;

use crate::ids::SpaceId;
use crate::stored::directory::{TABLES_PER_PAGE, live_tables, tables};
use crate::stored::page_table::{Descend, PageTable};
use crate::stored::pins::Pin;
use crate::stored::roots::Roots;
use crate::stored::shortcut::{Shortcuts, StoredSpace};
use crate::stored::store::Store;

#[derive(Debug)]
pub(crate) struct Epoch {
    pub(crate) store: Arc<Store>,
    pub(crate) roots: Roots,
    pub(crate) shortcuts: Shortcuts,
    /// This is `None` only for the empty epoch of [`unpinned`](Self::unpinned).
    _pin: Option<Pin>,
}

impl Epoch {
    /// Pins the checkpoint that has these `roots`, for as long as the epoch lives.
    pub(crate) fn pin(store: &Arc<Store>, roots: &Roots) -> Arc<Self> {
        let pin = store.allocator.lock().pins.pin(roots);
        Self::new(store, roots, Some(pin))
    }

    /// An epoch that has no pages, and so needs no pin.
    pub(crate) fn unpinned(store: &Arc<Store>) -> Arc<Self> {
        Self::new(store, &Roots::EMPTY, None)
    }

    fn new(store: &Arc<Store>, roots: &Roots, pin: Option<Pin>) -> Arc<Self> {
        let shortcuts = Shortcuts::default();
        Arc::new(Self { store: store.clone(), roots: *roots, shortcuts, _pin: pin })
    }

    /// Looks up the page table of a space in the directory.
    #[inline]
    pub(crate) fn table(&self, id: SpaceId) -> Result<&PageTable> {
        let page = self.roots.directory.page(&self.store.file, id.get() / TABLES_PER_PAGE)?;
        Ok(&tables(page)[(id.get() % TABLES_PER_PAGE) as usize])
    }

    /// Returns a space for reading, with its shortcut if it has one.
    #[inline]
    pub(crate) fn stored(&self, id: SpaceId) -> Result<StoredSpace<'_>> {
        match self.shortcuts.get(id) {
            Some(shortcut) => Ok(StoredSpace::new(&shortcut.table, Some(shortcut))),
            None => self.table(id).map(|table| self.stored_as(id, table)),
        }
    }

    /// Does the same as [`stored`](Self::stored), for a caller that has the space's table already.
    #[inline]
    pub(crate) fn stored_as<'a>(&'a self, id: SpaceId, table: &'a PageTable) -> StoredSpace<'a> {
        StoredSpace::new(table, self.shortcuts.get_or_make(id, table))
    }

    /// Every stored space that is not empty, in order of id.
    pub(crate) fn spaces(&self) -> Result<Vec<SpaceId>> {
        let mut ids = Vec::new();
        self.roots.directory.walk(&self.store.file, |visit| {
            if visit.level == 0 {
                let found = live_tables(visit.first, self.store.file.page(visit.pointer)?);
                ids.extend(found.map(|(id, _)| id));
            }
            Ok(Descend::Yes)
        })?;
        Ok(ids)
    }
}
