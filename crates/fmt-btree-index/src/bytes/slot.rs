//! One way to read and make the slots of leaves and of inner nodes.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::layout::{InnerSlot, LeafSlot};
use crate::paged::PageId;

/// A subtree, and the number of entries in it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Child {
    pub(super) page: PageId,
    pub(super) count: u64,
}

impl Child {
    /// What stands for the child in a leaf, where a slot is one entry.
    pub(super) const ENTRY: Self = Self { page: PageId::NONE, count: 1 };
}

pub(super) trait Slot:
    Copy + FromBytes + IntoBytes + Immutable + KnownLayout + Unaligned + 'static
{
    const IS_LEAF: bool;
    /// The first slot that has a key.
    const FIRST_KEY: usize = if Self::IS_LEAF { 0 } else { 1 };
    /// The fewest slots in a node.
    const MIN_SLOTS: usize = Self::FIRST_KEY + 1;

    fn new(head: u32, cell: usize, child: Child) -> Self;
    fn head(&self) -> u32;
    /// Where in the node the cell starts.
    fn cell(&self) -> usize;
    fn child(&self) -> Child;
}

impl Slot for LeafSlot {
    const IS_LEAF: bool = true;

    #[inline]
    fn new(head: u32, cell: usize, _: Child) -> Self {
        Self { head: head.into(), cell: (cell as u16).into() }
    }

    #[inline]
    fn head(&self) -> u32 {
        self.head.get()
    }

    #[inline]
    fn cell(&self) -> usize {
        self.cell.get().into()
    }

    #[inline]
    fn child(&self) -> Child {
        Child::ENTRY
    }
}

impl Slot for InnerSlot {
    const IS_LEAF: bool = false;

    #[inline]
    fn new(head: u32, cell: usize, child: Child) -> Self {
        Self {
            key: LeafSlot::new(head, cell, child),
            page: child.page,
            count_low: (child.count as u32).into(),
            count_high: ((child.count >> 32) as u16).into(),
        }
    }

    #[inline]
    fn head(&self) -> u32 {
        self.key.head()
    }

    #[inline]
    fn cell(&self) -> usize {
        self.key.cell()
    }

    #[inline]
    fn child(&self) -> Child {
        let count = u64::from(self.count_high.get()) << 32 | u64::from(self.count_low.get());
        Child { page: self.page, count }
    }
}

/// The number of entries below `slots`.
#[inline]
pub(super) fn total(slots: &[impl Slot]) -> u64 {
    slots.iter().map(|slot| slot.child().count).sum()
}

/// The head of `key` in a node whose prefix has `prefix_len` bytes.
#[inline]
pub(super) fn head(key: &[u8], prefix_len: usize) -> u32 {
    u32::from_be_bytes(match *key.get(prefix_len..).unwrap_or_default() {
        [a, b, c, d, ..] => [a, b, c, d],
        [a, b, c] => [a, b, c, 0],
        [a, b] => [a, b, 0, 0],
        [a] => [a, 0, 0, 0],
        [] => [0; 4],
    })
}

/// The length of the longest prefix of both.
pub(super) fn shared_len(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}
