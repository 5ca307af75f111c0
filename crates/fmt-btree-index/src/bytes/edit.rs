//! Editing one node in place, with a few small writes and moves: a paged space logs every byte
//! that is written, but only the ends of a move.

use std::cmp::Reverse;
use std::mem::offset_of;
use std::ops::Range;

use fmt_space::{PAGE_BYTES, Result, Space};
use zerocopy::IntoBytes;

use super::image::{Image, size};
use super::layout::{InnerSlot, LeafSlot, NodeHeader, Usage};
use super::node::{Inner, Item, Node};
use super::slot::{Child, Slot, head};
use crate::paged::{PageId, ensure};

/// A node to edit.
#[derive(Clone, Copy)]
pub(super) struct NodeId {
    pub(super) page: PageId,
    pub(super) level: usize,
}

impl NodeId {
    #[inline]
    pub(super) fn read<T: Slot, S: Space>(self, space: &S) -> Result<Node<'_, T>> {
        Node::read(space.view(), self.page, self.level)
    }

    #[inline]
    fn write_usage(self, space: &mut impl Space, usage: Usage) -> Result<()> {
        space.write_as(self.page.at(offset_of!(NodeHeader, usage)), &usage)
    }

    /// Moves the slots in `from` so that they start at slot `to`.
    #[inline]
    fn move_slots<T: Slot>(
        self,
        space: &mut impl Space,
        from: Range<usize>,
        to: usize,
    ) -> Result<()> {
        if from.is_empty() {
            return Ok(());
        }
        let offset = |index| self.page.at(Node::<T>::slot_start(index));
        space.move_bytes(offset(from.start), offset(to), (from.len() * size_of::<T>()) as u64)
    }

    /// Makes `item` slot `index`, or returns `false` if the node has no room for it.
    #[inline]
    pub(super) fn try_insert<T: Slot>(
        self,
        space: &mut impl Space,
        index: usize,
        item: Item<'_>,
    ) -> Result<bool> {
        let node = self.read::<T, _>(space)?;
        let (len, mut usage, (gap, dead)) = (node.len(), node.header.usage, node.gap_and_dead()?);
        ensure(index <= len, self.page.start(), "a node that only one link leads to")?;
        if item.size::<T>() > gap + dead {
            return Ok(false);
        }
        let key = item.key().local;
        if len == T::FIRST_KEY || !key.starts_with(node.prefix()?) {
            return self.rebuild_with::<T>(space, index, &[item]).map(|()| true);
        }
        let head = head(key, node.header.prefix_len.into());
        if item.size::<T>() > gap {
            usage = self.compact::<T>(space)?;
        }
        usage.heap -= item.cell.len() as u16;
        usage.slots += 1;
        let cell = usage.heap.get().into();
        space.write(self.page.at(cell), item.cell)?;
        self.move_slots::<T>(space, index..len, index + 1)?;
        let slot = T::new(head, cell, item.child);
        space.write_as(self.page.at(Node::<T>::slot_start(index)), &slot)?;
        self.write_usage(space, usage).map(|()| true)
    }

    /// Makes `items` the slots of a leaf from `index` on. They are in order, and it has room for them.
    pub(super) fn insert_run(
        self,
        space: &mut impl Space,
        index: usize,
        items: &[Item<'_>],
    ) -> Result<()> {
        let leaf = self.read::<LeafSlot, _>(space)?;
        let (len, mut usage, prefix) = (leaf.len(), leaf.header.usage, leaf.prefix()?);
        ensure(index <= len, self.page.start(), "a node that only one link leads to")?;
        if !items.iter().all(|item| item.key().local.starts_with(prefix)) {
            return self.rebuild_with::<LeafSlot>(space, index, items);
        }
        let prefix_len = prefix.len();
        if size::<LeafSlot>(items) > leaf.gap_and_dead()?.0 {
            usage = self.compact::<LeafSlot>(space)?;
        }
        // The cells go from the end down, as those of single inserts do.
        let (top, mut cells) = (usize::from(usage.heap.get()), [0; PAGE_BYTES]);
        let mut slots = Vec::with_capacity(items.len());
        for item in items {
            usage.heap -= item.cell.len() as u16;
            let cell = usage.heap.get().into();
            cells[cell..][..item.cell.len()].copy_from_slice(item.cell);
            slots.push(LeafSlot::new(head(item.key().local, prefix_len), cell, item.child));
        }
        usage.slots += items.len() as u16;
        let heap = usage.heap.get().into();
        space.write(self.page.at(heap), &cells[heap..top])?;
        self.move_slots::<LeafSlot>(space, index..len, index + items.len())?;
        space.write(self.page.at(Node::<LeafSlot>::slot_start(index)), slots.as_bytes())?;
        self.write_usage(space, usage)
    }

    /// Inserts a key that shortens the common prefix, and so changes every head.
    #[inline(never)]
    fn rebuild_with<T: Slot>(
        self,
        space: &mut impl Space,
        index: usize,
        new: &[Item<'_>],
    ) -> Result<()> {
        let (mut items, mut image) = (Vec::new(), Image::new());
        self.read::<T, _>(space)?.collect(&mut items)?;
        items.splice(index..index, new.iter().copied());
        image.fill::<T>(self.page, self.level, &items)?;
        image.write(space, self.page)
    }

    /// Slides the cells to the end of the node, with one move for each run between dead bytes.
    /// Returns the new usage, which is the caller's to write.
    #[inline(never)]
    fn compact<T: Slot>(self, space: &mut impl Space) -> Result<Usage> {
        let node = self.read::<T, _>(space)?;
        let (mut slots, mut usage) = (node.slots.to_vec(), node.header.usage);
        let extents = (0..node.len()).map(|index| Ok((node.extent(index)?, index)));
        let mut cells = extents.collect::<Result<Vec<_>>>()?;
        cells.sort_unstable_by_key(|(extent, _)| Reverse(extent.start));
        ensure_tiled(self.page, usage, cells.iter().map(|(extent, _)| extent))?;

        let mut heap = PAGE_BYTES;
        for run in cells.chunk_by(|(above, _), (below, _)| above.start == below.end) {
            let (start, end) = (run[run.len() - 1].0.start, run[0].0.end);
            let shift = heap - end;
            heap = start + shift;
            if shift > 0 {
                space.move_bytes(self.page.at(start), self.page.at(heap), (end - start) as u64)?;
            }
            for (extent, index) in run {
                let slot = &mut slots[*index];
                *slot = T::new(slot.head(), extent.start + shift, slot.child());
            }
        }
        space.write(self.page.at(Node::<T>::slot_start(0)), slots.as_bytes())?;
        (usage.heap, usage.dead) = ((heap as u16).into(), 0.into());
        Ok(usage)
    }

    /// Removes some of the slots, but not all. Their overflow pages are the caller's to free.
    #[inline]
    pub(super) fn remove<T: Slot>(self, space: &mut impl Space, slots: Range<usize>) -> Result<()> {
        let node = self.read::<T, _>(space)?;
        let (len, mut usage) = (node.len(), node.header.usage);
        let (mut heap, mut dead) = (usize::from(usage.heap.get()), usize::from(usage.dead.get()));
        for index in slots.clone() {
            let extent = node.extent(index)?;
            if extent.start == heap {
                heap = extent.end;
            } else {
                dead += extent.len();
            }
        }
        ensure(heap + dead <= PAGE_BYTES, self.page.start(), "cells that do not overlap")?;
        (usage.heap, usage.dead) = ((heap as u16).into(), (dead as u16).into());
        usage.slots -= slots.len() as u16;
        self.move_slots::<T>(space, slots.end..len, slots.start)?;
        self.write_usage(space, usage)
    }

    /// Counts `bytes` that a cell gave up at its end.
    pub(super) fn add_dead<T: Slot>(self, space: &mut impl Space, bytes: usize) -> Result<()> {
        let node = self.read::<T, _>(space)?;
        let (mut usage, (_, dead)) = (node.header.usage, node.gap_and_dead()?);
        usage.dead = ((dead + bytes) as u16).into();
        self.write_usage(space, usage)
    }

    /// Changes the child in slot `index` of an inner node.
    #[inline]
    pub(super) fn update_child(
        self,
        space: &mut impl Space,
        index: usize,
        update: impl FnOnce(Child) -> Option<Child>,
    ) -> Result<()> {
        let node: Inner<'_> = self.read(space)?;
        let (old, offset) = (node.slot(index)?, node.slot_offset(index));
        let child = update(old.child()).ok_or_else(|| node.damage("a count of every entry"))?;
        let slot = InnerSlot::new(old.head(), old.cell(), child);
        space.write_as(offset, &slot)
    }
}

/// Fails unless the cells, given from the end of the node down, and the dead bytes cover the heap.
pub(super) fn ensure_tiled<'e>(
    page: PageId,
    usage: Usage,
    extents: impl Iterator<Item = &'e Range<usize>>,
) -> Result<()> {
    let (mut floor, mut covered) = (PAGE_BYTES, usize::from(usage.dead.get()));
    for extent in extents {
        ensure(extent.end <= floor, page.start(), "cells that do not overlap")?;
        floor = extent.start;
        covered += extent.len();
    }
    let heap = usize::from(usage.heap.get());
    let tiled = heap <= floor && heap + covered == PAGE_BYTES;
    ensure(tiled, page.start(), "cells and dead bytes that add up to the heap")
}
