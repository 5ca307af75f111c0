//! The structure check of an ordered tree.

use std::borrow::Cow;
use std::cmp::Reverse;

use fmt_space::{Offset, Result, SpaceRef};

use super::edit::ensure_tiled;
use super::layout::{InnerSlot, LeafSlot, MAX_CELL_BYTES, MAX_PREFIX_BYTES};
use super::node::Node;
use super::slot::{Slot, head};
use crate::paged::{Census, Header, PageId, ensure};

/// An in-order walk, which meets keys and separators as one ascending sequence.
struct Walk<'a, R> {
    view: R,
    census: Census,
    previous: Option<Cow<'a, [u8]>>,
    /// A key may equal the separator before it.
    after_separator: bool,
}

pub(super) fn check<'a>(view: impl SpaceRef<'a>, header: Header) -> Result<()> {
    let census = Census::new(header);
    let mut walk = Walk { view, census, previous: None, after_separator: false };
    if let Some(level) = header.height().checked_sub(1) {
        let counted = walk.subtree(header.root, level)? == header.len.get();
        ensure(counted, Offset::ZERO, "a length that counts every entry")?;
    }
    header.ensure_plain(view)?;
    walk.census.finish(view)
}

impl<'a, R: SpaceRef<'a>> Walk<'a, R> {
    /// Returns the number of entries.
    fn subtree(&mut self, page: PageId, level: usize) -> Result<u64> {
        self.census.claim(page)?;
        if level == 0 {
            self.node::<LeafSlot>(page, 0)
        } else {
            self.node::<InnerSlot>(page, level)
        }
    }

    fn node<T: Slot>(&mut self, page: PageId, level: usize) -> Result<u64> {
        let node = Node::<T>::read(self.view, page, level)?;
        check_layout(&node)?;
        let mut entries = 0;
        for (index, slot) in node.slots.iter().enumerate() {
            if index >= T::FIRST_KEY {
                self.cell(&node, index)?;
            }
            let child = slot.child();
            if !T::IS_LEAF {
                let counted = self.subtree(child.page, level - 1)? == child.count;
                ensure(counted, node.slot_offset(index), "the number of entries in the child")?;
            }
            entries += child.count;
        }
        Ok(entries)
    }

    fn cell<T: Slot>(&mut self, node: &Node<'a, T>, index: usize) -> Result<()> {
        let (cell, prefix, at) = (node.cell(index)?, node.prefix()?, node.slot_offset(index));
        ensure(cell.key.is_key(), at, "a key that overflows only if it is long")?;
        cell.key.chain.claim(self.view, &mut self.census)?;
        cell.value.chain.claim(self.view, &mut self.census)?;

        let key = cell.key.read(self.view)?;
        ensure(key.starts_with(prefix), at, "a key with its node's prefix")?;
        ensure(node.slot(index)?.head() == head(&key, prefix.len()), at, "the head of the key")?;
        let may_equal = T::IS_LEAF && self.after_separator;
        let ascends = self.previous.as_ref().is_none_or(|p| *p < key || may_equal && *p == key);
        ensure(ascends, at, "keys in ascending order")?;
        (self.previous, self.after_separator) = (Some(key), !T::IS_LEAF);
        Ok(())
    }
}

fn check_layout<T: Slot>(node: &Node<'_, T>) -> Result<()> {
    let at = node.id.start();
    ensure(node.len() >= T::MIN_SLOTS, at, "an inner node with two children")?;
    ensure(T::IS_LEAF || node.key(0)?.len() == 0, at, "a first slot without a key")?;
    let prefix = node.prefix()?;
    let copied = prefix.iter().zip(&node.header.prefix).all(|(byte, stored)| byte == stored);
    ensure(copied && prefix.len() <= MAX_PREFIX_BYTES, at, "the prefix of the node's keys")?;
    node.gap_and_dead()?;
    let mut extents =
        (0..node.len()).map(|index| node.extent(index)).collect::<Result<Vec<_>>>()?;
    let small = extents.iter().all(|extent| extent.len() <= MAX_CELL_BYTES);
    ensure(small, at, "cells of at most half a node")?;
    extents.sort_unstable_by_key(|extent| Reverse(extent.start));
    ensure_tiled(node.id, node.header.usage, extents.iter())
}
