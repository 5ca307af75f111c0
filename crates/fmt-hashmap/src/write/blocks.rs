//! Adding blocks at the end, and killing them.

use fmt_space::{Error, ErrorKind, Offset, PAGE_BYTES, Result, Space, SpaceRef};
use zerocopy::{Immutable, IntoBytes};

use super::HashMap;
use crate::bucket::{Piece, aligned};
use crate::layout::{BLOCK_HEAD_BYTES, BlockHead, DEAD, MAX_END, next_page_start, page_start};

/// Up to this many bytes are joined on the stack, to reach the space in one write.
pub(super) const JOINED_BYTES: usize = 512;

impl<S: Space> HashMap<S> {
    /// Takes `size` bytes at the end, for a block that the caller writes. They need not be zeros.
    #[inline]
    pub(super) fn allocate(&mut self, size: u64) -> Result<Offset> {
        let at = self.head.end();
        let end = checked_end(at + size)?;
        if end.get() > self.space.view().len() {
            // Growing by whole pages spares most inserts the call. A small map stays exact.
            let len = if end.get() < PAGE_BYTES as u64 { end } else { next_page_start(end) };
            self.space.resize(len.get())?;
        }
        self.head.end = end.get().into();
        Ok(at)
    }

    /// Adds an array of empty buckets without writing them.
    pub(super) fn allocate_array(&mut self, capacity: u64) -> Result<Piece> {
        let free = self.head.end();
        let array = Piece::whole(aligned(free), capacity);
        let end = checked_end(array.end())?;
        // Only bytes that a resize adds are sure to be zeros.
        if self.space.view().len() > free.get() {
            self.space.resize(free.get())?;
        }
        self.space.resize(end.get())?;
        self.write_dead(free, array.block)?;
        self.space.write_as(array.block, &BlockHead::live(array.size()))?;
        self.add_dead(array.block - free);
        self.head.end = end.get().into();
        Ok(array)
    }

    /// Overwrites a field at a place that the hash of some key has picked.
    #[inline]
    pub(super) fn patch_as<T: IntoBytes + Immutable>(
        &mut self,
        at: Offset,
        value: &T,
    ) -> Result<()> {
        self.space.patch(at, value.as_bytes())
    }

    /// Has `write` store `parts` one after the other, in as few calls as it can without the heap.
    #[inline]
    pub(super) fn write_parts(
        &mut self,
        mut at: Offset,
        parts: [&[u8]; 3],
        write: impl Fn(&mut S, Offset, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut joined, mut len) = ([0; JOINED_BYTES], 0);
        let mut parts = parts.into_iter().peekable();
        while let Some(part) = parts.next_if(|part| part.len() <= JOINED_BYTES - len) {
            joined[len..len + part.len()].copy_from_slice(part);
            len += part.len();
        }
        write(&mut self.space, at, &joined[..len])?;
        at += len as u64;
        for part in parts.filter(|part| !part.is_empty()) {
            write(&mut self.space, at, part)?;
            at += part.len() as u64;
        }
        Ok(())
    }

    /// Flags a block as dead and gives up its whole pages.
    #[inline]
    pub(super) fn kill(&mut self, at: Offset, size: u64) -> Result<()> {
        self.flag_dead(at, size)?;
        self.discard_pages(at + BLOCK_HEAD_BYTES, at + size)
    }

    #[inline]
    pub(super) fn flag_dead(&mut self, at: Offset, size: u64) -> Result<()> {
        self.space.patch(at, &[DEAD])?;
        self.add_dead(size);
        Ok(())
    }

    /// Makes a range one dead block, unless it is empty. The caller counts its bytes.
    pub(super) fn write_dead(&mut self, start: Offset, end: Offset) -> Result<()> {
        if start < end { self.patch_as(start, &BlockHead::dead(end - start)) } else { Ok(()) }
    }

    /// Discards the pages wholly inside a range. Zeroing part of a page would only dirty it.
    #[inline]
    pub(super) fn discard_pages(&mut self, start: Offset, end: Offset) -> Result<()> {
        let (start, end) = (next_page_start(start), page_start(end));
        if start < end { self.space.discard(start, end - start) } else { Ok(()) }
    }

    #[inline]
    pub(super) fn add_dead(&mut self, bytes: u64) {
        self.head.dead_bytes = (self.head.dead_bytes.get() + bytes).min(MAX_END).into();
    }

    pub(super) fn reclaim_dead(&mut self, bytes: u64) {
        self.head.dead_bytes = self.head.dead_bytes.get().saturating_sub(bytes).into();
    }
}

#[inline]
fn checked_end(end: Offset) -> Result<Offset> {
    if end.get() < MAX_END { Ok(end) } else { Err(map_too_large()) }
}

#[cold]
pub(super) fn map_too_large() -> Error {
    Error::new(ErrorKind::TooLarge, "the hash map would reach its limit of 256 TiB")
}
