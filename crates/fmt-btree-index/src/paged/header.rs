//! The header at the start of page 0, and page numbers.
//!
//! A header that [`Header::read`] returns has its pages inside the space, a height that fits a
//! path, and a length that those pages could hold. That bounds every loop over the tree.

use fmt_space::{Error, ErrorKind, Offset, PAGE_BYTES, Result, SpaceRef};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::ensure;
use crate::tag::Tag;

const MAGIC: [u8; 6] = *b"kbtree";
const VERSION: u8 = 1;

/// Inner nodes have two children or more, so 2³² pages cannot make a higher tree.
pub(crate) const MAX_HEIGHT: usize = 32;

/// The number of a page. Page 0 is the header's, so 0 also means "none".
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(transparent)]
pub(crate) struct PageId(U32);

impl PageId {
    pub(crate) const NONE: Self = Self::new(0);

    #[inline]
    pub(crate) const fn new(number: u32) -> Self {
        Self(U32::new(number))
    }

    #[inline]
    pub(crate) fn get(self) -> u32 {
        self.0.get()
    }

    #[inline]
    pub(crate) fn is_none(self) -> bool {
        self == Self::NONE
    }

    /// Where the page starts.
    #[inline]
    pub(crate) fn start(self) -> Offset {
        self.at(0)
    }

    /// Where one of its bytes is.
    #[inline]
    pub(crate) fn at(self, byte: usize) -> Offset {
        Offset::new(u64::from(self.get()) * PAGE_BYTES as u64 + byte as u64)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Header {
    magic: [u8; 6],
    version: u8,
    tag: u8,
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

const _: () = assert!(size_of::<Header>() == 44);

impl Header {
    pub(crate) fn new(tag: Tag, seed: u64) -> Self {
        let (tag, seed, pages) = (tag as u8, seed.into(), 1.into());
        Self { magic: MAGIC, version: VERSION, tag, pages, seed, ..Self::new_zeroed() }
    }

    /// The header of the same index with nothing in it.
    pub(crate) fn emptied(&self) -> Self {
        Self { tag: self.tag, ..Self::new(Tag::OrderedBytes, self.seed.get()) }
    }

    #[inline]
    pub(crate) fn read<'a>(view: impl SpaceRef<'a>, tag: Tag) -> Result<Self> {
        if view.len() < size_of::<Self>() as u64 {
            return Err(Self::new_zeroed().mismatch(tag));
        }
        let header: Self = view.read_as(Offset::ZERO)?;
        if (header.magic, header.version, header.tag) != (MAGIC, VERSION, tag as u8) {
            return Err(header.mismatch(tag));
        }
        let end = header.end().get();
        let sound = end <= view.len()
            && header.free.get() < header.pages.get()
            && header.len.get() < end
            && header.height() <= MAX_HEIGHT
            && header.root.is_none() == (header.height() == 0)
            && header.root.is_none() == (header.len.get() == 0);
        ensure(sound, Offset::ZERO, "a header whose counts fit the space")?;
        Ok(header)
    }

    #[inline]
    pub(crate) fn height(&self) -> usize {
        self.height.get() as usize
    }

    /// The end of the last page.
    #[inline]
    pub(crate) fn end(&self) -> Offset {
        PageId(self.pages).start()
    }

    /// Fails unless `page` is one that the tree may use.
    pub(crate) fn ensure_owns(&self, page: PageId) -> Result<()> {
        let owned = (1..self.pages.get()).contains(&page.get());
        ensure(owned, page.start(), "a link to one of the index's pages")
    }

    #[cold]
    fn mismatch(&self, wanted: Tag) -> Error {
        if self.magic != MAGIC || self.version == 0 {
            Error::new(ErrorKind::WrongFormat, "not a B+tree index: its mark is missing")
        } else if self.version > VERSION {
            let found = self.version;
            let message = format!("an index of version {found}; this build reads up to {VERSION}");
            Error::new(ErrorKind::NewerFormat, message)
        } else {
            let (found, wanted) = (Tag::describe(self.tag), Tag::describe(wanted as u8));
            let message = format!("an index of {found} keys was opened as one of {wanted} keys");
            Error::new(ErrorKind::WrongFormat, message)
        }
    }
}
