//! The layout of a large list, in three spaces.
//!
//! The first space is an array of pages that form a counted B-tree. Its inner nodes are the
//! *directory*, with the root at page 0. Each link of a node counts the elements under it, so a
//! position is found in O(log n). The nodes of level 1 link to the leaves, called *segments*. A
//! segment is one page that holds an `fmt-list` of *cells*, one for each element. A cell is either
//! the byte [`SHORT`] followed by the element, or a [`LongCell`] that refers to a long element.
//!
//! The second space is an ordered tree of the long elements, keyed by their big-endian ids. The
//! third is a stack of the numbers of free pages. Each of these two spaces is empty while it has
//! nothing to hold.

use fmt_space::{Offset, PAGE_BYTES};
use kist_pager::SpaceId;
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, big_endian};

/// The longest element that is kept in its segment, so that a segment holds at least four.
pub(crate) const SHORT_BYTES: usize = 1000;
pub(crate) const SHORT: u8 = 0;
pub(crate) const LONG: u8 = 1;

pub(crate) const NODE_LINKS: usize = (PAGE_BYTES - size_of::<NodeHead>()) / size_of::<Link>();
/// The highest level that a root may have. A level is added only when the root splits, so no real
/// list comes near this.
pub(crate) const MAX_LEVEL: u16 = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct ListSpaces {
    pub(super) pages: SpaceId,
    pub(super) long: SpaceId,
    pub(super) free: SpaceId,
}

impl From<[SpaceId; 3]> for ListSpaces {
    fn from([pages, long, free]: [SpaceId; 3]) -> Self {
        Self { pages, long, free }
    }
}

/// The number of a page within the list's first space.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(transparent)]
pub(crate) struct PageIndex(pub(super) U32);

impl PageIndex {
    pub(super) const ROOT: Self = Self(U32::ZERO);

    #[inline]
    pub(super) fn start(self) -> Offset {
        Offset::new(u64::from(self.0.get()) * PAGE_BYTES as u64)
    }

    /// The offset of link `index` of the node in this page.
    #[inline]
    pub(super) fn link_at(self, index: usize) -> Offset {
        self.start() + (size_of::<NodeHead>() + index * size_of::<Link>()) as u64
    }
}

/// The header of a directory node.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct NodeHead {
    /// How many links follow.
    pub(crate) links: U16,
    pub(crate) level: U16,
    /// The length of the list if this node is the root, and otherwise 0.
    pub(crate) len: U64,
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Link {
    pub(crate) page: PageIndex,
    /// The number of elements under `page`, which is never 0.
    pub(crate) count: U64,
}

/// The cell of an element that is too long for a segment, and lies in the tree of long elements.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct LongCell {
    /// Always [`LONG`].
    pub(crate) tag: u8,
    pub(crate) id: big_endian::U64,
    pub(crate) len: U32,
}

const _: () = assert!(size_of::<NodeHead>() == 12 && size_of::<Link>() == 12);
const _: () = assert!(size_of::<LongCell>() == 13 && NODE_LINKS == 340);

pub(super) enum ListCell<'a> {
    Short(&'a [u8]),
    Long(LongCell),
}

impl<'a> ListCell<'a> {
    #[inline]
    pub(super) fn parse(bytes: &'a [u8]) -> crate::model::error::Result<Self> {
        match (bytes, LongCell::read_from_bytes(bytes)) {
            ([SHORT, element @ ..], _) if element.len() <= SHORT_BYTES => Ok(Self::Short(element)),
            ([LONG, ..], Ok(cell)) => Ok(Self::Long(cell)),
            _ => Err(crate::model::error::Error::corrupt("the cell of a list element")),
        }
    }
}
