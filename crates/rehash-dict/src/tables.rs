//! The old table and the new one, when to resize, and moving buckets from one to the other.
//!
//! Invariants: a key is in one table. New keys go to the new table, which is the only one between
//! resizes. The old table's buckets below `moved` are empty, and its segments there are freed.

use core::{hint, mem};

use crate::hash::{KeyHash, SEGMENT_BUCKETS};
use crate::segment::{Node, Segment};
use crate::table::Table;

/// The load at which a table grows even though its owner asked it not to.
const OVERLOAD: usize = 5;
/// A table shrinks when it has more buckets than this for each entry.
const SPARSE: usize = 10;
/// The empty buckets that one step may pass.
const EMPTY_BUCKETS_PER_STEP: usize = 10;

#[derive(Clone)]
pub(crate) struct Tables<K, V> {
    pub(crate) old: Table<K, V>,
    pub(crate) new: Table<K, V>,
    /// The old table's next bucket to move, while a resize is under way.
    moved: Option<usize>,
    pub(crate) avoid_resize: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Old,
    New,
}

/// Where a node is in the two tables. Any write to them may move the node.
#[derive(Clone, Copy)]
pub(crate) struct NodeAddress {
    side: Side,
    hash: KeyHash,
    index: usize,
}

impl<K, V> Tables<K, V> {
    pub(crate) const fn holding(entries: usize) -> Self {
        Self {
            old: Table::holding(0),
            new: Table::holding(entries),
            moved: None,
            avoid_resize: false,
        }
    }

    /// Hands over every entry, and keeps the owner's settings.
    pub(crate) fn take(&mut self) -> Self {
        mem::replace(self, Self { avoid_resize: self.avoid_resize, ..Self::holding(0) })
    }

    pub(crate) fn len(&self) -> usize {
        self.old.len() + self.new.len()
    }

    pub(crate) fn is_rehashing(&self) -> bool {
        self.moved.is_some()
    }

    #[inline]
    pub(crate) fn find(
        &self,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool + Copy,
    ) -> Option<(NodeAddress, &Node<K, V>)> {
        let Some(moved) = self.moved else { return self.find_in(Side::New, hash, is_key) };
        // A coin toss for a branch predictor, halfway through a resize.
        let unmoved = hash.bucket(self.old.buckets()) >= moved;
        let first = hint::select_unpredictable(unmoved, Side::Old, Side::New);
        match self.find_in(first, hash, is_key) {
            None if unmoved => self.find_in(Side::New, hash, is_key),
            found => found,
        }
    }

    #[inline]
    fn find_in(
        &self,
        side: Side,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeAddress, &Node<K, V>)> {
        let (index, node) = self.table(side).segment(hash)?.find(hash, is_key)?;
        Some((NodeAddress { side, hash, index }, node))
    }

    pub(crate) fn node(&self, address: NodeAddress) -> &Node<K, V> {
        self.table(address.side).node(address.hash, address.index)
    }

    pub(crate) fn node_mut(&mut self, address: NodeAddress) -> &mut Node<K, V> {
        self.table_mut(address.side).node_mut(address.hash, address.index)
    }

    /// Adds a node whose key is absent.
    pub(crate) fn insert(&mut self, node: Node<K, V>) -> NodeAddress {
        if self.new.len() >= self.growth_threshold() {
            self.grow();
        }
        NodeAddress { side: Side::New, hash: node.hash, index: self.new.insert(node) }
    }

    pub(crate) fn remove(&mut self, address: NodeAddress) -> Node<K, V> {
        let node = self.table_mut(address.side).remove(address.hash, address.index);
        self.shrink_if_sparse();
        node
    }

    /// Starts a resize that was put off, because one was under way or the owner avoided them.
    pub(crate) fn resize_if_due(&mut self) {
        if self.new.len() > self.growth_threshold() {
            self.grow();
        }
        self.shrink_if_sparse();
    }

    pub(crate) fn shrink_if_sparse(&mut self) {
        let sparse = self.len().saturating_mul(SPARSE) < self.new.buckets();
        if sparse && !self.avoid_resize && !self.is_rehashing() {
            self.resize_for(self.len());
        }
    }

    /// One write's share of the resize, if there is one.
    #[inline]
    pub(crate) fn step(&mut self) {
        if let Some(moved) = self.moved {
            self.advance(moved);
        }
    }

    fn advance(&mut self, from: usize) {
        let segment = from / SEGMENT_BUCKETS;
        let mut to = if self.old.len() == 0 { from } else { self.move_next_bucket(from) };
        if self.old.len() == 0 {
            // Only memory is left. Freeing all of it at once would be a pause.
            to = (segment + 1) * SEGMENT_BUCKETS;
        }
        self.moved = Some(to);
        if to / SEGMENT_BUCKETS >= self.old.segments.len() {
            (self.old, self.moved) = (Table::default(), None);
        } else if to / SEGMENT_BUCKETS > segment {
            self.old.segments[segment] = Segment::default();
        }
    }

    /// Moves the first bucket in reach that has nodes. Returns the bucket to go on from.
    fn move_next_bucket(&mut self, from: usize) -> usize {
        // The old table has a node at `from` or later, so this cannot run off its end.
        for bucket in from..from + EMPTY_BUCKETS_PER_STEP {
            let hash = KeyHash(bucket as u32);
            if self.old.head(hash).is_some() {
                while let Some(index) = self.old.head(hash) {
                    self.new.insert(self.old.remove(hash, index));
                }
                return bucket + 1;
            }
        }
        from + EMPTY_BUCKETS_PER_STEP
    }

    fn growth_threshold(&self) -> usize {
        let load = if self.avoid_resize || self.is_rehashing() { OVERLOAD } else { 1 };
        self.new.buckets().saturating_mul(load)
    }

    #[cold]
    fn grow(&mut self) {
        if !self.is_rehashing() {
            self.resize_for(self.len().saturating_mul(2));
        } else if self.old.buckets() > self.new.buckets() {
            // Crossing a large, nearly empty table takes many writes. If those are inserts, the
            // small target's chains would grow all the while, so the shrink turns back.
            mem::swap(&mut self.old, &mut self.new);
            self.moved = Some(0);
        }
    }

    fn resize_for(&mut self, entries: usize) {
        let target = Table::holding(entries);
        if target.buckets() != self.new.buckets() {
            self.old = mem::replace(&mut self.new, target);
            self.moved = Some(0);
        }
    }

    #[inline]
    fn table(&self, side: Side) -> &Table<K, V> {
        hint::select_unpredictable(side == Side::Old, &self.old, &self.new)
    }

    fn table_mut(&mut self, side: Side) -> &mut Table<K, V> {
        if side == Side::Old { &mut self.old } else { &mut self.new }
    }
}
