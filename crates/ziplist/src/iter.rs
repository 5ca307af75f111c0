//! Walking a run of validated entries from either end.

use alloc::vec::Vec;
use core::fmt;
use core::iter::FusedIterator;
use core::ops::Range;

use crate::decode::RawEntry;
use crate::layout::HEADER_BYTES;
use crate::{Entry, Ziplist};

/// The entries of a list, or of a range of it.
#[derive(Clone, Default)]
pub struct Iter<'a> {
    /// Exactly the entries that are left.
    pub(crate) bytes: &'a [u8],
    pub(crate) count: usize,
    /// The length of the last of them, which is the way in from the back.
    pub(crate) last_len: usize,
}

impl<'a> Iter<'a> {
    #[inline]
    pub(crate) fn next_raw(&mut self) -> Option<RawEntry<'a>> {
        let (entry, rest) = RawEntry::split(self.bytes).ok()?;
        self.bytes = rest;
        self.count -= 1;
        Some(entry)
    }

    #[inline]
    fn next_raw_back(&mut self) -> Option<RawEntry<'a>> {
        self.count = self.count.checked_sub(1)?;
        let (rest, last) = self.bytes.split_at(self.bytes.len() - self.last_len);
        let (entry, _) = RawEntry::split(last).ok()?;
        self.bytes = rest;
        self.last_len = entry.previous_len;
        Some(entry)
    }

    /// The first `count` entries (or all there are) and the others. Walks from the nearer end.
    pub(crate) fn split_at(&self, count: usize) -> (Self, Self) {
        let count = count.min(self.count);
        let others = self.count - count;
        let mut walk = self.clone();
        let (offset, last_len) = if count <= others {
            let last_len = (0..count).fold(0, |_, _| walk.next_raw().map_or(0, |entry| entry.len));
            (self.bytes.len() - walk.bytes.len(), last_len)
        } else {
            for _ in 0..others {
                walk.next_raw_back();
            }
            (walk.bytes.len(), walk.last_len)
        };
        let (front, back) = self.bytes.split_at(offset);
        (
            Self { bytes: front, count, last_len },
            Self { bytes: back, count: others, last_len: self.last_len },
        )
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        self.next_raw().map(RawEntry::value)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.count, Some(self.count))
    }

    fn nth(&mut self, n: usize) -> Option<Entry<'a>> {
        *self = self.split_at(n).1;
        self.next()
    }

    fn count(self) -> usize {
        self.count
    }

    fn last(mut self) -> Option<Entry<'a>> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.next_raw_back().map(RawEntry::value)
    }

    fn nth_back(&mut self, n: usize) -> Option<Self::Item> {
        *self = self.split_at(self.count.saturating_sub(n)).0;
        self.next_back()
    }
}

impl ExactSizeIterator for Iter<'_> {}
impl FusedIterator for Iter<'_> {}

impl fmt::Debug for Iter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

/// The entries of a list that was given up, each as a copy of its bytes.
#[derive(Clone, Debug)]
pub struct IntoIter {
    bytes: Vec<u8>,
    left: Range<usize>,
    count: usize,
    last_len: usize,
}

impl IntoIter {
    pub(crate) fn new(list: Ziplist) -> Self {
        let Ziplist { bytes, len, last_len } = list;
        Self { left: HEADER_BYTES..bytes.len() - 1, bytes, count: len, last_len }
    }

    fn borrowed(&self) -> Iter<'_> {
        Iter { bytes: &self.bytes[self.left.clone()], count: self.count, last_len: self.last_len }
    }
}

impl Iterator for IntoIter {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        let entry = self.borrowed().next_raw()?;
        let (value, len) = (entry.value().to_vec(), entry.len);
        self.left.start += len;
        self.count -= 1;
        Some(value)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.count, Some(self.count))
    }
}

impl DoubleEndedIterator for IntoIter {
    fn next_back(&mut self) -> Option<Vec<u8>> {
        let entry = self.borrowed().next_raw_back()?;
        let (value, previous_len) = (entry.value().to_vec(), entry.previous_len);
        self.left.end -= self.last_len;
        self.last_len = previous_len;
        self.count -= 1;
        Some(value)
    }
}

impl ExactSizeIterator for IntoIter {}
impl FusedIterator for IntoIter {}
