//! The stateless scan.
//!
//! Order all hashes by their reversed bits. A bucket of any capacity is then one interval, and a
//! cursor is a point: a step yields the keys from that point to the end of its interval. The steps
//! tile the order whatever resizes come between them, so no key is missed and none is repeated.

use std::iter::FusedIterator;

use fmt_space::{Result, SpaceRef};

use super::chain::Chain;
use super::{Entry, HashMapRef};

/// How far a scan has come. It is a plain number, and stays valid however the map changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ScanCursor(u64);

impl ScanCursor {
    /// Where a scan starts, and what its last step leads to. As a number it is 0.
    pub const START: Self = Self(0);
}

impl From<u64> for ScanCursor {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl From<ScanCursor> for u64 {
    fn from(cursor: ScanCursor) -> Self {
        cursor.0
    }
}

/// The entries of one step of a scan, from [`HashMapRef::scan`]. There are often none.
#[derive(Clone, Debug)]
pub struct Scan<'a, R> {
    chain: Chain<'a, R>,
    /// The least and the greatest reversed hash of this step.
    from: u64,
    to: u64,
}

impl<'a, R: SpaceRef<'a>> HashMapRef<'a, R> {
    /// One step of a scan: the entries of one bucket, in O(1).
    ///
    /// The map may change between steps. A key that is present from the first step to the last is
    /// yielded exactly once, and any other at most once. Every number is a valid cursor.
    ///
    /// ```
    /// # use fmt_hashmap::ScanCursor;
    /// # let mut map = fmt_hashmap::HashMap::create(Vec::new())?;
    /// map.insert(b"key", b"value")?;
    /// let (mut cursor, mut keys) = (ScanCursor::START, Vec::new());
    /// loop {
    ///     let step = map.view().scan(cursor)?;
    ///     cursor = step.next_cursor();
    ///     for entry in step {
    ///         keys.push(entry?.key()?.into_owned());
    ///     }
    ///     if cursor == ScanCursor::START {
    ///         break;
    ///     }
    /// }
    /// assert_eq!(keys, [b"key"]);
    /// # Ok::<(), fmt_hashmap::Error>(())
    /// ```
    pub fn scan(&self, cursor: ScanCursor) -> Result<Scan<'a, R>> {
        let from = cursor.0.reverse_bits();
        let to = from | !(self.head.largest_capacity() - 1).reverse_bits();
        Ok(Scan { chain: self.chain(self.bucket(cursor.0)?), from, to })
    }
}

impl<R> Scan<'_, R> {
    /// The cursor for the next step, or [`ScanCursor::START`] if this is the last.
    pub fn next_cursor(&self) -> ScanCursor {
        ScanCursor(self.to.wrapping_add(1).reverse_bits())
    }
}

impl<'a, R: SpaceRef<'a>> Iterator for Scan<'a, R> {
    type Item = Result<Entry<'a, R>>;

    fn next(&mut self) -> Option<Self::Item> {
        let step = self.from..=self.to;
        self.chain.find(|found| match found {
            Ok(entry) => step.contains(&entry.record.hash().reverse_bits()),
            Err(_) => true,
        })
    }
}

impl<'a, R: SpaceRef<'a>> FusedIterator for Scan<'a, R> {}
