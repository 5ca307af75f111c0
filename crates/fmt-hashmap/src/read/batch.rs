//! Looking up many keys with their cache misses overlapped.
//!
//! Keys pass through a ring in three stages: hashed, with the bucket on its way; probed, with the
//! record on its way; answered.

use std::borrow::Cow;
use std::fmt;
use std::iter::{Fuse, FusedIterator};

use fmt_space::{Offset, Result, SpaceRef};

use super::HashMapRef;
use super::get::{LINE_BYTES, Probe};

/// How many keys are in flight, half of them in each waiting stage.
const RING: usize = 16;

/// Past this, the processor's own prefetcher has noticed the run.
const MAX_SPAN_BYTES: u64 = 8 * LINE_BYTES as u64;

/// The values of a run of keys, from [`HashMapRef::get_many`].
pub struct GetMany<'a, R, I: Iterator> {
    map: HashMapRef<'a, R>,
    keys: Fuse<I>,
    ring: [Slot<'a, I::Item>; RING],
    /// How many keys have passed each stage.
    hashed: usize,
    probed: usize,
    answered: usize,
    /// How much of each record to load ahead.
    span: usize,
}

struct Slot<'a, K> {
    key: Option<K>,
    hash: u64,
    probe: Probe<'a>,
}

impl<'a, R: SpaceRef<'a>> HashMapRef<'a, R> {
    /// What [`get`](Self::get) gives for each key, in order, and several times as fast on a map
    /// that is larger than the processor's cache. It takes up to 16 keys ahead of its answers, and
    /// allocates only for a value that is not in one piece.
    ///
    /// ```
    /// # let mut map = fmt_hashmap::HashMap::create(Vec::new())?;
    /// map.insert(b"b", b"2")?;
    /// let values = map.view().get_many(["a", "b"]).collect::<Result<Vec<_>, _>>()?;
    /// assert_eq!(values, [None, Some(b"2".into())]);
    /// # Ok::<(), fmt_hashmap::Error>(())
    /// ```
    #[inline]
    pub fn get_many<I>(&self, keys: I) -> GetMany<'a, R, I::IntoIter>
    where
        I: IntoIterator<Item: AsRef<[u8]>>,
    {
        let arrays = self.head.whole_array().size();
        let records = self.head.end.get().saturating_sub(self.head.dead_bytes.get() + arrays);
        let mean = records / self.len().max(1);
        GetMany {
            map: *self,
            keys: keys.into_iter().fuse(),
            ring: std::array::from_fn(|_| Slot { key: None, hash: 0, probe: Probe::Absent }),
            hashed: 0,
            probed: 0,
            answered: 0,
            span: mean.clamp(LINE_BYTES as u64, MAX_SPAN_BYTES) as usize,
        }
    }
}

impl<'a, R: SpaceRef<'a>, I: Iterator<Item: AsRef<[u8]>>> Iterator for GetMany<'a, R, I> {
    type Item = Result<Option<Cow<'a, [u8]>>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while self.hashed - self.answered < RING
            && let Some(key) = self.keys.next()
        {
            let slot = &mut self.ring[self.hashed % RING];
            slot.hash = self.map.hash(key.as_ref());
            slot.key = Some(key);
            self.map.space.prefetch(self.map.head.bucket_at(slot.hash));
            self.hashed += 1;
        }
        while self.probed < self.hashed.min(self.answered + RING / 2) {
            let slot = &mut self.ring[self.probed % RING];
            // The general search meets a failure again, and reports it in the key's turn.
            slot.probe =
                self.map.probe(slot.hash, self.span).unwrap_or(Probe::Try(Offset::ZERO, &[]));
            self.probed += 1;
        }
        let slot = &mut self.ring[self.answered % RING];
        let key = slot.key.take()?;
        self.answered += 1;
        Some(self.map.resolve(slot.probe, slot.hash, key.as_ref()))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let (waiting, (least, most)) = (self.hashed - self.answered, self.keys.size_hint());
        (least.saturating_add(waiting), most.and_then(|most| most.checked_add(waiting)))
    }
}

impl<'a, R: SpaceRef<'a>, I: Iterator<Item: AsRef<[u8]>>> FusedIterator for GetMany<'a, R, I> {}

impl<R, I: Iterator> fmt::Debug for GetMany<'_, R, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GetMany").field("answered", &self.answered).finish_non_exhaustive()
    }
}
