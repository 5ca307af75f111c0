//! An adapter that presents one page of a space as a whole space, so that `fmt-list` can edit a
//! segment in place.

use fmt_space::{Error, Offset, PAGE_BYTES, Result, Space, SpaceRef};
use kist_pager::{SpaceMut, SpaceView};

/// A writable window onto the page at `start`.
///
/// Its length is not stored in the file, because a segment's own header gives it. Growing the
/// window does not zero the new bytes, which is safe because `fmt-list` reads only bytes that it
/// has written.
pub(super) struct Window<'a> {
    pub(super) space: SpaceMut<'a>,
    pub(super) start: Offset,
    pub(super) len: u64,
}

#[derive(Clone, Copy)]
pub(super) struct WindowRef<'a> {
    space: SpaceView<'a>,
    start: Offset,
    len: u64,
}

impl<'a> SpaceRef<'a> for WindowRef<'a> {
    #[inline]
    fn len(self) -> u64 {
        self.len
    }

    #[inline]
    fn chunk(self, offset: Offset) -> Result<&'a [u8]> {
        self.check_range(offset, 1)?;
        Ok(&self.space.page(self.start)?[offset.get() as usize..self.len as usize])
    }

    fn prefetch(self, _: Offset) {}
}

impl Window<'_> {
    /// Checks a range against the window's length, and returns its offset in the underlying space.
    #[inline]
    fn locate(&self, offset: Offset, len: u64) -> Result<Offset> {
        if (offset + len).get() <= self.len {
            return Ok(self.start + offset.get());
        }
        Err(Error::out_of_bounds(offset, len, self.len))
    }
}

impl Space for Window<'_> {
    type Ref<'a>
        = WindowRef<'a>
    where
        Self: 'a;

    #[inline]
    fn view(&self) -> WindowRef<'_> {
        WindowRef { space: self.space.view(), start: self.start, len: self.len }
    }

    #[inline]
    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.space.write(self.locate(offset, bytes.len() as u64)?, bytes)
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        self.space.move_bytes(self.locate(from, len)?, self.locate(to, len)?, len)
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        if len > PAGE_BYTES as u64 {
            return Err(Error::corrupt(self.start, "a segment that fits its page"));
        }
        self.len = len;
        Ok(())
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        self.space.discard(self.locate(offset, len)?, len)
    }
}
