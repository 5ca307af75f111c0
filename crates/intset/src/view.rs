//! A validated set in borrowed bytes, and everything that reads one.

use core::cmp::Ordering;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::ops::{Bound, RangeBounds};

use crate::layout::{Element, HEADER_BYTES, Width, with_elements};
use crate::{Error, Iter, Result};

/// An intset read in place. Sets compare and hash by their values, whatever their widths.
#[derive(Clone, Copy, Eq)]
pub struct IntSetRef<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) width: Width,
}

impl<'a> IntSetRef<'a> {
    /// Checks all of `bytes` in one pass, without allocating. No later read can fail.
    ///
    /// # Errors
    ///
    /// The first damage found, with its offset.
    ///
    /// ```
    /// use intset::IntSetRef;
    ///
    /// assert!(IntSetRef::new(b"\x02\0\0\0\x02\0\0\0\xff\xff\x07\0")?.iter().eq([-1, 7]));
    /// assert!(IntSetRef::new(b"\x02\0\0\0\x02\0\0\0\x07\0\xff\xff").is_err());
    /// # Ok::<(), intset::Error>(())
    /// ```
    pub fn new(bytes: &'a [u8]) -> Result<Self> {
        let &[width, count, ..] = bytes.as_chunks().0 else {
            return Err(Error::TooShort { len: bytes.len() });
        };
        let (stored, count) = (u32::from_le_bytes(width), u32::from_le_bytes(count));
        let width = Width::from_stored(stored).ok_or(Error::UnknownWidth { stored })?;
        let needed = HEADER_BYTES as u64 + u64::from(count) * u64::from(stored);
        if needed != bytes.len() as u64 {
            return Err(Error::WrongCount { stored: count, needed, actual: bytes.len() });
        }
        with_elements!(width, bytes, |elements| check_order(elements, width))?;
        Ok(Self { bytes, width })
    }

    /// The encoded set.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The size at which the elements are stored.
    pub fn width(&self) -> Width {
        self.width
    }

    /// The number of values.
    #[inline]
    pub fn len(&self) -> usize {
        with_elements!(self.width, self.bytes, |elements| elements.len())
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether `value` is in the set. O(log n).
    #[inline]
    pub fn contains(&self, value: i64) -> bool {
        self.rank(value).is_ok()
    }

    /// How many values are below `value`: `Ok` if it is in the set, `Err` if not. O(log n).
    ///
    /// ```
    /// let set = intset::IntSet::from_iter([10, 20]);
    /// assert_eq!((set.view().rank(20), set.view().rank(15)), (Ok(1), Err(1)));
    /// ```
    #[inline]
    pub fn rank(&self, value: i64) -> Result<usize, usize> {
        with_elements!(self.width, self.bytes, |elements| {
            elements.binary_search_by_key(&value, |element| element.wide())
        })
    }

    /// The value that has `rank` values below it. O(1).
    #[inline]
    pub fn nth(&self, rank: usize) -> Option<i64> {
        self.width.read(self.bytes, rank)
    }

    /// The lowest value.
    pub fn first(&self) -> Option<i64> {
        self.nth(0)
    }

    /// The highest value.
    pub fn last(&self) -> Option<i64> {
        self.iter().next_back()
    }

    /// All values, ascending.
    #[inline]
    pub fn iter(&self) -> Iter<'a> {
        Iter { set: *self, ranks: 0..self.len() }
    }

    /// The values within `range`, ascending; none if it is reversed. O(log n) to start.
    pub fn range(&self, range: impl RangeBounds<i64>) -> Iter<'a> {
        let below = |value| self.rank(value).unwrap_or_else(|rank| rank);
        let up_to = |value| self.rank(value).map_or_else(|rank| rank, |rank| rank + 1);
        let start = match range.start_bound() {
            Bound::Included(&value) => below(value),
            Bound::Excluded(&value) => up_to(value),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&value) => up_to(value),
            Bound::Excluded(&value) => below(value),
            Bound::Unbounded => self.len(),
        };
        Iter { set: *self, ranks: start..end }
    }
}

fn check_order<E: Element>(elements: &[E], width: Width) -> Result<()> {
    let pairs = || elements.iter().zip(elements.get(1..).unwrap_or_default());
    let descends = |(previous, next): (&E, &E)| previous.native() >= next.native();
    // Without an early exit the loop vectorises. Only damage pays for the second one.
    let damaged = pairs().fold(false, |damaged, pair| damaged | descends(pair));
    match damaged.then(|| pairs().position(descends)).flatten() {
        None => Ok(()),
        Some(index) => Err(Error::OutOfOrder {
            offset: width.offset(index + 1),
            value: elements[index + 1].wide(),
            previous: elements[index].wide(),
        }),
    }
}

impl Default for IntSetRef<'_> {
    fn default() -> Self {
        Self { bytes: &[2, 0, 0, 0, 0, 0, 0, 0], width: Width::I16 }
    }
}

impl<'a> TryFrom<&'a [u8]> for IntSetRef<'a> {
    type Error = Error;

    fn try_from(bytes: &'a [u8]) -> Result<Self> {
        Self::new(bytes)
    }
}

impl PartialEq for IntSetRef<'_> {
    fn eq(&self, other: &Self) -> bool {
        if self.width == other.width { self.bytes == other.bytes } else { self.iter().eq(other) }
    }
}

impl Ord for IntSetRef<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.iter().cmp(other)
    }
}

impl PartialOrd for IntSetRef<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for IntSetRef<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.len().hash(state);
        self.iter().for_each(|value| value.hash(state));
    }
}

impl fmt::Debug for IntSetRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

impl<'a> IntoIterator for IntSetRef<'a> {
    type Item = i64;
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

impl<'a> IntoIterator for &IntSetRef<'a> {
    type Item = i64;
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}
