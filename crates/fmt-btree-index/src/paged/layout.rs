//! What every tree stores besides its nodes: the header, the free list, and long strings.
//!
//! The space is a run of 4,096-byte pages, and page 0 starts with the [`Header`].

use fmt_space::PAGE_BYTES;
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::mark::Mark;

/// The most bytes in one key or one value: 1 GiB.
pub const MAX_BYTES: usize = 1 << 30;
/// Inner nodes have two children or more, so 2³² pages cannot make a higher tree.
pub(crate) const MAX_HEIGHT: usize = 32;

/// The number of a page. Page 0 is the header's, so 0 also means "none".
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    FromBytes,
    IntoBytes,
    Immutable,
    KnownLayout,
    Unaligned,
)]
#[repr(transparent)]
pub(crate) struct PageId(pub(super) U32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Header {
    pub(super) mark: Mark,
    /// The number of entries.
    pub(crate) len: U64,
    /// None exactly when the height is 0.
    pub(crate) root: PageId,
    /// The number of levels, leaves included.
    pub(crate) height: U32,
    /// The pages in use or free, this one included. The space may be longer.
    pub(crate) pages: U32,
    /// The first page of the free list.
    pub(crate) trunk: PageId,
    /// The free pages, trunks included.
    pub(crate) free: U32,
    /// The seed of the hash in the hashed layout, and 0 elsewhere.
    pub(crate) seed: U64,
}

pub(super) const TRUNK_MARK: [u8; 2] = *b"FR";
pub(super) const TRUNK_CAPACITY: usize = (PAGE_BYTES - size_of::<Trunk>()) / size_of::<PageId>();

/// The start of a page of the free list. The numbers of `count` free pages follow it.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Trunk {
    pub(super) mark: [u8; 2],
    pub(super) count: U16,
    pub(super) next: PageId,
}

/// A stored string is its local length in this many bytes, then a [`Chain`] if that length has the
/// [`OVERFLOWS`] bit, then the local bytes.
pub(super) const LENGTH_BYTES: usize = 2;
pub(super) const OVERFLOWS: u16 = 1 << 15;
/// An overflow page is the next page's number, then a piece of the string.
pub(super) const LINK_BYTES: usize = size_of::<PageId>();
pub(super) const PIECE_BYTES: usize = PAGE_BYTES - LINK_BYTES;
/// The longest ordered key that is wholly local. Five of them fit an inner node.
pub(crate) const SHORT_KEY_BYTES: usize = 768;
/// What stays local of a longer key: enough to settle most comparisons.
pub(crate) const LONG_KEY_LOCAL_BYTES: usize = 256;

/// The part of a string that lies in overflow pages.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Chain {
    pub(super) len: U32,
    pub(super) first: PageId,
}

const _: () = assert!(size_of::<Header>() == 44);
const _: () = assert!(size_of::<Trunk>() == 8 && TRUNK_CAPACITY == 1022);
const _: () = assert!(size_of::<Chain>() == 8 && PIECE_BYTES == 4092);
