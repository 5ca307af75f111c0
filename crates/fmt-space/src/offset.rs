//! Positions in a space.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};

use crate::PAGE_BYTES;

/// A position in a space, in bytes from its start.
///
/// Adding saturates, so an offset read from damaged bytes ends as a range error and never wraps
/// around to a valid place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Offset(u64);

impl Offset {
    /// The start of the space.
    pub const ZERO: Self = Self(0);

    /// The position `bytes` from the start.
    #[inline]
    pub const fn new(bytes: u64) -> Self {
        Self(bytes)
    }

    /// The distance from the start, in bytes.
    #[inline]
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The index of the page that holds this position.
    #[inline]
    pub const fn page(self) -> u64 {
        self.0 / PAGE_BYTES as u64
    }

    /// The distance from the start of that page.
    #[inline]
    pub const fn in_page(self) -> usize {
        (self.0 % PAGE_BYTES as u64) as usize
    }
}

impl Add<u64> for Offset {
    type Output = Self;

    #[inline]
    fn add(self, bytes: u64) -> Self {
        Self(self.0.saturating_add(bytes))
    }
}

impl AddAssign<u64> for Offset {
    #[inline]
    fn add_assign(&mut self, bytes: u64) {
        *self = *self + bytes;
    }
}

/// The bytes from an earlier offset to this one, or 0 if that one is not earlier.
impl Sub for Offset {
    type Output = u64;

    #[inline]
    fn sub(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
