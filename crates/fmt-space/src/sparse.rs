//! A space in memory that stores only the pages that were written.

use std::collections::BTreeMap;
use std::fmt;

use crate::{Error, Offset, PAGE_BYTES, Result, Space, SpaceRef, move_by_pages};

static ZEROS: [u8; PAGE_BYTES] = [0; PAGE_BYTES];

/// A space in memory, held a page at a time.
///
/// It never moves its bytes to grow, and ranges break at page boundaries as they do in a paged
/// file, which makes it the space to test a format on.
#[derive(Clone, Default)]
pub struct SparseSpace {
    /// Bytes past `len` are zeros.
    pages: BTreeMap<u64, Box<[u8; PAGE_BYTES]>>,
    len: u64,
}

impl SparseSpace {
    /// An empty space.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many pages take memory.
    pub fn stored_pages(&self) -> usize {
        self.pages.len()
    }

    fn zero(&mut self, start: Offset, end: Offset) {
        let gone = self.pages.extract_if(start.page()..=end.page(), |&index, page| {
            let from = if index == start.page() { start.in_page() } else { 0 };
            let to = if index == end.page() { end.in_page() } else { PAGE_BYTES };
            page[from..to].fill(0);
            to - from == PAGE_BYTES
        });
        gone.for_each(drop);
    }
}

impl<'a> SpaceRef<'a> for &'a SparseSpace {
    fn len(self) -> u64 {
        self.len
    }

    fn chunk(self, offset: Offset) -> Result<&'a [u8]> {
        if offset.get() >= self.len {
            return Err(Error::out_of_bounds(offset, 1, self.len));
        }
        let rest = &self.pages.get(&offset.page()).map_or(&ZEROS, |page| page)[offset.in_page()..];
        Ok(&rest[..(self.len - offset.get()).min(rest.len() as u64) as usize])
    }

    fn prefetch(self, _: Offset) {}
}

impl Space for SparseSpace {
    type Ref<'a> = &'a Self;

    fn view(&self) -> &Self {
        self
    }

    fn write(&mut self, mut offset: Offset, mut bytes: &[u8]) -> Result<()> {
        self.view().check_range(offset, bytes.len() as u64)?;
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(bytes.len().min(PAGE_BYTES - offset.in_page()));
            let page = self.pages.entry(offset.page()).or_insert_with(|| Box::new(ZEROS));
            page[offset.in_page()..][..piece.len()].copy_from_slice(piece);
            offset += piece.len() as u64;
            bytes = rest;
        }
        Ok(())
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        move_by_pages(self, from, to, len)
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        if len < self.len {
            self.zero(Offset::new(len), Offset::new(u64::MAX));
        }
        self.len = len;
        Ok(())
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        self.view().check_range(offset, len)?;
        self.zero(offset, offset + len);
        Ok(())
    }
}

impl fmt::Debug for SparseSpace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SparseSpace").field("len", &self.len).finish_non_exhaustive()
    }
}
