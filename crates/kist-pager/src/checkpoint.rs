//! A checkpoint: stores one version in free pages, then makes the superblock name it.
//!
//! It needs no lock that writers hold, and until its last step it changes nothing that the file
//! opens to, so one that fails for lack of room is simply dropped.

use std::sync::Arc;

use fmt_space::{Offset, Result};
use parking_lot::Mutex;
use zerocopy::IntoBytes;

use crate::anchor::{Anchor, LogAfter};
use crate::epoch::Epoch;
use crate::overlay::{Overlay, Tally};
use crate::page_writer::{Pace, PageWriter, Placement};
use crate::table::Table;
use crate::table_builder::{Relocation, TableBuilder};
use crate::version::{SpaceId, Version};

#[derive(Clone, Debug)]
pub(crate) struct Checkpoint {
    pub(crate) anchor: Arc<Mutex<Anchor>>,
    /// Built on the anchor's epoch.
    pub(crate) version: Arc<Version>,
    pub(crate) log: LogAfter,
    pub(crate) placement: Placement,
    pub(crate) pace: Pace,
    pub(crate) relocation: Option<Relocation>,
}

impl Checkpoint {
    pub(crate) fn run(self) -> Result<Arc<Epoch>> {
        self.write_pages().and_then(|epoch| self.make_durable(epoch))
    }

    pub(crate) fn write_pages(&self) -> Result<Arc<Epoch>> {
        let Version { epoch: base, changed, .. } = &*self.version;
        let pages = PageWriter::new(base, self.placement, self.pace);
        let mut builder = TableBuilder::new(base, pages, self.relocation);
        let mut directory = Overlay::new(base.roots.directory);
        let mut store_space = |id: SpaceId, space: &Overlay| {
            let table = builder.store(space)?;
            if table == space.base {
                return Ok(());
            }
            let offset = Offset::new(id.get() * size_of::<Table>() as u64);
            directory.len = directory.len.max(offset.get() + size_of::<Table>() as u64);
            directory.write(&base.store, offset, table.as_bytes(), &mut Tally::default())
        };
        for (id, space) in changed.leaves() {
            store_space(SpaceId::new(id), space)?;
        }
        if self.relocation.is_some() {
            for id in base.spaces()?.into_iter().filter(|&id| self.version.overlay(id).is_none()) {
                store_space(id, &Overlay::new(*base.table(id)?))?;
            }
        }
        // The leases hold the new pages until the epoch does.
        let (roots, _leases) = builder.finish(&directory)?;
        Ok(Epoch::pin(&base.store, &roots))
    }

    pub(crate) fn make_durable(&self, epoch: Arc<Epoch>) -> Result<Arc<Epoch>> {
        self.anchor.lock().advance(&self.version, &epoch, self.log)?;
        Ok(epoch)
    }
}
