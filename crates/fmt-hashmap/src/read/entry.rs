//! An entry that was found, and whose bytes are fetched on demand.

use std::borrow::Cow;
use std::fmt;

use fmt_space::{Offset, Result, SpaceRef};

use crate::layout::Record;

/// A key and its value. Neither is read until it is asked for.
#[derive(Clone, Copy)]
pub struct Entry<'a, R> {
    pub(super) space: R,
    pub(crate) record: Record,
    /// The bytes from the key on, as far as they came with the record's head.
    pub(super) near: &'a [u8],
}

impl<'a, R: SpaceRef<'a>> Entry<'a, R> {
    /// The key: borrowed where the space has it in one piece, and copied otherwise.
    #[inline]
    pub fn key(&self) -> Result<Cow<'a, [u8]>> {
        self.read(self.record.key_at(), self.key_len())
    }

    /// The value: borrowed where the space has it in one piece, and copied otherwise.
    #[inline]
    pub fn value(&self) -> Result<Cow<'a, [u8]>> {
        self.read(self.record.value_at(), self.value_len())
    }

    /// The length of the key, in bytes.
    #[inline]
    pub fn key_len(&self) -> usize {
        self.record.head.key_len.get() as usize
    }

    /// The length of the value, in bytes.
    #[inline]
    pub fn value_len(&self) -> usize {
        self.record.head.value_len.get() as usize
    }

    #[inline]
    pub(crate) fn has_key(&self, hash: u64, key: &[u8]) -> Result<bool> {
        Ok(self.record.hash() == hash
            && self.key_len() == key.len()
            && self.equals(self.record.key_at(), key)?)
    }

    pub(crate) fn has_value(&self, value: &[u8]) -> Result<bool> {
        Ok(self.value_len() == value.len() && self.equals(self.record.value_at(), value)?)
    }

    #[inline]
    fn near(&self, at: Offset, len: usize) -> Option<&'a [u8]> {
        self.near.get((at - self.record.key_at()) as usize..)?.get(..len)
    }

    #[inline]
    fn read(&self, at: Offset, len: usize) -> Result<Cow<'a, [u8]>> {
        self.near(at, len).map_or_else(|| self.space.read(at, len), |bytes| Ok(bytes.into()))
    }

    #[inline]
    fn equals(&self, at: Offset, other: &[u8]) -> Result<bool> {
        match self.near(at, other.len()) {
            Some(bytes) => Ok(bytes == other),
            None => Ok(self.space.compare(at, other.len(), other)?.is_eq()),
        }
    }
}

impl<R> fmt::Debug for Entry<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry")
            .field("key_len", &self.record.head.key_len.get())
            .field("value_len", &self.record.head.value_len.get())
            .finish_non_exhaustive()
    }
}
