//! Set algebra. Both windows slide to the higher bound and combine as words. What lies below that
//! is merged, and if the result is an array that either set has, it is shared and not built.

use core::iter;
use core::ops::{BitAnd, BitOr, Bound, RangeBounds, RangeInclusive, Sub};

use crate::window::Window;
use crate::{IdSet, Iter};

impl IdSet {
    /// The ids in either set. O(1) for the windows, and linear in the ids below them.
    #[must_use = "this returns a new set"]
    pub fn union(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours | theirs)
    }

    /// The ids in both sets. Costs as [`union`](Self::union) does.
    #[must_use = "this returns a new set"]
    pub fn intersection(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours & theirs)
    }

    /// The ids in this set and not in `other`. Costs as [`union`](Self::union) does.
    #[must_use = "this returns a new set"]
    pub fn difference(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours & !theirs)
    }

    /// This set with every id of `range`, which may be empty or reversed.
    ///
    /// The part in the window is set as words. Each id below the window takes time and 8 bytes.
    ///
    /// # Panics
    ///
    /// As a `Vec` does, if the range is too long for memory.
    ///
    /// ```
    /// let ids = snapshot_idset::IdSet::new().set(1).set_range(500..503);
    /// assert!(ids.iter().eq([1, 500, 501, 502]));
    /// ```
    #[must_use = "this returns a new set"]
    pub fn set_range(&self, range: impl RangeBounds<u64>) -> Self {
        let Some(ids) = inclusive(&range) else { return self.clone() };
        let lower = self.window.lower_reaching(*ids.end());
        let older = *ids.start()..lower.min(ids.end().saturating_add(1));
        self.union(&Self::from_parts(older, Window::filled(lower, &ids)))
    }

    /// `operation` works bit by bit, and makes 0 of two 0s.
    fn combine(&self, other: &Self, operation: impl Fn(u128, u128) -> u128 + Copy) -> Self {
        let lower = self.window.lower.max(other.window.lower);
        let [(our_older, ours), (their_older, theirs)] = [self, other].map(|set| {
            let (fallen, window) = set.window.slide(lower);
            (Iter::new(set.older(), fallen), window)
        });
        let window = Window { lower, bits: operation(ours.bits, theirs.bits) };
        let older = merge(our_older, their_older, move |ours, theirs| {
            operation(ours.into(), theirs.into()) != 0
        });
        match [self, other].into_iter().find(|set| older.clone().eq(set.older().iter().copied())) {
            Some(set) => Self { window, older: set.older.clone() },
            None => Self::from_parts(older, window),
        }
    }
}

/// The ids that `keep` accepts, given whether each side has them.
fn merge<'a>(
    ours: Iter<'a>,
    theirs: Iter<'a>,
    keep: impl Fn(bool, bool) -> bool + Clone,
) -> impl Iterator<Item = u64> + Clone {
    let (mut ours, mut theirs) = (ours.peekable(), theirs.peekable());
    iter::from_fn(move || {
        loop {
            let id = *ours.peek().into_iter().chain(theirs.peek()).min()?;
            if keep(ours.next_if_eq(&id).is_some(), theirs.next_if_eq(&id).is_some()) {
                return Some(id);
            }
        }
    })
}

/// `None` if `range` has no ids.
fn inclusive(range: &impl RangeBounds<u64>) -> Option<RangeInclusive<u64>> {
    let first = match range.start_bound() {
        Bound::Included(&id) => id,
        Bound::Excluded(&id) => id.checked_add(1)?,
        Bound::Unbounded => 0,
    };
    let last = match range.end_bound() {
        Bound::Included(&id) => id,
        Bound::Excluded(&id) => id.checked_sub(1)?,
        Bound::Unbounded => u64::MAX,
    };
    (first <= last).then_some(first..=last)
}

macro_rules! operators {
    ($($Operator:ident::$operator:ident = $method:ident),*) => {$(
        impl $Operator for &IdSet {
            type Output = IdSet;

            fn $operator(self, other: Self) -> IdSet {
                self.$method(other)
            }
        }
    )*};
}

operators!(BitOr::bitor = union, BitAnd::bitand = intersection, Sub::sub = difference);
