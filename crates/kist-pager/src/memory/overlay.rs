//! A space as it stands in memory: a stored table, and the pages changed since.
//!
//! Every byte past the length is zero, so growing is only a new length.
//!
//! A checkpoint has to read each table page that the changes cover in part. So an edit verifies
//! those even where it needs nothing from them: a commit that no checkpoint can store would end all
//! writing to the file.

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

/// A page written out by a transaction that has not committed; dropping it frees the place.
#[derive(Debug)]
pub(crate) struct Spilled {
    pub(crate) pointer: Pointer,
    pub(crate) _lease: Lease,
}

#[derive(Clone, Debug)]
pub(crate) enum Change {
    Dirty {
        frame: Frame,
        written: Stamp,
    },
    Spilled(Arc<Spilled>),
    /// The log edits it from bytes that are damaged. Only a file that is open for reading has any.
    Lost(Arc<Error>),
}

const _: () = assert!(size_of::<Slot<Change>>() <= 16);

/// The low bits of a commit's number. Checkpoints clear frames long before these wrap.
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

/// Counts the pages that a transaction dirties. Pages that it frees are not subtracted.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// The commit being made.
    pub(crate) current: Stamp,
    /// The commit that the latest checkpoint took.
    pub(crate) checkpointed: Stamp,
    /// Pages that this transaction holds.
    pub(crate) own_pages: u64,
    /// Those of them that were not yet waiting for the next checkpoint.
    pub(crate) fresh_pages: u64,
    /// The most that it adds to the table pages which that checkpoint has to write.
    pub(crate) table_pages: u64,
    /// Whose frames it takes.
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

    /// The page, copied first if it is stored or shared.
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

    pub(crate) fn zero(
        &mut self,
        store: &Store,
        start: Offset,
        end: Offset,
        tally: &mut Tally,
    ) -> Result<()> {
        // The rest of the last page is zeros already, so that page can go whole.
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
        // One path to each end of the range.
        tally.table_pages += 2 * u64::from(PageTable::height_for(self.len) + 1);
        let neighbours = [pages.start.saturating_sub(1), pages.end];
        self.changes.clear(pages);
        neighbours.into_iter().try_for_each(|index| self.verify_tables(store, index))
    }

    /// Verifies the table pages above the stored page nearest to `index`. If that one has changed,
    /// they were verified then, or nothing under them is left.
    fn verify_tables(&self, store: &Store, index: u64) -> Result<()> {
        let index = index.min(self.base.pages().saturating_sub(1));
        if self.base.height() > 0 && matches!(self.changes.get(index), Cover::Unchanged) {
            self.base.pointer(&store.file, index)?;
        }
        Ok(())
    }

    /// Whether none of `pages` is still as stored.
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

    /// This space over `base`, which is what a checkpoint made of `stored`, an earlier state of it.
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
