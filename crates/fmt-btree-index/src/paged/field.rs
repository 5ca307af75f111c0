//! A string of any length inside a page: its first bytes are local, and the rest overflows.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::ControlFlow;

use fmt_space::{Error, ErrorKind, Result, Space, SpaceRef};
use zerocopy::{FromBytes, IntoBytes};

use super::layout::{Chain, LENGTH_BYTES, OVERFLOWS, PIECE_BYTES, SHORT_KEY_BYTES};
use super::{LONG_KEY_LOCAL_BYTES, MAX_BYTES, Pages};

/// The most that a key's field takes.
pub(crate) const KEY_FIELD_BYTES: usize = LENGTH_BYTES + SHORT_KEY_BYTES;

/// A stored string.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Field<'a> {
    pub(crate) local: &'a [u8],
    pub(crate) chain: Chain,
}

impl<'a> Field<'a> {
    pub(crate) const EMPTY: Self = Self { local: &[], chain: Chain::NONE };
    /// How the empty string is stored.
    pub(crate) const EMPTY_BYTES: &'static [u8] = &[0; LENGTH_BYTES];

    /// The field that `bytes` start with, and the bytes after it.
    #[inline]
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (length, mut rest) = bytes.split_first_chunk()?;
        let length = u16::from_le_bytes(*length);
        let mut chain = Chain::NONE;
        if length & OVERFLOWS != 0 {
            (chain, rest) = Chain::read_from_prefix(rest).ok().filter(|(c, _)| !c.is_none())?;
        }
        let (local, rest) = rest.split_at_checked((length & !OVERFLOWS).into())?;
        Some((Self { local, chain }, rest))
    }

    /// The length of the string.
    #[inline]
    pub(crate) fn len(self) -> usize {
        self.local.len().saturating_add(self.chain.len())
    }

    /// The bytes that the field takes in its page.
    #[inline]
    pub(crate) fn size(self) -> usize {
        size(self.local.len(), !self.chain.is_none())
    }

    /// Whether it is divided as [`NewField::key`] divides a key.
    pub(crate) fn is_key(self) -> bool {
        self.local.len() == key_local_bytes(self.len())
    }

    /// Whether it is divided as a value with `room` is.
    pub(crate) fn is_packed(self, room: usize) -> bool {
        self.local.len() == packed_local_bytes(self.len(), room)
    }

    /// Stores the field at the start of `buffer`, and returns its size.
    #[inline]
    pub(crate) fn encode(self, buffer: &mut [u8]) -> usize {
        let mut length = self.local.len() as u16;
        if !self.chain.is_none() {
            length |= OVERFLOWS;
            buffer[LENGTH_BYTES..][..size_of::<Chain>()].copy_from_slice(self.chain.as_bytes());
        }
        buffer[..LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
        let size = self.size();
        buffer[size - self.local.len()..size].copy_from_slice(self.local);
        size
    }

    #[inline]
    pub(crate) fn read(self, view: impl SpaceRef<'a>) -> Result<Cow<'a, [u8]>> {
        if self.chain.is_none() { Ok(Cow::Borrowed(self.local)) } else { self.gather(view) }
    }

    #[inline(never)]
    fn gather(self, view: impl SpaceRef<'a>) -> Result<Cow<'a, [u8]>> {
        self.chain.ensure_fits(view)?;
        let mut bytes = Cow::Borrowed(self.local);
        if self.local.is_empty() && self.len() <= PIECE_BYTES {
            return Ok(self.chain.walk(view, ControlFlow::Break)?.map_or(bytes, Cow::Borrowed));
        }
        let whole = bytes.to_mut();
        whole.try_reserve_exact(self.chain.len()).map_err(|_| {
            let len = self.len();
            Error::new(ErrorKind::TooLarge, format_args!("{len} bytes do not fit in memory"))
        })?;
        self.chain.walk(view, |piece| {
            whole.extend_from_slice(piece);
            ControlFlow::<()>::Continue(())
        })?;
        Ok(bytes)
    }

    /// Orders the string against `other`, reading no further than their first difference.
    #[inline]
    pub(crate) fn compare(self, view: impl SpaceRef<'a>, other: &[u8]) -> Result<Ordering> {
        if self.chain.is_none() {
            Ok(self.local.cmp(other))
        } else {
            self.compare_long(view, other)
        }
    }

    #[inline(never)]
    fn compare_long(self, view: impl SpaceRef<'a>, other: &[u8]) -> Result<Ordering> {
        let mut rest = other;
        let mut compare = |piece: &[u8]| {
            let front;
            (front, rest) = rest.split_at(piece.len().min(rest.len()));
            match piece.cmp(front) {
                Ordering::Equal => ControlFlow::Continue(()),
                order => ControlFlow::Break(order),
            }
        };
        if let ControlFlow::Break(order) = compare(self.local) {
            return Ok(order);
        }
        Ok(self.chain.walk(view, compare)?.unwrap_or_else(|| self.len().cmp(&other.len())))
    }

    #[inline]
    pub(crate) fn equals(self, view: impl SpaceRef<'a>, other: &[u8]) -> Result<bool> {
        Ok(self.len() == other.len() && self.compare(view, other)?.is_eq())
    }
}

/// A string that is divided for storing, of which nothing is written yet.
#[derive(Clone, Copy)]
pub(crate) struct NewField<'b> {
    local: &'b [u8],
    overflow: &'b [u8],
}

impl<'b> NewField<'b> {
    #[inline]
    pub(crate) fn key(key: &'b [u8]) -> Result<Self> {
        Self::divide("key", key, key_local_bytes(key.len()))
    }

    /// A value whose field may take `room` bytes.
    #[inline]
    pub(crate) fn value(value: &'b [u8], room: usize) -> Result<Self> {
        Self::divide("value", value, packed_local_bytes(value.len(), room))
    }

    /// A key that is only ever compared for equality, and so is divided as a value is.
    #[inline]
    pub(crate) fn unordered_key(key: &'b [u8], room: usize) -> Result<Self> {
        Self::divide("key", key, packed_local_bytes(key.len(), room))
    }

    #[inline]
    fn divide(what: &str, bytes: &'b [u8], local: usize) -> Result<Self> {
        let len = bytes.len();
        if len > MAX_BYTES {
            let message = format_args!("a {what} of {len} bytes is over the limit of {MAX_BYTES}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let (local, overflow) = bytes.split_at(local);
        Ok(Self { local, overflow })
    }

    /// The bytes that the field will take in its page.
    #[inline]
    pub(crate) fn size(self) -> usize {
        size(self.local.len(), !self.overflow.is_empty())
    }

    /// The overflow pages that it will take.
    #[inline]
    pub(crate) fn pages(self) -> usize {
        self.overflow.len().div_ceil(PIECE_BYTES)
    }

    /// Writes the overflow pages.
    #[inline]
    pub(crate) fn store(self, pages: &mut Pages<impl Space>) -> Result<Field<'b>> {
        let mut field = Field { local: self.local, ..Field::EMPTY };
        if !self.overflow.is_empty() {
            field.chain = Chain::write(pages, self.overflow)?;
        }
        Ok(field)
    }
}

#[inline]
fn size(local_bytes: usize, overflows: bool) -> usize {
    LENGTH_BYTES + if overflows { size_of::<Chain>() } else { 0 } + local_bytes
}

/// All of a string that fits `room`. Of a longer one, what would not fill a page, if that fits.
#[inline]
fn packed_local_bytes(len: usize, room: usize) -> usize {
    if size(len, false) <= room {
        return len;
    }
    Some(len % PIECE_BYTES).filter(|&odd| size(odd, true) <= room).unwrap_or(0)
}

#[inline]
fn key_local_bytes(len: usize) -> usize {
    if len <= SHORT_KEY_BYTES { len } else { LONG_KEY_LOCAL_BYTES }
}
