//! Visiting every entry in the order of the blocks, which reads the space front to back.

use std::iter::FusedIterator;

use fmt_space::{Error, Offset, Result, SpaceRef};

use super::{Block, Entry, HashMapRef};
use crate::head::FIRST_BLOCK;

/// A place in an iteration, that borrows nothing.
///
/// It is meant for a map that does not change between calls, such as one in a snapshot. After a
/// change its results are unspecified; a [`ScanCursor`](crate::ScanCursor) outlasts changes.
///
/// ```
/// # let mut map = fmt_hashmap::HashMap::create(Vec::new())?;
/// map.insert(b"key", b"value")?;
/// let mut cursor = fmt_hashmap::Cursor::new();
/// while let Some(entry) = cursor.next(&map.view())? {
///     assert_eq!(&*entry.key()?, b"key");
/// }
/// # Ok::<(), fmt_hashmap::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor {
    /// The next block, or nothing after the end or an error.
    at: Option<Offset>,
    seen: u64,
}

impl Cursor {
    /// The place before the first entry.
    pub const fn new() -> Self {
        Self { at: Some(FIRST_BLOCK), seen: 0 }
    }

    /// The next entry of `map`. After the last one, or an error, it is `None` for good.
    #[inline]
    pub fn next<'a, R: SpaceRef<'a>>(
        &mut self,
        map: &HashMapRef<'a, R>,
    ) -> Result<Option<Entry<'a, R>>> {
        let Some(mut at) = self.at.take() else { return Ok(None) };
        while at < map.head.end() {
            let block = map.block(at)?;
            at += block.size();
            if let Block::Record(entry) = block {
                *self = Self { at: Some(at), seen: self.seen + 1 };
                return Ok(Some(entry));
            }
        }
        // A damaged flag or size hides records, and that must not look like the end.
        if self.seen == map.len() { Ok(None) } else { Err(miscounted(at, map.len(), self.seen)) }
    }
}

impl Default for Cursor {
    fn default() -> Self {
        Self::new()
    }
}

#[cold]
pub(crate) fn miscounted(at: Offset, len: u64, found: u64) -> Error {
    Error::corrupt(at, format_args!("{len} records, as the header says, but found {found}"))
}

/// Every entry of a map, from [`HashMapRef::iter`]. It ends after an error.
#[derive(Clone, Debug)]
pub struct Iter<'a, R> {
    map: HashMapRef<'a, R>,
    cursor: Cursor,
}

impl<'a, R: SpaceRef<'a>> HashMapRef<'a, R> {
    /// Every entry once, in no stated order, by one pass over the space.
    pub fn iter(&self) -> Iter<'a, R> {
        Iter { map: *self, cursor: Cursor::new() }
    }
}

impl<'a, R: SpaceRef<'a>> IntoIterator for &HashMapRef<'a, R> {
    type Item = Result<Entry<'a, R>>;
    type IntoIter = Iter<'a, R>;

    fn into_iter(self) -> Iter<'a, R> {
        self.iter()
    }
}

impl<'a, R: SpaceRef<'a>> Iterator for Iter<'a, R> {
    type Item = Result<Entry<'a, R>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.cursor.next(&self.map).transpose()
    }
}

impl<'a, R: SpaceRef<'a>> FusedIterator for Iter<'a, R> {}
