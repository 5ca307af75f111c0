//! Picking an entry at random.
//!
//! Each try draws a bucket and one of a few seats in it, and fails if the seat is empty. Taking any
//! record of a random chain instead would favour those that are alone in theirs.

use fmt_space::{Result, SpaceRef};

use super::{Entry, HashMapRef};
use crate::layout::RECORD_HEAD_BYTES;

/// Chains longer than this, which hold under 1% of the keys, share these seats.
const SEATS: u64 = 4;

/// With this many times the expected tries, all of them fail once in 10^14 calls.
const PATIENCE: u64 = 32;

impl<'a, R: SpaceRef<'a>> HashMapRef<'a, R> {
    /// An entry picked with the uniform numbers that `random` returns, or `None` if there is none.
    ///
    /// All entries are equally likely, but for the few in chains of five or more. It takes O(1)
    /// expected time. On a table left sparse by [`reserve`](crate::HashMap::reserve) it takes the
    /// lesser of O(buckets / entries) and a pass over the records, and it ends whatever `random` does.
    pub fn random_entry(&self, mut random: impl FnMut() -> u64) -> Result<Option<Entry<'a, R>>> {
        if self.is_empty() {
            return Ok(None);
        }
        let expected_tries = (SEATS * self.head.largest_capacity()).div_ceil(self.len());
        let most_blocks = self.len() + self.head.dead_bytes.get() / RECORD_HEAD_BYTES;
        for _ in 0..most_blocks.min(PATIENCE * expected_tries) {
            if let Some(entry) = self.try_seat(&mut random)? {
                return Ok(Some(entry));
            }
        }
        nth(self.iter(), random() % self.len())
    }

    fn try_seat(&self, random: &mut impl FnMut() -> u64) -> Result<Option<Entry<'a, R>>> {
        let (draw, capacity) = (random(), self.head.largest_capacity());
        let (index, seat) = (draw % capacity, draw / capacity % SEATS);
        let bucket = self.bucket(index)?;
        if !bucket.is_long() && seat > u64::from(!bucket.last.link().is_null()) {
            return Ok(None);
        }
        let mut seated = self.scan(index.into())?;
        let count = seated.clone().try_fold(0, |count, entry| entry.map(|_| count + 1))?;
        nth(&mut seated, if count > SEATS { random() % count } else { seat })
    }
}

/// Like [`Iterator::nth`], but an error among the skipped items is not lost.
fn nth<T>(items: impl Iterator<Item = Result<T>>, n: u64) -> Result<Option<T>> {
    let found = (0..).zip(items).find(|(index, item)| *index == n || item.is_err());
    found.map(|(_, item)| item).transpose()
}
