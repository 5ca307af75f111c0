//! Replays a log over damaged pages, so that the rest of the file can still be checked and copied.
//!
//! An edit is applied one page at a time. If a piece needs bytes that are damaged, the page that it
//! was to change is marked as lost. Reading that page reports the damage, until a later edit
//! replaces all of it.

use fmt_space::{ErrorKind, Offset, Result, SpaceRef};
use triomphe::Arc;

use crate::ids::{PAGE_LEN, SpaceId};
use crate::log::edits::Edit;
use crate::memory::draft::Draft;
use crate::memory::overlay::Change;
use crate::memory::space_mut::apply_edit;
use crate::memory::trie::Slot;

pub(crate) fn apply_over_damage(draft: &mut Draft, id: SpaceId, edit: Edit<'_>) -> Result<()> {
    let space = match draft.version.space(id) {
        // The space's page of the directory is damaged, so every read of the space fails anyway.
        Err(error) if error.kind() == ErrorKind::Corrupt && id < draft.version.next_space => {
            return Ok(());
        }
        space => space?,
    };
    match edit {
        Edit::Write { offset, bytes } => {
            space.check_range(offset, bytes.len() as u64)?;
            pieces(offset, bytes.len() as u64).try_for_each(|(skip, len)| {
                let (offset, bytes) = (offset + skip, &bytes[skip as usize..][..len as usize]);
                attempt(draft, id, Edit::Write { offset, bytes }, Some(offset))
            })
        }
        Edit::Move { from, to, len } => {
            space.check_range(from.max(to), len)?;
            let piece = |(skip, len)| {
                let (from, to) = (from + skip, to + skip);
                attempt(draft, id, Edit::Move { from, to, len }, Some(to))
            };
            // No piece may overwrite what a later one reads.
            let mut pieces = pieces(to, len);
            if to < from { pieces.try_for_each(piece) } else { pieces.rev().try_for_each(piece) }
        }
        Edit::Discard { offset, len } => {
            space.check_range(offset, len)?;
            discard(draft, id, offset.get(), offset.get() + len)
        }
        Edit::Resize { len } if len < space.len() => {
            let end = space.len();
            discard(draft, id, len, end)?;
            draft.version.overlay_mut(id).0.len = len;
            Ok(())
        }
        Edit::Resize { .. } => apply_edit(draft, id, edit),
    }
}

/// Cuts a range at page boundaries. For each piece it gives the distance from the range's start,
/// and the length.
fn pieces(offset: Offset, len: u64) -> impl DoubleEndedIterator<Item = (u64, u64)> {
    let (start, end) = (offset.get(), offset.get() + len);
    (offset.page()..end.div_ceil(PAGE_LEN)).map(move |page| {
        let first = (page * PAGE_LEN).max(start);
        (first - start, ((page + 1) * PAGE_LEN).min(end) - first)
    })
}

fn discard(draft: &mut Draft, id: SpaceId, start: u64, end: u64) -> Result<()> {
    let head_end = start.next_multiple_of(PAGE_LEN).min(end);
    let tail_start = (end / PAGE_LEN * PAGE_LEN).max(head_end);
    // Whole pages are cleared before anything is read, so damage beside them loses none.
    let parts = [(start, head_end, true), (head_end, tail_start, false), (tail_start, end, true)];
    parts.into_iter().filter(|(start, end, _)| start < end).try_for_each(|(start, end, is_part)| {
        let offset = Offset::new(start);
        attempt(draft, id, Edit::Discard { offset, len: end - start }, is_part.then_some(offset))
    })
}

/// Applies `edit`. If that meets damage, the page at `at_stake` is marked as lost.
fn attempt(draft: &mut Draft, id: SpaceId, edit: Edit<'_>, at_stake: Option<Offset>) -> Result<()> {
    let outcome = apply_edit(draft, id, edit);
    let Some(damage) = draft.failure.take_if(|error| error.kind() == ErrorKind::Corrupt) else {
        return outcome;
    };
    if let Some(offset) = at_stake {
        *draft.version.overlay_mut(id).0.changes.slot_mut(offset.page()) =
            Slot::Leaf(Change::Lost(Arc::new(damage)));
    }
    Ok(())
}
