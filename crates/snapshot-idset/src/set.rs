//! The set, and its operations on single ids.
//!
//! Invariants: the array ascends, is wholly below the window, and is absent rather than empty. No
//! id is above the window, which only ever slides up.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::hash::{Hash, Hasher};

use crate::Iter;
use crate::window::Window;

/// An immutable set of ids. A clone is O(1). Sets are equal if their ids are, wherever their
/// windows lie. See the [crate docs](crate) for costs.
#[derive(Clone, Default)]
pub struct IdSet {
    pub(crate) window: Window,
    pub(crate) older: Option<Arc<[u64]>>,
}

impl IdSet {
    /// The empty set, with its window at 0.
    pub const fn new() -> Self {
        Self { window: Window { lower: 0, bits: 0 }, older: None }
    }

    /// Whether `id` is in the set. O(1), or a binary search below the window.
    #[inline]
    pub fn get(&self, id: u64) -> bool {
        match self.window.bit(id) {
            Some(bit) => self.window.bits & bit != 0,
            None => id < self.window.lower && self.older().binary_search(&id).is_ok(),
        }
    }

    /// This set with `id`. It shares the array, unless an id has to join that.
    ///
    /// ```
    /// let before = snapshot_idset::IdSet::new().set(5);
    /// let after = before.set(u64::MAX);
    /// assert!(after.iter().eq([5, u64::MAX]) && before.iter().eq([5]));
    /// ```
    #[inline]
    #[must_use = "this returns a new set"]
    pub fn set(&self, id: u64) -> Self {
        let (fallen, mut window) = self.window.slide(self.window.lower_reaching(id));
        let Some(bit) = window.bit(id) else { return self.set_older(id) };
        window.bits |= bit;
        if fallen.bits == 0 {
            return Self { window, older: self.older.clone() };
        }
        Self::from_parts(self.older().iter().copied().chain(fallen), window)
    }

    /// This set without `id`. It shares the array, unless `id` is in that.
    #[inline]
    #[must_use = "this returns a new set"]
    pub fn clear(&self, id: u64) -> Self {
        if id < self.window.lower {
            return self.clear_older(id);
        }
        let mut set = self.clone();
        set.window.bits &= !self.window.bit(id).unwrap_or(0);
        set
    }

    /// The number of ids. O(1).
    pub fn len(&self) -> usize {
        self.older().len() + self.window.len()
    }

    /// Whether there are no ids.
    pub fn is_empty(&self) -> bool {
        self.older.is_none() && self.window.bits == 0
    }

    /// The lowest id. O(1).
    #[inline]
    pub fn first(&self) -> Option<u64> {
        self.iter().next()
    }

    /// The highest id. O(1).
    pub fn last(&self) -> Option<u64> {
        self.iter().next_back()
    }

    /// All ids, ascending.
    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        Iter::new(self.older(), self.window.clone())
    }

    #[inline]
    pub(crate) fn older(&self) -> &[u64] {
        self.older.as_deref().unwrap_or_default()
    }

    /// `older` ascends, and is below `window`.
    pub(crate) fn from_parts(older: impl Iterator<Item = u64>, window: Window) -> Self {
        let older: Vec<u64> = older.collect();
        Self { window, older: (!older.is_empty()).then(|| older.into()) }
    }

    fn set_older(&self, id: u64) -> Self {
        let Err(at) = self.older().binary_search(&id) else { return self.clone() };
        let (before, after) = self.older().split_at(at);
        Self::from_parts(before.iter().chain([&id]).chain(after).copied(), self.window.clone())
    }

    fn clear_older(&self, id: u64) -> Self {
        let older = self.older();
        let Ok(at) = older.binary_search(&id) else { return self.clone() };
        Self::from_parts(older[..at].iter().chain(&older[at + 1..]).copied(), self.window.clone())
    }
}

impl PartialEq for IdSet {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && self.iter().eq(other)
    }
}

impl Eq for IdSet {}

impl Hash for IdSet {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.len().hash(state);
        self.iter().for_each(|id| id.hash(state));
    }
}

impl fmt::Debug for IdSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

impl FromIterator<u64> for IdSet {
    /// O(n log n), in whatever order the ids come.
    fn from_iter<I: IntoIterator<Item = u64>>(ids: I) -> Self {
        let mut ids: Vec<u64> = ids.into_iter().collect();
        ids.sort_unstable();
        ids.dedup();
        let mut window = Window::default();
        window.lower = window.lower_reaching(ids.last().copied().unwrap_or(0));
        while let Some(bit) = ids.last().and_then(|&id| window.bit(id)) {
            window.bits |= bit;
            ids.pop();
        }
        Self::from_parts(ids.into_iter(), window)
    }
}

impl Extend<u64> for IdSet {
    /// Replaces this set with a larger one. Its clones do not change.
    fn extend<I: IntoIterator<Item = u64>>(&mut self, ids: I) {
        *self = self.union(&ids.into_iter().collect());
    }
}

impl<const N: usize> From<[u64; N]> for IdSet {
    fn from(ids: [u64; N]) -> Self {
        Self::from_iter(ids)
    }
}
