//! One checkpoint, in two steps: write a version to free pages, and then have the superblock name
//! it.
//!
//! It needs no lock that writers hold. Until its last step it changes nothing that recovery would
//! find, so a checkpoint that fails for lack of room can simply be dropped.

use std::sync::Arc;

use fmt_space::{Offset, Result};
use parking_lot::Mutex;
use zerocopy::IntoBytes;

use crate::checkpoint::anchor::{Anchor, LogAfter};
use crate::checkpoint::carry::{Carried, Division};
use crate::checkpoint::table_builder::{Relocation, TableBuilder};
use crate::file::length::is_full;
use crate::file::stats::Counter;
use crate::ids::SpaceId;
use crate::memory::overlay::Overlay;
use crate::memory::tally::Tally;
use crate::memory::version::Version;
use crate::stored::debt::Debt;
use crate::stored::epoch::Epoch;
use crate::stored::page_table::PageTable;
use crate::stored::page_writer::{Pace, PageWriter, Placement};

/// The plan of a checkpoint: what to store, and how.
#[derive(Clone, Debug)]
pub(crate) struct Checkpoint {
    pub(crate) anchor: Arc<Mutex<Anchor>>,
    /// The version to store. It must build on the anchor's current epoch.
    pub(crate) version: Arc<Version>,
    pub(crate) log: LogAfter,
    pub(crate) placement: Placement,
    pub(crate) pace: Pace,
    pub(crate) relocation: Option<Relocation>,
    pub(crate) debt: Debt,
    /// What the checkpoint before it carried.
    pub(crate) carried: Carried,
    /// How many patched pages it may fold.
    pub(crate) fold_pages: u64,
}

/// What a checkpoint has written.
#[derive(Clone, Debug)]
pub(crate) struct Written {
    pub(crate) epoch: Arc<Epoch>,
    /// The part of its version that the epoch's page tables hold.
    pub(crate) stored: Version,
    pub(crate) carried: Carried,
}

impl Checkpoint {
    pub(crate) fn run(self) -> Result<Written> {
        self.write_pages().and_then(|written| self.make_durable(written))
    }

    /// The first step. It writes the pages.
    pub(crate) fn write_pages(&self) -> Result<Written> {
        let mut outcome = self.place_pages(self.placement, self.fold_pages, Some(&self.debt));
        // The free pages that commits set aside may lie in the short gaps that were passed over.
        if outcome.as_ref().is_err_and(is_full) && self.placement == Placement::Runs {
            outcome = self.place_pages(Placement::Lowest, self.fold_pages, None);
        }
        if outcome.as_ref().is_err_and(is_full) && self.fold_pages > 0 {
            outcome = self.place_pages(Placement::Lowest, 0, None);
        }
        outcome.inspect_err(|_| self.note_failure())
    }

    fn place_pages(
        &self,
        placement: Placement,
        fold_pages: u64,
        debt: Option<&Debt>,
    ) -> Result<Written> {
        let Division { stored, queue, carried } = self.carried.divide(&self.version, fold_pages)?;
        let Version { epoch: base, changed, .. } = &stored;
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
        // The leases protect the new pages until the epoch pins them.
        let (roots, leases) = builder.finish(&queue, &directory)?;
        debug_assert!(
            self.relocation.is_some()
                || leases.iter().map(|lease| lease.run().pages).sum::<u64>()
                    <= self.version.footprint(None).pages + fold_pages,
            "a checkpoint took more pages than commits secure for it"
        );
        Ok(Written { epoch: Epoch::pin(&base.store, &roots), stored, carried })
    }

    /// The second step. It makes the superblock name what was written.
    pub(crate) fn make_durable(&self, written: Written) -> Result<Written> {
        let advanced = self.anchor.lock().advance(&self.version, &written.epoch, self.log);
        advanced.inspect_err(|_| self.note_failure()).map(|()| written)
    }

    fn note_failure(&self) {
        self.debt.renew();
        // A relocation is tried even when the room may not suffice, so its failure is not counted.
        if self.relocation.is_none() {
            self.version.file().counters.count(Counter::FailedCheckpoint);
        }
    }
}
