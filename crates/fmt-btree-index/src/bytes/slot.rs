//! The fixed-size parts of a node: its header, and the slots that follow it in key order.
//!
//! A slot carries the *head* of its key: the four bytes after the node's common prefix, padded
//! with zeros, as a number. Keys with different heads order as their heads do, so a search reads
//! cells only to break a tie. An inner slot also carries its child, so that a descent and a rank
//! usually read no cell at all.

use fmt_space::PAGE_BYTES;
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::paged::{LONG_KEY_LOCAL_BYTES, PageId};

pub(super) const NODE_MARK: u8 = b'N';
pub(super) const HEADER_BYTES: usize = size_of::<NodeHeader>();
/// The bytes of a node that slots and cells share.
pub(super) const CAPACITY: usize = PAGE_BYTES - HEADER_BYTES;
/// Two cells of this size fit a leaf, so one split always makes room.
pub(super) const MAX_CELL_BYTES: usize = CAPACITY / 2 - size_of::<LeafSlot>();
/// Keeps every head within the local bytes of its key.
pub(super) const MAX_PREFIX_BYTES: usize = LONG_KEY_LOCAL_BYTES - 4;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct NodeHeader {
    pub(super) mark: u8,
    pub(super) level: u8,
    pub(super) usage: Usage,
    /// A length of prefix that all the node's keys share; not always the longest.
    pub(super) prefix_len: u8,
    /// The start of that prefix. A longer one is read from the first key.
    pub(super) prefix: [u8; 23],
}

/// What every edit changes, together so that it is one write.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Usage {
    pub(super) slots: U16,
    /// Where the cells start. They grow down from the end of the node.
    pub(super) heap: U16,
    /// The bytes from there on that are in no cell.
    pub(super) dead: U16,
}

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

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct LeafSlot {
    head: U32,
    cell: U16,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct InnerSlot {
    key: LeafSlot,
    page: PageId,
    count_low: U32,
    count_high: U16,
}

const _: () = assert!(HEADER_BYTES == 32);
const _: () = assert!(size_of::<LeafSlot>() == 6 && size_of::<InnerSlot>() == 16);
// A route names a child in one byte.
const _: () = assert!(CAPACITY / size_of::<InnerSlot>() <= u8::MAX as usize);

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
