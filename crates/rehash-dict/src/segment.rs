//! A run of buckets, with the nodes of their chains.
//!
//! A node lies in one of the lanes of its bucket's group, so a lookup waits for memory no more often
//! than in an open table. The few that find no lane lie in an array without holes, where a removal
//! moves the last node into the gap. A node's index counts the lanes first, and then that array.

use alloc::boxed::Box;
use alloc::vec::{self, Vec};
use core::iter::{self, Chain, Flatten};
use core::num::NonZeroU32;
use core::{mem, slice};

use crate::hash::KeyHash;
use crate::tags::{GROUP_BUCKETS, LANES, Tags};

/// The index of a node plus two, or [`END`](Self::END). Never being 0, it lets a free lane take no
/// more room than a node.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Link(NonZeroU32);

impl Link {
    const END: Self = Self(NonZeroU32::MIN);

    #[inline]
    fn to(index: usize) -> Self {
        let link = u32::try_from(index + 2).ok().and_then(NonZeroU32::new);
        Self(link.expect("fewer than 2^32 keys hash to one segment"))
    }

    #[inline]
    fn index(self) -> Option<usize> {
        (self.0.get() as usize).checked_sub(2)
    }
}

#[derive(Clone)]
pub(crate) struct Node<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
    pub(crate) hash: KeyHash,
    next: Link,
}

impl<K, V> Node<K, V> {
    pub(crate) fn new(hash: KeyHash, key: K, value: V) -> Self {
        Self { key, value, hash, next: Link::END }
    }

    /// The index of the next node in its chain.
    pub(crate) fn next(&self) -> Option<usize> {
        self.next.index()
    }
}

/// Holds no memory until its first insert.
#[derive(Clone)]
pub(crate) struct Segment<K, V> {
    /// Apart from the lanes, so that they stay in the cache far longer.
    tags: Box<[Tags]>,
    lanes: Box<[Option<Node<K, V>>]>,
    others: Vec<Node<K, V>>,
    heads: Box<[Link]>,
    len: usize,
}

