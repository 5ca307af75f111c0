//! Overlays: a space as it stands in memory, which is its stored page table plus the pages changed
//! since.
//!
//! A read looks in the changes first, and falls through to the stored table. The first write to a
//! page copies it to a frame, unless it can be held as a patch. Every byte past the space's length
//! is zero, so growing a space only sets a new length.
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
use crate::frames::frame::Frame;
use crate::ids::{PAGE_LEN, Page, Stamp, ZEROS};
use crate::log::queue::PATCH_HEAD_BYTES;
use crate::memory::footprint::{NODE_RETRACTION_BYTES, QUEUE_TABLE_PAGES};
use crate::memory::patches::{List, Patch, Patches, Workbench};
use crate::memory::tally::Tally;
use crate::memory::trie::{Cover, Leaf, NODE_BITS, NODE_BYTES, Slot, Trie};
use crate::stored::lease::Lease;
use crate::stored::page_table::{LEVEL_BITS, PAGES_PER_NEW_LEVEL, PageTable};
use crate::stored::shortcut::StoredSpace;
use crate::stored::store::Store;

/// A transaction that has made this many patches of one page is likely to make many more, which are
/// quicker in a frame.
const MAX_OWN_PATCHES: usize = 6;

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
    /// The page is its stored copy with `patches` on top, which take `bytes` of memory.
    Patched {
        patches: Patches,
        written: Stamp,
        bytes: u16,
    },
    Spilled(Arc<Spilled>),
    /// The log edits this page from bytes that are damaged, so reading it gives this error. Only a
    /// file that is open for reading has such pages.
    Lost(Arc<Error>),
}

const _: () = assert!(size_of::<Slot<Change>>() <= 16);

impl Change {
    pub(crate) fn patched(patches: Patches, written: Stamp) -> Self {
        Self::Patched { bytes: patches.memory_bytes(), patches, written }
    }
}

impl Leaf for Change {
    #[inline]
    fn prefetch_count(&self) {
        if let Self::Patched { patches, .. } = self {
            patches.prefetch(1);
        }
    }
}

impl Leaf for Arc<Overlay> {}

impl Slot<Change> {
    /// The page's patches, which are none unless it is patched.
    #[inline]
    pub(crate) fn patches(&self) -> List<'_> {
        match self {
            Self::Leaf(Change::Patched { patches, .. }) => patches.list(),
            _ => List::default(),
        }
    }
}

/// Whether an overlay has ever had patches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Patching {
    Never,
    /// Recovery made some. It does not know whether the space's format reads whole pages.
    Recovered,
    /// The space's format asked for some.
    Asked,
}

#[derive(Clone, Debug)]
pub(crate) struct Overlay {
    pub(crate) len: u64,
    pub(crate) changes: Trie<Change>,
    pub(crate) base: PageTable,
    pub(crate) patching: Patching,
    /// The most bytes that the patches made since the last checkpoint take in the queue.
    pub(crate) queued_bytes: u64,
}

/// The whole page at `index`, of which the changes say `cover`.
#[expect(clippy::inline_always, reason = "this is the hot path of every lookup")]
#[inline(always)]
pub(crate) fn page_of<'a>(
    file: &'a PageFile,
    base: StoredSpace<'_>,
    cover: Cover<'a, Change>,
    index: u64,
) -> Result<&'a Page> {
    match cover {
        Cover::Unchanged => base.page(file, index),
        Cover::Leaf(Change::Patched { patches, .. }) => Ok(patches.whole(base.page(file, index)?)),
        Cover::Leaf(Change::Dirty { frame, .. }) => Ok(frame),
        Cover::Leaf(Change::Spilled(spilled)) => file.page(spilled.pointer),
        Cover::Leaf(Change::Lost(cause)) => Err(lost(cause)),
        Cover::Cleared | Cover::Mixed => Ok(&ZEROS),
    }
}

impl Overlay {
    pub(crate) fn new(base: PageTable) -> Self {
        let changes = Trie::default();
        Self { len: base.len(), changes, base, patching: Patching::Never, queued_bytes: 0 }
    }

    pub(crate) fn page<'a>(&'a self, file: &'a PageFile, index: u64) -> Result<&'a Page> {
        page_of(file, StoredSpace::new(&self.base, None), self.changes.get(index), index)
    }

