//! Splitting, sharing and merging nodes.
//!
//! Each is the same step: the items of one or two neighbours are dealt out again to one or two
//! nodes, and the parent learns of it by a removal and an insert, which may repeat the step above.
//! Counts above the parent are right beforehand, as no entry leaves its subtree.

use fmt_space::{Result, Space, SpaceRef};

use super::edit::NodeId;
use super::image::{Image, size, write_node};
use super::layout::{CAPACITY, InnerSlot};
use super::node::{Inner, Item, Node};
use super::path::Path;
use super::slot::{Child, Slot, shared_len};
use crate::paged::{Field, KEY_FIELD_BYTES, NewField, PageId, Pages, ensure};

/// A node that uses less is merged with a neighbour, or borrows from it.
const LOW_BYTES: usize = CAPACITY / 3;
/// A full node shares with a neighbour that uses no more than this, instead of splitting. A higher
/// mark fills nodes better, but rewrites two of them for less and less room.
const SHARE_BYTES: usize = CAPACITY * 3 / 4;

/// Which end of the whole tree an insert is at. More are likely to follow it there, so a split
/// leaves the old node full.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Edge {
    First,
    Last,
    /// Not at an end, but more keys are about to follow this one.
    Run,
    Neither,
}

/// Two neighbours, by their parent.
#[derive(Clone, Copy)]
struct Pair {
    parent: NodeId,
    /// The parent's slot for the right one.
    index: usize,
    left: PageId,
    right: PageId,
}

/// The new content of one or two nodes.
struct Deal {
    left: Image,
    right: Image,
    /// What goes between them: a key above leaves, a finished cell above inner nodes.
    separator: Vec<u8>,
}

