//! The standard traits of a collection.

use alloc::vec::{self, Vec};
use core::{fmt, slice};

use crate::Heap;

impl<T> Default for Heap<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: fmt::Debug> fmt::Debug for Heap<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self).finish()
    }
}

impl<T: Ord> PartialEq for Heap<T> {
    /// O(n log n): the same values can lie in many orders.
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && sorted(self) == sorted(other)
    }
}

impl<T: Ord> Eq for Heap<T> {}

fn sorted<T: Ord>(heap: &Heap<T>) -> Vec<&T> {
    let mut values: Vec<&T> = heap.iter().collect();
    values.sort_unstable();
    values
}

impl<T: Ord> Extend<T> for Heap<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        for value in values {
            self.add(value);
        }
    }
}

impl<T: Ord> FromIterator<T> for Heap<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Vec::from_iter(values).into()
    }
}

impl<T: Ord, const N: usize> From<[T; N]> for Heap<T> {
    fn from(values: [T; N]) -> Self {
        Vec::from(values).into()
    }
}

impl<'a, T> IntoIterator for &'a Heap<T> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T> IntoIterator for Heap<T> {
    type Item = T;
    type IntoIter = vec::IntoIter<T>;

    /// In the order of [`Heap::iter`].
    fn into_iter(self) -> Self::IntoIter {
        self.values.into_iter()
    }
}
