//! Scanning with no state but a cursor.
//!
//! Order the hashes by their reversed bits. At any table size a bucket is then one unbroken run of
//! that order, so a cursor that counts in reversed bits is a position in it, and means the same
//! after any resize. A step returns the keys from the cursor to the end of its bucket in the larger
//! table. Steps neither overlap nor leave gaps, and each reads one bucket of each table.

use crate::Dict;
use crate::hash::KeyHash;

/// How far a scan has come. It converts to and from an integer, and every integer is valid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ScanCursor(u64);

impl ScanCursor {
    /// The start of a scan; 0 as an integer.
    pub const START: Self = Self(0);
}

impl From<u64> for ScanCursor {
    fn from(cursor: u64) -> Self {
        Self(cursor)
    }
}

impl From<ScanCursor> for u64 {
    fn from(cursor: ScanCursor) -> Self {
        cursor.0
    }
}

/// The hashes of one step, as bounds on their reversed bits.
#[derive(Clone, Copy)]
struct Run {
    first: u64,
    last: u64,
}

impl Run {
    fn new(cursor: ScanCursor, buckets: usize) -> Self {
        let above_bucket = !(buckets as u64 - 1);
        Self { first: cursor.0.reverse_bits(), last: (cursor.0 | above_bucket).reverse_bits() }
    }

    /// A hash in the run's bucket, in a table of its size or any smaller one.
    fn bucket(self) -> KeyHash {
        KeyHash(self.first.reverse_bits() as u32)
    }

    fn contains(self, hash: KeyHash) -> bool {
        (self.first..=self.last).contains(&u64::from(hash.0).reverse_bits())
    }

    fn next(self) -> Option<ScanCursor> {
        self.last.checked_add(1).map(|next| ScanCursor(next.reverse_bits()))
    }
}

impl<K, V, S> Dict<K, V, S> {
    /// Visits the entries of one bucket, and returns the cursor of the next, or `None` at the end.
    ///
    /// From [`ScanCursor::START`] to the end, every key that is present throughout is visited exactly
    /// once, whatever is written between the steps and however the map grows or shrinks. Any
    /// other key is visited at most once. A step takes O(1), and may visit nothing.
    ///
    /// ```
    /// use rehash_dict::{ScanCursor, Dict};
    ///
    /// let stock = Dict::from([("nuts", 3), ("bolts", 4)]);
    /// let (mut total, mut cursor) = (0, Some(ScanCursor::START));
    /// while let Some(at) = cursor {
    ///     cursor = stock.scan(at, |_, count| total += count);
    /// }
    /// assert_eq!(total, 7);
    /// ```
    pub fn scan<'a>(
        &'a self,
        cursor: ScanCursor,
        mut visit: impl FnMut(&'a K, &'a V),
    ) -> Option<ScanCursor> {
        let run = self.run(cursor)?;
        [&self.tables.old, &self.tables.new]
            .into_iter()
            .filter_map(|table| table.segment(run.bucket()))
            .flat_map(|segment| segment.chain(run.bucket()))
            .filter(|(_, node)| run.contains(node.hash))
            .for_each(|(_, node)| visit(&node.key, &node.value));
        run.next()
    }

    /// A step of [`scan`](Self::scan) that also removes the entries that `keep` refuses.
    /// It is a write, so it advances a resize, and can start a shrink.
    pub fn scan_retain(
        &mut self,
        cursor: ScanCursor,
        mut keep: impl FnMut(&K, &mut V) -> bool,
    ) -> Option<ScanCursor> {
        self.tables.step();
        let run = self.run(cursor)?;
        for table in [&mut self.tables.old, &mut self.tables.new] {
            table.retain_bucket(run.bucket(), |node| {
                !run.contains(node.hash) || keep(&node.key, &mut node.value)
            });
        }
        self.tables.shrink_if_sparse();
        run.next()
    }

    /// `None` for an empty map, where no key can have been present throughout.
    fn run(&self, cursor: ScanCursor) -> Option<Run> {
        let buckets = self.tables.old.buckets().max(self.tables.new.buckets());
        (!self.is_empty()).then(|| Run::new(cursor, buckets))
    }
}
