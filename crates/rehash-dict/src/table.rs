//! One table of a fixed size: a directory of segments.

use alloc::vec::Vec;

use crate::hash::{KeyHash, SEGMENT_BUCKETS};
use crate::segment::{Node, Segment};

pub(crate) const MIN_BUCKETS: usize = 4;
pub(crate) const MAX_BUCKETS: usize = 1 << 31;
/// Draws at a random place before a random entry is counted out instead.
const RANDOM_DRAWS: usize = 128;

#[derive(Clone)]
pub(crate) struct Table<K, V> {
    /// Empty until the first insert.
    pub(crate) segments: Vec<Segment<K, V>>,
    buckets: usize,
    len: usize,
    /// Every node's index in its segment is below this.
    fullest: usize,
}

impl<K, V> Table<K, V> {
    /// A table whose size is the first power of two at or above `entries`, within the limits.
    pub(crate) const fn holding(entries: usize) -> Self {
        let buckets = match entries {
            ..MIN_BUCKETS => MIN_BUCKETS,
            MIN_BUCKETS..MAX_BUCKETS => entries.next_power_of_two(),
            _ => MAX_BUCKETS,
        };
        Self { segments: Vec::new(), buckets, len: 0, fullest: 0 }
    }

    pub(crate) fn buckets(&self) -> usize {
        self.buckets
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn segment(&self, hash: KeyHash) -> Option<&Segment<K, V>> {
        self.segments.get(self.segment_index(hash))
    }

    pub(crate) fn node(&self, hash: KeyHash, index: usize) -> &Node<K, V> {
        self.segments[self.segment_index(hash)].node(index)
    }

    pub(crate) fn node_mut(&mut self, hash: KeyHash, index: usize) -> &mut Node<K, V> {
        self.segment_mut(hash).node_mut(index)
    }

    /// The index of the first node in the bucket of `hash`.
    pub(crate) fn head(&self, hash: KeyHash) -> Option<usize> {
        self.segment(hash)?.head(hash)
    }

    /// Adds a node whose key is absent, and returns its index in its segment.
    pub(crate) fn insert(&mut self, node: Node<K, V>) -> usize {
        if self.segments.is_empty() {
            let segments = self.buckets.div_ceil(SEGMENT_BUCKETS);
            self.segments = (0..segments).map(|_| Segment::default()).collect();
        }
        let buckets = self.buckets.min(SEGMENT_BUCKETS);
        let index = self.segment_mut(node.hash).insert(node, buckets);
        self.len += 1;
        self.fullest = self.fullest.max(index + 1);
        index
    }

    pub(crate) fn remove(&mut self, hash: KeyHash, index: usize) -> Node<K, V> {
        self.len -= 1;
        self.segment_mut(hash).remove(index)
    }

    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&mut Node<K, V>) -> bool) {
        for segment in &mut self.segments {
            // Backwards, so that the node that fills a gap has been visited already.
            for index in (0..segment.places()).rev() {
                if segment.get_mut(index).is_some_and(|node| !keep(node)) {
                    self.len -= 1;
                    segment.remove(index);
                }
            }
        }
    }

    /// Like [`retain`](Self::retain), for the bucket of `hash` alone.
    pub(crate) fn retain_bucket(
        &mut self,
        hash: KeyHash,
        mut keep: impl FnMut(&mut Node<K, V>) -> bool,
    ) {
        let mut next = self.head(hash);
        while let Some(index) = next {
            let node = self.node_mut(hash, index);
            next = if keep(node) { node.next() } else { self.remove(hash, index).next() };
        }
    }

    /// A node, each as likely as any other. `below(n)` is a random number below `n`.
    pub(crate) fn random(&self, mut below: impl FnMut(usize) -> usize) -> Option<&Node<K, V>> {
        for _ in 0..RANDOM_DRAWS {
            let segment = self.segments.get(below(self.segments.len()))?;
            if let Some(node) = segment.get(below(self.fullest)) {
                return Some(node);
            }
        }
        // The table is sparse or lopsided.
        let mut rank = below(self.len);
        for segment in &self.segments {
            match rank.checked_sub(segment.len()) {
                Some(rest) => rank = rest,
                None => return segment.into_iter().nth(rank),
            }
        }
        None
    }

    #[inline]
    fn segment_index(&self, hash: KeyHash) -> usize {
        hash.bucket(self.buckets) / SEGMENT_BUCKETS
    }

    fn segment_mut(&mut self, hash: KeyHash) -> &mut Segment<K, V> {
        let index = self.segment_index(hash);
        &mut self.segments[index]
    }
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self::holding(0)
    }
}
