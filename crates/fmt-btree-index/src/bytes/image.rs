//! Building a whole node in memory, for the edits that cannot be made in place.

use fmt_space::{PAGE_BYTES, Result, Space};
use zerocopy::IntoBytes;

use super::layout::{CAPACITY, HEADER_BYTES, MAX_PREFIX_BYTES, NODE_MARK, NodeHeader, Usage};
use super::node::{Item, Node};
use super::slot::{Child, Slot, head, shared_len};
use crate::paged::{PageId, ensure};

pub(super) struct Image {
    bytes: [u8; PAGE_BYTES],
    slots_end: usize,
    heap: usize,
    count: u64,
}

impl Image {
    #[inline]
    pub(super) fn new() -> Self {
        Self { bytes: [0; PAGE_BYTES], slots_end: 0, heap: PAGE_BYTES, count: 0 }
    }

    /// Lays out `items`, which came from the node `source`, under their longest common prefix.
    pub(super) fn fill<T: Slot>(
        &mut self,
        source: PageId,
        level: usize,
        items: &[Item<'_>],
    ) -> Result<()> {
        ensure(size::<T>(items) <= CAPACITY, source.start(), "cells that fit their node")?;
        let prefix = match items.get(T::FIRST_KEY..).unwrap_or_default() {
            [] => &[][..],
            keyed @ [first, ..] => {
                let (first, last) = (first.key().local, keyed[keyed.len() - 1].key().local);
                &first[..shared_len(first, last).min(MAX_PREFIX_BYTES)]
            }
        };
        self.slots_end = Node::<T>::slot_start(items.len());
        self.heap = PAGE_BYTES - items.iter().map(|item| item.cell.len()).sum::<usize>();
        self.count = items.iter().map(|item| item.child.count).sum();

        // Cells go in key order, which is the order that a scan reads them in.
        let mut cell = self.heap;
        for (index, item) in items.iter().enumerate() {
            let slot = T::new(head(item.key().local, prefix.len()), cell, item.child);
            self.put(Node::<T>::slot_start(index), slot.as_bytes());
            self.put(cell, item.cell);
            cell += item.cell.len();
        }
        let (slots, heap) = ((items.len() as u16).into(), (self.heap as u16).into());
        let mut header = NodeHeader {
            mark: NODE_MARK,
            level: level as u8,
            usage: Usage { slots, heap, dead: 0.into() },
            prefix_len: prefix.len() as u8,
            prefix: [0; _],
        };
        header.prefix.iter_mut().zip(prefix).for_each(|(stored, byte)| *stored = *byte);
        self.bytes[..HEADER_BYTES].copy_from_slice(header.as_bytes());
        Ok(())
    }

    #[inline]
    fn put(&mut self, start: usize, bytes: &[u8]) {
        self.bytes[start..start + bytes.len()].copy_from_slice(bytes);
    }

    /// The node as a child, once it is at `page`.
    pub(super) fn as_child(&self, page: PageId) -> Child {
        Child { page, count: self.count }
    }

    /// Writes all but the gap, whose bytes mean nothing.
    pub(super) fn write(&self, space: &mut impl Space, page: PageId) -> Result<()> {
        space.write(page.start(), &self.bytes[..self.slots_end])?;
        space.write(page.at(self.heap), &self.bytes[self.heap..])
    }
}

/// The bytes that `items` take in a node.
pub(super) fn size<T: Slot>(items: &[Item<'_>]) -> usize {
    items.iter().map(|item| item.size::<T>()).sum()
}

/// Makes `page` a node that holds `items`.
pub(super) fn write_node<T: Slot>(
    space: &mut impl Space,
    page: PageId,
    level: usize,
    items: &[Item<'_>],
) -> Result<()> {
    let mut image = Image::new();
    image.fill::<T>(page, level, items)?;
    image.write(space, page)
}
