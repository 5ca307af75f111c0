//! One state of all spaces: an epoch, and the spaces changed since. Cloning it is O(1).

use std::fmt;
use std::sync::Arc;

use fmt_space::{Error, ErrorKind, Result};

use crate::epoch::Epoch;
use crate::footprint::{PAGES_PER_NEW_LEVEL, directory_height};
use crate::overlay::{Overlay, Tally};
use crate::space::SpaceView;
use crate::store::Store;
use crate::superblock::Superblock;
use crate::trie::{Cover, Slot, Trie};

/// The name of a space within its file. Ids are never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SpaceId(u64);

impl SpaceId {
    /// The space that every file has from the start: the place to keep the ids of the others.
    pub const FIRST: Self = Self(0);
    /// Ids stay below this, which lets the directory be a space itself.
    pub(crate) const LIMIT: Self = Self(1 << 41);

    /// The id that [`get`](Self::get) gave `number` for.
    pub const fn new(number: u64) -> Self {
        Self(number)
    }

    /// The id as a number, to store.
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for SpaceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How many commits have changed the file since it was created.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CommitNumber(pub(crate) u64);

impl CommitNumber {
    /// The number.
    pub const fn get(self) -> u64 {
        self.0
    }

    pub(crate) const fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Version {
    pub(crate) epoch: Arc<Epoch>,
    pub(crate) changed: Trie<triomphe::Arc<Overlay>>,
    pub(crate) next_space: SpaceId,
    pub(crate) commit: CommitNumber,
}

impl Version {
    /// The state that `superblock` names, whose pages `epoch` holds.
    pub(crate) fn stored(epoch: Arc<Epoch>, superblock: &Superblock) -> Self {
        let Superblock { commit, next_space, .. } = *superblock;
        Self { epoch, changed: Trie::default(), next_space, commit }
    }

    #[inline]
    pub(crate) fn store(&self) -> &Arc<Store> {
        &self.epoch.store
    }

    #[inline]
    pub(crate) fn overlay(&self, id: SpaceId) -> Option<&Overlay> {
        match self.changed.get(id.0) {
            Cover::Leaf(overlay) => Some(overlay),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn space(&self, id: SpaceId) -> Result<SpaceView<'_>> {
        self.store().ensure_own()?;
        match self.overlay(id) {
            Some(overlay) => Ok(SpaceView::changed(&self.epoch, id, overlay)),
            None if id < self.next_space => {
                Ok(SpaceView::stored(self.store(), self.epoch.stored(id)?))
            }
            None => Err(self.no_such_space(id)),
        }
    }

    /// Readies a space for [`overlay_mut`](Self::overlay_mut).
    #[inline]
    pub(crate) fn load(&mut self, id: SpaceId, tally: &mut Tally) -> Result<()> {
        self.store().ensure_own()?;
        if self.overlay(id).is_none() {
            if id >= self.next_space {
                return Err(self.no_such_space(id));
            }
            let overlay = Overlay::new(*self.epoch.table(id)?);
            tally.table_pages += u64::from(overlay.base.height())
                + u64::from(directory_height(self.next_space)) * PAGES_PER_NEW_LEVEL;
            *self.changed.slot_mut(id.0) = Slot::Leaf(triomphe::Arc::new(overlay));
            // For its page of the directory, and so that edits which dirty no page add up too.
            tally.add_page();
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn overlay_mut(&mut self, id: SpaceId) -> (&mut Overlay, &Store) {
        let Slot::Leaf(overlay) = self.changed.slot_mut(id.0) else {
            unreachable!("space {id} was loaded")
        };
        (triomphe::Arc::make_mut(overlay), &self.epoch.store)
    }

    /// Every space that is not empty, in order of id.
    pub(crate) fn spaces(&self) -> Result<Vec<SpaceId>> {
        self.store().ensure_own()?;
        let mut ids = self.epoch.spaces()?;
        ids.retain(|&id| self.overlay(id).is_none());
        let changed = self.changed.leaves().into_iter().filter(|(_, overlay)| overlay.len > 0);
        ids.extend(changed.map(|(id, _)| SpaceId(id)));
        ids.sort_unstable();
        Ok(ids)
    }

    /// The same state over `epoch`, which a checkpoint made of `stored`, an ancestor of this version.
    pub(crate) fn rebased(&self, stored: &Self, epoch: Arc<Epoch>) -> Result<Self> {
        let mut changed = Trie::default();
        for (index, overlay) in self.changed.leaves() {
            let id = SpaceId(index);
            let earlier = stored.overlay(id);
            if !earlier.is_some_and(|earlier| std::ptr::eq(earlier, &raw const **overlay)) {
                let rebased = overlay.rebased(earlier, *epoch.table(id)?);
                *changed.slot_mut(index) = Slot::Leaf(triomphe::Arc::new(rebased));
            }
        }
        Ok(Self { epoch, changed, next_space: self.next_space, commit: self.commit })
    }

    #[cold]
    fn no_such_space(&self, id: SpaceId) -> Error {
        let message = format_args!("damaged: expected a space with id {id}, which was never made");
        self.store().error(ErrorKind::Corrupt, message)
    }
}
