//! The read-only mapping of the file, with a bit for each page that says whether it was verified.
//!
//! The file is mapped in segments that double in size. A segment is mapped on first use, may reach
//! past the end of the file, and stays until the mapping is dropped. So a page never changes its
//! address when the file grows.
//!
//! Borrowing a page is sound on three conditions, which the rest of the crate keeps:
//! - The page lies within the file. [`PageFile`](super::page_file::PageFile) checks that before its
//!   first use.
//! - The page is not written or cut off while it is borrowed. Every borrow is tied to an epoch or a
//!   lease, and the allocator hands out and truncates only pages that none of those reach. It
//!   learns what an epoch reaches from its free map, which only a forged file can get wrong, and
//!   which `Pager::check` verifies.
//! - No other program edits those pages, as far as advisory locks can ensure that. Either there is
//!   no writer in another process, or the epoch has pinned its pages with locks that the writer's
//!   allocator heeds.
#![allow(unsafe_code)]

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use fmt_space::PAGE_BYTES;

use crate::disk::Disk;
use crate::disk::memory::FileMap;
use crate::disk::segments::{SEGMENTS, locate, pages_of};
use crate::ids::{PAGE_LEN, Page, PageNumber, Run};

#[derive(Debug, Default)]
pub(crate) struct Mapping {
    segments: [OnceLock<Segment>; SEGMENTS],
}

#[derive(Debug)]
struct Segment {
    map: FileMap,
    /// One bit for each page of `map`.
    verified: Box<[AtomicU64]>,
}

/// A page within a mapped segment.
#[derive(Clone, Copy)]
pub(crate) struct MappedPage<'a> {
    segment: &'a Segment,
    /// The index is always below the segment's number of pages.
    index: usize,
}

impl Mapping {
    /// The page, if its segment is mapped.
    #[inline]
    pub(crate) fn get(&self, page: PageNumber) -> Option<MappedPage<'_>> {
        let (segment, index) = locate(page);
        Some(MappedPage { segment: self.segments.get(segment)?.get()?, index })
    }

    pub(crate) fn get_or_map(
        &self,
        disk: &dyn Disk,
        page: PageNumber,
    ) -> io::Result<MappedPage<'_>> {
        if let Some(found) = self.get(page) {
            return Ok(found);
        }
        let (segment, index) = locate(page);
        let slot = self.segments.get(segment).ok_or(io::ErrorKind::FileTooLarge)?;
        let Run { first, pages } = pages_of(segment);
        let len = usize::try_from(pages * PAGE_LEN).map_err(|_| io::ErrorKind::FileTooLarge)?;
        let map = disk.map(first.offset(), len)?;
        let verified = (0..pages / 64).map(|_| AtomicU64::new(0)).collect();
        Ok(MappedPage { segment: slot.get_or_init(|| Segment { map, verified }), index })
    }
}

impl<'a> MappedPage<'a> {
    #[inline]
    pub(crate) fn bytes(self) -> &'a Page {
        // SAFETY: `index` is within the segment, which stays mapped for `'a`; a page has no
        // alignment or invalid values; the module's conditions keep it readable and unchanged.
        unsafe { &*self.segment.map.as_ptr().add(self.index * PAGE_BYTES).cast::<Page>() }
    }

    /// Has the kernel read this page alone, so that touching it does not read its surroundings.
    pub(crate) fn ask_for(self) {
        self.segment.map.will_need(self.index * PAGE_BYTES, PAGE_BYTES);
    }

    // Relaxed ordering is enough. The bit guards no memory of ours, and another thread learns of a
    // page's new content only through the lock that publishes its pointer.
    #[inline]
    pub(crate) fn is_verified(self) -> bool {
        let (word, bit) = self.mark();
        word.load(Ordering::Relaxed) & bit != 0
    }

    pub(crate) fn set_verified(self, verified: bool) {
        let (word, bit) = self.mark();
        if verified {
            word.fetch_or(bit, Ordering::Relaxed);
        } else {
            word.fetch_and(!bit, Ordering::Relaxed);
        }
    }

    /// Clears the marks that `pages` selects among the 64 from this page on. The page's number must
    /// be a multiple of 64.
    pub(crate) fn unverify_from(self, pages: u64) {
        self.mark().0.fetch_and(!pages, Ordering::Relaxed);
    }

    #[inline]
    fn mark(self) -> (&'a AtomicU64, u64) {
        (&self.segment.verified[self.index / 64], 1 << (self.index % 64))
    }
}
