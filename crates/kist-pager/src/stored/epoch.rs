//! Epochs: checkpoints that are open for reading.
//!
//! Every version in memory builds on one epoch, and shares it through an `Arc`. An epoch pins its
//! checkpoint, so none of its pages is reused while a snapshot, a transaction or the superblock
//! still needs them.

use std::sync::Arc;

use fmt_space::{Error, Result};

use crate::ids::{CommitNumber, SpaceId};
use crate::stored::directory::{TABLES_PER_PAGE, live_tables, tables};
use crate::stored::lock_pins::LockPin;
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
    hold: Hold,
}

/// What keeps an epoch's pages from being reused.
#[derive(Debug)]
enum Hold {
    Pin {
        _guard: Pin,
    },
    Lock {
        _guard: LockPin,
    },
    /// The epoch has no pages. It may stand for one that could not be opened, for this reason.
    Nothing(Option<Error>),
}

impl Epoch {
    /// Pins the checkpoint that has these `roots`, for as long as the epoch lives.
    pub(crate) fn pin(store: &Arc<Store>, roots: &Roots) -> Arc<Self> {
        let pin = store.allocator.lock().pins.pin(roots);
        Self::new(store, roots, Hold::Pin { _guard: pin })
    }

    /// Does the same against a writer in another process. No page may be read until the superblock
    /// has been seen to name the checkpoint afterwards.
    pub(crate) fn lock(
        store: &Arc<Store>,
        roots: &Roots,
        commit: CommitNumber,
    ) -> Result<Arc<Self>> {
        Ok(Self::new(store, roots, Hold::Lock { _guard: LockPin::new(store, roots, commit)? }))
    }

    /// An epoch that has no pages, and so needs no pin.
    pub(crate) fn empty(store: &Arc<Store>, failure: Option<Error>) -> Arc<Self> {
        Self::new(store, &Roots::EMPTY, Hold::Nothing(failure))
    }

    fn new(store: &Arc<Store>, roots: &Roots, hold: Hold) -> Arc<Self> {
        let shortcuts = Shortcuts::default();
        Arc::new(Self { store: store.clone(), roots: *roots, shortcuts, hold })
    }

    /// Fails if the epoch stands for one that could not be opened.
    pub(crate) fn ensure_opened(&self) -> Result<()> {
        match &self.hold {
            Hold::Nothing(Some(failure)) => Err(failure.clone()),
            _ => Ok(()),
        }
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
