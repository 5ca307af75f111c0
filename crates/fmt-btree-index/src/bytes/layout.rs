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

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct LeafSlot {
    pub(super) head: U32,
    pub(super) cell: U16,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct InnerSlot {
    pub(super) key: LeafSlot,
    pub(super) page: PageId,
    pub(super) count_low: U32,
    pub(super) count_high: U16,
}

const _: () = assert!(HEADER_BYTES == 32);
const _: () = assert!(size_of::<LeafSlot>() == 6 && size_of::<InnerSlot>() == 16);
// A route names a child in one byte.
const _: () = assert!(CAPACITY / size_of::<InnerSlot>() <= u8::MAX as usize);
