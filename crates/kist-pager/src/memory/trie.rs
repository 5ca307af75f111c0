//! A persistent (copy-on-write) radix trie of changes to something that is stored.
//!
//! It maps an index, such as a page of a space or the id of a space, to its new value. It can also
//! say of a whole range that it is unchanged, or that it was cleared.
//!
//! A clone is O(1), and an edit copies only the nodes on its path that are still shared. Nodes are
//! narrow because copying one touches the reference count of every child, and every small commit
//! does that.

use std::ops::Range;

use triomphe::Arc;

pub(crate) const NODE_BITS: u32 = 4;
const NODE_SLOTS: usize = 1 << NODE_BITS;

#[derive(Clone, Debug, Default)]
pub(crate) enum Slot<T> {
    /// Everything under this slot is as stored.
    #[default]
    Unchanged,
    /// Everything under this slot is gone.
    Cleared,
    Leaf(T),
    Node(Arc<[Slot<T>; NODE_SLOTS]>),
}

/// What a trie says of an aligned range of indexes.
pub(crate) enum Cover<'a, T> {
    Unchanged,
    Cleared,
    Leaf(&'a T),
    Mixed,
}

/// A node or a leaf, as [`Trie::visit`] shows it.
pub(crate) enum Part<'a, T> {
    /// A node that covers `1 << bits` indexes.
    Node {
        bits: u32,
    },
    Leaf(&'a T),
}

#[derive(Clone, Debug)]
pub(crate) struct Trie<T> {
    root: Slot<T>,
    /// The root covers the indexes below `1 << bits`.
    bits: u32,
}

impl<T> Default for Trie<T> {
    fn default() -> Self {
        Self { root: Slot::Unchanged, bits: 0 }
    }
}

impl<T: Clone> Trie<T> {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        matches!(self.root, Slot::Unchanged)
    }

    #[inline]
    pub(crate) fn get(&self, index: u64) -> Cover<'_, T> {
        self.cover(index, 0)
    }

    /// Describes the `1 << range_bits` indexes from `first`. `range_bits` must be a multiple of
    /// [`NODE_BITS`].
    #[inline]
    pub(crate) fn cover(&self, first: u64, range_bits: u32) -> Cover<'_, T> {
        if first >> self.bits != 0 {
            return Cover::Unchanged;
        }
        let (mut slot, mut bits) = (&self.root, self.bits);
        loop {
            match slot {
                Slot::Unchanged => return Cover::Unchanged,
                Slot::Node(children) if bits > range_bits => {
                    bits -= NODE_BITS;
                    slot = &children[(first >> bits) as usize % NODE_SLOTS];
                }
                Slot::Cleared if bits >= range_bits => return Cover::Cleared,
                Slot::Leaf(value) if range_bits == 0 => return Cover::Leaf(value),
                _ => return Cover::Mixed,
            }
        }
    }

    /// Returns the slot of one index for writing, after copying the shared nodes above it. The slot
    /// is never a node.
    #[inline]
    pub(crate) fn slot_mut(&mut self, index: u64) -> &mut Slot<T> {
        self.slot_mut_noting(index, |_| ())
    }

    /// Does the same as [`slot_mut`](Self::slot_mut). For each node that it creates on the way, it
    /// tells `new_node` how many bits of the index that node covers.
    #[inline]
    pub(crate) fn slot_mut_noting(
        &mut self,
        index: u64,
        mut new_node: impl FnMut(u32),
    ) -> &mut Slot<T> {
        self.reach(index);
        let (mut slot, mut bits) = (&mut self.root, self.bits);
        while bits > 0 {
            if !matches!(slot, Slot::Node(_)) {
                new_node(bits);
            }
            bits -= NODE_BITS;
            slot = &mut slot.children_mut()[(index >> bits) as usize % NODE_SLOTS];
        }
        slot
    }

    pub(crate) fn clear(&mut self, range: Range<u64>) {
        if !range.is_empty() {
            self.reach(range.end - 1);
            self.root.clear(0, self.bits, &range);
        }
    }

    /// Whether every index in `range` was changed or cleared.
    pub(crate) fn changes_all(&self, range: &Range<u64>) -> bool {
        range.is_empty()
            || range.end <= 1 << self.bits && self.root.changes_all(0, self.bits, range)
    }

    /// Every leaf, in order of index.
    pub(crate) fn leaves(&self) -> Vec<(u64, &T)> {
        let mut leaves = Vec::new();
        self.root.collect(0, self.bits, &mut leaves);
        leaves
    }

    /// Shows `visit` every node and leaf.
    pub(crate) fn visit(&self, mut visit: impl FnMut(Part<'_, T>)) {
        self.root.visit(self.bits, &mut visit);
    }

    /// The changes that were made after `ancestor`, from which this trie was derived.
    pub(crate) fn since(&self, ancestor: &Self, same: impl Fn(&T, &T) -> bool + Copy) -> Self {
        let mut ancestor = ancestor.clone();
        ancestor.reach((1 << self.bits) - 1);
        let mut current = self.clone();
        current.reach((1 << ancestor.bits) - 1);
        Self { root: current.root.since(&ancestor.root, same), bits: current.bits }
    }

    /// Adds levels on top until the root covers `index`.
    #[inline]
    fn reach(&mut self, index: u64) {
        while index >> self.bits != 0 {
            if !self.is_empty() {
                let old = std::mem::take(&mut self.root);
                self.root.children_mut()[0] = old;
            }
            self.bits += NODE_BITS;
        }
    }
}

