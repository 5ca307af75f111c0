//! A validated list in borrowed bytes, and everything that reads one.

use core::fmt;
use core::hash::{Hash, Hasher};
use core::ops::{Bound, Range, RangeBounds};

use crate::decode::RawEntry;
use crate::layout::{COUNT_UNKNOWN, EMPTY_BYTES, END_MARK, HEADER_BYTES, Header};
use crate::{Entry, Error, Iter, Result};

/// A ziplist read in place. Two lists are equal if their entries are, however they are encoded.
#[derive(Clone, Copy, Eq)]
pub struct ZiplistRef<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) len: usize,
    /// The length of the last entry, or 0 if there is none.
    pub(crate) last_len: usize,
}

impl<'a> ZiplistRef<'a> {
    /// Checks all of `bytes` in one pass, without allocating. No later read can fail.
    ///
    /// # Errors
    ///
    /// The first damage found, with its offset.
    ///
    /// ```
    /// use ziplist::ZiplistRef;
    ///
    /// let bytes = b"\x0f\0\0\0\x0c\0\0\0\x02\0\x00\xf3\x02\xf6\xff";
    /// assert!(ZiplistRef::new(bytes)?.iter().eq(["2", "5"]));
    /// assert!(ZiplistRef::new(&bytes[..14]).is_err());
    /// # Ok::<(), ziplist::Error>(())
    /// ```
    pub fn new(bytes: &'a [u8]) -> Result<Self> {
        let Some((&header, [entries @ .., end])) = bytes.split_first_chunk() else {
            return Err(Error::TooShort { len: bytes.len() });
        };
        let header = Header::read(header);
        if u32::try_from(bytes.len()) != Ok(header.total_bytes) {
            return Err(Error::WrongLength { stored: header.total_bytes, actual: bytes.len() });
        }
        let end_offset = bytes.len() - 1;
        if *end != END_MARK {
            return Err(Error::MissingEnd { offset: end_offset });
        }

        let (mut rest, mut len, mut last_len) = (entries, 0, 0);
        while !rest.is_empty() {
            let offset = end_offset - rest.len();
            let (entry, after) = RawEntry::split(rest).map_err(|flaw| flaw.at(offset))?;
            if entry.previous_len != last_len {
                let stored = entry.previous_len;
                return Err(Error::WrongPreviousLength { offset, stored, actual: last_len });
            }
            (rest, len, last_len) = (after, len + 1, entry.len);
        }

        let tail_offset = end_offset - last_len;
        if header.tail_offset as usize != tail_offset {
            return Err(Error::WrongTail { stored: header.tail_offset, actual: tail_offset });
        }
        if header.count != COUNT_UNKNOWN && usize::from(header.count) != len {
            return Err(Error::WrongCount { stored: header.count, actual: len });
        }
        Ok(Self { bytes, len, last_len })
    }

    /// The encoded list.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The number of entries, in O(1) however many there are.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The first entry.
    pub fn first(&self) -> Option<Entry<'a>> {
        self.iter().next()
    }

    /// The last entry, in O(1).
    pub fn last(&self) -> Option<Entry<'a>> {
        self.iter().next_back()
    }

    /// The entry at `index`, reached from the nearer end.
    pub fn get(&self, index: usize) -> Option<Entry<'a>> {
        self.iter().nth(index)
    }

    /// All entries, in either direction.
    #[inline]
    pub fn iter(&self) -> Iter<'a> {
        let bytes = &self.bytes[HEADER_BYTES..self.bytes.len() - 1];
        Iter { bytes, count: self.len, last_len: self.last_len }
    }

    /// The entries at those positions of `range` that the list has.
    pub fn range(&self, range: impl RangeBounds<usize>) -> Iter<'a> {
        let range = positions(&range, self.len);
        self.iter().split_at(range.start).1.split_at(range.len()).0
    }

    /// The first entry equal to `value` among those at positions 0, `stride`, `2 * stride` and so
    /// on. A stride of 0 looks at the first entry alone. O(n); the others are not decoded.
    ///
    /// ```
    /// let list: ziplist::Ziplist = ["a", "b", "b", "c"].into_iter().collect();
    /// assert_eq!(list.view().find("b", 1).unwrap().index(), 1);
    ///
    /// let field = list.view().find("b", 2).unwrap();
    /// assert_eq!(field.index(), 2);
    /// assert_eq!(field.following().next().unwrap(), "c");
    /// ```
    pub fn find<'v>(&self, value: impl Into<Entry<'v>>, stride: usize) -> Option<Found<'a>> {
        self.find_entry(value.into(), stride)
    }

    /// Whether any entry equals `value`. O(n).
    pub fn contains<'v>(&self, value: impl Into<Entry<'v>>) -> bool {
        self.find(value, 1).is_some()
    }

    fn find_entry(&self, value: Entry<'_>, stride: usize) -> Option<Found<'a>> {
        // Both forms are needed: other writers may have stored a number as a string.
        let (number, text) = (value.to_int(), value.to_bytes());
        let text = &*text;
        let passed_over = stride.checked_sub(1).unwrap_or(usize::MAX);
        let mut rest = self.iter();
        loop {
            let equal = match rest.next()? {
                Entry::Int(stored) => number == Some(stored),
                // Fields tend to share a prefix, so the last byte spares most full comparisons.
                Entry::Bytes(stored) => {
                    stored.len() == text.len() && stored.last() == text.last() && stored == text
                }
            };
            if equal {
                return Some(Found { index: self.len - rest.count - 1, following: rest });
            }
            for _ in 0..passed_over {
                rest.next_raw()?;
            }
        }
    }
}

/// Where [`ZiplistRef::find`] found its value.
#[derive(Clone, Debug)]
pub struct Found<'a> {
    index: usize,
    following: Iter<'a>,
}

impl<'a> Found<'a> {
    /// The entry's position in the list.
    pub fn index(&self) -> usize {
        self.index
    }

    /// The entries after it, with no second walk. After a field, the first is its value.
    pub fn following(&self) -> Iter<'a> {
        self.following.clone()
    }
}

/// `range` as half-open positions in a list of `len` entries, neither checked nor clamped.
pub(crate) fn positions(range: &impl RangeBounds<usize>, len: usize) -> Range<usize> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&start) => start.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&end) => end.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => len,
    };
    start..end
}

impl Default for ZiplistRef<'_> {
    fn default() -> Self {
        const EMPTY: [u8; EMPTY_BYTES] = [11, 0, 0, 0, 10, 0, 0, 0, 0, 0, END_MARK];
        Self { bytes: &EMPTY, len: 0, last_len: 0 }
    }
}

impl<'a> TryFrom<&'a [u8]> for ZiplistRef<'a> {
    type Error = Error;

    fn try_from(bytes: &'a [u8]) -> Result<Self> {
        Self::new(bytes)
    }
}

impl PartialEq for ZiplistRef<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.len == other.len && self.iter().eq(other)
    }
}

impl Hash for ZiplistRef<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.len.hash(state);
        self.iter().for_each(|entry| entry.hash(state));
    }
}

impl fmt::Debug for ZiplistRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().fmt(f)
    }
}

impl<'a> IntoIterator for ZiplistRef<'a> {
    type Item = Entry<'a>;
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

impl<'a> IntoIterator for &ZiplistRef<'a> {
    type Item = Entry<'a>;
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}
