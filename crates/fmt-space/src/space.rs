//! The two traits: [`SpaceRef`] reads, [`Space`] edits.
//!
//! Reading is a trait of its own, on a `Copy` view, so that what is read borrows from the storage
//! and outlives the format's handle that found it.

use std::borrow::Cow;
use std::cmp::Ordering;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::{Error, ErrorKind, Offset, Result};

/// Every space is contiguous between multiples of this many bytes.
pub const PAGE_BYTES: usize = 4096;

/// A view of a space whose bytes stay as they are for `'a`.
pub trait SpaceRef<'a>: Copy {
    /// The length in bytes.
    fn len(self) -> u64;

    /// The bytes from `offset` on, as far as they are contiguous: at least to the next multiple of
    /// [`PAGE_BYTES`] or to the end of the space. Fails if `offset` is not below the length.
    fn chunk(self, offset: Offset) -> Result<&'a [u8]>;

    /// Like [`chunk`](Self::chunk), but it can end anywhere after its first byte. A space that holds
    /// [patches](Space::patch) has to put a page together for a chunk, and never for a piece.
    #[inline]
    fn piece(self, offset: Offset) -> Result<&'a [u8]> {
        self.chunk(offset)
    }

    /// Hints that the byte at `offset` is about to be read. Any offset is allowed.
    fn prefetch(self, offset: Offset);

    /// Whether the length is 0.
    #[inline]
    fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// Fails unless the range lies within the space.
    #[inline]
    fn check_range(self, offset: Offset, len: u64) -> Result<()> {
        if (offset + len).get() <= self.len() {
            Ok(())
        } else {
            Err(Error::out_of_bounds(offset, len, self.len()))
        }
    }

    /// Reads a range: borrowed where it is contiguous, copied where it is not.
    #[inline]
    fn read(self, offset: Offset, len: usize) -> Result<Cow<'a, [u8]>> {
        if len == 0 {
            return self.check_range(offset, 0).map(|()| Cow::Borrowed(&[][..]));
        }
        match self.piece(offset)?.get(..len) {
            Some(bytes) => Ok(Cow::Borrowed(bytes)),
            None => gather(self, offset, len).map(Cow::Owned),
        }
    }

    /// Fills `buffer` with the bytes at `offset`.
    fn read_into(self, offset: Offset, buffer: &mut [u8]) -> Result<()> {
        self.check_range(offset, buffer.len() as u64)?;
        let mut done = 0;
        while done < buffer.len() {
            let chunk = self.piece(offset + done as u64)?;
            let len = chunk.len().min(buffer.len() - done);
            buffer[done..done + len].copy_from_slice(&chunk[..len]);
            done += len;
        }
        Ok(())
    }

    /// Reads a fixed-size field or header.
    #[inline]
    fn read_as<T: FromBytes + IntoBytes>(self, offset: Offset) -> Result<T> {
        if let Ok((value, _)) = T::read_from_prefix(self.piece(offset)?) {
            return Ok(value);
        }
        let mut value = T::new_zeroed();
        self.read_into(offset, value.as_mut_bytes())?;
        Ok(value)
    }

    /// Borrows the whole page that starts at `offset`, a multiple of [`PAGE_BYTES`].
    #[expect(clippy::inline_always, reason = "a tree calls this for every node that it visits")]
    #[inline(always)]
    fn page(self, offset: Offset) -> Result<&'a [u8; PAGE_BYTES]> {
        match self.chunk(offset)?.first_chunk() {
            Some(page) if offset.in_page() == 0 => Ok(page),
            _ => Err(Error::corrupt(offset, "the start of a whole page")),
        }
    }

    /// Orders the `len` bytes at `offset` against `other`, without copying them.
    fn compare(self, offset: Offset, len: usize, other: &[u8]) -> Result<Ordering> {
        self.check_range(offset, len as u64)?;
        let shared = len.min(other.len());
        let mut done = 0;
        while done < shared {
            let chunk = self.piece(offset + done as u64)?;
            let step = chunk.len().min(shared - done);
            match chunk[..step].cmp(&other[done..done + step]) {
                Ordering::Equal => done += step,
                order => return Ok(order),
            }
        }
        Ok(len.cmp(&other.len()))
    }
}

