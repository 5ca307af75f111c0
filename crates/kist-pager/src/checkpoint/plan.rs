//! A checkpoint: stores one version in free pages, then makes the superblock name it.
//!
//! It needs no lock that writers hold, and until its last step it changes nothing that the file
//! opens to, so one that fails for lack of room is simply dropped.

use std::sync::Arc;

use fmt_space::{Offset, Result};
use parking_lot::Mutex;
use zerocopy::IntoBytes;

use crate::checkpoint::anchor::{Anchor, LogAfter};
use crate::checkpoint::table_builder::{Relocation, TableBuilder};
use crate::file::length::is_full;
use crate::file::stats::Counter;
use crate::ids::SpaceId;
use crate::memory::overlay::{Overlay, Tally};
use crate::memory::version::Version;
use crate::stored::debt::Debt;
use crate::stored::epoch::Epoch;
use crate::stored::page_table::PageTable;
use crate::stored::page_writer::{Pace, PageWriter, Placement};

#[derive(Clone, Debug)]
pub(crate) struct Checkpoint {
    pub(crate) anchor: Arc<Mutex<Anchor>>,
    /// Built on the anchor's epoch.
    pub(crate) version: Arc<Version>,
    pub(crate) log: LogAfter,
    pub(crate) placement: Placement,
    pub(crate) pace: Pace,
    pub(crate) relocation: Option<Relocation>,
    pub(crate) debt: Debt,
}

impl Checkpoint {
    pub(crate) fn run(self) -> Result<Arc<Epoch>> {
        self.write_pages().and_then(|epoch| self.make_durable(epoch))
    }

    pub(crate) fn write_pages(&self) -> Result<Arc<Epoch>> {
        match self.place_pages(self.placement, Some(&self.debt)) {
            // The room that was secured may lie in the gaps that were passed over.
            Err(error) if is_full(&error) && self.placement == Placement::Runs => {
                self.place_pages(Placement::Lowest, None)
            }
            outcome => outcome,
        }
        .inspect_err(|_| self.note_failure())
    }

    fn place_pages(&self, placement: Placement, debt: Option<&Debt>) -> Result<Arc<Epoch>> {
        let Version { epoch: base, changed, .. } = &*self.version;
        let pages = PageWriter::new(base, placement, self.pace).paying(debt);
        let mut builder = TableBuilder::new(base, pages, self.relocation);
        let mut directory = Overlay::new(base.roots.directory);
        let mut store_space = |id: SpaceId, space: &Overlay| {
            let table = builder.store(space)?;
            if table == space.base {
                return Ok(());
            }
            let offset = Offset::new(id.get() * size_of::<PageTable>() as u64);
            directory.len = directory.len.max(offset.get() + size_of::<PageTable>() as u64);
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
        let (roots, leases) = builder.finish(&directory)?;
        debug_assert!(
            self.relocation.is_some()
                || leases.iter().map(|lease| lease.run().pages).sum::<u64>()
                    <= self.version.pages_to_store(None),
            "a checkpoint took more pages than commits secure for it"
        );
        Ok(Epoch::pin(&base.store, &roots))
    }

    pub(crate) fn make_durable(&self, epoch: Arc<Epoch>) -> Result<Arc<Epoch>> {
        let advanced = self.anchor.lock().advance(&self.version, &epoch, self.log);
        advanced.inspect_err(|_| self.note_failure()).map(|()| epoch)
    }

    fn note_failure(&self) {
        self.debt.renew();
        // Moving pages is worth trying even where the room may not suffice.
        if self.relocation.is_none() {
            self.version.file().counters.count(Counter::FailedCheckpoint);
        }
    }
}
