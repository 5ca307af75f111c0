//! Editing one space of a draft, through the `Space` trait. This is the hot path of every write.
//!
//! An edit checks its range, adds itself to the transaction's log record, and then changes the
//! space's overlay. It does that in steps of at most two pages, so that the draft can spill between
//! steps and an edit of any size stays within the memory budget.

use std::fmt;

use fmt_space::{Error, ErrorKind, Offset, PAGE_BYTES, Result, Space, SpaceRef, move_by_pages};

use crate::ids::{MAX_SPACE_BYTES, SpaceId};
use crate::log::edits::{Edit, Redo};
use crate::memory::draft::Draft;
use crate::memory::overlay::{Overlay, Patching};
use crate::memory::patches::Workbench;
use crate::memory::tally::Tally;
use crate::memory::view::SpaceView;
use crate::stored::store::Store;

/// A space of a transaction, for editing.
///
/// An edit that is out of range changes nothing. One that meets damage or an I/O error fails the
/// transaction, which can then only roll back, whole or to a savepoint.
pub struct SpaceMut<'a> {
    draft: &'a mut Draft,
    id: SpaceId,
    /// This is false for the writes inside a long move, which is logged as one edit.
    logged: bool,
}

/// The parts of a draft that one step of an edit works on, with the space's overlay already found.
struct Step<'a> {
    overlay: &'a mut Overlay,
    store: &'a Store,
    tally: &'a mut Tally,
    redo: &'a mut Redo,
    workbench: &'a mut Workbench,
}

impl Step<'_> {
    /// Overwrites bytes within one page: with a patch if `patching` and the page allow it.
    #[inline]
    fn write(self, offset: Offset, bytes: &[u8], patching: Patching) -> Result<()> {
        let Self { overlay, store, tally, workbench, .. } = self;
        if patching != Patching::Never
            && overlay.patch(store, (offset, bytes), (patching, workbench), tally)?
        {
            return Ok(());
        }
        overlay.write(store, offset, bytes, tally)
    }
}

impl<'a> SpaceMut<'a> {
    #[inline]
    pub(crate) fn open(draft: &'a mut Draft, id: SpaceId) -> Result<Self> {
        draft.ensure_sound()?;
        if draft.version.load(id, &mut draft.tally)? {
            draft.opened.push(id);
        }
        Ok(Self { draft, id, logged: true })
    }

    /// Adds `edit` to the transaction's log record.
    #[inline]
    fn note(&mut self, edit: Edit<'_>) {
        if self.logged {
            self.draft.redo.note(self.id, edit);
        }
    }

    /// Begins one step of an edit. A step may dirty two pages at most, and must be followed by
    /// [`end_step`](Self::end_step) if it changes anything.
    #[inline]
    fn step(&mut self) -> Step<'_> {
        let Draft { version, redo, tally, workbench, .. } = &mut *self.draft;
        let (overlay, store) = version.overlay_mut(self.id);
        Step { overlay, store, tally, redo, workbench }
    }

    /// Keeps the draft within its memory limit, and fails the transaction if that or the step
    /// failed.
    #[inline]
    fn end_step(&mut self, outcome: Result<()>) -> Result<()> {
        outcome.and_then(|()| self.draft.stay_within_limit()).map_err(|error| self.fail(error))
    }

    /// Marks the transaction as failed, because an edit was left half done.
    #[cold]
    fn fail(&mut self, error: Error) -> Error {
        self.draft.failure = Some(error.clone());
        error
    }

    #[inline]
    fn write_with(&mut self, offset: Offset, bytes: &[u8], patching: Patching) -> Result<()> {
        let (id, logged) = (self.id, self.logged);
        let step = self.step();
        // Most writes are a few bytes within one page. For those, the range check and the write
        // share one lookup of the overlay.
        if (1..=PAGE_BYTES - offset.in_page()).contains(&bytes.len())
            && bytes.len() as u64 <= step.overlay.len.saturating_sub(offset.get())
            && logged
        {
            step.redo.note(id, Edit::Write { offset, bytes });
            let written = step.write(offset, bytes, patching);
            return self.end_step(written);
        }
        self.write_pages(offset, bytes, patching)
    }

    /// Makes any write, in one step for each page that it touches.
    #[inline(never)]
    fn write_pages(
        &mut self,
        mut offset: Offset,
        mut bytes: &[u8],
        patching: Patching,
    ) -> Result<()> {
        self.view().check_range(offset, bytes.len() as u64)?;
        self.note(Edit::Write { offset, bytes });
        while !bytes.is_empty() {
            let piece;
            (piece, bytes) = bytes.split_at(bytes.len().min(PAGE_BYTES - offset.in_page()));
            let written = self.step().write(offset, piece, patching);
            self.end_step(written)?;
            offset += piece.len() as u64;
        }
        Ok(())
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
        self.write_with(offset, bytes, Patching::Never)
    }

    fn patch(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.write_with(offset, bytes, self.draft.patching)
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        self.view().check_range(from.max(to), len)?;
        if len == 0 || from == to {
            return Ok(());
        }
        self.note(Edit::Move { from, to, len });
        if from.min(to).page() != (from.max(to) + (len - 1)).page() {
            let mut unlogged = SpaceMut { draft: self.draft, id: self.id, logged: false };
            return move_by_pages(&mut unlogged, from, to, len).map_err(|error| self.fail(error));
        }
        let Step { overlay, store, tally, .. } = self.step();
        let moved = overlay.page_mut(store, to.page(), tally).map(|page| {
            page.copy_within(from.in_page()..from.in_page() + len as usize, to.in_page());
        });
        self.end_step(moved)
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        if len > MAX_SPACE_BYTES {
            let message = format_args!("a space of {len} bytes is over the limit of 256 TiB");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        if len == self.view().len() {
            return Ok(());
        }
        self.note(Edit::Resize { len });
        let Step { overlay, store, tally, .. } = self.step();
        let resized = overlay.resize(store, len, tally);
        self.end_step(resized)
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        self.view().check_range(offset, len)?;
        self.note(Edit::Discard { offset, len });
        let Step { overlay, store, tally, .. } = self.step();
        let zeroed = overlay.zero(store, offset, offset + len, tally);
        self.end_step(zeroed)
    }
}

impl fmt::Debug for SpaceMut<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpaceMut").field("id", &self.id).finish_non_exhaustive()
    }
}

/// Applies an edit from the log with the effect that it had in its transaction.
pub(crate) fn apply_edit(draft: &mut Draft, id: SpaceId, edit: Edit<'_>) -> Result<()> {
    let mut space = SpaceMut::open(draft, id)?;
    match edit {
        Edit::Write { offset, bytes } => space.patch(offset, bytes),
        Edit::Move { from, to, len } => space.move_bytes(from, to, len),
        Edit::Resize { len } => space.resize(len),
        Edit::Discard { offset, len } => space.discard(offset, len),
    }
}
