//! The layout of a large list, in three spaces.
//!
//! The first is an array of pages. Page 0 is the root of a directory, whose nodes count the elements
//! under each link. A node of level 1 links to segments: pages that each hold an `fmt-list` of
//! cells. A cell is [`SHORT`] and an element, or a [`LongCell`].
//!
//! The second is an ordered tree of the long elements, by their big-endian id. The third is a stack
//! of the numbers of free pages. Each of these two is empty while it has nothing to hold.

use fmt_space::{Offset, PAGE_BYTES};
use kist_pager::SpaceId;
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, big_endian};

/// The longest element that is kept in its segment, so that a segment holds at least four.
pub(crate) const SHORT_BYTES: usize = 1000;
pub(crate) const SHORT: u8 = 0;
pub(crate) const LONG: u8 = 1;

pub(crate) const NODE_LINKS: usize = (PAGE_BYTES - size_of::<NodeHead>()) / size_of::<Link>();
/// A level is added only when the one below has split its nodes, so no list comes near this.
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

    /// Where link `index` of this node is.
    #[inline]
    pub(super) fn link_at(self, index: usize) -> Offset {
        self.start() + (size_of::<NodeHead>() + index * size_of::<Link>()) as u64
    }
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct NodeHead {
    /// How many links follow.
    pub(crate) links: U16,
    pub(crate) level: U16,
    /// In the root, the length of the list. Elsewhere 0.
    pub(crate) len: U64,
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Link {
    pub(crate) page: PageIndex,
    /// The elements under that page; never 0.
    pub(crate) count: U64,
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct LongCell {
    /// [`LONG`].
    pub(crate) tag: u8,
    pub(crate) id: big_endian::U64,
    pub(crate) len: U32,
}

const _: () = assert!(size_of::<NodeHead>() == 12 && size_of::<Link>() == 12);
const _: () = assert!(size_of::<LongCell>() == 13 && NODE_LINKS == 340);

pub(super) enum Cell<'a> {
    Short(&'a [u8]),
    Long(LongCell),
}

impl<'a> Cell<'a> {
    #[inline]
    pub(super) fn parse(bytes: &'a [u8]) -> crate::model::error::Result<Self> {
        match (bytes, LongCell::read_from_bytes(bytes)) {
            ([SHORT, element @ ..], _) if element.len() <= SHORT_BYTES => Ok(Self::Short(element)),
            ([LONG, ..], Ok(cell)) => Ok(Self::Long(cell)),
            _ => Err(crate::model::error::Error::corrupt("the cell of a list element")),
        }
    }
}
