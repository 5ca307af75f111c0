//! Pins: the checkpoints whose pages must not be reused.
//!
//! [`Pins`] is the only place that knows who holds a checkpoint. The allocator asks it for a
//! [`PinSet`], and asks that set which pages are taken. There are two sources of pins: this
//! process's [`Pin`] guards, and the [locks](super::lock_pins) of readers in other processes. Another
//! source takes one more field in [`Pins`] and one more step in [`Pins::current`].

use std::sync::{Arc, LazyLock, OnceLock, Weak};

use fmt_space::{PAGE_BYTES, Result};

use crate::file::page_file::PageFile;
use crate::file::pointer::checksum;
use crate::ids::PageNumber;
use crate::stored::free_map::{Bits, CHUNK_PAGES};
use crate::stored::lock_pins::{LockPins, PinnedPages};
use crate::stored::page_table::PageTable;
use crate::stored::roots::Roots;

/// Every source of pins on the checkpoints of one file.
#[derive(Debug, Default)]
pub(crate) struct Pins {
    /// The checkpoints that this process has pinned. An entry dies when its [`Pin`] is dropped.
    in_process: Vec<Weak<PinnedCheckpoint>>,
    locked: LockPins,
}

/// A guard that keeps the pages of one checkpoint from being reused. Dropping it takes no lock.
#[derive(Debug)]
pub(crate) struct Pin {
    _checkpoint: Arc<PinnedCheckpoint>,
}

/// What was pinned at one moment. It stays pinned while the set lives.
pub(crate) struct PinSet {
    in_process: Vec<Arc<PinnedCheckpoint>>,
    locked: Vec<Arc<PinnedPages>>,
}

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
    pub(crate) fn current(&mut self, file: &PageFile) -> Result<PinSet> {
        // The order matters. A reader takes its lock while the superblock still names the
        // checkpoint, so if this process no longer pins that, the lock is there to be found.
        let in_process = self.in_process.iter().filter_map(Weak::upgrade).collect();
        Ok(PinSet { in_process, locked: self.locked.current(file)? })
    }
}

impl PinSet {
    /// Whether pages that the next checkpoint replaces are likely to stay pinned.
    pub(crate) fn has_old_checkpoints(&self) -> bool {
        self.in_process.len() > 1 || !self.locked.is_empty()
    }

    /// The page after the last one that a pinned checkpoint reaches.
    pub(crate) fn end(&self) -> PageNumber {
        let own = self.in_process.iter().map(|checkpoint| checkpoint.end);
        own.chain(self.locked.iter().map(|pages| pages.end())).max().unwrap_or_default()
    }

    /// Sets the bit in `taken` of each page of `chunk` that a pinned checkpoint reaches.
    pub(crate) fn mark_reached(&self, file: &PageFile, chunk: u64, taken: &mut Bits) -> Result<()> {
        /// A page of a free map with this checksum has all its bits set, and need not be read.
        static FULL: LazyLock<u64> = LazyLock::new(|| checksum(&[u8::MAX; PAGE_BYTES]));

        let first = PageNumber(chunk * CHUNK_PAGES);
        self.locked.iter().filter_map(|pages| pages.bits(chunk)).for_each(|bits| taken.unite(bits));
        for checkpoint in self.in_process.iter().filter(|checkpoint| first < checkpoint.end) {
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
