//! The pager's spaces, as the formats see them.
#![expect(
    clippy::inline_always,
    reason = "passing a view to a call costs as much as finding a page"
)]

use std::fmt;

use fmt_space::{Error, ErrorKind, Offset, PAGE_BYTES, Result, Space, SpaceRef, move_by_pages};

use crate::draft::Draft;
use crate::epoch::Epoch;
use crate::overlay::{Change, Overlay, Tally, read_page};
use crate::page::{PAGE_LEN, Page};
use crate::redo::Edit;
use crate::shortcut::Stored;
use crate::store::Store;
use crate::table::Descend;
use crate::trie::{Cover, Trie};
use crate::version::SpaceId;

/// The greatest length of a space: 256 TiB.
pub const MAX_SPACE_BYTES: u64 = 1 << 48;

/// A space of a snapshot or a transaction, for reading.
#[derive(Clone, Copy)]
pub struct SpaceView<'a> {
    store: &'a Store,
    base: Stored<'a>,
    changes: Option<&'a Trie<Change>>,
    len: u64,
}

impl<'a> SpaceView<'a> {
    #[inline]
    pub(crate) fn stored(store: &'a Store, base: Stored<'a>) -> Self {
        Self { store, base, changes: None, len: base.table.len() }
    }

    #[inline]
    pub(crate) fn changed(epoch: &'a Epoch, id: SpaceId, overlay: &'a Overlay) -> Self {
        let base = epoch.stored_as(id, &overlay.base);
        Self { store: &epoch.store, base, changes: Some(&overlay.changes), len: overlay.len }
    }

    /// Shows `visit` the offset and the bytes of each page that may hold anything but zeros, in no
    /// order. It takes time in proportion to those, however long the space is.
    pub fn for_each_page(
        self,
        mut visit: impl FnMut(Offset, &'a [u8]) -> Result<()>,
    ) -> Result<()> {
        self.for_each_offset(|offset| visit(offset, self.chunk(offset)?))
    }

    /// How many such pages there are. It reads only the tables above them.
    pub fn count_pages(self) -> Result<u64> {
        let mut pages = 0;
        self.for_each_offset(|_| {
            pages += 1;
            Ok(())
        })?;
        Ok(pages)
    }

    fn for_each_offset(self, mut visit: impl FnMut(Offset) -> Result<()>) -> Result<()> {
        let mut show = |index: u64| {
            if index >= self.len.div_ceil(PAGE_LEN) {
                return Ok(());
            }
            visit(Offset::new(index * PAGE_LEN))
        };
        let is_stored = |index| {
            self.changes.is_none_or(|changes| matches!(changes.get(index), Cover::Unchanged))
        };
        self.base.table.walk(self.store, |page| {
            if page.level == 0 && is_stored(page.first) {
                show(page.first)?;
            }
            Ok(Descend::Yes)
        })?;
        self.changes.into_iter().flat_map(Trie::leaves).try_for_each(|(index, _)| show(index))
    }

    #[inline(always)]
    fn whole_page(self, index: u64) -> Result<&'a Page> {
        match self.changes {
            Some(changes) => read_page(self.store, self.base, changes, index),
            None => self.base.page(self.store, index),
        }
    }

    #[cold]
    fn no_page(self, offset: Offset) -> Error {
        self.chunk(offset)
            .err()
            .unwrap_or_else(|| Error::corrupt(offset, "the start of a whole page"))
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
        let rest = &self.whole_page(offset.page())?[offset.in_page()..];
        Ok(&rest[..(self.len - offset.get()).min(rest.len() as u64) as usize])
    }

    #[inline(always)]
    fn page(self, offset: Offset) -> Result<&'a Page> {
        if offset.in_page() == 0 && offset.page() < self.len / PAGE_LEN {
            self.whole_page(offset.page())
        } else {
            Err(self.no_page(offset))
        }
    }

    #[inline]
    fn prefetch(self, offset: Offset) {
        // Damage is reported by the read that follows.
        if let Ok(page) = self.whole_page(offset.page()) {
            fmt_space::prefetch(&page[offset.in_page()]);
        }
    }
}

impl fmt::Debug for SpaceView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpaceView").field("len", &self.len).finish_non_exhaustive()
    }
}

