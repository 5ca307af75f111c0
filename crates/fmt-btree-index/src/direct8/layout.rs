//! The 8-bit layout: 256 pointers, then the [`Header`].
//!
//! A key's slot is its value, plus 128 if it is signed. An absent key has a null pointer.

use fmt_space::Offset;
use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::mark::Mark;

pub(super) const SLOTS: usize = 256;
pub(crate) const HEADER_AT: Offset = slot_at(SLOTS);

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Header {
    pub(super) mark: Mark,
    /// The number of entries.
    pub(super) len: U16,
}

const _: () = assert!(HEADER_AT.get() == 2048 && size_of::<Header>() == 10);

#[inline]
pub(super) const fn slot_at(slot: usize) -> Offset {
    Offset::new((slot * size_of::<U64>()) as u64)
}
