//! The place of a key in a tree, and the edits that start from it.
//!
//! The edits leave the header's length to the caller, as one hash can stand for several entries.

use fmt_space::{Offset, Result, Space, SpaceRef};

use super::edit::{NodeMut, Slot, move_range};
use super::node::Node;
use super::siblings::Siblings;
use crate::index::{Number, Pointer};
use crate::paged::{Header, MAX_HEIGHT, PageId, Pages, ensure};

/// Where a key is or would be. It holds until the tree's nodes change.
pub(crate) struct Spot<K> {
    key: u64,
    /// The key's pointer, if it is present.
    pub(crate) found: Option<Pointer>,
    /// None in an empty tree.
    leaf: Option<NodeMut<K>>,
    index: usize,
    /// For each level above the leaf's, a node and the child that was followed from it.
    path: [(PageId, u16); MAX_HEIGHT],
}

impl<K: Number> Spot<K> {
    const CAPACITY: usize = NodeMut::<K>::SHAPE.capacity;

    #[inline]
    pub(crate) fn seek<'a>(view: impl SpaceRef<'a>, header: &Header, key: u64) -> Result<Self> {
        let path = [(PageId::NONE, 0); _];
        let mut spot = Self { key, found: None, leaf: None, index: 0, path };
        if header.height() > 0 {
            let follow = |level: usize, node: &Node<'a, K>, child| {
                spot.path[level] = (node.page, child as u16);
            };
            let leaf = Node::<K>::descend(view, header, key, follow)?;
            (spot.index, spot.found) = leaf.search(key);
            spot.leaf = Some(NodeMut::of(&leaf, 0));
        }
        Ok(spot)
    }

    /// The node above `node` and which of its children that is, unless `node` is the root.
    fn parent<'a>(
        &self,
        view: impl SpaceRef<'a>,
        node: &NodeMut<K>,
    ) -> Result<Option<(NodeMut<K>, usize)>> {
        let above = self.path.get(node.level + 1).filter(|(page, _)| !page.is_none());
        let read =
            |&(page, child)| Ok((NodeMut::read(view, page, node.level + 1)?, usize::from(child)));
        above.map(read).transpose()
    }

    /// Changes the pointer of a key that is present.
    #[inline]
    pub(crate) fn replace(&self, space: &mut impl Space, pointer: Pointer) -> Result<()> {
        match self.leaf {
            Some(leaf) if self.found != Some(pointer) => {
                leaf.set_pointer(space, self.index, pointer.get())
            }
            _ => Ok(()),
        }
    }

    /// The most pages that [`Self::insert`] takes: one for each full node from the leaf up, and a
    /// root if that is all of them.
    #[inline]
    pub(crate) fn pages_needed<'a>(&self, view: impl SpaceRef<'a>) -> Result<usize> {
        let (mut next, mut full) = (self.leaf, 0);
        while let Some(node) = next {
            if node.room() > 0 {
                return Ok(full);
            }
            (next, full) = (self.parent(view, &node)?.map(|(parent, _)| parent), full + 1);
        }
        Ok(full + 1)
    }

    /// Adds a key that is absent.
    #[inline]
    pub(crate) fn insert(&self, pages: &mut Pages<impl Space>, pointer: Pointer) -> Result<()> {
        let mut slot = Slot { key: self.key, pointer: pointer.get() };
        let mut next = self.leaf.map(|leaf| (leaf, self.index));
        while let Some((mut node, index)) = next {
            if node.room() > 0 {
                return node.insert(&mut pages.space, index, slot);
            }
            next = self.parent(pages.space.view(), &node)?;
            if let (true, Some(parent)) = (node.is_leaf(), next)
                && Self::share(pages, parent, index, slot)?
            {
                return Ok(());
            }
            slot = Self::split(pages, node, index, slot)?;
        }
        let mut root = NodeMut::<K>::allocate(pages, pages.header.height())?;
        if !root.is_leaf() {
            root.set_pointer(&mut pages.space, 0, pages.header.root.start().get())?;
        }
        root.insert(&mut pages.space, 0, slot)?;
        pages.set_root(root.page, root.level + 1)
    }

    /// Inserts into a full leaf by moving slots to a neighbour, if that is worth it.
    ///
    /// A split leaves two halves, and keys that come in order never return to one of them. So an
    /// insert at the end of a leaf fills the neighbour behind it to the brim.
    #[inline(never)]
    fn share(
        pages: &mut Pages<impl Space>,
        (parent, child): (NodeMut<K>, usize),
        index: usize,
        slot: Slot,
    ) -> Result<bool> {
        for between in child.saturating_sub(1)..parent.len.min(child + 1) {
            let mut pair = Siblings::around(pages.space.view(), &pages.header, parent, between)?;
            let (space, leftward) = (&mut pages.space, between < child);
            let (room, position) = if leftward {
                (pair.left.room(), pair.left.len + index)
            } else {
                (pair.right.room(), index)
            };
            match (room, leftward) {
                (1.., true) if index == Self::CAPACITY => pair.shift_left(space, room)?,
                (1.., false) if index == 0 => pair.shift_right(space, room)?,
                _ if room >= Self::CAPACITY / 4 => pair.even_out(space)?,
                _ => continue,
            }
            if position <= pair.left.len {
                pair.left.insert(space, position, slot)?;
            } else {
                pair.right.insert(space, position - pair.left.len, slot)?;
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Inserts into a full node by halving it, and returns the parent's slot for the new half.
    #[inline(never)]
    fn split(
        pages: &mut Pages<impl Space>,
        mut left: NodeMut<K>,
        index: usize,
        slot: Slot,
    ) -> Result<Slot> {
        let mut right = NodeMut::<K>::allocate(pages, left.level)?;
        right.link_to(pages, left.next(pages.space.view())?)?;
        left.link_to(pages, right.link())?;

        let (space, half) = (&mut pages.space, Self::CAPACITY.div_ceil(2));
        let kept = half - usize::from(index < half);
        move_range(space, left.slot_at(kept)..left.end(), right.slot_at(0))?;
        right.len = left.len - kept;
        left.drop_last(space, right.len)?;
        match index.checked_sub(half) {
            Some(index) => right.insert(space, index, slot)?,
            None => left.insert(space, index, slot)?,
        }
        let key = right.key(space.view(), 0)?;
        if !right.is_leaf() {
            right.drop_first(space, 1)?;
        }
        Ok(Slot { key, pointer: right.link() })
    }

    /// Removes a key that is present, once the header no longer counts it.
    #[inline]
    pub(crate) fn remove(&self, pages: &mut Pages<impl Space>) -> Result<()> {
        let Some(mut node) = self.leaf else { return Ok(()) };
        node.remove(&mut pages.space, self.index)?;
        while node.is_underfull() {
            let view = pages.space.view();
            let Some((parent, child)) = self.parent(view, &node)? else {
                return if node.len == 0 { Self::drop_root(pages, node) } else { Ok(()) };
            };
            let mut pair = Siblings::around(view, &pages.header, parent, child.saturating_sub(1))?;
            if !pair.can_merge() {
                return pair.even_out(&mut pages.space);
            }
            pair.merge(pages)?;
            node = parent;
            node.remove(&mut pages.space, pair.index)?;
        }
        Ok(())
    }

    /// Lowers a tree whose root has lost its last key.
    #[inline(never)]
    fn drop_root(pages: &mut Pages<impl Space>, root: NodeMut<K>) -> Result<()> {
        if root.is_leaf() {
            ensure(pages.header.len == 0, Offset::ZERO, "a length that counts every entry")?;
            return pages.clear();
        }
        let child = Node::<K>::read(pages.space.view(), root.page)?.child(&pages.header, 0)?;
        pages.set_root(child, root.level)?;
        pages.free(root.page)
    }
}