/// A space of a transaction, for editing.
///
/// An edit that is out of range changes nothing. One that meets damage or an I/O error fails the
/// transaction, which can then only roll back, whole or to a savepoint.
pub struct SpaceMut<'a> {
    draft: &'a mut Draft,
    id: SpaceId,
    /// Off inside a move, which is logged as one edit.
    logged: bool,
}

impl<'a> SpaceMut<'a> {
    #[inline]
    pub(crate) fn new(draft: &'a mut Draft, id: SpaceId) -> Self {
        Self { draft, id, logged: true }
    }

    /// Notes `edit` for the log, and makes it.
    #[inline]
    fn apply(&mut self, edit: Edit<'_>, make: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.logged {
            self.draft.redo.note(self.id, edit);
        }
        make(self).inspect_err(|error| self.draft.failure = Some(error.clone()))
    }

    #[inline(never)]
    fn write_pages(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.view().check_range(offset, bytes.len() as u64)?;
        self.apply(Edit::Write { offset, bytes }, |space| {
            let (mut offset, mut rest) = (offset, bytes);
            while !rest.is_empty() {
                let piece;
                (piece, rest) = rest.split_at(rest.len().min(PAGE_BYTES - offset.in_page()));
                space.step(|overlay, store, tally| overlay.write(store, offset, piece, tally))?;
                offset += piece.len() as u64;
            }
            Ok(())
        })
    }

    /// One step of an edit, which dirties two pages at most.
    #[inline]
    fn step(
        &mut self,
        step: impl FnOnce(&mut Overlay, &Store, &mut Tally) -> Result<()>,
    ) -> Result<()> {
        let (overlay, store) = self.draft.version.overlay_mut(self.id);
        step(overlay, store, &mut self.draft.tally)?;
        self.draft.stay_within_limit()
    }
}

impl Space for SpaceMut<'_> {
    type Ref<'a>
        = SpaceView<'a>
    where
        Self: 'a;

    #[inline]
    fn view(&self) -> SpaceView<'_> {
        let version = &self.draft.version;
        SpaceView::changed(
            &version.epoch,
            self.id,
            version.overlay(self.id).expect("the space was loaded"),
        )
    }

    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        let Draft { version, redo, tally, .. } = &mut *self.draft;
        let (overlay, store) = version.overlay_mut(self.id);
        // Most writes are a few bytes of one page, and need to find their space only once.
        if (1..=PAGE_BYTES - offset.in_page()).contains(&bytes.len())
            && bytes.len() as u64 <= overlay.len.saturating_sub(offset.get())
            && self.logged
        {
            redo.note(self.id, Edit::Write { offset, bytes });
            let written = overlay.write(store, offset, bytes, tally);
            let written = written.and_then(|()| self.draft.stay_within_limit());
            return written.inspect_err(|error| self.draft.failure = Some(error.clone()));
        }
        self.write_pages(offset, bytes)
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        self.view().check_range(from.max(to), len)?;
        if len == 0 || from == to {
            return Ok(());
        }
        self.apply(Edit::Move { from, to, len }, |space| {
            if from.min(to).page() != (from.max(to) + (len - 1)).page() {
                let mut unlogged = SpaceMut { draft: space.draft, id: space.id, logged: false };
                return move_by_pages(&mut unlogged, from, to, len);
            }
            space.step(|overlay, store, tally| {
                let page = overlay.page_mut(store, to.page(), tally)?;
                page.copy_within(from.in_page()..from.in_page() + len as usize, to.in_page());
                Ok(())
            })
        })
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        if len > MAX_SPACE_BYTES {
            let message = format_args!("a space of {len} bytes is over the limit of 256 TiB");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        if len == self.view().len() {
            return Ok(());
        }
        self.apply(Edit::Resize { len }, |space| {
            space.step(|overlay, store, tally| overlay.resize(store, len, tally))
        })
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        self.view().check_range(offset, len)?;
        self.apply(Edit::Discard { offset, len }, |space| {
            space.step(|overlay, store, tally| overlay.zero(store, offset, offset + len, tally))
        })
    }
}

impl fmt::Debug for SpaceMut<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpaceMut").field("id", &self.id).finish_non_exhaustive()
    }
}