#[cold]
fn gather<'a>(space: impl SpaceRef<'a>, offset: Offset, len: usize) -> Result<Vec<u8>> {
    space.check_range(offset, len as u64)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(len).map_err(|_| out_of_memory(len as u64))?;
    while bytes.len() < len {
        let chunk = space.piece(offset + bytes.len() as u64)?;
        bytes.extend_from_slice(&chunk[..chunk.len().min(len - bytes.len())]);
    }
    Ok(bytes)
}

pub(crate) fn out_of_memory(len: u64) -> Error {
    Error::new(ErrorKind::TooLarge, format_args!("{len} bytes do not fit in memory"))
}

/// A growable run of bytes that is edited in place.
///
/// Only [`resize`](Self::resize) changes the length. An edit outside it fails and changes nothing.
pub trait Space {
    /// The view that reads this space.
    type Ref<'a>: SpaceRef<'a>
    where
        Self: 'a;

    /// A view of the bytes as they are now.
    fn view(&self) -> Self::Ref<'_>;

    /// Overwrites the bytes at `offset`.
    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()>;

    /// Does the same as [`write`](Self::write), for a few bytes whose neighbours are unlikely to
    /// change soon. The space may keep them apart from their page, which spares it copying and
    /// storing that page. A format that patches should avoid [`SpaceRef::chunk`] and
    /// [`SpaceRef::page`], which then have to put the page together and keep it in memory.
    #[inline]
    fn patch(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.write(offset, bytes)
    }

    /// Copies `len` bytes from one place to another. The ranges may overlap.
    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()>;

    /// Sets the length. New bytes are zeros, and cost nothing in a sparse space.
    fn resize(&mut self, len: u64) -> Result<()>;

    /// Turns a range into zeros. A sparse space gives up the pages that lie wholly inside it.
    fn discard(&mut self, offset: Offset, len: u64) -> Result<()>;

    /// Overwrites a fixed-size field or header.
    #[inline]
    fn write_as<T: IntoBytes + Immutable>(&mut self, offset: Offset, value: &T) -> Result<()> {
        self.write(offset, value.as_bytes())
    }
}

impl<S: Space> Space for &mut S {
    type Ref<'a>
        = S::Ref<'a>
    where
        Self: 'a;

    #[inline]
    fn view(&self) -> Self::Ref<'_> {
        (**self).view()
    }

    #[inline]
    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        (**self).write(offset, bytes)
    }

    #[inline]
    fn patch(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        (**self).patch(offset, bytes)
    }

    #[inline]
    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        (**self).move_bytes(from, to, len)
    }

    #[inline]
    fn resize(&mut self, len: u64) -> Result<()> {
        (**self).resize(len)
    }

    #[inline]
    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        (**self).discard(offset, len)
    }
}

/// [`Space::move_bytes`] for a space made of pages: one write for each page of the target, in the
/// direction that keeps an overlap intact.
pub fn move_by_pages(space: &mut impl Space, from: Offset, to: Offset, len: u64) -> Result<()> {
    space.view().check_range(from.max(to), len)?;
    let mut buffer = [0; PAGE_BYTES];
    let mut left = if from == to { 0 } else { len };
    while left > 0 {
        let (skip, step) = if to < from {
            let skip = len - left;
            (skip, left.min((PAGE_BYTES - (to + skip).in_page()) as u64))
        } else {
            let step = left.min((to + (left - 1)).in_page() as u64 + 1);
            (left - step, step)
        };
        let piece = &mut buffer[..step as usize];
        space.view().read_into(from + skip, piece)?;
        space.write(to + skip, piece)?;
        left -= step;
    }
    Ok(())
}
