//! Encodes and decodes the pages of the patch queue, in which checkpoints store the patches that
//! they do not fold into pages.
//!
//! Each page stands alone: the length of its entries, and then entries as a log record has them. A
//! *write* is a patch. A *discard* is a retraction: its pages no longer have the patches that
//! earlier entries gave them.

use std::ops::Range;

use fmt_space::{Offset, PAGE_BYTES, Result};

use crate::ids::{PAGE_LEN, Page, SpaceId, ZEROS};
use crate::log::edits::{Edit, Entry, decode_edits, encode_edit, malformed};

const LENGTH_BYTES: usize = size_of::<u16>();
/// The most that choosing a space takes.
pub(crate) const SELECTION_BYTES: u64 = 7;
/// The most that a patch takes beside its bytes.
pub(crate) const PATCH_HEAD_BYTES: u64 = 10;
/// The most that a retraction takes.
pub(crate) const RETRACTION_BYTES: u64 = 16;
/// A page holds at least this many bytes of entries. What is left over pays for the entry that is
/// cut at its end, and for its share of the queue's table pages.
pub(crate) const PAYLOAD_BYTES: u64 = 4000;

/// One entry of the queue.
pub(crate) enum Queued<'a> {
    /// New bytes within one page.
    Patch {
        offset: Offset,
        bytes: &'a [u8],
    },
    Retraction {
        pages: Range<u64>,
    },
}

/// Fills pages with entries, and hands each full one to `emit`.
pub(crate) struct QueueWriter<F> {
    page: Vec<u8>,
    selected: Option<SpaceId>,
    emit: F,
}

impl<F: FnMut(&Page) -> Result<()>> QueueWriter<F> {
    pub(crate) fn new(emit: F) -> Self {
        Self { page: vec![0; LENGTH_BYTES], selected: None, emit }
    }

    /// Adds a patch, as two entries if it does not fit the page.
    pub(crate) fn patch(&mut self, id: SpaceId, mut offset: Offset, mut rest: &[u8]) -> Result<()> {
        while !rest.is_empty() {
            let bytes;
            (bytes, rest) = rest.split_at(rest.len().min(self.make_room()?));
            encode_edit(&mut self.page, &mut self.selected, id, Edit::Write { offset, bytes });
            offset += bytes.len() as u64;
        }
        Ok(())
    }

    pub(crate) fn retract(&mut self, id: SpaceId, pages: Range<u64>) -> Result<()> {
        if !pages.is_empty() {
            self.make_room()?;
            let (offset, len) = (Offset::new(pages.start * PAGE_LEN), pages.end - pages.start);
            let edit = Edit::Discard { offset, len: len * PAGE_LEN };
            encode_edit(&mut self.page, &mut self.selected, id, edit);
        }
        Ok(())
    }

    /// Makes room for any entry, and returns how many bytes a patch can have.
    fn make_room(&mut self) -> Result<usize> {
        if self.page.len() + (SELECTION_BYTES + RETRACTION_BYTES) as usize > PAGE_BYTES {
            self.flush()?;
        }
        Ok(PAGE_BYTES - self.page.len() - (SELECTION_BYTES + PATCH_HEAD_BYTES) as usize)
    }

    /// Ends the page, unless it is empty.
    pub(crate) fn flush(&mut self) -> Result<()> {
        let len = (self.page.len() - LENGTH_BYTES) as u16;
        if len == 0 {
            return Ok(());
        }
        let mut page = ZEROS;
        page[..self.page.len()].copy_from_slice(&self.page);
        page[..LENGTH_BYTES].copy_from_slice(&len.to_le_bytes());
        self.page.truncate(LENGTH_BYTES);
        self.selected = None;
        (self.emit)(&page)
    }
}

/// Shows `visit` the entries of one page, in order.
pub(crate) fn decode_page(
    page: &Page,
    mut visit: impl FnMut(SpaceId, Queued<'_>) -> Result<()>,
) -> Result<()> {
    let len = u16::from_le_bytes([page[0], page[1]]);
    let entries = page[LENGTH_BYTES..].get(..len.into()).ok_or_else(malformed)?;
    decode_edits(entries, &mut 0, |entry| match entry {
        Entry::Edit(id, Edit::Write { offset, bytes })
            if (1..=PAGE_BYTES - offset.in_page()).contains(&bytes.len()) =>
        {
            visit(id, Queued::Patch { offset, bytes })
        }
        Entry::Edit(id, Edit::Discard { offset, len })
            if offset.in_page() == 0 && len.is_multiple_of(PAGE_LEN) =>
        {
            visit(id, Queued::Retraction { pages: offset.page()..offset.page() + len / PAGE_LEN })
        }
        _ => Err(malformed()),
    })
}