/// Makes `item` slot `index` of `node`, whatever it takes.
#[inline]
pub(super) fn insert<T: Slot>(
    pages: &mut Pages<impl Space>,
    path: &Path,
    node: NodeId,
    (index, item): (usize, Item<'_>),
    edge: Edge,
) -> Result<()> {
    if node.try_insert::<T>(&mut pages.space, index, item)?
        || edge == Edge::Neither && share::<T>(pages, path, node, (index, item))?
    {
        return Ok(());
    }
    split::<T>(pages, path, node, (index, item), edge)
}

#[inline(never)]
fn split<T: Slot>(
    pages: &mut Pages<impl Space>,
    path: &Path,
    node: NodeId,
    (index, item): (usize, Item<'_>),
    edge: Edge,
) -> Result<()> {
    let (mut items, mut deal) = (Vec::new(), Deal::new());
    node.read::<T, _>(&pages.space)?.collect(&mut items)?;
    items.insert(index, item);
    // Every cut below leaves items on both sides only if they do not all fit one node.
    let is_full = items.len() >= 2 * T::MIN_SLOTS && size::<T>(&items) > CAPACITY;
    ensure(is_full, node.page.start(), "a node that is really full")?;
    let cut = match edge {
        Edge::First => T::MIN_SLOTS,
        Edge::Last => items.len() - T::MIN_SLOTS,
        // What lies after the run stays behind in a leaf of its own, if the run has room without it.
        Edge::Run if T::IS_LEAF && size::<T>(&items[..=index]) <= CAPACITY => index + 1,
        Edge::Run if T::IS_LEAF => index,
        Edge::Run | Edge::Neither => even_cut::<T>(&items),
    };
    deal.divide::<T>(pages.space.view(), node, &mut items, cut)?;

    // After an append, the left leaf holds just what it held.
    if !(T::IS_LEAF && cut == index && cut + 1 == items.len() && edge != Edge::Neither) {
        deal.left.write(&mut pages.space, node.page)?;
    }
    let right = pages.allocate()?;
    deal.right.write(&mut pages.space, right)?;
    deal.link::<T>(pages, path, node, path.parent(node.level), right, edge)
}

/// Inserts into a full node by moving some of its items to a neighbour, if that is worth it.
#[inline(never)]
fn share<T: Slot>(
    pages: &mut Pages<impl Space>,
    path: &Path,
    node: NodeId,
    (index, item): (usize, Item<'_>),
) -> Result<bool> {
    let Some(pair) = Pair::around(&pages.space, path, node)? else { return Ok(false) };
    let other = if pair.left == node.page { pair.right } else { pair.left };
    let other = Node::<T>::read(pages.space.view(), other, node.level)?;
    if other.used()? > SHARE_BYTES {
        return Ok(false);
    }
    other.prefetch_cells();
    let (mut items, left_len) = pair.collect::<T, _>(&pages.space)?;
    items.insert(index + if pair.left == node.page { 0 } else { left_len }, item);
    let mut deal = Deal::new();
    if !deal.try_even::<T>(pages.space.view(), node, &mut items)? {
        return Ok(false);
    }
    pair.replace::<T>(pages, path, &deal).map(|()| true)
}

/// Restores the tree's shape after `node` has lost slots.
#[inline]
pub(super) fn settle<T: Slot>(
    pages: &mut Pages<impl Space>,
    path: &Path,
    node: NodeId,
) -> Result<()> {
    // The leaves at the ends are left to drain: refilling the head of a queue is wasted work.
    let draining = T::IS_LEAF && (path.is_first || path.is_last);
    if draining || node.read::<T, _>(&pages.space)?.used()? >= LOW_BYTES {
        return Ok(());
    }
    refill::<T>(pages, path, node)
}

#[inline(never)]
fn refill<T: Slot>(pages: &mut Pages<impl Space>, path: &Path, node: NodeId) -> Result<()> {
    let Some(pair) = Pair::around(&pages.space, path, node)? else {
        if let [only] = *node.read::<T, _>(&pages.space)?.slots {
            pages.set_root(only.child().page, node.level)?;
            pages.free(node.page)?;
        }
        return Ok(());
    };
    let (mut items, _) = pair.collect::<T, _>(&pages.space)?;
    let mut deal = Deal::new();
    if size::<T>(&items) > CAPACITY {
        let borrowed = deal.try_even::<T>(pages.space.view(), node, &mut items)?;
        return if borrowed { pair.replace::<T>(pages, path, &deal) } else { Ok(()) };
    }
    deal.left.fill::<T>(node.page, node.level, &items)?;
    deal.left.write(&mut pages.space, pair.left)?;
    pair.unlink_right::<T>(pages)?;
    let merged = deal.left.as_child(pair.left);
    pair.parent.update_child(&mut pages.space, pair.index - 1, |_| Some(merged))?;
    pages.free(pair.right)?;
    settle::<InnerSlot>(pages, path, pair.parent)
}

/// The cut that makes the larger half smallest. There are enough items for two nodes.
fn even_cut<T: Slot>(items: &[Item<'_>]) -> usize {
    let (total, mut left) = (size::<T>(items), 0);
    let cut = items.iter().position(|item| {
        let before = left;
        left += item.size::<T>();
        before + left > total
    });
    cut.unwrap_or(0).clamp(T::MIN_SLOTS, items.len() - T::MIN_SLOTS)
}

impl Pair {
    /// `node` and its neighbour with fewer entries, unless it is the root.
    fn around(space: &impl Space, path: &Path, node: NodeId) -> Result<Option<Self>> {
        let Some((parent, own)) = path.parent(node.level) else { return Ok(None) };
        let above: Inner<'_> = parent.read(space)?;
        let count =
            |index| above.slots.get(index).map_or(u64::MAX, |s: &InnerSlot| s.child().count);
        let index = if own > 0 && count(own - 1) <= count(own + 1) { own } else { own + 1 };
        let (left, right) = (above.slot(index - 1)?.child().page, above.slot(index)?.child().page);
        let distinct = (left == node.page) != (right == node.page);
        ensure(distinct, parent.page.start(), "a different child in each slot")?;
        Ok(Some(Self { parent, index, left, right }))
    }

    /// The items of both, and how many are the left one's. Between inner nodes, the separator comes
    /// down to the slot that had none.
    fn collect<T: Slot, S: Space>(self, space: &S) -> Result<(Vec<Item<'_>>, usize)> {
        let (mut items, level) = (Vec::new(), self.parent.level - 1);
        Node::<T>::read(space.view(), self.left, level)?.collect(&mut items)?;
        let left_len = items.len();
        Node::<T>::read(space.view(), self.right, level)?.collect(&mut items)?;
        if !T::IS_LEAF {
            let above: Inner<'_> = self.parent.read(space)?;
            items[left_len].cell = &above.bytes[above.extent(self.index)?];
        }
        Ok((items, left_len))
    }

    fn unlink_right<T: Slot>(self, pages: &mut Pages<impl Space>) -> Result<()> {
        // Between inner nodes the separator has moved down, with its overflow pages.
        if T::IS_LEAF {
            let chain = self.parent.read::<InnerSlot, _>(&pages.space)?.key(self.index)?.chain;
            chain.free(pages)?;
        }
        self.parent.remove::<InnerSlot>(&mut pages.space, self.index..self.index + 1)
    }

    fn replace<T: Slot>(
        self,
        pages: &mut Pages<impl Space>,
        path: &Path,
        deal: &Deal,
    ) -> Result<()> {
        deal.left.write(&mut pages.space, self.left)?;
        deal.right.write(&mut pages.space, self.right)?;
        self.unlink_right::<T>(pages)?;
        let left = NodeId { page: self.left, level: self.parent.level - 1 };
        let above = Some((self.parent, self.index - 1));
        deal.link::<T>(pages, path, left, above, self.right, Edge::Neither)
    }
}

impl Deal {
    #[inline]
    fn new() -> Self {
        Self { left: Image::new(), right: Image::new(), separator: Vec::new() }
    }

    /// Gives the items before `cut` to the left node, and the others to the right.
    fn divide<'a, T: Slot>(
        &mut self,
        view: impl SpaceRef<'a>,
        source: NodeId,
        items: &mut [Item<'a>],
        cut: usize,
    ) -> Result<()> {
        self.separator = if T::IS_LEAF {
            let (below, above) = (items[cut - 1].key().read(view)?, items[cut].key().read(view)?);
            let shortest = above.get(..=shared_len(&below, &above));
            ensure(shortest.is_some(), source.page.start(), "keys in ascending order")?;
            shortest.unwrap_or_default().to_vec()
        } else {
            std::mem::replace(&mut items[cut].cell, Field::EMPTY_BYTES).to_vec()
        };
        self.left.fill::<T>(source.page, source.level, &items[..cut])?;
        self.right.fill::<T>(source.page, source.level, &items[cut..])
    }

    /// Divides the items of two neighbours evenly, unless they do not fit that way, or unless the
    /// new separator would take overflow pages that the operation has not reserved.
    fn try_even<'a, T: Slot>(
        &mut self,
        view: impl SpaceRef<'a>,
        source: NodeId,
        items: &mut [Item<'a>],
    ) -> Result<bool> {
        if items.len() < 2 * T::MIN_SLOTS {
            return Ok(false);
        }
        let cut = even_cut::<T>(items);
        if size::<T>(&items[..cut]).max(size::<T>(&items[cut..])) > CAPACITY {
            return Ok(false);
        }
        self.divide::<T>(view, source, items, cut)?;
        Ok(!T::IS_LEAF || NewField::key(&self.separator)?.pages() == 0)
    }

    /// Enters the right node after the left one, whose slot is `above`, or puts a new root on both.
    fn link<T: Slot>(
        &self,
        pages: &mut Pages<impl Space>,
        path: &Path,
        left: NodeId,
        above: Option<(NodeId, usize)>,
        right: PageId,
        edge: Edge,
    ) -> Result<()> {
        let mut buffer = [0; KEY_FIELD_BYTES];
        let cell = if T::IS_LEAF {
            let size = NewField::key(&self.separator)?.store(pages)?.encode(&mut buffer);
            &buffer[..size]
        } else {
            &self.separator[..]
        };
        let item = Item { cell, child: self.right.as_child(right) };
        let child: Child = self.left.as_child(left.page);
        if let Some((parent, index)) = above {
            parent.update_child(&mut pages.space, index, |_| Some(child))?;
            return insert::<InnerSlot>(pages, path, parent, (index + 1, item), edge);
        }
        let (root, level) = (pages.allocate()?, left.level + 1);
        let items = [Item { cell: Field::EMPTY_BYTES, child }, item];
        write_node::<InnerSlot>(&mut pages.space, root, level, &items)?;
        pages.set_root(root, level + 1)
    }
}
