//! Drafts: a version that is being edited, together with its log record and its share of memory.
//!
//! Transactions, forks and recovery all edit through a draft. When a transaction's draft passes its
//! memory limit, it *spills*: it writes its dirty pages to free pages of the file, where no
//! checkpoint reaches them until it commits.

use fmt_space::{Error, ErrorKind, Result};
use triomphe::Arc;

use crate::features::Features;
use crate::file::length::is_full;
use crate::file::stats::Counter;
use crate::ids::{PAGE_LEN, SpaceId, Stamp};
use crate::log::edits::Redo;
use crate::memory::overlay::{Change, Patching, Spilled};
use crate::memory::patches::Workbench;
use crate::memory::tally::Tally;
use crate::memory::trie::Slot;
use crate::memory::version::Version;
use crate::stored::directory::directory_height;
use crate::stored::page_table::PAGES_PER_NEW_LEVEL;
use crate::stored::page_writer::{Pace, PageWriter, Placement};

/// Keeping track of this many spilled pages takes about the memory of one page.
const SPILLED_PER_PAGE: u64 = 40;

/// What happens when a draft holds too many pages.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Overflow {
    /// It writes its pages to the file. The transaction that holds the write lock does this.
    Spill,
    /// The edit fails. A fork does this, because it must not write to the file.
    Fail,
}

#[derive(Debug)]
pub(crate) struct Draft {
    pub(crate) version: Version,
    pub(crate) redo: Redo,
    pub(crate) tally: Tally,
    pub(crate) limit_pages: u64,
    pub(crate) overflow: Overflow,
    /// Whether it makes patches where an edit allows them, and on whose behalf.
    pub(crate) patching: Patching,
    pub(crate) workbench: Workbench,
    /// The spaces that it gave an overlay, whether or not it then edited them.
    pub(crate) opened: Vec<SpaceId>,
    /// An edit was left half done, so the draft must not commit.
    pub(crate) failure: Option<Error>,
}

impl Draft {
    /// A draft that keeps no redo record.
    pub(crate) fn unlogged(version: Version, limit_pages: u64) -> Self {
        let next = Stamp::of(version.commit.next());
        Self {
            version,
            redo: Redo::default(),
            tally: Tally { current: next, ..Tally::default() },
            limit_pages,
            overflow: Overflow::Fail,
            patching: Patching::Never,
            workbench: Workbench::default(),
            opened: Vec::new(),
            failure: None,
        }
    }

    /// Fails if an earlier edit was left half done.
    #[inline]
    pub(crate) fn ensure_sound(&self) -> Result<()> {
        self.failure.as_ref().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    pub(crate) fn create_space(&mut self) -> Result<SpaceId> {
        self.version.file().ensure_own()?;
        let id = self.version.next_space;
        if id >= SpaceId::LIMIT {
            let message = "the file has used all of its 2^41 space ids";
            return Err(self.version.file().error(ErrorKind::TooLarge, message));
        }
        self.version.next_space = SpaceId::new(id.get() + 1);
        let new_levels = directory_height(self.version.next_space) - directory_height(id);
        self.tally.table_pages += u64::from(new_levels) * PAGES_PER_NEW_LEVEL;
        self.redo.note_new_space();
        Ok(id)
    }

    /// Adds flags to the version. They reach the file only if the draft commits.
    #[inline]
    pub(crate) fn require(&mut self, features: Features) -> Result<()> {
        self.version.file().ensure_own()?;
        self.ensure_sound()?;
        if !self.version.store().known_features.contains(features) {
            return Err(self.undeclared(features));
        }
        if !self.version.features.contains(features) {
            self.version.features = self.version.features.union(features);
            self.redo.note_other_change();
        }
        Ok(())
    }

    #[cold]
    fn undeclared(&self, features: Features) -> Error {
        let Features { read, write } = features.without(self.version.store().known_features);
        let message = format_args!(
            "cannot require features that were not declared as known when the file was opened \
             (read {read:#x}, write {write:#x})"
        );
        self.version.file().error(ErrorKind::InvalidInput, message)
    }

    #[inline]
    pub(crate) fn stay_within_limit(&mut self) -> Result<()> {
        if self.tally.memory_pages() <= self.limit_pages { Ok(()) } else { self.overflow() }
    }

    #[cold]
    fn overflow(&mut self) -> Result<()> {
        match self.overflow {
            Overflow::Spill => match self.spill(Placement::Runs) {
                Err(error) if is_full(&error) => self
                    .spill(Placement::Lowest)
                    .inspect_err(|_| self.version.store().note_failed_spill()),
                outcome => outcome,
            },
            Overflow::Fail => {
                let limit = self.limit_pages.saturating_mul(PAGE_LEN);
                let message = format_args!("a fork passed its memory limit of {limit} bytes");
                Err(self.version.file().error(ErrorKind::TooLarge, message))
            }
        }
    }

    /// Writes every frame, and every page that this draft has patched, to a free page of the file.
    /// The transaction will now commit as a checkpoint, which adopts those pages. Its log record is
    /// dropped, because it would only write them a second time.
    fn spill(&mut self, placement: Placement) -> Result<()> {
        self.redo.take();
        let mut writer = PageWriter::new(&self.version.epoch, placement, Pace::Alone);
        let (mut placed, mut spilled_pages) = (Vec::new(), 0);
        for (id, overlay) in self.version.changed.leaves() {
            spilled_pages += 2;
            for (index, change) in overlay.changes.leaves() {
                let pointer = match change {
                    Change::Dirty { frame, .. } => Some(writer.put(frame)?),
                    Change::Patched { patches, written, .. } if *written == self.tally.current => {
                        let stored = overlay.base.page(self.version.file(), index)?;
                        Some(writer.put(&patches.list().applied_to(stored))?)
                    }
                    Change::Patched { .. } => continue,
                    Change::Spilled(_) | Change::Lost(_) => None,
                };
                spilled_pages += 1;
                placed.extend(pointer.map(|pointer| (SpaceId::new(id), index, pointer)));
            }
        }
        let mut leases = writer
            .finish()?
            .into_iter()
            .flat_map(|mut lease| (0..lease.run().pages).map(move |_| lease.split_front(1)));
        for (id, index, pointer) in placed {
            *self.version.overlay_mut(id).0.changes.slot_mut(index) = if pointer.is_hole() {
                Slot::Cleared
            } else {
                let lease = leases.next().expect("every page that was written has a lease");
                assert_eq!(lease.run().first, pointer.page(), "leases come in the order of pages");
                Slot::Leaf(Change::Spilled(Arc::new(Spilled { pointer, _lease: lease })))
            };
        }
        self.tally.own_pages = (spilled_pages / SPILLED_PER_PAGE).min(self.limit_pages / 2);
        self.tally.own_patch_bytes = 0;
        self.version.file().counters.count(Counter::Spill);
        Ok(())
    }
}
