//! An entry that has been found but not fetched.

use std::borrow::Cow;
use std::fmt;

use fmt_space::{Result, SpaceRef};

use super::node::Cell;

/// A key and its value in a [`BytesTreeRef`](super::BytesTreeRef). Neither is fetched until it is
/// asked for, so a huge value costs nothing to pass over.
#[derive(Clone, Copy)]
pub struct Entry<'a, R> {
    pub(super) view: R,
    pub(super) cell: Cell<'a>,
}

impl<'a, R: SpaceRef<'a>> Entry<'a, R> {
    /// The key: borrowed up to 768 bytes, and gathered from its overflow pages if longer.
    #[inline]
    pub fn key(&self) -> Result<Cow<'a, [u8]>> {
        self.cell.key.read(self.view)
    }

    /// The value: borrowed if it lies in one page, and gathered if not.
    #[inline]
    pub fn value(&self) -> Result<Cow<'a, [u8]>> {
        self.cell.value.read(self.view)
    }

    /// The length of the key, in O(1).
    #[inline]
    pub fn key_len(&self) -> usize {
        self.cell.key.len()
    }

    /// The length of the value, in O(1).
    #[inline]
    pub fn value_len(&self) -> usize {
        self.cell.value.len()
    }
}

impl<R> fmt::Debug for Entry<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry")
            .field("key_len", &self.cell.key.len())
            .field("value_len", &self.cell.value.len())
            .finish_non_exhaustive()
    }
}
