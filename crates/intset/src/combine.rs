//! Set algebra. Every operation is the same merge of two sorted runs, and differs only in which
//! values it lets through.

use core::cmp::Ordering;
use core::iter::FusedIterator;
use core::ops::{BitAnd, BitOr, BitXor, Sub};

use crate::{IntSet, IntSetRef, Iter};

/// The values of a union, an intersection or a difference, ascending and computed as they are read.
#[derive(Clone, Debug)]
pub struct Combined<'a> {
    left: Iter<'a>,
    right: Iter<'a>,
    keeps: Keeps,
}

#[derive(Clone, Copy, Debug)]
struct Keeps {
    only_left: bool,
    both: bool,
    only_right: bool,
}

impl<'a> Combined<'a> {
    /// The next value from the end that `take` reads, where `order` puts the nearer value first.
    fn step(
        &mut self,
        take: impl Fn(&mut Iter<'a>) -> Option<i64>,
        order: impl Fn(&i64, &i64) -> Ordering,
    ) -> Option<i64> {
        loop {
            let side = match (take(&mut self.left.clone()), take(&mut self.right.clone())) {
                (Some(left), Some(right)) => order(&left, &right),
                (Some(_), None) if self.keeps.only_left => Ordering::Less,
                (None, Some(_)) if self.keeps.only_right => Ordering::Greater,
                _ => return None,
            };
            let (value, kept) = match side {
                Ordering::Less => (take(&mut self.left), self.keeps.only_left),
                Ordering::Greater => (take(&mut self.right), self.keeps.only_right),
                Ordering::Equal => {
                    (take(&mut self.left).and(take(&mut self.right)), self.keeps.both)
                }
            };
            if kept {
                return value;
            }
        }
    }
}

impl Iterator for Combined<'_> {
    type Item = i64;

    fn next(&mut self) -> Option<i64> {
        self.step(Iter::next, i64::cmp)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, self.left.len().checked_add(self.right.len()))
    }
}

impl DoubleEndedIterator for Combined<'_> {
    fn next_back(&mut self) -> Option<i64> {
        self.step(Iter::next_back, |left, right| right.cmp(left))
    }
}

impl FusedIterator for Combined<'_> {}

macro_rules! operations {
    ($($(#[$doc:meta])* $name:ident, $Operator:ident::$operator:ident, $keeps:expr;)*) => {$(
        impl<'a> IntSetRef<'a> {
            $(#[$doc])*
            pub fn $name(&self, other: impl Into<IntSetRef<'a>>) -> Combined<'a> {
                Combined { left: self.iter(), right: other.into().iter(), keeps: $keeps }
            }
        }

        impl IntSet {
            $(#[$doc])*
            pub fn $name<'a>(&'a self, other: impl Into<IntSetRef<'a>>) -> Combined<'a> {
                self.view().$name(other)
            }
        }

        impl $Operator for &IntSet {
            type Output = IntSet;

            fn $operator(self, other: Self) -> IntSet {
                self.$name(other).collect()
            }
        }
    )*};
}

operations! {
    /// The values in either set. O(n + m).
    union, BitOr::bitor, Keeps { only_left: true, both: true, only_right: true };
    /// The values in both sets. O(n + m).
    intersection, BitAnd::bitand, Keeps { only_left: false, both: true, only_right: false };
    /// The values in this set and not in `other`. O(n + m).
    difference, Sub::sub, Keeps { only_left: true, both: false, only_right: false };
    /// The values in exactly one of the sets. O(n + m).
    symmetric_difference, BitXor::bitxor, Keeps { only_left: true, both: false, only_right: true };
}

impl<'a> IntSetRef<'a> {
    /// Whether `other` has every value of this set. O(n + m).
    pub fn is_subset(&self, other: impl Into<IntSetRef<'a>>) -> bool {
        self.difference(other).next().is_none()
    }

    /// Whether the sets have no value in common. O(n + m).
    pub fn is_disjoint(&self, other: impl Into<IntSetRef<'a>>) -> bool {
        self.intersection(other).next().is_none()
    }
}

impl IntSet {
    /// Whether `other` has every value of this set. O(n + m).
    pub fn is_subset<'a>(&'a self, other: impl Into<IntSetRef<'a>>) -> bool {
        self.view().is_subset(other)
    }

    /// Whether the sets have no value in common. O(n + m).
    pub fn is_disjoint<'a>(&'a self, other: impl Into<IntSetRef<'a>>) -> bool {
        self.view().is_disjoint(other)
    }
}
