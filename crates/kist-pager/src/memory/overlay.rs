//! Overlays: a space as it stands in memory, which is its stored page table plus the pages changed
//! since.
//!
//! A read looks in the changes first, and falls through to the stored table. The first write to a
//! page copies it to a frame. Every byte past the space's length is zero, so growing a space only
//! sets a new length.
//!
//! A checkpoint has to read each table page whose range the changes cover in part. An edit
//! therefore verifies those table pages even when it needs nothing from them. Otherwise it could
//! commit over a damaged one, and a commit that no checkpoint can store would end all writing to
//! the file.

use std::ops::Range;

use fmt_space::{Error, Offset, PAGE_BYTES, Result};
use triomphe::Arc;

use crate::file::page_file::PageFile;
use crate::file::pointer::Pointer;
use crate::frames::frame::{Frame, Owner};
use crate::ids::{CommitNumber, PAGE_LEN, Page, ZEROS};
use crate::memory::trie::{Cover, Slot, Trie};
use crate::stored::lease::Lease;
use crate::stored::page_table::{LEVEL_BITS, PAGES_PER_NEW_LEVEL, PageTable};
use crate::stored::shortcut::StoredSpace;
use crate::stored::store::Store;

/// A page that an uncommitted transaction wrote to the file to save memory. Dropping it frees that
/// page of the file.
#[derive(Debug)]
pub(crate) struct Spilled {
    pub(crate) pointer: Pointer,
    pub(crate) _lease: Lease,
}

/// The new content of one page of a space.
#[derive(Clone, Debug)]
pub(crate) enum Change {
    /// The page is in memory. `written` is the last commit that wrote to it.
    Dirty {
        frame: Frame,
        written: Stamp,
    },
    Spilled(Arc<Spilled>),
    /// The log edits this page from bytes that are damaged, so reading it gives this error. Only a
    /// file that is open for reading has such pages.
    Lost(Arc<Error>),
}

const _: () = assert!(size_of::<Slot<Change>>() <= 16);

/// The low 32 bits of a commit's number, which keep a [`Change`] small. Checkpoints replace every
/// frame long before these bits wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp(u32);

impl Stamp {
    pub(crate) fn of(commit: CommitNumber) -> Self {
        Self(commit.get() as u32)
    }

    pub(crate) fn is_after(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() > 0
    }
}

/// Counts the pages that a transaction dirties, for the memory budget and for the room that its
/// checkpoint needs. The counts are upper bounds: pages that it frees are not subtracted.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// The commit being made.
    pub(crate) current: Stamp,
    /// The last commit in the latest checkpoint, whether that has finished or is still running.
    pub(crate) checkpointed: Stamp,
    /// The pages that this transaction holds in memory.
    pub(crate) own_pages: u64,
    /// The pages that it dirtied and that no earlier commit had already left for the next
    /// checkpoint.
    pub(crate) fresh_pages: u64,
    /// The most table pages that it adds to the next checkpoint.
    pub(crate) table_pages: u64,
    /// The pool that it takes its frames from.
    pub(crate) owner: Owner,
}

impl Tally {
    /// The most that the transaction adds to the pages of the next checkpoint.
    pub(crate) fn pages_to_store(&self) -> u64 {
        self.fresh_pages + self.table_pages
    }

    pub(crate) fn add_page(&mut self) {
        self.own_pages += 1;
        self.fresh_pages += 1;
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Overlay {
    pub(crate) len: u64,
    pub(crate) changes: Trie<Change>,
    pub(crate) base: PageTable,
}

#[inline]
pub(crate) fn read_page<'a>(
    file: &'a PageFile,
    base: StoredSpace<'_>,
    changes: &'a Trie<Change>,
    index: u64,
) -> Result<&'a Page> {
    match changes.get(index) {
        Cover::Unchanged => base.page(file, index),
        Cover::Leaf(Change::Dirty { frame, .. }) => Ok(frame),
        Cover::Leaf(Change::Spilled(spilled)) => file.page(spilled.pointer),
        Cover::Leaf(Change::Lost(cause)) => Err(lost(cause)),
        Cover::Cleared | Cover::Mixed => Ok(&ZEROS),
    }
}

impl Overlay {
    pub(crate) fn new(base: PageTable) -> Self {
        Self { len: base.len(), changes: Trie::default(), base }
    }

    pub(crate) fn page<'a>(&'a self, file: &'a PageFile, index: u64) -> Result<&'a Page> {
        read_page(file, StoredSpace::new(&self.base, None), &self.changes, index)
    }

    /// Returns a page for writing. It is copied to a new frame first if it is stored or shared.
    #[inline]
    pub(crate) fn page_mut(
        &mut self,
        store: &Store,
        index: u64,
        tally: &mut Tally,
    ) -> Result<&mut Page> {
        let slot = slot_to_dirty(&mut self.changes, index, tally);
        if !matches!(slot, Slot::Leaf(Change::Dirty { .. })) {
            let content = match &*slot {
                Slot::Unchanged => self.base.page(&store.file, index)?,
                Slot::Leaf(Change::Spilled(spilled)) => store.file.page(spilled.pointer)?,
                Slot::Leaf(Change::Lost(cause)) => return Err(lost(cause)),
                _ => &ZEROS,
            };
            *slot = dirty(store, content, tally);
        }
        let Slot::Leaf(Change::Dirty { frame, written }) = slot else {
            unreachable!("the page was just made dirty")
        };
        if *written != tally.current {
            tally.own_pages += 1;
            tally.fresh_pages += u64::from(!written.is_after(tally.checkpointed));
            *written = tally.current;
        }
        Ok(frame.make_mut(store.frames(tally.owner)))
    }