impl<T: Clone> Slot<T> {
    #[inline]
    fn children_mut(&mut self) -> &mut [Self; NODE_SLOTS] {
        if !matches!(self, Self::Node(children) if children.is_unique()) {
            self.make_own_node();
        }
        let Self::Node(children) = self else { unreachable!("the slot was just made a node") };
        Arc::get_mut(children).expect("the node was just copied")
    }

    #[inline(never)]
    fn make_own_node(&mut self) {
        let children = match &*self {
            Self::Node(children) => {
                // The clone increments each child's reference count. Without prefetching, it would
                // wait for those cache misses one after the other.
                children.iter().for_each(Self::prefetch_count);
                (**children).clone()
            }
            same => std::array::from_fn(|_| same.clone()),
        };
        *self = Self::Node(Arc::new(children));
    }

    #[inline]
    fn prefetch_count(&self) {
        if let Self::Node(children) = self {
            fmt_space::prefetch(&children[0]);
        }
    }

    fn clear(&mut self, first: u64, bits: u32, range: &Range<u64>) {
        let end = first + (1 << bits);
        if range.start <= first && end <= range.end {
            *self = Self::Cleared;
        } else if range.start < end && first < range.end && !matches!(self, Self::Cleared) {
            let bits = bits - NODE_BITS;
            for (place, child) in (0..).zip(self.children_mut()) {
                child.clear(first + (place << bits), bits, range);
            }
        }
    }

    fn changes_all(&self, first: u64, bits: u32, range: &Range<u64>) -> bool {
        match self {
            _ if range.end <= first || first + (1 << bits) <= range.start => true,
            Self::Unchanged => false,
            Self::Cleared | Self::Leaf(_) => true,
            Self::Node(children) => (0..).zip(children.iter()).all(|(place, child)| {
                let bits = bits - NODE_BITS;
                child.changes_all(first + (place << bits), bits, range)
            }),
        }
    }

    fn collect<'a>(&'a self, first: u64, bits: u32, leaves: &mut Vec<(u64, &'a T)>) {
        match self {
            Self::Unchanged | Self::Cleared => {}
            Self::Leaf(value) => leaves.push((first, value)),
            Self::Node(children) => {
                let bits = bits - NODE_BITS;
                for (place, child) in (0..).zip(children.iter()) {
                    child.collect(first + (place << bits), bits, leaves);
                }
            }
        }
    }

    #[inline]
    fn visit(&self, bits: u32, visit: &mut impl FnMut(Part<'_, T>)) {
        match self {
            Self::Unchanged | Self::Cleared => {}
            Self::Leaf(value) => visit(Part::Leaf(value)),
            Self::Node(children) => {
                visit(Part::Node { bits });
                children.iter().for_each(Self::prefetch_count);
                children.iter().for_each(|child| child.visit(bits - NODE_BITS, visit));
            }
        }
    }

    fn since(&self, ancestor: &Self, same: impl Fn(&T, &T) -> bool + Copy) -> Self {
        let node = |children: [Self; NODE_SLOTS]| {
            if children.iter().all(|child| matches!(child, Self::Unchanged)) {
                Self::Unchanged
            } else {
                Self::Node(Arc::new(children))
            }
        };
        match (self, ancestor) {
            (Self::Cleared, Self::Cleared) => Self::Unchanged,
            (Self::Leaf(new), Self::Leaf(old)) if same(new, old) => Self::Unchanged,
            (Self::Node(new), Self::Node(old)) if Arc::ptr_eq(new, old) => Self::Unchanged,
            (Self::Node(new), Self::Node(old)) => {
                node(std::array::from_fn(|place| new[place].since(&old[place], same)))
            }
            (Self::Node(new), Self::Cleared) => {
                node(std::array::from_fn(|place| new[place].since(ancestor, same)))
            }
            _ => self.clone(),
        }
    }
}
