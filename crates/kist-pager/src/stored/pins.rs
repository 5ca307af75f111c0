//! Pins: the checkpoints whose pages must not be reused.
//!
//! [`Pins`] is the only place that knows who holds a checkpoint. The allocator asks it for a
//! [`PinSet`], and asks that set which pages are taken. A pinned checkpoint is described by its
//! roots alone, and needs no handle or open snapshot. So another source of pins, such as roots that
//! are stored in the file or locked by another process, takes one more field in [`Pins`] and one
//! more step in [`Pins::current`]. The only source so far is this process's [`Pin`] guards.

use std::sync::{Arc, LazyLock, OnceLock, Weak};

use fmt_space::{PAGE_BYTES, Result};

use crate::file::page_file::PageFile;
use crate::file::pointer::checksum;
use crate::ids::PageNumber;
use crate::stored::free_map::{Bits, CHUNK_PAGES};
use crate::stored::page_table::PageTable;
use crate::stored::roots::Roots;

/// Every source of pins on the checkpoints of one file.
#[derive(Debug, Default)]
pub(crate) struct Pins {
    /// The checkpoints that this process has pinned. An entry dies when its [`Pin`] is dropped.
    in_process: Vec<Weak<PinnedCheckpoint>>,
}

/// A guard that keeps the pages of one checkpoint from being reused. Dropping it takes no lock.
#[derive(Debug)]
pub(crate) struct Pin {
    _checkpoint: Arc<PinnedCheckpoint>,
}

/// The checkpoints that were pinned at one moment. They stay pinned while the set lives.
pub(crate) struct PinSet(Vec<Arc<PinnedCheckpoint>>);

/// What it takes to tell which pages a checkpoint reaches.
#[derive(Debug)]
struct PinnedCheckpoint {
    free_map: PageTable,
    end: PageNumber,
    /// The pages that the free map itself lies in, in ascending order. They are found on first use.
    free_map_pages: OnceLock<Result<Vec<PageNumber>>>,
}

impl Pins {
    pub(crate) fn pin(&mut self, roots: &Roots) -> Pin {
        let Roots { free_map, end, .. } = *roots;
        let checkpoint =
            Arc::new(PinnedCheckpoint { free_map, end, free_map_pages: OnceLock::new() });
        self.in_process.retain(|pinned| pinned.strong_count() > 0);
        self.in_process.push(Arc::downgrade(&checkpoint));
        Pin { _checkpoint: checkpoint }
    }

    /// Collects the checkpoints that any source pins now.
    pub(crate) fn current(&self) -> PinSet {
        PinSet(self.in_process.iter().filter_map(Weak::upgrade).collect())
    }
}

impl PinSet {
    /// Whether anything still pins a checkpoint other than the latest.
    pub(crate) fn has_old_checkpoints(&self) -> bool {
        self.0.len() > 1
    }

    /// The page after the last one that a pinned checkpoint reaches.
    pub(crate) fn end(&self) -> PageNumber {
        self.0.iter().map(|checkpoint| checkpoint.end).max().unwrap_or_default()
    }

    /// Sets the bit in `taken` of each page of `chunk` that a pinned checkpoint reaches.
    pub(crate) fn mark_reached(&self, file: &PageFile, chunk: u64, taken: &mut Bits) -> Result<()> {
        /// A page of a free map with this checksum has all its bits set, and need not be read.
        static FULL: LazyLock<u64> = LazyLock::new(|| checksum(&[u8::MAX; PAGE_BYTES]));

        let first = PageNumber(chunk * CHUNK_PAGES);
        for checkpoint in self.0.iter().filter(|checkpoint| first < checkpoint.end) {
            let pointer = checkpoint.free_map.pointer(file, chunk)?;
            if pointer.checksum() == *FULL {
                *taken = Bits::ALL;
                return Ok(());
            }
            taken.include(file.page(pointer)?);
            let own = checkpoint.free_map_pages(file)?;
            let own = own[own.partition_point(|&page| page < first)..].iter();
            own.take_while(|&&page| page < first + CHUNK_PAGES)
                .for_each(|&page| taken.set(page, true));
        }
        Ok(())
    }
}

impl PinnedCheckpoint {
    fn free_map_pages(&self, file: &PageFile) -> Result<&[PageNumber]> {
        let pages = self.free_map_pages.get_or_init(|| self.free_map.file_pages_reached(file));
        pages.as_deref().map_err(Clone::clone)
    }
}
