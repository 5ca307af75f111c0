//! A run of buckets, with the nodes of their chains.
//!
//! Each segment has its own array of nodes, so growing that array copies a bounded number of them.
//! It has no holes: a removal moves the last node into the gap and corrects the link to it.

use alloc::boxed::Box;
use alloc::vec::{self, Vec};
use core::num::NonZeroU32;
use core::{iter, mem, slice};

use crate::hash::KeyHash;
use crate::shortcuts::Shortcuts;

/// The index of a node plus one, so that zeroed memory is a run of empty buckets.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Link(NonZeroU32);

impl Link {
    #[inline]
    fn to(index: usize) -> Self {
        let link = u32::try_from(index + 1).ok().and_then(NonZeroU32::new);
        Self(link.expect("fewer than 2^32 keys hash to one segment"))
    }

    #[inline]
    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

#[derive(Clone)]
pub(crate) struct Node<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
    pub(crate) hash: KeyHash,
    next: Option<Link>,
}

impl<K, V> Node<K, V> {
    pub(crate) fn new(hash: KeyHash, key: K, value: V) -> Self {
        Self { key, value, hash, next: None }
    }

    /// The index of the next node in its chain.
    pub(crate) fn next(&self) -> Option<usize> {
        self.next.map(Link::index)
    }
}

/// Holds no memory until its first insert.
#[derive(Clone)]
pub(crate) struct Segment<K, V> {
    shortcuts: Shortcuts,
    nodes: Vec<Node<K, V>>,
    heads: Box<[Option<Link>]>,
}

impl<K, V> Segment<K, V> {
    pub(crate) fn nodes(&self) -> &[Node<K, V>] {
        &self.nodes
    }

    pub(crate) fn node_mut(&mut self, index: usize) -> &mut Node<K, V> {
        &mut self.nodes[index]
    }

    /// The index of the first node in the bucket of `hash`.
    #[inline]
    pub(crate) fn head(&self, hash: KeyHash) -> Option<usize> {
        self.heads.get(hash.bucket(self.heads.len()))?.map(Link::index)
    }

    /// The nodes in the bucket of `hash`, with their indexes.
    pub(crate) fn chain(&self, hash: KeyHash) -> impl Iterator<Item = (usize, &Node<K, V>)> {
        iter::successors(self.head(hash), |&index| self.nodes[index].next())
            .map(|index| (index, &self.nodes[index]))
    }

    #[inline]
    pub(crate) fn find(
        &self,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(usize, &Node<K, V>)> {
        let mut candidates = self.shortcuts.candidates(hash)?;
        for index in &mut candidates {
            let node = &self.nodes[index];
            if node.hash == hash && is_key(&node.key) {
                return Some((index, node));
            }
        }
        if candidates.incomplete { self.find_in_chain(hash, is_key) } else { None }
    }

    #[cold]
    #[inline(never)]
    fn find_in_chain(
        &self,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(usize, &Node<K, V>)> {
        self.chain(hash).find(|(_, node)| node.hash == hash && is_key(&node.key))
    }

    /// Adds `node` to a segment that has, or is to get, `buckets` buckets. Returns its index.
    pub(crate) fn insert(&mut self, mut node: Node<K, V>, buckets: usize) -> usize {
        if self.heads.is_empty() {
            self.shortcuts = Shortcuts::new(buckets);
            self.heads = alloc::vec![None; buckets].into();
        }
        let (hash, index) = (node.hash, self.nodes.len());
        let (head, link) = (&mut self.heads[hash.bucket(buckets)], Link::to(index));
        node.next = *head;
        self.nodes.push(node);
        *head = Some(link);
        self.shortcuts.add(hash, index);
        index
    }

    /// Removes the node at `index`, which the last node then takes. The removed node's
    /// [`next`](Node::next) still names its successor, so that a walk can go on.
    pub(crate) fn remove(&mut self, index: usize) -> Node<K, V> {
        let Node { hash, next, .. } = self.nodes[index];
        self.detach(index, next);
        if self.head(hash).is_none() {
            self.shortcuts.unmark(hash);
        }
        let last = self.nodes.len() - 1;
        if last != index {
            self.detach(last, Some(Link::to(index)));
            self.shortcuts.add(self.nodes[last].hash, index);
        }
        let mut node = self.nodes.swap_remove(index);
        if node.next() == Some(last) {
            node.next = Some(Link::to(index));
        }
        node
    }

    /// Frees the shortcut to the node at `index`, and puts `instead` in the link that leads to it.
    fn detach(&mut self, index: usize, instead: Option<Link>) {
        let hash = self.nodes[index].hash;
        self.shortcuts.remove(hash, index);
        let mut link = &mut self.heads[hash.bucket(self.heads.len())];
        while let Some(other) = link.map(Link::index).filter(|&other| other != index) {
            link = &mut self.nodes[other].next;
        }
        let replaced = mem::replace(link, instead);
        debug_assert!(replaced.is_some(), "every node is in the chain of its hash");
    }
}

impl<K, V> Default for Segment<K, V> {
    fn default() -> Self {
        Self { shortcuts: Shortcuts::default(), nodes: Vec::new(), heads: Box::default() }
    }
}

impl<'a, K, V> IntoIterator for &'a Segment<K, V> {
    type Item = &'a Node<K, V>;
    type IntoIter = slice::Iter<'a, Node<K, V>>;

    fn into_iter(self) -> Self::IntoIter {
        self.nodes.iter()
    }
}

impl<'a, K, V> IntoIterator for &'a mut Segment<K, V> {
    type Item = &'a mut Node<K, V>;
    type IntoIter = slice::IterMut<'a, Node<K, V>>;

    fn into_iter(self) -> Self::IntoIter {
        self.nodes.iter_mut()
    }
}

impl<K, V> IntoIterator for Segment<K, V> {
    type Item = Node<K, V>;
    type IntoIter = vec::IntoIter<Node<K, V>>;

    fn into_iter(self) -> Self::IntoIter {
        self.nodes.into_iter()
    }
}
