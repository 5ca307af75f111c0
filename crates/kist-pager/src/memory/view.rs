//! Reading one space of a version, through the `SpaceRef` trait. This is the hot path of every
//! lookup.
//!
//! A page comes from the space's overlay if it has changed since the last checkpoint, and otherwise
//! from the mapping of the file. Neither takes a lock.
#![expect(
    clippy::inline_always,
    reason = "passing a view to a call costs as much as finding a page"
)]

use std::fmt;

use fmt_space::{Error, Offset, Result, SpaceRef};

use crate::file::page_file::PageFile;
use crate::ids::{PAGE_LEN, Page, SpaceId};
use crate::memory::overlay::{Change, Overlay, page_of};
use crate::memory::patches::{Patches, Piece, prefetch_near};
use crate::memory::trie::{Cover, Trie};
use crate::stored::epoch::Epoch;
use crate::stored::page_table::Descend;
use crate::stored::shortcut::StoredSpace;

/// A read asks for this much of a page's patches at once, which as a rule covers all their spans.
const PREFETCHED_PATCH_BYTES: usize = 320;

/// A space of a snapshot or a transaction, for reading.
#[derive(Clone, Copy)]
pub struct SpaceView<'a> {
    file: &'a PageFile,
    base: StoredSpace<'a>,
    changes: Option<&'a Trie<Change>>,
    len: u64,
}

impl<'a> SpaceView<'a> {
    #[inline]
    pub(crate) fn stored(file: &'a PageFile, base: StoredSpace<'a>) -> Self {
        Self { file, base, changes: None, len: base.table.len() }
    }

    #[inline]
    pub(crate) fn changed(epoch: &'a Epoch, id: SpaceId, overlay: &'a Overlay) -> Self {
        let base = epoch.stored_as(id, &overlay.base);
        Self { file: &epoch.store.file, base, changes: Some(&overlay.changes), len: overlay.len }
    }

    /// Shows `visit` the offset and the bytes of each page that may hold anything but zeros, in no
    /// particular order. It takes time in proportion to those pages, however long the space is.
    pub fn for_each_page(
        self,
        mut visit: impl FnMut(Offset, &'a [u8]) -> Result<()>,
    ) -> Result<()> {
        self.for_each_offset(|offset| visit(offset, self.chunk(offset)?))
    }

    /// How many pages [`for_each_page`](Self::for_each_page) would visit. It reads only the page
    /// tables.
    pub fn count_pages(self) -> Result<u64> {
        let mut pages = 0;
        self.for_each_offset(|_| {
            pages += 1;
            Ok(())
        })?;
        Ok(pages)
    }

    /// Shows `visit` only the offsets of those pages. Reading them through [`SpaceRef::read`]
    /// keeps no copy of a [patched](fmt_space::Space::patch) page in memory, as `for_each_page` does.
    pub fn for_each_offset(self, mut visit: impl FnMut(Offset) -> Result<()>) -> Result<()> {
        let mut show = |index: u64| {
            if index >= self.len.div_ceil(PAGE_LEN) {
                return Ok(());
            }
            visit(Offset::new(index * PAGE_LEN))
        };
        let is_stored = |index| {
            self.changes.is_none_or(|changes| matches!(changes.get(index), Cover::Unchanged))
        };
        self.base.table.walk(self.file, |page| {
            if page.level == 0 && is_stored(page.first) {
                show(page.first)?;
            }
            Ok(Descend::Yes)
        })?;
        self.changes.into_iter().flat_map(Trie::leaves).try_for_each(|(index, _)| show(index))
    }

    #[inline(always)]
    fn cover(self, index: u64) -> Cover<'a, Change> {
        let Some(changes) = self.changes else { return Cover::Unchanged };
        self.base.prefetch(index);
        changes.get(index)
    }

    #[inline(always)]
    fn whole_page(self, index: u64) -> Result<&'a Page> {
        page_of(self.file, self.base, self.cover(index), index)
    }

    /// The part of `rest`, which starts at `offset`, that lies within the space.
    #[inline(always)]
    fn clipped(self, offset: Offset, rest: &'a [u8]) -> &'a [u8] {
        &rest[..(self.len - offset.get()).min(rest.len() as u64) as usize]
    }

    /// Starts loading all that may hold the byte at `offset` of a patched page, so that the cache
    /// misses overlap. It returns the stored page.
    #[inline(always)]
    fn fetch_patched(self, offset: Offset, patches: &Patches, bytes: u16) -> Result<&'a Page> {
        patches.prefetch(usize::from(bytes).min(PREFETCHED_PATCH_BYTES));
        let stored = self.base.page(self.file, offset.page())?;
        prefetch_near(&stored[offset.in_page()..]);
        Ok(stored)
    }

    #[inline(never)]
    fn patched_piece(self, offset: Offset, patches: &'a Patches, bytes: u16) -> Result<&'a [u8]> {
        let stored = self.fetch_patched(offset, patches, bytes)?;
        Ok(match patches.list().piece(offset.in_page()) {
            Piece::Patched(bytes) => bytes,
            Piece::Stored { end } => &stored[offset.in_page()..end],
        })
    }
}

impl<'a> SpaceRef<'a> for SpaceView<'a> {
    #[inline]
    fn len(self) -> u64 {
        self.len
    }

    #[inline(always)]
    fn chunk(self, offset: Offset) -> Result<&'a [u8]> {
        if offset.get() >= self.len {
            return Err(Error::out_of_bounds(offset, 1, self.len));
        }
        Ok(self.clipped(offset, &self.whole_page(offset.page())?[offset.in_page()..]))
    }

    #[inline(always)]
    fn piece(self, offset: Offset) -> Result<&'a [u8]> {
        if offset.get() >= self.len {
            return Err(Error::out_of_bounds(offset, 1, self.len));
        }
        let rest = match self.cover(offset.page()) {
            Cover::Leaf(Change::Patched { patches, bytes, .. }) => {
                self.patched_piece(offset, patches, *bytes)?
            }
            cover => &page_of(self.file, self.base, cover, offset.page())?[offset.in_page()..],
        };
        Ok(self.clipped(offset, rest))
    }

    #[inline]
    fn prefetch(self, offset: Offset) {
        // Damage is reported by the read that follows.
        match self.cover(offset.page()) {
            Cover::Leaf(Change::Patched { patches, bytes, .. }) => {
                let _ = self.fetch_patched(offset, patches, *bytes);
            }
            cover => {
                if let Ok(page) = page_of(self.file, self.base, cover, offset.page()) {
                    fmt_space::prefetch(&page[offset.in_page()]);
                }
            }
        }
    }
}

impl fmt::Debug for SpaceView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpaceView").field("len", &self.len).finish_non_exhaustive()
    }
}
