//! What every version of one open file shares: the file, the allocator of its pages, and the
//! frames.

use std::sync::atomic::{AtomicBool, Ordering};

use fmt_space::Result;
use parking_lot::Mutex;

use crate::features::Features;
use crate::file::page_file::PageFile;
use crate::file::stats::Stats;
use crate::frames::frame::{Frames, Owner};
use crate::ids::{PAGE_LEN, PageNumber, Run};
use crate::stored::allocator::Allocator;
use crate::stored::gauge::Gauge;
use crate::stored::lock_pins::HeldBytes;

#[derive(Debug)]
pub(crate) struct Store {
    pub(crate) file: PageFile,
    /// The flags that the program declared when it opened the file.
    pub(crate) known_features: Features,
    /// At the last count, the file had too few free pages and could not grow.
    is_short: AtomicBool,
    /// A transaction found no room to spill its pages. The next one to begin will try to free some.
    failed_spill: AtomicBool,
    pub(crate) allocator: Mutex<Allocator>,
    /// The pools of frames, indexed by [`Owner`].
    frames: [Frames; 2],
    pub(crate) patch_memory: Gauge,
    pub(crate) held_bytes: HeldBytes,
}

impl Store {
    pub(crate) fn new(file: PageFile, known_features: Features) -> Self {
        Self {
            file,
            known_features,
            is_short: AtomicBool::new(false),
            failed_spill: AtomicBool::new(false),
            allocator: Mutex::default(),
            frames: [Owner::Others, Owner::Writer].map(Frames::new),
            patch_memory: Gauge::default(),
            held_bytes: HeldBytes::default(),
        }
    }

    pub(crate) fn is_short(&self) -> bool {
        self.is_short.load(Ordering::Relaxed)
    }

    pub(crate) fn set_short(&self, is_short: bool) {
        self.is_short.store(is_short, Ordering::Relaxed);
    }

    /// Whether the file is unlikely to be able to grow.
    pub(crate) fn is_cramped(&self) -> bool {
        self.is_short() || self.file.length.cannot_grow()
    }

    pub(crate) fn note_failed_spill(&self) {
        self.failed_spill.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn take_failed_spill(&self) -> bool {
        self.failed_spill.load(Ordering::Relaxed)
            && self.failed_spill.swap(false, Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn frames(&self, owner: Owner) -> &Frames {
        &self.frames[owner as usize]
    }

    pub(crate) fn stats(&self) -> Stats {
        let (mut stats, file_bytes) = (self.file.counters.read(), self.file.pages() * PAGE_LEN);
        stats.memory_bytes = self.patch_memory.bytes();
        for usage in self.frames.iter().map(Frames::usage) {
            stats.memory_bytes += usage.memory_bytes;
            stats.spilled_snapshot_bytes += usage.spilled_bytes;
        }
        let live_bytes = stats.live_bytes.min(file_bytes);
        Stats { file_bytes, live_bytes, is_full: self.is_short(), ..stats }
    }

    /// Cuts off the free pages at the end of the file, but leaves it `keep` free pages in all if it
    /// has them. It does nothing if that would remove fewer than `least_gain` pages.
    pub(crate) fn trim(&self, keep: u64, least_gain: u64) -> Result<()> {
        let mut allocator = self.allocator.lock();
        let old_end = self.file.measure()?;
        let mut end = allocator.end(&self.file)?;
        if keep > 0 && end + least_gain <= old_end {
            let with_spare =
                end + keep.saturating_sub(allocator.count_free(&self.file, end, keep)?);
            end = with_spare.min(PageNumber(self.file.pages())).max(end);
        }
        if end + least_gain > old_end {
            return Ok(());
        }
        self.file.cut_off(Run { first: end, pages: old_end.0 - end.0 })
    }
}
