//! Merges a space's changes into its stored page table, copy-on-write, and keeps the free map in
//! step.
//!
//! It descends the table and the trie of changes together. An unchanged subtree keeps its pointer,
//! and every page on the path to a change is written anew. The pages that a checkpoint frees are
//! exactly those that the changes replace. So writers keep no account of freed pages, and a
//! rollback has none to undo.

use fmt_space::{ErrorKind, Result};
use zerocopy::transmute_ref;

use crate::file::pointer::Pointer;
use crate::ids::{PAGE_LEN, Page, PageNumber, ZEROS};
use crate::memory::overlay::{Change, Overlay, lost};
use crate::memory::tally::Tally;
use crate::memory::trie::Cover;
use crate::stored::epoch::Epoch;
use crate::stored::free_map::{CHUNK_PAGES, bit_of};
use crate::stored::lease::Lease;
use crate::stored::page_table::{FANOUT, LEVEL_BITS, PageTable, ROOTS, TablePage, entries, span};
use crate::stored::page_writer::PageWriter;
use crate::stored::roots::Roots;
use crate::stored::store::Store;

/// A request to move unchanged pages from the end of the file to free pages before them, so that
/// the file can shrink.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Relocation {
    /// Only pages at or after this one are moved.
    pub(crate) from: PageNumber,
    /// How many more pages may move.
    pub(crate) allowance: u64,
}

pub(crate) struct TableBuilder<'a> {
    store: &'a Store,
    pages: PageWriter,
    /// The free map of the new checkpoint. It is `None` while the map itself is being stored,
    /// because it leaves out its own pages.
    free_map: Option<Overlay>,
    used_pages: u64,
    relocation: Option<Relocation>,
    /// How many more pages a relocation may visit. In a forged file tables can share pages, and it
    /// could otherwise take for ever.
    visits_left: u64,
}

impl<'a> TableBuilder<'a> {
    pub(crate) fn new(base: &'a Epoch, pages: PageWriter, relocation: Option<Relocation>) -> Self {
        Self {
            store: &base.store,
            pages,
            free_map: Some(Overlay::new(base.roots.free_map)),
            used_pages: base.roots.used_pages,
            relocation,
            visits_left: base.store.file.pages(),
        }
    }

    /// Writes the changed pages of one space, and returns its new page table.
    pub(crate) fn store(&mut self, space: &Overlay) -> Result<PageTable> {
        if space.len == 0 {
            self.release(&space.base.roots, space.base.height())?;
            return Ok(PageTable::EMPTY);
        }
        let height = PageTable::height_for(space.len);
        let mut roots = self.with_height(space, height)?;
        self.merge_all(&mut roots, height, 0, space)?;
        Ok(PageTable::new(space.len, roots))
    }

    /// Stores the patch queue, the directory and then the free map, and writes out what is left.
    pub(crate) fn finish(
        mut self,
        queue: &Overlay,
        directory: &Overlay,
    ) -> Result<(Roots, Vec<Lease>)> {
        let patch_queue = self.store(queue)?;
        let directory = self.store(directory)?;
        let mut free_map = self.free_map.take().expect("the free map is stored once");
        let end = self.trim(&mut free_map)?;
        let free_map = self.store(&free_map)?;
        let leases = self.pages.finish()?;
        let end = free_map
            .file_pages_reached(&self.store.file)?
            .last()
            .map_or(end, |&last| end.max(last + 1));
        Ok((Roots { directory, free_map, patch_queue, used_pages: self.used_pages, end }, leases))
    }

    /// Drops the free map's empty chunks at the end, and returns the page after the last used one.
    fn trim(&self, free_map: &mut Overlay) -> Result<PageNumber> {
        let chunks = (free_map.len / PAGE_LEN).min(self.store.file.pages() / CHUNK_PAGES + 2);
        for chunk in (0..chunks).rev() {
            let bits = free_map.page(&self.store.file, chunk)?;
            if let Some(byte) = bits.iter().rposition(|&byte| byte != 0) {
                let last = chunk * CHUNK_PAGES + byte as u64 * 8 + u64::from(bits[byte].ilog2());
                free_map.resize(self.store, (chunk + 1) * PAGE_LEN, &mut Tally::default())?;
                return Ok(PageNumber(last + 1));
            }
        }
        free_map.len = 0;
        Ok(PageNumber::FIRST_DATA)
    }

    /// Returns the roots of the space's table after levels are added or removed on top to give it
    /// `height`. The pages that a lower table cannot reach lie past the space's new end, and are
    /// freed.
    fn with_height(&mut self, space: &Overlay, height: u32) -> Result<[Pointer; ROOTS]> {
        let table = &space.base;
        let mut roots = table.roots;
        for _ in table.height()..height {
            let mut page = [Pointer::HOLE; FANOUT];
            page[..ROOTS].copy_from_slice(&roots);
            roots = [Pointer::HOLE; ROOTS];
            roots[0] = self.put_table(&page)?;
            if !roots[0].is_hole() {
                self.pages.flush()?;
            }
        }
        for level in (height + 1..=table.height()).rev() {
            let (kept, cut) = self.entries(roots[0], level, 0, space)?.split_at(ROOTS);
            self.release(&roots[1..], level)?;
            self.release(cut, level - 1)?;
            self.mark(roots[0], false)?;
            roots.copy_from_slice(kept);
        }
        Ok(roots)
    }

