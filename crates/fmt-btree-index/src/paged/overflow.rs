//! Chains of overflow pages: the next page's number, then 4,092 bytes of a string.
//!
//! Any free page will do for a chain, so long strings never fragment the space. A walk is bounded
//! by the string's length, which is first held against the length of the space.

use std::ops::ControlFlow;

use fmt_space::{Result, Space, SpaceRef};
use zerocopy::little_endian::U32;

use super::layout::{Chain, LINK_BYTES, PIECE_BYTES};
use super::{Census, PageId, Pages, ensure};

impl Chain {
    pub(super) const NONE: Self = Self { len: U32::ZERO, first: PageId::NONE };

    #[inline]
    pub(super) fn len(self) -> usize {
        self.len.get() as usize
    }

    pub(super) fn write(pages: &mut Pages<impl Space>, bytes: &[u8]) -> Result<Self> {
        let first = pages.allocate()?;
        let (mut page, mut pieces) = (first, bytes.chunks(PIECE_BYTES));
        while let Some(piece) = pieces.next() {
            let next = if pieces.len() == 0 { PageId::NONE } else { pages.allocate()? };
            pages.space.write_as(page.start(), &next)?;
            pages.space.write(page.at(LINK_BYTES), piece)?;
            page = next;
        }
        Ok(Self { len: (bytes.len() as u32).into(), first })
    }

    /// Whatever allocates by the chain's length calls this first.
    pub(crate) fn ensure_fits<'a>(self, view: impl SpaceRef<'a>) -> Result<()> {
        let fits = self.len() <= super::MAX_BYTES && (self.len() as u64) < view.len();
        ensure(fits, self.first.start(), "a string no longer than its space")
    }

    /// Takes the first page off the chain, and returns it with the bytes that it holds.
    fn pop<'a>(&mut self, view: impl SpaceRef<'a>) -> Result<Option<(PageId, &'a [u8])>> {
        if self.len() == 0 {
            return Ok(None);
        }
        let page = self.first;
        ensure(!page.is_none(), page.start(), "a link to an overflow page")?;
        let [a, b, c, d, rest @ ..] = view.page(page.start())?;
        let piece = &rest[..self.len().min(PIECE_BYTES)];
        self.first = PageId::new(u32::from_le_bytes([*a, *b, *c, *d]));
        self.len -= piece.len() as u32;
        let ends_with_string = self.first.is_none() == (self.len() == 0);
        ensure(ends_with_string, page.start(), "an overflow chain as long as its string")?;
        Ok(Some((page, piece)))
    }

    /// Shows the pieces in order, until `visit` breaks.
    pub(super) fn walk<'a, T>(
        mut self,
        view: impl SpaceRef<'a>,
        mut visit: impl FnMut(&'a [u8]) -> ControlFlow<T>,
    ) -> Result<Option<T>> {
        self.ensure_fits(view)?;
        while let Some((_, piece)) = self.pop(view)? {
            if let ControlFlow::Break(outcome) = visit(piece) {
                return Ok(Some(outcome));
            }
        }
        Ok(None)
    }

    #[inline]
    pub(crate) fn is_none(self) -> bool {
        self.len() == 0
    }

    /// How many pages it has.
    pub(crate) fn pages(self) -> usize {
        self.len().div_ceil(PIECE_BYTES)
    }

    pub(crate) fn free(mut self, pages: &mut Pages<impl Space>) -> Result<()> {
        while let Some((page, _)) = self.pop(pages.space.view())? {
            pages.free(page)?;
        }
        Ok(())
    }

    pub(crate) fn claim<'a>(mut self, view: impl SpaceRef<'a>, census: &mut Census) -> Result<()> {
        while let Some((page, _)) = self.pop(view)? {
            census.claim(page)?;
        }
        Ok(())
    }
}
