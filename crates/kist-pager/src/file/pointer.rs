//! Pointers to stored pages. A pointer carries the checksum of its page, so a page needs no header.

use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::ids::{Page, PageNumber};

/// The number of a stored page, and the checksum that it must have. Page 0 stands for a hole, which
/// reads as zeros.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct Pointer {
    pub(crate) page: U64,
    pub(crate) checksum: U64,
}

const _: () = assert!(size_of::<Pointer>() == 16);

impl Pointer {
    pub(crate) const HOLE: Self = Self { page: U64::ZERO, checksum: U64::ZERO };

    pub(crate) fn new(page: PageNumber, content: &Page) -> Self {
        Self { page: page.0.into(), checksum: checksum(content).into() }
    }

    #[inline]
    pub(crate) fn page(self) -> PageNumber {
        PageNumber(self.page.get())
    }

    pub(crate) fn checksum(self) -> u64 {
        self.checksum.get()
    }

    #[inline]
    pub(crate) fn is_hole(self) -> bool {
        self.page.get() == 0
    }
}

pub(crate) fn checksum(page: &Page) -> u64 {
    xxhash_rust::xxh3::xxh3_64(page)
}
