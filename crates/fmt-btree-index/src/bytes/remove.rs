//! Removing entries and whole subtrees.
//!
//! One step takes a run of slots out of one node and restores the tree's shape. A range goes in a
//! few steps for each level, always the highest run first, so that nodes inside it are freed and
//! never rewritten.

use std::ops::Range;

use fmt_space::{Result, Space};

use super::balance::settle;
use super::edit::NodeId;
use super::layout::{InnerSlot, LeafSlot};
use super::node::Inner;
use super::path::Path;
use super::slot::{Slot, total};
use crate::paged::{Pages, ensure};

/// The most pages that one step takes: borrowing can lengthen a separator, and so split the nodes
/// above.
#[inline]
pub(super) fn spare_pages(height: usize) -> usize {
    height - 1
}

/// Removes the entries at `ranks`, which lie within the tree.
pub(super) fn remove_ranks(pages: &mut Pages<impl Space>, mut ranks: Range<u64>) -> Result<()> {
    if !ranks.is_empty() && ranks == (0..pages.header.len.get()) {
        return pages.clear();
    }
    while !ranks.is_empty() {
        ranks.end -= cut_highest(pages, ranks.clone())?;
    }
    Ok(())
}

/// Descends towards the start of `ranks` until a node has slots wholly inside, and removes those.
/// Returns how many entries went: at least one, and no more than asked.
fn cut_highest(pages: &mut Pages<impl Space>, ranks: Range<u64>) -> Result<u64> {
    let (mut start, mut wanted) = (ranks.start, ranks.end - ranks.start);
    let mut path = Path::new(pages.header.height());
    let mut node = NodeId { page: pages.header.root, level: pages.header.height() - 1 };
    while node.level > 0 {
        let inner: Inner<'_> = node.read(&pages.space)?;
        let index = inner.route_rank(&mut start)?;
        let child = inner.slot(index)?.child();
        let (first, skipped) =
            if start == 0 { (index, 0) } else { (index + 1, child.count - start) };
        let mut covered = skipped;
        let inside = inner.slots[first..].iter().take_while(|slot| {
            covered += slot.child().count;
            covered <= wanted
        });
        if let run @ 1.. = inside.count() {
            return cut::<InnerSlot>(pages, &path, node, first..first + run);
        }
        wanted = wanted.min(child.count - start);
        path.follow(&inner, index);
        node = NodeId { page: child.page, level: node.level - 1 };
    }
    let len = node.read::<LeafSlot, _>(&pages.space)?.len() as u64;
    ensure(start + wanted <= len, node.page.start(), "as many entries as are counted above")?;
    cut::<LeafSlot>(pages, &path, node, start as usize..(start + wanted) as usize)
}

/// Removes `slots` and all below them from a node that has others. Returns how many entries went.
#[inline]
pub(super) fn cut<T: Slot>(
    pages: &mut Pages<impl Space>,
    path: &Path,
    node: NodeId,
    slots: Range<usize>,
) -> Result<u64> {
    let count = cut_only::<T>(pages, path, node, slots)?;
    settle::<T>(pages, path, node).map(|()| count)
}

/// Like [`cut`], but leaves `node` however empty it has become.
#[inline]
pub(super) fn cut_only<T: Slot>(
    pages: &mut Pages<impl Space>,
    path: &Path,
    node: NodeId,
    slots: Range<usize>,
) -> Result<u64> {
    let read = node.read::<T, _>(&pages.space)?;
    let (count, len) = (total(&read.slots[slots.clone()]), read.len());
    ensure(count > 0 && slots.len() < len, node.page.start(), "the entries counted above")?;
    pages.reserve(spare_pages(pages.header.height()))?;
    path.recount(pages, node.level, -(count as i64))?;
    free_children::<T>(pages, node, slots.clone())?;

    // An inner node's first slot stays, as it has no key, and takes over the first child left.
    let mut cells = slots;
    if cells.start < T::FIRST_KEY {
        let heir = node.read::<T, _>(&pages.space)?.slot(cells.end)?.child();
        node.update_child(&mut pages.space, 0, |_| Some(heir))?;
        cells = 1..cells.end + 1;
    }
    free_chains::<T>(pages, node, cells.clone())?;
    node.remove::<T>(&mut pages.space, cells).map(|()| count)
}

#[inline]
fn free_children<T: Slot>(
    pages: &mut Pages<impl Space>,
    node: NodeId,
    slots: Range<usize>,
) -> Result<()> {
    if T::IS_LEAF {
        return Ok(());
    }
    for index in slots {
        let page = node.read::<T, _>(&pages.space)?.slot(index)?.child().page;
        match node.level - 1 {
            0 => free_subtree::<LeafSlot>(pages, NodeId { page, level: 0 })?,
            level => free_subtree::<InnerSlot>(pages, NodeId { page, level })?,
        }
    }
    Ok(())
}

fn free_subtree<T: Slot>(pages: &mut Pages<impl Space>, node: NodeId) -> Result<()> {
    let len = node.read::<T, _>(&pages.space)?.len();
    free_children::<T>(pages, node, 0..len)?;
    free_chains::<T>(pages, node, 0..len)?;
    pages.free(node.page)
}

#[inline]
fn free_chains<T: Slot>(
    pages: &mut Pages<impl Space>,
    node: NodeId,
    slots: Range<usize>,
) -> Result<()> {
    let (read, mut chains) = (node.read::<T, _>(&pages.space)?, Vec::new());
    for index in slots {
        let cell = read.cell(index)?;
        chains.extend([cell.key.chain, cell.value.chain].into_iter().filter(|c| !c.is_none()));
    }
    chains.into_iter().try_for_each(|chain| chain.free(pages))
}
