//! The heap. No value is below its parent, which is at `(position - 1) / 2`.
//!
//! Values move only by swaps that also correct the index, so every handle stays true even if a
//! comparison panics.

use alloc::vec::Vec;
use core::{mem, slice};

use crate::Handle;
use crate::index::Index;

/// A min-heap whose entries can be reached by [`Handle`]. See the [crate docs](crate).
///
/// Two heaps are equal if they hold the same values, each as often.
#[derive(Clone)]
pub struct Heap<T> {
    pub(crate) values: Vec<T>,
    index: Index,
}

impl<T> Heap<T> {
    /// An empty heap. It allocates nothing until the first entry.
    pub const fn new() -> Self {
        Self { values: Vec::new(), index: Index::new() }
    }

    /// An empty heap with room for `entries`.
    pub fn with_capacity(entries: usize) -> Self {
        Self { values: Vec::with_capacity(entries), index: Index::with_capacity(entries) }
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The lowest value. O(1).
    pub fn lowest(&self) -> Option<&T> {
        self.values.first()
    }

    /// The lowest value, or `default` if the heap is empty. O(1).
    pub fn lowest_or(&self, default: T) -> T
    where
        T: Clone,
    {
        self.lowest().cloned().unwrap_or(default)
    }

    /// The value of `handle`, or `None` if that is stale. O(1).
    pub fn get(&self, handle: Handle) -> Option<&T> {
        self.position(handle).map(|position| &self.values[position])
    }

    /// All values: the lowest first, and the others in no particular order.
    pub fn iter(&self) -> slice::Iter<'_, T> {
        self.values.iter()
    }

    /// All values with their handles, in the order of [`iter`](Self::iter).
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = (Handle, &T)> + ExactSizeIterator {
        self.iter().enumerate().map(|(position, value)| (self.index.handle(position), value))
    }

    /// Removes all entries, which makes their handles stale. Keeps the memory.
    pub fn clear(&mut self) {
        (0..self.len()).for_each(|position| self.index.free(position));
        self.values.clear();
    }

    /// The bound matters only for another heap's handle, which can match a free slot.
    fn position(&self, handle: Handle) -> Option<usize> {
        self.index.position(handle).filter(|&position| position < self.len())
    }

    fn swap(&mut self, a: usize, b: usize) {
        self.values.swap(a, b);
        self.index.swap(a, b);
    }
}

impl<T: Ord> Heap<T> {
    /// Adds `value`, and returns the handle of its entry. O(log n).
    pub fn add(&mut self, value: T) -> Handle {
        let position = self.len();
        let handle = self.index.claim(position);
        self.values.push(value);
        self.sift_up(position);
        handle
    }

    /// Removes the entry of `handle` and returns its value, or `None` if it is stale. O(log n).
    pub fn remove(&mut self, handle: Handle) -> Option<T> {
        self.remove_at(self.position(handle)?)
    }

    /// Removes an entry with the lowest value, and returns the value. O(log n).
    pub fn pop(&mut self) -> Option<T> {
        self.remove_at(0)
    }

    /// Gives the entry of `handle` a new value, and returns the old one. The handle stays valid.
    /// O(log n).
    ///
    /// # Errors
    ///
    /// If `handle` is stale, `value` comes back.
    ///
    /// ```
    /// let mut deadlines = dindex_heap::Heap::from([20, 30]);
    /// let job = deadlines.add(40);
    /// assert_eq!(deadlines.replace(job, 10), Ok(40));
    /// assert_eq!(deadlines.pop(), Some(10));
    /// assert_eq!(deadlines.replace(job, 50), Err(50));
    /// ```
    pub fn replace(&mut self, handle: Handle, value: T) -> Result<T, T> {
        let Some(position) = self.position(handle) else { return Err(value) };
        let old = mem::replace(&mut self.values[position], value);
        self.settle(position);
        Ok(old)
    }

    /// The values, ascending. O(n log n).
    pub fn into_sorted_vec(mut self) -> Vec<T> {
        self.values.sort_unstable();
        self.values
    }

    fn remove_at(&mut self, position: usize) -> Option<T> {
        let last = self.len().checked_sub(1)?;
        self.swap(position, last);
        self.index.free(last);
        let value = self.values.pop();
        if position < last {
            self.settle(position);
        }
        value
    }

    /// Moves a value that may be out of place in either direction.
    fn settle(&mut self, position: usize) {
        if self.sift_up(position) == position {
            self.sift_down(position);
        }
    }

    /// Returns where the value ends up.
    fn sift_up(&mut self, mut position: usize) -> usize {
        while position > 0 {
            let parent = (position - 1) / 2;
            if self.values[parent] <= self.values[position] {
                break;
            }
            self.swap(parent, position);
            position = parent;
        }
        position
    }

    fn sift_down(&mut self, mut position: usize) {
        while position < self.len() / 2 {
            let left = 2 * position + 1;
            let right_is_lower =
                self.values.get(left + 1).is_some_and(|right| *right < self.values[left]);
            let child = left + usize::from(right_is_lower);
            if self.values[position] <= self.values[child] {
                break;
            }
            self.swap(position, child);
            position = child;
        }
    }
}

impl<T: Ord> From<Vec<T>> for Heap<T> {
    /// O(n). [`Heap::entries`] gives the handles.
    fn from(values: Vec<T>) -> Self {
        let mut heap = Self { index: Index::with_capacity(values.len()), values };
        for position in 0..heap.len() {
            heap.index.claim(position);
        }
        for position in (0..heap.len() / 2).rev() {
            heap.sift_down(position);
        }
        heap
    }
}