    /// Returns a page for writing. It is copied to a new frame first if it is stored or shared.
    #[inline]
    pub(crate) fn page_mut(
        &mut self,
        store: &Store,
        index: u64,
        tally: &mut Tally,
    ) -> Result<&mut Page> {
        let (slot, _) = slot_to_change(&mut self.changes, self.patching, index, tally);
        if !matches!(slot, Slot::Leaf(Change::Dirty { .. })) {
            let content = match &*slot {
                Slot::Unchanged => self.base.page(&store.file, index)?,
                Slot::Leaf(Change::Patched { patches, .. }) => {
                    &patches.list().applied_to(self.base.page(&store.file, index)?)
                }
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
            tally.fresh.pages += u64::from(!written.is_after(tally.checkpointed));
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
            let (slot, _) = slot_to_change(&mut self.changes, self.patching, offset.page(), tally);
            *slot = dirty(store, page, tally);
            return Ok(());
        }
        let page = self.page_mut(store, offset.page(), tally)?;
        page[offset.in_page()..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    /// Overwrites bytes within one page with a patch, and says whether it could. It cannot if the
    /// page has changed in another way, or has too many patches.
    ///
    /// The first page never gets patches, because formats read their headers there in one piece. A
    /// space of a few pages gets none either, since it is cheap to store whole.
    #[inline]
    pub(crate) fn patch(
        &mut self,
        store: &Store,
        (offset, bytes): (Offset, &[u8]),
        (patching, workbench): (Patching, &mut Workbench),
        tally: &mut Tally,
    ) -> Result<bool> {
        let index = offset.page();
        self.changes.prefetch(index);
        let (list, before) = match self.changes.get(index) {
            Cover::Unchanged if index > 0 && self.base.height() > 0 => (List::default(), None),
            Cover::Leaf(Change::Patched { patches, written, bytes }) => {
                patches.prefetch((*bytes).into());
                let is_own = |patch: &Patch<'_>| patch.written == tally.current;
                // A replay counts as one transaction, however many commits it applies.
                if (patching, *written) == (Patching::Asked, tally.current)
                    && patches.list().iter().filter(is_own).count() >= MAX_OWN_PATCHES
                {
                    return Ok(false);
                }
                (patches.list(), Some((*written, u64::from(*bytes))))
            }
            _ => return Ok(false),
        };
        if !list.has_room_for(bytes.len()) {
            return Ok(false);
        }
        // A write to a damaged page fails, as it would in a frame. Recovery leaves that to the
        // reader, and so does not have to fetch every page that the log touches.
        if before.is_none() && patching == Patching::Asked {
            self.base.page(&store.file, index)?;
        }
        let patch = Patch { start: offset.in_page(), bytes, written: tally.current };
        let (patches, joined) = workbench.add(&store.patch_memory, list, patch);

        if self.patching == Patching::Never {
            tally.table_pages += QUEUE_TABLE_PAGES;
            tally.retraction_bytes += self.retraction_bytes();
        }
        self.patching = self.patching.max(patching);
        let (slot, new_nodes) = slot_to_change(&mut self.changes, self.patching, index, tally);
        let (written, old_bytes) = before.unwrap_or((tally.checkpointed, 0));
        let growth =
            u64::from(patches.memory_bytes()).saturating_sub(old_bytes) + new_nodes * NODE_BYTES;
        *slot = Slot::Leaf(Change::patched(patches, tally.current));

        // The first patch of a page copies its list, and as a rule a node of the trie.
        let copied = if written == tally.current { 0 } else { old_bytes + NODE_BYTES };
        tally.own_patch_bytes += growth + copied;
        tally.fresh.patch_bytes += growth;
        tally.fresh.patched_pages += u64::from(!written.is_after(tally.checkpointed));
        tally.fresh.queued_bytes += joined as u64 + PATCH_HEAD_BYTES;
        self.queued_bytes += joined as u64 + PATCH_HEAD_BYTES;
        Ok(true)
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
            // A page in memory is written even where it is zeros. Otherwise a checkpoint could still
            // turn it into patches, and one of those could lie past a new end.
            let cover = self.changes.get(from.page());
            if !part.is_empty()
                && (matches!(cover, Cover::Leaf(Change::Patched { .. } | Change::Dirty { .. }))
                    || self.page(&store.file, from.page())?[part.clone()] != ZEROS[part.clone()])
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
        let neighbours = [pages.start.saturating_sub(1), pages.end];
        // The checkpoint rewrites the table pages on the path to each end of the range. Those under
        // the nodes that the trie has already were counted with the nodes.
        if self.changes.clear(pages) {
            tally.table_pages += 2 * u64::from(PageTable::height_for(self.len) + 1);
            if self.patching != Patching::Never {
                let nodes = 2 * u64::from(u64::BITS / NODE_BITS);
                tally.retraction_bytes += nodes * NODE_RETRACTION_BYTES;
            }
        }
        neighbours.into_iter().try_for_each(|index| self.verify_tables(store, index))
    }

    /// Verifies the table pages above the stored page nearest to `index`. That is not needed if the
    /// page was replaced: they were verified then, or nothing under them is left.
    fn verify_tables(&self, store: &Store, index: u64) -> Result<()> {
        let index = index.min(self.base.pages().saturating_sub(1));
        let cover = self.changes.get(index);
        if self.base.height() > 0
            && matches!(cover, Cover::Unchanged | Cover::Leaf(Change::Patched { .. }))
        {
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
}

#[cold]
pub(crate) fn lost(cause: &Error) -> Error {
    cause.clone()
}

/// Returns the slot of a page that is about to change, and how many trie nodes were made for it. A
/// new node that covers the same range as a table page means one more table page for the
/// checkpoint, which `tally` counts.
#[inline]
fn slot_to_change<'a>(
    changes: &'a mut Trie<Change>,
    patching: Patching,
    index: u64,
    tally: &mut Tally,
) -> (&'a mut Slot<Change>, u64) {
    let mut nodes = 0;
    let slot = changes.slot_mut_noting(index, |bits| {
        nodes += 1;
        tally.table_pages += u64::from(bits.is_multiple_of(LEVEL_BITS));
    });
    if patching != Patching::Never {
        tally.retraction_bytes += nodes * NODE_RETRACTION_BYTES;
    }
    (slot, nodes)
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