    /// Overwrites bytes within one page. A whole page is replaced without being read.
    #[inline]
    pub(crate) fn write(
        &mut self,
        store: &Store,
        offset: Offset,
        bytes: &[u8],
        tally: &mut Tally,
    ) -> Result<()> {
        if let Ok(page) = <&Page>::try_from(bytes)
            && !matches!(self.changes.get(offset.page()), Cover::Leaf(Change::Dirty { .. }))
        {
            self.verify_tables(store, offset.page())?;
            let slot = slot_to_dirty(&mut self.changes, offset.page(), tally);
            *slot = dirty(store, page, tally);
            return Ok(());
        }
        let page = self.page_mut(store, offset.page(), tally)?;
        page[offset.in_page()..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    /// Sets a range to zeros. Whole pages become holes, without being read.
    pub(crate) fn zero(
        &mut self,
        store: &Store,
        start: Offset,
        end: Offset,
        tally: &mut Tally,
    ) -> Result<()> {
        // The rest of the last page is zeros already, so that page can be cleared as a whole.
        let end = if end.get() < self.len { end } else { page_end(end) };
        let head_end = page_end(start).min(end);
        let tail_start = Offset::new(end.page() * PAGE_LEN).max(head_end);
        self.clear(store, head_end.page()..tail_start.page(), tally)?;
        for (from, to) in [(start, head_end), (tail_start, end)] {
            let part = from.in_page()..from.in_page() + (to - from) as usize;
            if !part.is_empty()
                && self.page(&store.file, from.page())?[part.clone()] != ZEROS[part.clone()]
            {
                self.page_mut(store, from.page(), tally)?[part].fill(0);
            }
        }
        Ok(())
    }

    fn clear(&mut self, store: &Store, pages: Range<u64>, tally: &mut Tally) -> Result<()> {
        if pages.is_empty() {
            return Ok(());
        }
        // The checkpoint rewrites the table pages on the path to each end of the range.
        tally.table_pages += 2 * u64::from(PageTable::height_for(self.len) + 1);
        let neighbours = [pages.start.saturating_sub(1), pages.end];
        self.changes.clear(pages);
        neighbours.into_iter().try_for_each(|index| self.verify_tables(store, index))
    }

    /// Verifies the table pages above the stored page nearest to `index`. That is not needed if the
    /// page has changed: they were verified then, or nothing under them is left.
    fn verify_tables(&self, store: &Store, index: u64) -> Result<()> {
        let index = index.min(self.base.pages().saturating_sub(1));
        if self.base.height() > 0 && matches!(self.changes.get(index), Cover::Unchanged) {
            self.base.pointer(&store.file, index)?;
        }
        Ok(())
    }

    /// Whether every stored page in `pages` was changed or cleared.
    pub(crate) fn replaces(&self, pages: Range<u64>) -> bool {
        self.changes.changes_all(&(pages.start..pages.end.min(self.base.pages())))
    }

    pub(crate) fn resize(&mut self, store: &Store, len: u64, tally: &mut Tally) -> Result<()> {
        if len < self.len {
            self.zero(store, Offset::new(len), Offset::new(self.len), tally)?;
        } else if len.div_ceil(PAGE_LEN) > self.len.div_ceil(PAGE_LEN) {
            let new_levels = PageTable::height_for(len) - PageTable::height_for(self.len);
            tally.table_pages += u64::from(new_levels) * PAGES_PER_NEW_LEVEL;
        }
        self.len = len;
        Ok(())
    }

    /// Returns the same content as changes to `base`, the table that a checkpoint made of `stored`.
    /// `stored` is an earlier state of this overlay, so only the changes since then are kept.
    pub(crate) fn rebased(&self, stored: Option<&Self>, base: PageTable) -> Self {
        let same = |new: &Change, old: &Change| match (new, old) {
            (Change::Dirty { frame: new, .. }, Change::Dirty { frame: old, .. }) => new.is(old),
            (Change::Spilled(new), Change::Spilled(old)) => Arc::ptr_eq(new, old),
            _ => false,
        };
        let changes = match stored {
            Some(stored) => self.changes.since(&stored.changes, same),
            None => self.changes.clone(),
        };
        Self { len: self.len, changes, base }
    }
}

#[cold]
pub(crate) fn lost(cause: &Error) -> Error {
    cause.clone()
}

/// Returns the slot of a page that is about to be written. A new trie node that covers the same
/// range as a table page means one more table page for the checkpoint, which `tally` counts.
#[inline]
fn slot_to_dirty<'a>(
    changes: &'a mut Trie<Change>,
    index: u64,
    tally: &mut Tally,
) -> &'a mut Slot<Change> {
    let is_table = |bits: u32| bits.is_multiple_of(LEVEL_BITS);
    changes.slot_mut_noting(index, |bits| tally.table_pages += u64::from(is_table(bits)))
}

fn dirty(store: &Store, content: &Page, tally: &mut Tally) -> Slot<Change> {
    tally.add_page();
    let frame = store.frames(tally.owner).copy(content);
    Slot::Leaf(Change::Dirty { frame, written: tally.current })
}

/// `offset` rounded up to a page boundary.
fn page_end(offset: Offset) -> Offset {
    Offset::new(offset.get().next_multiple_of(PAGE_BYTES as u64))
}
