//! Pages, their numbers in the file, and the pointers that carry their checksums.

use std::ops::Add;

use fmt_space::{Offset, PAGE_BYTES};
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

pub(crate) type Page = [u8; PAGE_BYTES];

pub(crate) const PAGE_LEN: u64 = PAGE_BYTES as u64;
pub(crate) static ZEROS: Page = [0; PAGE_BYTES];

/// The place of a page in the file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PageNumber(pub(crate) u64);

impl PageNumber {
    /// The first page after the two copies of the superblock.
    pub(crate) const FIRST_DATA: Self = Self(2);

    pub(crate) fn offset(self) -> Offset {
        Offset::new(self.0.saturating_mul(PAGE_LEN))
    }
}

impl Add<u64> for PageNumber {
    type Output = Self;

    fn add(self, pages: u64) -> Self {
        Self(self.0.saturating_add(pages))
    }
}

/// Pages that lie side by side in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Run {
    pub(crate) first: PageNumber,
    pub(crate) pages: u64,
}

impl Run {
    pub(crate) fn end(self) -> PageNumber {
        self.first + self.pages
    }

    pub(crate) fn bytes(self) -> u64 {
        self.pages * PAGE_LEN
    }

    pub(crate) fn numbers(self) -> impl Iterator<Item = PageNumber> {
        (self.first.0..self.end().0).map(PageNumber)
    }
}

/// Where a page is stored and what it must hash to. Page 0 means a hole, which reads as zeros.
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
