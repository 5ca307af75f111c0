//! Changing a set, in place. Growth works from back to front, so that no element is overwritten
//! before it is read.

use alloc::vec::Vec;

use crate::layout::{COUNT_OFFSET, HEADER_BYTES};
use crate::{IntSet, Width};

impl IntSet {
    /// Adds `value`, widening every element if it needs that. Returns whether it was new. O(n).
    ///
    /// # Panics
    ///
    /// If the set already has `u32::MAX` values. So do `extend` and `collect`.
    ///
    /// ```
    /// let mut set = intset::IntSet::new();
    /// assert!(set.insert(7) && !set.insert(7));
    /// ```
    pub fn insert(&mut self, value: i64) -> bool {
        let Err(rank) = self.rank(value) else { return false };
        if Width::of(value) > self.width {
            self.merge(&[value]);
        } else {
            let end = self.bytes.len();
            self.resize(self.width, self.len() + 1);
            self.bytes.copy_within(self.width.offset(rank)..end, self.width.offset(rank + 1));
            self.width.write(&mut self.bytes, rank, value);
        }
        true
    }

    /// Removes `value`, and returns whether it was there. O(n). The width stays.
    pub fn remove(&mut self, value: i64) -> bool {
        self.rank(value).map(|rank| self.cut(rank)).is_ok()
    }

    /// Removes the lowest value and returns it. O(n).
    pub fn pop_first(&mut self) -> Option<i64> {
        self.first().inspect(|_| self.cut(0))
    }

    /// Removes the highest value and returns it. O(1).
    pub fn pop_last(&mut self) -> Option<i64> {
        self.last().inspect(|_| self.cut(self.len() - 1))
    }

    /// Keeps the values that `keep` accepts, visiting each once, ascending. O(n).
    pub fn retain(&mut self, mut keep: impl FnMut(i64) -> bool) {
        // Deciding first leaves the set whole if `keep` panics.
        let kept: Vec<i64> = self.iter().filter(|&value| keep(value)).collect();
        self.clear();
        self.merge(&kept);
    }

    /// Removes all values, and keeps the width and the memory.
    pub fn clear(&mut self) {
        self.resize(self.width, 0);
    }

    /// Adds `values`, which ascend and are all absent, and widens in the same pass.
    fn merge(&mut self, values: &[i64]) {
        let (Some(&lowest), Some(&highest)) = (values.first(), values.last()) else { return };
        let (old_width, mut unmoved) = (self.width, self.len());
        let width = old_width.max(Width::of(lowest)).max(Width::of(highest));
        let len = unmoved + values.len();
        self.resize(width, len);

        let mut values = values.iter().rev().peekable();
        for rank in (0..len).rev() {
            let old = unmoved.checked_sub(1).and_then(|last| old_width.read(&self.bytes, last));
            if let Some(&new) = values.next_if(|&&new| Some(new) > old) {
                width.write(&mut self.bytes, rank, new);
            } else if let Some(old) = old {
                width.write(&mut self.bytes, rank, old);
                unmoved -= 1;
            }
        }
    }

    fn cut(&mut self, rank: usize) {
        self.bytes.copy_within(self.width.offset(rank + 1).., self.width.offset(rank));
        self.resize(self.width, self.len() - 1);
    }

    /// Sets the header and the size. The elements are the caller's to put right.
    fn resize(&mut self, width: Width, len: usize) {
        let count = u32::try_from(len).expect("an intset holds at most u32::MAX values");
        self.bytes.resize(width.offset(len), 0);
        self.bytes[..COUNT_OFFSET].copy_from_slice(&(width as u32).to_le_bytes());
        self.bytes[COUNT_OFFSET..HEADER_BYTES].copy_from_slice(&count.to_le_bytes());
        self.width = width;
    }
}

impl Extend<i64> for IntSet {
    /// Sorts the m new values and merges them in: O(n + m log(n + m)).
    fn extend<I: IntoIterator<Item = i64>>(&mut self, values: I) {
        let mut values: Vec<i64> = values.into_iter().filter(|&new| !self.contains(new)).collect();
        values.sort_unstable();
        values.dedup();
        self.merge(&values);
    }
}

impl<'a> Extend<&'a i64> for IntSet {
    fn extend<I: IntoIterator<Item = &'a i64>>(&mut self, values: I) {
        self.extend(values.into_iter().copied());
    }
}