    /// Returns the entries of a stored table page. If that page is damaged and `space` replaces
    /// everything under it, it counts as empty, and the pages below it stay marked as used.
    fn entries(
        &self,
        table: Pointer,
        level: u32,
        first: u64,
        space: &Overlay,
    ) -> Result<&'a TablePage> {
        match self.store.file.page(table) {
            Err(error)
                if error.kind() == ErrorKind::Corrupt
                    && space.replaces(first..first + span(level)) =>
            {
                Ok(entries(&ZEROS))
            }
            page => page.map(entries),
        }
    }

    fn merge_all(
        &mut self,
        pointers: &mut [Pointer],
        level: u32,
        first: u64,
        space: &Overlay,
    ) -> Result<()> {
        for (place, pointer) in (0..).zip(pointers) {
            *pointer = self.merge(*pointer, level, first + place * span(level), space)?;
        }
        Ok(())
    }

    /// Returns the pointer that replaces `old`, which covers the space's pages from `first` on.
    fn merge(&mut self, old: Pointer, level: u32, first: u64, space: &Overlay) -> Result<Pointer> {
        let new = match space.changes.cover(first, level * LEVEL_BITS) {
            Cover::Unchanged if old.is_hole() || !self.relocates() => return Ok(old),
            Cover::Cleared => return self.release(&[old], level).map(|()| Pointer::HOLE),
            Cover::Leaf(Change::Dirty { frame, .. }) => self.put(frame)?,
            Cover::Leaf(Change::Patched { patches, .. }) => {
                self.put(&patches.list().applied_to(self.store.file.page(old)?))?
            }
            Cover::Leaf(Change::Spilled(spilled)) => {
                self.mark(spilled.pointer, true)?;
                spilled.pointer
            }
            Cover::Leaf(Change::Lost(cause)) => return Err(lost(cause)),
            Cover::Unchanged | Cover::Mixed if level > 0 => {
                let stored = self.entries(old, level, first, space)?;
                let mut merged = *stored;
                self.merge_all(&mut merged, level - 1, first, space)?;
                if merged == *stored
                    && merged != [Pointer::HOLE; FANOUT]
                    && !self.should_move(old)?
                {
                    return Ok(old);
                }
                self.put_table(&merged)?
            }
            Cover::Unchanged | Cover::Mixed if self.should_move(old)? => {
                self.put(self.store.file.page(old)?)?
            }
            Cover::Unchanged | Cover::Mixed => return Ok(old),
        };
        self.mark(old, false)?;
        Ok(new)
    }

    fn relocates(&mut self) -> bool {
        self.visits_left = self.visits_left.saturating_sub(1);
        self.visits_left > 0 && self.relocation.is_some_and(|relocation| relocation.allowance > 0)
    }

    fn should_move(&mut self, stored: Pointer) -> Result<bool> {
        let Some(relocation) = &mut self.relocation else { return Ok(false) };
        let moves = relocation.allowance > 0
            && stored.page() >= relocation.from
            && stored.page() > self.pages.next_place()?;
        relocation.allowance -= u64::from(moves);
        Ok(moves)
    }

    fn put_table(&mut self, table: &TablePage) -> Result<Pointer> {
        self.put(transmute_ref!(table))
    }

    fn put(&mut self, page: &Page) -> Result<Pointer> {
        let pointer = self.pages.put(page)?;
        self.mark(pointer, true)?;
        Ok(pointer)
    }

    /// Frees the pages at and under `pointers`.
    fn release(&mut self, pointers: &[Pointer], level: u32) -> Result<()> {
        for &pointer in pointers {
            if self.mark(pointer, false)? && level > 0 {
                match self.store.file.page(pointer) {
                    Ok(page) => self.release(entries(page), level - 1)?,
                    // It must be possible to drop a damaged space. The pages below stay marked as
                    // used.
                    Err(error) if error.kind() == ErrorKind::Corrupt => {}
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(())
    }

    /// Sets a page's bit in the free map, and says whether that changed it.
    fn mark(&mut self, pointer: Pointer, used: bool) -> Result<bool> {
        let Some(free_map) = self.free_map.as_mut().filter(|_| !pointer.is_hole()) else {
            return Ok(false);
        };
        let (chunk, byte, bit) = bit_of(pointer.page());
        if used {
            free_map.len = free_map.len.max((chunk + 1) * PAGE_LEN);
        }
        if (free_map.page(&self.store.file, chunk)?[byte] & bit != 0) == used {
            return Ok(false);
        }
        free_map.page_mut(self.store, chunk, &mut Tally::default())?[byte] ^= bit;
        self.used_pages = self.used_pages.saturating_add_signed(if used { 1 } else { -1 });
        Ok(true)
    }
}
