//! The owned list: making one, reading it, and its traits. Its bytes are always a valid ziplist.

use alloc::vec::Vec;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::ops::RangeBounds;

use crate::{Entry, Error, Found, IntoIter, Iter, Result, ZiplistRef};

/// A ziplist that owns its bytes.
///
/// `collect` and `extend` panic if the list would reach 4 GiB; the other edits return an error.
#[derive(Clone, Eq)]
pub struct Ziplist {
    pub(crate) bytes: Vec<u8>,
    pub(crate) len: usize,
    /// The length of the last entry, or 0 if there is none.
    pub(crate) last_len: usize,
}

impl Ziplist {
    /// An empty list, of 11 bytes.
    pub fn new() -> Self {
        ZiplistRef::default().into()
    }

    /// Takes over `bytes` after checking them as [`ZiplistRef::new`] does.
    ///
    /// To copy a view that is checked already, use `Ziplist::from(view)`.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        let ZiplistRef { len, last_len, .. } = ZiplistRef::new(&bytes)?;
        Ok(Self { bytes, len, last_len })
    }

    /// The list as a view, in O(1).
    #[inline]
    pub fn view(&self) -> ZiplistRef<'_> {
        ZiplistRef { bytes: &self.bytes, len: self.len, last_len: self.last_len }
    }

    /// The encoded list.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The encoded list, without a copy.
    pub fn into_bytes(self) -> Vec<u8> {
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
    pub fn first(&self) -> Option<Entry<'_>> {
        self.view().first()
    }

    /// The last entry, in O(1).
    pub fn last(&self) -> Option<Entry<'_>> {
        self.view().last()
    }

    /// The entry at `index`, reached from the nearer end.
    pub fn get(&self, index: usize) -> Option<Entry<'_>> {
        self.view().get(index)
    }

    /// All entries, in either direction.
    pub fn iter(&self) -> Iter<'_> {
        self.view().iter()
    }

    /// The entries at those positions of `range` that the list has.
    pub fn range(&self, range: impl RangeBounds<usize>) -> Iter<'_> {
        self.view().range(range)
    }

    /// The first entry equal to `value` at a multiple of `stride`; see [`ZiplistRef::find`].
    pub fn find<'v>(&self, value: impl Into<Entry<'v>>, stride: usize) -> Option<Found<'_>> {
        self.view().find(value, stride)
    }

    /// Whether any entry equals `value`. O(n).
    pub fn contains<'v>(&self, value: impl Into<Entry<'v>>) -> bool {
        self.view().contains(value)
    }

    /// Gives back memory that the list does not use.
    pub fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
    }
}

impl Default for Ziplist {
    fn default() -> Self {
        Self::new()
    }
}

impl From<ZiplistRef<'_>> for Ziplist {
    /// Copies the bytes without checking them again.
    fn from(view: ZiplistRef<'_>) -> Self {
        // A copy is nearly always made to be edited: the room spares a small edit a second copy.
        const SPARE_BYTES: usize = 64;
        let mut bytes = Vec::with_capacity(view.bytes.len() + SPARE_BYTES);
        bytes.extend_from_slice(view.bytes);
        Self { bytes, len: view.len, last_len: view.last_len }
    }
}

impl TryFrom<Vec<u8>> for Ziplist {
    type Error = Error;

    fn try_from(bytes: Vec<u8>) -> Result<Self> {
        Self::from_bytes(bytes)
    }
}

impl PartialEq for Ziplist {
    fn eq(&self, other: &Self) -> bool {
        self.view() == other.view()
    }
}

impl Hash for Ziplist {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.view().hash(state);
    }
}

impl fmt::Debug for Ziplist {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view().fmt(f)
    }
}

impl<'v, V: Into<Entry<'v>>> Extend<V> for Ziplist {
    fn extend<I: IntoIterator<Item = V>>(&mut self, values: I) {
        for value in values {
            self.push_back(value).expect("the list stays below 4 GiB");
        }
    }
}

impl<'v, V: Into<Entry<'v>>> FromIterator<V> for Ziplist {
    fn from_iter<I: IntoIterator<Item = V>>(values: I) -> Self {
        let mut list = Self::new();
        list.extend(values);
        list
    }
}

impl<'a> IntoIterator for &'a Ziplist {
    type Item = Entry<'a>;
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

impl IntoIterator for Ziplist {
    type Item = Vec<u8>;
    type IntoIter = IntoIter;

    fn into_iter(self) -> IntoIter {
        IntoIter::new(self)
    }
}
