//! The nodes of the 32-bit and 64-bit trees: [`Pair`]s, then a [`Tail`].
//!
//! A node has no header. Its used pointers are those before the first null one, and all else before
//! the tail is zeros. In a leaf, a pair is an entry. In an inner node, a pointer is the offset of a
//! child and there is one more than there are keys; a key is above all keys of the child before it,
//! and at most the lowest of the child after it.

use fmt_space::PAGE_BYTES;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub(super) const POINTER_BYTES: usize = size_of::<U64>();
pub(super) const TAIL_START: usize = PAGE_BYTES - size_of::<Tail>();

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Pair<Bits> {
    pub(super) pointer: U64,
    /// Two's complement or IEEE 754, and never NaN or −0.
    pub(super) key: Bits,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Tail {
    /// The last child of a full inner node. In a leaf, the offset of the previous leaf.
    pub(super) spare: U64,
    /// The offset of the next node of the same level.
    pub(super) next: U64,
}

/// All that differs between the two trees.
pub(super) struct Shape {
    pub(super) pair_bytes: usize,
    /// The most keys in a node.
    pub(super) capacity: usize,
    /// The fewest keys in a leaf and in an inner node, unless it is the root.
    pub(super) min_leaf: usize,
    pub(super) min_inner: usize,
}

pub(super) const NARROW: Shape =
    Shape { pair_bytes: size_of::<Pair<U32>>(), capacity: 340, min_leaf: 170, min_inner: 170 };
pub(super) const WIDE: Shape =
    Shape { pair_bytes: size_of::<Pair<U64>>(), capacity: 255, min_leaf: 128, min_inner: 127 };

const _: () = assert!(size_of::<Tail>() == 16 && TAIL_START == 4080);
const _: () = assert!(NARROW.pair_bytes == 12 && NARROW.capacity * 12 == TAIL_START);
const _: () = assert!(WIDE.pair_bytes == 16 && WIDE.capacity * 16 == TAIL_START);
