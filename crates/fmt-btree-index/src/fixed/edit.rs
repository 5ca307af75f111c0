//! Editing one node. Slots are shifted by moves and cleared by discards, of which a paged space
//! logs only the ends.
//!
//! A *slot* is a key with the pointer that comes and goes with it: in a leaf the one before it, and
//! in an inner node the one after it. So an inner node is its first child followed by slots.

use std::marker::PhantomData;
use std::mem::offset_of;
use std::ops::Range;

use fmt_space::{Offset, Result, Space, SpaceRef};
use zerocopy::little_endian::U64;

use super::layout::{POINTER_BYTES, Shape, TAIL_START, Tail};
use super::node::{Node, shape};
use crate::index::Number;
use crate::paged::{PageId, Pages, ensure};

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) key: u64,
    pub(super) pointer: u64,
}

/// A node to edit. It borrows nothing, and keeps its own length up to date.
#[derive(Clone, Copy)]
pub(super) struct NodeMut<K> {
    pub(super) page: PageId,
    pub(super) level: usize,
    pub(super) len: usize,
    keys: PhantomData<K>,
}

impl<K: Number> NodeMut<K> {
    pub(super) const SHAPE: Shape = shape::<K>();
    pub(super) const KEY_BYTES: usize = size_of::<K>();

    #[inline]
    pub(super) fn of(node: &Node<'_, K>, level: usize) -> Self {
        Self { page: node.page, level, len: node.len(level), keys: PhantomData }
    }

    pub(super) fn read<'a>(view: impl SpaceRef<'a>, page: PageId, level: usize) -> Result<Self> {
        Ok(Self::of(&Node::read(view, page)?, level))
    }

    pub(super) fn allocate(pages: &mut Pages<impl Space>, level: usize) -> Result<Self> {
        Ok(Self { page: pages.allocate_zeroed()?, level, len: 0, keys: PhantomData })
    }

    #[inline]
    pub(super) fn is_leaf(&self) -> bool {
        self.level == 0
    }

    #[inline]
    pub(super) fn room(&self) -> usize {
        Self::SHAPE.capacity - self.len
    }

    /// Whether it has too few keys to be other than the root.
    #[inline]
    pub(super) fn is_underfull(&self) -> bool {
        self.len < if self.is_leaf() { Self::SHAPE.min_leaf } else { Self::SHAPE.min_inner }
    }

    /// What other nodes hold to lead to this one.
    pub(super) fn link(&self) -> u64 {
        self.page.start().get()
    }

    #[inline]
    pub(super) fn bytes(slots: usize) -> u64 {
        (slots * Self::SHAPE.pair_bytes) as u64
    }

    #[inline]
    pub(super) fn pointer_at(&self, index: usize) -> Offset {
        self.page.start() + Self::bytes(index)
    }

    #[inline]
    pub(super) fn slot_at(&self, index: usize) -> Offset {
        self.pointer_at(index) + if self.is_leaf() { 0 } else { POINTER_BYTES as u64 }
    }

    /// Where the used bytes end.
    #[inline]
    pub(super) fn end(&self) -> Offset {
        self.slot_at(self.len)
    }

    /// Reads a key, also while the node is half built.
    pub(super) fn key<'a>(&self, view: impl SpaceRef<'a>, index: usize) -> Result<u64> {
        let mut bits = [0; 8];
        let at = self.pointer_at(index) + POINTER_BYTES as u64;
        view.read_into(at, &mut bits[..Self::KEY_BYTES])?;
        Ok(K::bits_to_ordinal(u64::from_le_bytes(bits)))
    }

    pub(super) fn set_key(&self, space: &mut impl Space, index: usize, key: u64) -> Result<()> {
        let at = self.pointer_at(index) + POINTER_BYTES as u64;
        space.write(at, &K::from_ordinal(key).bits().to_le_bytes()[..Self::KEY_BYTES])
    }

    #[inline]
    pub(super) fn set_pointer(&self, space: &mut impl Space, index: usize, to: u64) -> Result<()> {
        space.write_as(self.pointer_at(index), &U64::new(to))
    }

    #[inline]
    pub(super) fn insert(&mut self, space: &mut impl Space, index: usize, new: Slot) -> Result<()> {
        let fits = index <= self.len && self.room() > 0;
        ensure(fits, self.page.start(), "a node whose used slots come first")?;
        move_range(space, self.slot_at(index)..self.end(), self.slot_at(index + 1))?;
        self.len += 1;
        let (key, pointer) = (K::from_ordinal(new.key).bits(), new.pointer);
        let (key, pointer) = (u128::from(key), u128::from(pointer));
        let slot = if self.is_leaf() {
            key << 64 | pointer
        } else {
            pointer << (8 * Self::KEY_BYTES) | key
        };
        space.write(self.slot_at(index), &slot.to_le_bytes()[..Self::SHAPE.pair_bytes])
    }

    #[inline]
    pub(super) fn remove(&mut self, space: &mut impl Space, index: usize) -> Result<()> {
        ensure(index < self.len, self.page.start(), "a node whose used slots come first")?;
        move_range(space, self.slot_at(index + 1)..self.end(), self.slot_at(index))?;
        self.drop_last(space, 1)
    }

    /// Drops the first `count` pointers and keys.
    pub(super) fn drop_first(&mut self, space: &mut impl Space, count: usize) -> Result<()> {
        move_range(space, self.pointer_at(count)..self.end(), self.page.start())?;
        self.drop_last(space, count)
    }

    #[inline]
    pub(super) fn drop_last(&mut self, space: &mut impl Space, count: usize) -> Result<()> {
        self.len -= count;
        space.discard(self.end(), Self::bytes(count))
    }

    /// Makes the node at `next` follow this one on its level.
    pub(super) fn link_to(&self, pages: &mut Pages<impl Space>, next: u64) -> Result<()> {
        if self.is_leaf() && next != 0 {
            let next = pages.header.page_at(next, self.page)?;
            let previous_at = next.at(TAIL_START + offset_of!(Tail, spare));
            pages.space.write_as(previous_at, &U64::new(self.link()))?;
        }
        pages.space.write_as(self.page.at(TAIL_START + offset_of!(Tail, next)), &U64::new(next))
    }

    pub(super) fn next<'a>(&self, view: impl SpaceRef<'a>) -> Result<u64> {
        Ok(view.read_as::<Tail>(self.page.at(TAIL_START))?.next.get())
    }
}

#[inline]
pub(super) fn move_range(space: &mut impl Space, from: Range<Offset>, to: Offset) -> Result<()> {
    match from.end - from.start {
        0 => Ok(()),
        len => space.move_bytes(from.start, to, len),
    }
}
