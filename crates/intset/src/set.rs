//! The owned set: making one, reading it, and its traits. Its bytes are always a valid intset.

use alloc::vec::Vec;
use core::cmp::Ordering;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::ops::RangeBounds;

use crate::{Error, IntSetRef, IntoIter, Iter, Result, Width};

/// An intset that owns its bytes.
#[derive(Clone, Eq)]
pub struct IntSet {
    pub(crate) bytes: Vec<u8>,
    pub(crate) width: Width,
}

impl IntSet {
    /// An empty set at the narrowest width.
    pub fn new() -> Self {
        IntSetRef::default().into()
    }

    /// Takes over `bytes` after checking them as [`IntSetRef::new`] does.
    ///
    /// To copy a view that is checked already, use `IntSet::from(view)`.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        let width = IntSetRef::new(&bytes)?.width;
        Ok(Self { bytes, width })
    }

    /// The set as a view, in O(1).
    #[inline]
    pub fn view(&self) -> IntSetRef<'_> {
        IntSetRef { bytes: &self.bytes, width: self.width }
    }

    /// The encoded set.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The encoded set, without a copy.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// The size at which the elements are stored.
    pub fn width(&self) -> Width {
        self.width
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        self.view().len()
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.view().is_empty()
    }

    /// Whether `value` is in the set. O(log n).
    #[inline]
    pub fn contains(&self, value: i64) -> bool {
        self.view().contains(value)
    }

    /// How many values are below `value`: `Ok` if it is in the set, `Err` if not. O(log n).
    #[inline]
    pub fn rank(&self, value: i64) -> Result<usize, usize> {
        self.view().rank(value)
    }

    /// The value that has `rank` values below it. O(1).
    #[inline]
    pub fn nth(&self, rank: usize) -> Option<i64> {
        self.view().nth(rank)
    }

    /// The lowest value.
    pub fn first(&self) -> Option<i64> {
        self.view().first()
    }

    /// The highest value.
    pub fn last(&self) -> Option<i64> {
        self.view().last()
    }

    /// All values, ascending.
    pub fn iter(&self) -> Iter<'_> {
        self.view().iter()
    }

    /// The values within `range`, ascending; none if it is reversed. O(log n) to start.
    pub fn range(&self, range: impl RangeBounds<i64>) -> Iter<'_> {
        self.view().range(range)
    }

    /// Gives back memory that the set does not use. The width stays.
    pub fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
    }
}

impl Default for IntSet {
    fn default() -> Self {
        Self::new()
    }
}

impl From<IntSetRef<'_>> for IntSet {
    /// Copies the bytes without checking them again.
    fn from(view: IntSetRef<'_>) -> Self {
        // A copy is nearly always made to be edited: the room spares one insert a second copy.
        let mut bytes = Vec::with_capacity(view.bytes.len() + view.width.bytes());
        bytes.extend_from_slice(view.bytes);
        Self { bytes, width: view.width }
    }
}

impl<'a> From<&'a IntSet> for IntSetRef<'a> {
    fn from(set: &'a IntSet) -> Self {
        set.view()
    }
}

impl<const N: usize> From<[i64; N]> for IntSet {
    fn from(values: [i64; N]) -> Self {
        Self::from_iter(values)
    }
}

impl TryFrom<Vec<u8>> for IntSet {
    type Error = Error;

    fn try_from(bytes: Vec<u8>) -> Result<Self> {
        Self::from_bytes(bytes)
    }
}

impl PartialEq for IntSet {
    fn eq(&self, other: &Self) -> bool {
        self.view() == other.view()
    }
}

impl Ord for IntSet {
    fn cmp(&self, other: &Self) -> Ordering {
        self.view().cmp(&other.view())
    }
}

impl PartialOrd for IntSet {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for IntSet {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.view().hash(state);
    }
}

impl fmt::Debug for IntSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view().fmt(f)
    }
}

impl FromIterator<i64> for IntSet {
    fn from_iter<I: IntoIterator<Item = i64>>(values: I) -> Self {
        let mut set = Self::new();
        set.extend(values);
        set
    }
}

impl<'a> IntoIterator for &'a IntSet {
    type Item = i64;
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

impl IntoIterator for IntSet {
    type Item = i64;
    type IntoIter = IntoIter;

    fn into_iter(self) -> IntoIter {
        IntoIter { ranks: 0..self.len(), set: self }
    }
}
