//! A persistent (copy-on-write) radix trie of changes to something that is stored.
//!
//! It maps an index, such as a page of a space or the id of a space, to its new value. It can also
//! say of a whole range that it is unchanged, or that it was cleared.
//!
//! A clone is O(1), and an edit copies only the nodes on its path that are still shared. Nodes are
//! narrow because copying one touches the reference count of every child, and every small commit
//! does that.

use std::convert::Infallible;
use std::mem::discriminant;
use std::ops::Range;

use triomphe::Arc;

pub(crate) const NODE_BITS: u32 = 4;
pub(crate) const NODE_SLOTS: usize = 1 << NODE_BITS;
/// The memory of a node, with its reference count. It is counted twice, because the writer keeps a
/// second set of nodes.
pub(crate) const NODE_BYTES: u64 = 2 * 16 * (NODE_SLOTS as u64 + 1);

/// A value that a trie can hold.
pub(crate) trait Leaf: Clone {
    /// Starts loading what cloning the value writes to.
    fn prefetch_count(&self) {}
}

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
#[derive(Clone)]
pub(crate) enum Cover<'a, T> {
    Unchanged,
    Cleared,
    Leaf(&'a T),
    Mixed,
}

impl<T: Clone> Copy for Cover<'_, T> {}

/// A slot that is not unchanged, as [`Trie::visit`] shows it.
pub(crate) enum Part<'a, T> {
    /// A node that covers `1 << bits` indexes.
    Node {
        bits: u32,
    },
    /// As many indexes that were cleared.
    Cleared {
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

impl<T: Leaf> Trie<T> {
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

    /// Starts loading what an edit of `index` reads in the last node of its path.
    #[inline]
    pub(crate) fn prefetch(&self, index: u64) {
        let (mut slot, mut bits) = (&self.root, self.bits);
        while let Slot::Node(children) = slot {
            bits -= NODE_BITS;
            let child = &children[(index >> bits) as usize % NODE_SLOTS];
            if bits == 0 {
                slot.prefetch_count();
                return fmt_space::prefetch(child);
            }
            slot = child;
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

    /// Returns whether that took a new node or level.
    pub(crate) fn clear(&mut self, range: Range<u64>) -> bool {
        if range.is_empty() {
            return false;
        }
        let bits = self.bits;
        self.reach(range.end - 1);
        self.root.fill(0, self.bits, &range, &Slot::Cleared) || self.bits > bits
    }

    /// Takes back the changes to `range`.
    pub(crate) fn forget(&mut self, range: Range<u64>) {
        self.root.fill(0, self.bits, &range, &Slot::Unchanged);
    }

    /// Makes the indexes in `range`, and perhaps others, what they are in `source`. That must have at
    /// least as many levels.
    #[inline]
    pub(crate) fn copy_from(&mut self, source: &Self, range: &Range<u64>) {
        self.reach((1 << source.bits) - 1);
        assert_eq!(self.bits, source.bits, "a trie never loses levels");
        if range.start < range.end.min(1 << self.bits) {
            self.root.copy_from(&source.root, 0, self.bits, range);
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
        self.visit(|index, part| {
            if let Part::Leaf(value) = part {
                leaves.push((index, value));
            }
        });
        leaves
    }

    /// Shows `visit` every part and its first index, in order of index.
    pub(crate) fn visit<'a>(&'a self, mut visit: impl FnMut(u64, Part<'a, T>)) {
        let Ok(()) = self.try_visit(|first, part| {
            visit(first, part);
            Ok::<_, Infallible>(())
        });
    }

    /// Does the same, and stops at the first failure.
    pub(crate) fn try_visit<'a, E>(
        &'a self,
        mut visit: impl FnMut(u64, Part<'a, T>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.root.visit(0, self.bits, &mut visit)
    }

    /// A copy with only the leaves that `keep` accepts. The nodes above the others are counted in
    /// `nodes`, and all other nodes are shared.
    pub(crate) fn filtered(&self, nodes: &mut u64, mut keep: impl FnMut(u64, &T) -> bool) -> Self {
        let root = self.root.filtered(0, self.bits, nodes, &mut keep);
        Self { root: root.unwrap_or_else(|| self.root.clone()), bits: self.bits }
    }

    /// The changes that were made after `ancestor`, from which this trie was derived. Where both
    /// have a leaf, `remainder` gets its index, this trie's value and the ancestor's, and says what
    /// is left.
    pub(crate) fn since(
        &self,
        ancestor: &Self,
        mut remainder: impl FnMut(u64, &T, &T) -> Option<T>,
    ) -> Self {
        let mut ancestor = ancestor.clone();
        ancestor.reach((1 << self.bits) - 1);
        let mut current = self.clone();
        current.reach((1 << ancestor.bits) - 1);
        let bits = current.bits;
        Self { root: current.root.since(&ancestor.root, 0, bits, &mut remainder), bits }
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

impl<T: Leaf> Slot<T> {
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
        match self {
            Self::Node(children) => fmt_space::prefetch_address(children.heap_ptr()),
            Self::Leaf(value) => value.prefetch_count(),
            Self::Unchanged | Self::Cleared => {}
        }
    }

    /// Sets the indexes in `range` to `with`, which is unchanged or cleared. Returns whether it
    /// made a node.
    fn fill(&mut self, first: u64, bits: u32, range: &Range<u64>, with: &Self) -> bool {
        let (end, mut made_node) = (first + (1 << bits), false);
        if range.start <= first && end <= range.end {
            *self = with.clone();
        } else if range.start < end && first < range.end && discriminant(self) != discriminant(with)
        {
            made_node = !matches!(self, Self::Node(_));
            let (bits, children) = (bits - NODE_BITS, self.children_mut());
            for (place, child) in (0..).zip(&mut *children) {
                made_node |= child.fill(first + (place << bits), bits, range, with);
            }
            // A node makes a checkpoint read the table page of its range, which may be damaged.
            if children.iter().all(|child| matches!(child, Self::Unchanged)) {
                *self = Self::Unchanged;
            }
        }
        made_node
    }

    /// `range` overlaps this slot.
    fn copy_from(&mut self, source: &Self, first: u64, bits: u32, range: &Range<u64>) {
        let end = first + (1 << bits);
        match (&*self, source) {
            (Self::Node(own), Self::Node(theirs))
                if (first < range.start || range.end < end) && !Arc::ptr_eq(own, theirs) =>
            {
                let (bits, own) = (bits - NODE_BITS, self.children_mut());
                let place = |index: u64| (index.clamp(first, end - 1) - first) >> bits;
                for place in place(range.start)..=place(range.end - 1) {
                    let (child, source) = (&mut own[place as usize], &theirs[place as usize]);
                    child.copy_from(source, first + (place << bits), bits, range);
                }
            }
            // Taking more than the range does no harm.
            _ => *self = source.clone(),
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

    #[inline]
    fn visit<'a, E>(
        &'a self,
        first: u64,
        bits: u32,
        visit: &mut impl FnMut(u64, Part<'a, T>) -> Result<(), E>,
    ) -> Result<(), E> {
        match self {
            Self::Unchanged => Ok(()),
            Self::Cleared => visit(first, Part::Cleared { bits }),
            Self::Leaf(value) => visit(first, Part::Leaf(value)),
            Self::Node(children) => {
                visit(first, Part::Node { bits })?;
                let bits = bits - NODE_BITS;
                if bits > 0 {
                    children.iter().for_each(Self::prefetch_count);
                }
                let mut children = (0..).zip(children.iter());
                children.try_for_each(|(place, child)| {
                    child.visit(first + (place << bits), bits, visit)
                })
            }
        }
    }

    /// A node of these children, unless all are unchanged.
    fn node(children: [Self; NODE_SLOTS]) -> Self {
        if children.iter().all(|child| matches!(child, Self::Unchanged)) {
            Self::Unchanged
        } else {
            Self::Node(Arc::new(children))
        }
    }

    /// Returns `None` if everything is kept.
    fn filtered(
        &self,
        first: u64,
        bits: u32,
        nodes: &mut u64,
        keep: &mut impl FnMut(u64, &T) -> bool,
    ) -> Option<Self> {
        match self {
            Self::Unchanged | Self::Cleared => None,
            Self::Leaf(value) => (!keep(first, value)).then_some(Self::Unchanged),
            Self::Node(children) => {
                let bits = bits - NODE_BITS;
                let mut new: [_; NODE_SLOTS] = std::array::from_fn(|place| {
                    children[place].filtered(first + ((place as u64) << bits), bits, nodes, keep)
                });
                new.iter().any(Option::is_some).then(|| {
                    *nodes += 1;
                    Self::node(std::array::from_fn(|place| {
                        new[place].take().unwrap_or_else(|| children[place].clone())
                    }))
                })
            }
        }
    }

    fn since(
        &self,
        ancestor: &Self,
        first: u64,
        bits: u32,
        remainder: &mut impl FnMut(u64, &T, &T) -> Option<T>,
    ) -> Self {
        let (new, old) = match (self, ancestor) {
            (Self::Cleared, Self::Cleared) => return Self::Unchanged,
            (Self::Leaf(new), Self::Leaf(old)) => {
                return remainder(first, new, old).map_or(Self::Unchanged, Self::Leaf);
            }
            (Self::Node(new), Self::Node(old)) if Arc::ptr_eq(new, old) => return Self::Unchanged,
            (Self::Node(new), Self::Node(old)) => (new, Some(old)),
            (Self::Node(new), Self::Cleared) => (new, None),
            _ => return self.clone(),
        };
        new.iter().for_each(Self::prefetch_count);
        let bits = bits - NODE_BITS;
        Self::node(std::array::from_fn(|place| {
            let old = old.map_or(ancestor, |old| &old[place]);
            new[place].since(old, first + ((place as u64) << bits), bits, remainder)
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Leaf for u8 {}

    #[test]
    fn forgetting_the_last_change_in_a_range_leaves_no_node_for_it() {
        let mut trie = Trie::default();
        (*trie.slot_mut(3), *trie.slot_mut(1000)) = (Slot::Leaf(1_u8), Slot::Leaf(2));
        trie.forget(1000..1001);
        assert!(matches!(trie.cover(768, 8), Cover::Unchanged));
        assert!(matches!(trie.get(3), Cover::Leaf(1)));
        trie.forget(2..4);
        assert!(trie.is_empty());
    }
}
