//! The pager's spaces, as the formats see them.

use std::fmt;

use fmt_space::{Error, ErrorKind, Offset, PAGE_BYTES, Result, Space, SpaceRef, move_by_pages};

use crate::ids::{MAX_SPACE_BYTES, SpaceId};
use crate::log::edits::Edit;
use crate::memory::draft::Draft;
use crate::memory::overlay::{Overlay, Tally};
use crate::memory::view::SpaceView;
use crate::stored::store::Store;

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
    pub(crate) fn open(draft: &'a mut Draft, id: SpaceId) -> Result<Self> {
        draft.ensure_sound()?;
        draft.version.load(id, &mut draft.tally)?;
        Ok(Self { draft, id, logged: true })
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

/// Applies an edit from the log in the way that its transaction did.
pub(crate) fn apply_edit(draft: &mut Draft, id: SpaceId, edit: Edit<'_>) -> Result<()> {
    let mut space = SpaceMut::open(draft, id)?;
    match edit {
        Edit::Write { offset, bytes } => space.write(offset, bytes),
        Edit::Move { from, to, len } => space.move_bytes(from, to, len),
        Edit::Resize { len } => space.resize(len),
        Edit::Discard { offset, len } => space.discard(offset, len),
    }
}
