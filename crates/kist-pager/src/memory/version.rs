//! Versions: one state of all spaces, as an epoch plus an overlay for each space that changed
//! since.
//!
//! Cloning a version is O(1), and editing a clone leaves the original as it was. A snapshot shares
//! a version, a transaction edits a clone, and a rollback drops that clone.

use std::sync::Arc;

use fmt_space::{Error, ErrorKind, Result};

use crate::features::Features;
use crate::file::page_file::PageFile;
use crate::ids::{CommitNumber, SpaceId};
use crate::memory::overlay::Overlay;
use crate::memory::tally::Tally;
use crate::memory::trie::{Cover, Slot, Trie};
use crate::memory::view::SpaceView;
use crate::stored::directory::directory_height;
use crate::stored::epoch::Epoch;
use crate::stored::page_table::PAGES_PER_NEW_LEVEL;
use crate::stored::store::Store;
use crate::stored::superblock::Superblock;

#[derive(Clone, Debug)]
pub(crate) struct Version {
    pub(crate) epoch: Arc<Epoch>,
    /// The overlays, indexed by space id.
    pub(crate) changed: Trie<triomphe::Arc<Overlay>>,
    pub(crate) next_space: SpaceId,
    /// The last commit that this version includes.
    pub(crate) commit: CommitNumber,
    /// The flags that the data of this version may need.
    pub(crate) features: Features,
}

impl Version {
    /// The state that `superblock` names, whose pages `epoch` holds.
    pub(crate) fn stored(epoch: Arc<Epoch>, superblock: &Superblock) -> Self {
        let Superblock { commit, next_space, features, .. } = *superblock;
        Self { epoch, changed: Trie::default(), next_space, commit, features }
    }

    /// A version that stands for one which could not be read. Every read of it gives `failure`.
    pub(crate) fn failed(store: &Arc<Store>, commit: CommitNumber, failure: Error) -> Self {
        let empty = Self::stored(Epoch::empty(store, Some(failure)), &Superblock::empty());
        Self { next_space: SpaceId::FIRST, commit, ..empty }
    }

    #[inline]
    pub(crate) fn store(&self) -> &Arc<Store> {
        &self.epoch.store
    }

    #[inline]
    pub(crate) fn file(&self) -> &PageFile {
        &self.epoch.store.file
    }

    #[inline]
    pub(crate) fn overlay(&self, id: SpaceId) -> Option<&Overlay> {
        match self.changed.get(id.get()) {
            Cover::Leaf(overlay) => Some(overlay),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn space(&self, id: SpaceId) -> Result<SpaceView<'_>> {
        self.file().ensure_own()?;
        match self.overlay(id) {
            Some(overlay) => Ok(SpaceView::changed(&self.epoch, id, overlay)),
            None if id < self.next_space => {
                Ok(SpaceView::stored(self.file(), self.epoch.stored(id)?))
            }
            None => Err(self.no_such_space(id)),
        }
    }

    /// Gives a space an overlay if it has none, which [`overlay_mut`](Self::overlay_mut) relies on.
    /// It says whether it did.
    #[inline]
    pub(crate) fn load(&mut self, id: SpaceId, tally: &mut Tally) -> Result<bool> {
        self.file().ensure_own()?;
        let is_new = self.overlay(id).is_none();
        if is_new {
            if id >= self.next_space {
                return Err(self.no_such_space(id));
            }
            let overlay = Overlay::new(*self.epoch.table(id)?);
            tally.table_pages += u64::from(overlay.base.height())
                + u64::from(directory_height(self.next_space)) * PAGES_PER_NEW_LEVEL;
            *self.changed.slot_mut(id.get()) = Slot::Leaf(triomphe::Arc::new(overlay));
            // This counts the space's page of the directory. It also makes edits that dirty no page
            // add up towards a checkpoint.
            tally.add_page();
        }
        Ok(is_new)
    }

    #[inline]
    pub(crate) fn overlay_mut(&mut self, id: SpaceId) -> (&mut Overlay, &Store) {
        let Slot::Leaf(overlay) = self.changed.slot_mut(id.get()) else {
            unreachable!("space {id} was loaded")
        };
        (triomphe::Arc::make_mut(overlay), &self.epoch.store)
    }

    /// Every space that is not empty, in order of id.
    pub(crate) fn spaces(&self) -> Result<Vec<SpaceId>> {
        self.file().ensure_own()?;
        self.epoch.ensure_opened()?;
        let mut ids = self.epoch.spaces()?;
        ids.retain(|&id| self.overlay(id).is_none());
        let changed = self.changed.leaves().into_iter().filter(|(_, overlay)| overlay.len > 0);
        ids.extend(changed.map(|(id, _)| SpaceId::new(id)));
        ids.sort_unstable();
        Ok(ids)
    }

    #[cold]
    fn no_such_space(&self, id: SpaceId) -> Error {
        if let Err(failure) = self.epoch.ensure_opened() {
            return failure;
        }
        let message = format_args!("damaged: expected a space with id {id}, which was never made");
        self.file().error(ErrorKind::Corrupt, message)
    }
}
