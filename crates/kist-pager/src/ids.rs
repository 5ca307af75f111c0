//! The numbers that name things: spaces, commits, and the pages of the file.
//!
//! This is the lowest floor. It knows nothing of how any of them is stored.

use std::fmt;
use std::ops::Add;

use fmt_space::{Offset, PAGE_BYTES};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// The greatest length of a space: 256 TiB.
pub const MAX_SPACE_BYTES: u64 = 1 << 48;

pub(crate) type Page = [u8; PAGE_BYTES];

/// The size of a page, as the type that offsets and lengths have.
pub(crate) const PAGE_LEN: u64 = PAGE_BYTES as u64;
pub(crate) static ZEROS: Page = [0; PAGE_BYTES];

/// The number of a page in the file, counted from 0.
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

/// A range of consecutive pages of the file.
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

/// The name of a space within its file. Ids are never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SpaceId(u64);

impl SpaceId {
    /// The space that every file has from the start. It is where a user keeps the ids of the
    /// others.
    pub const FIRST: Self = Self(0);
    /// Ids stay below this limit, so that the directory of all spaces fits in a space itself.
    pub(crate) const LIMIT: Self = Self(1 << 41);

    /// The id with this number, as [`get`](Self::get) returned it.
    pub const fn new(number: u64) -> Self {
        Self(number)
    }

    /// The id as a number, for storing it.
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for SpaceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How many commits have changed the file since it was created.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CommitNumber(pub(crate) u64);

impl CommitNumber {
    /// The commit number as an integer.
    pub const fn get(self) -> u64 {
        self.0
    }

    pub(crate) const fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// The low 32 bits of a commit's number, which keep a changed page's entry small. Checkpoints
/// replace every frame and fold every patch long before these bits wrap.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout,
)]
#[repr(transparent)]
pub(crate) struct Stamp(u32);

impl Stamp {
    pub(crate) fn of(commit: CommitNumber) -> Self {
        Self(commit.get() as u32)
    }

    pub(crate) fn is_after(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() > 0
    }
}