impl<K, V> Segment<K, V> {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Every node's index is below this.
    pub(crate) fn places(&self) -> usize {
        self.lanes.len() + self.others.len()
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<&Node<K, V>> {
        match index.checked_sub(self.lanes.len()) {
            None => self.lanes[index].as_ref(),
            Some(other) => self.others.get(other),
        }
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, index: usize) -> Option<&mut Node<K, V>> {
        match index.checked_sub(self.lanes.len()) {
            None => self.lanes[index].as_mut(),
            Some(other) => self.others.get_mut(other),
        }
    }

    #[inline]
    pub(crate) fn node(&self, index: usize) -> &Node<K, V> {
        self.get(index).expect("the index is a node's")
    }

    #[inline]
    pub(crate) fn node_mut(&mut self, index: usize) -> &mut Node<K, V> {
        self.get_mut(index).expect("the index is a node's")
    }

    /// The index of the first node in the bucket of `hash`.
    #[inline]
    pub(crate) fn head(&self, hash: KeyHash) -> Option<usize> {
        self.heads.get(hash.bucket(self.heads.len()))?.index()
    }

    /// The nodes in the bucket of `hash`, with their indexes.
    pub(crate) fn chain(&self, hash: KeyHash) -> impl Iterator<Item = (usize, &Node<K, V>)> {
        iter::successors(self.head(hash), |&index| self.node(index).next())
            .map(|index| (index, self.node(index)))
    }

    #[inline]
    fn group(&self, hash: KeyHash) -> usize {
        (hash.0 as usize / GROUP_BUCKETS) & self.tags.len().wrapping_sub(1)
    }

    /// The first lanes of all groups lie together, and so on. Low lanes are taken first, so the
    /// cache lines and pages that most lookups read are nearly full.
    #[inline]
    fn place(&self, group: usize, lane: usize) -> usize {
        lane * self.tags.len() + group
    }

    /// Tries one node, and leaves the rest out of line: the fewer instructions a lookup has, the
    /// more lookups wait for memory at once.
    #[inline]
    pub(crate) fn find(
        &self,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(usize, &Node<K, V>)> {
        let group = self.group(hash);
        let tags = self.tags.get(group)?;
        if let Some(lane) = tags.candidates(hash).next() {
            let index = self.place(group, lane);
            if let Some(Some(node)) = self.lanes.get(index)
                && is_key(&node.key)
            {
                return Some((index, node));
            }
        } else if !tags.is_marked(hash) {
            return None;
        }
        self.find_further(hash, is_key)
    }

    #[cold]
    #[inline(never)]
    fn find_further(
        &self,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(usize, &Node<K, V>)> {
        let is_it = |&(_, node): &(usize, &Node<K, V>)| node.hash == hash && is_key(&node.key);
        let group = self.group(hash);
        let tags = &self.tags[group];
        if tags.is_marked(hash) {
            return self.chain(hash).find(is_it);
        }
        let places = tags.candidates(hash).skip(1).map(|lane| self.place(group, lane));
        places.filter_map(|index| Some((index, self.lanes.get(index)?.as_ref()?))).find(is_it)
    }

    /// Adds `node` to a segment that has, or is to get, `buckets` buckets. Returns its index.
    pub(crate) fn insert(&mut self, mut node: Node<K, V>, buckets: usize) -> usize {
        if self.heads.is_empty() {
            let groups = buckets.div_ceil(GROUP_BUCKETS);
            self.tags = alloc::vec![Tags::default(); groups].into();
            self.lanes = iter::repeat_with(|| None).take(groups * LANES).collect();
            self.heads = alloc::vec![Link::END; buckets].into();
        }
        let (hash, group) = (node.hash, self.group(node.hash));
        let lane = self.tags[group].add(hash);
        let index = lane.map_or(self.places(), |lane| self.place(group, lane));
        node.next = mem::replace(&mut self.heads[hash.bucket(buckets)], Link::to(index));
        match lane {
            Some(_) => self.lanes[index] = Some(node),
            None => self.others.push(node),
        }
        self.len += 1;
        index
    }

    /// Removes the node at `index`, which a later node may then take. The removed node's
    /// [`next`](Node::next) still names its successor, so that a walk can go on.
    pub(crate) fn remove(&mut self, index: usize) -> Node<K, V> {
        let &Node { hash, next, .. } = self.node(index);
        let group = self.group(hash);
        self.relink(index, next);
        self.len -= 1;
        if self.head(hash).is_none() {
            self.tags[group].unmark(hash);
        }
        if let Some(node) = self.lanes.get_mut(index).and_then(Option::take) {
            self.tags[group].free(index / self.tags.len());
            return node;
        }
        let last = self.places() - 1;
        if last != index {
            self.relink(last, Link::to(index));
        }
        let mut node = self.others.swap_remove(index - self.lanes.len());
        if node.next() == Some(last) {
            node.next = Link::to(index);
        }
        node
    }

    /// Puts `instead` in the link that leads to the node at `index`.
    fn relink(&mut self, index: usize, instead: Link) {
        let hash = self.node(index).hash;
        let before = self.chain(hash).map(|(at, _)| at).take_while(|&at| at != index).last();
        let link = match before {
            Some(before) => &mut self.node_mut(before).next,
            None => &mut self.heads[hash.bucket(self.heads.len())],
        };
        debug_assert!(*link == Link::to(index), "every node is in the chain of its hash");
        *link = instead;
    }
}

impl<K, V> Default for Segment<K, V> {
    fn default() -> Self {
        let (tags, lanes, others, heads) = Default::default();
        Self { tags, lanes, others, heads, len: 0 }
    }
}

impl<'a, K, V> IntoIterator for &'a Segment<K, V> {
    type Item = &'a Node<K, V>;
    type IntoIter =
        Chain<Flatten<slice::Iter<'a, Option<Node<K, V>>>>, slice::Iter<'a, Node<K, V>>>;

    fn into_iter(self) -> Self::IntoIter {
        self.lanes.iter().flatten().chain(&self.others)
    }
}

impl<'a, K, V> IntoIterator for &'a mut Segment<K, V> {
    type Item = &'a mut Node<K, V>;
    type IntoIter =
        Chain<Flatten<slice::IterMut<'a, Option<Node<K, V>>>>, slice::IterMut<'a, Node<K, V>>>;

    fn into_iter(self) -> Self::IntoIter {
        self.lanes.iter_mut().flatten().chain(&mut self.others)
    }
}

impl<K, V> IntoIterator for Segment<K, V> {
    type Item = Node<K, V>;
    type IntoIter = Chain<Flatten<vec::IntoIter<Option<Node<K, V>>>>, vec::IntoIter<Node<K, V>>>;

    fn into_iter(self) -> Self::IntoIter {
        self.lanes.into_vec().into_iter().flatten().chain(self.others)
    }
}
