//! The page table of a stored space: its length, and a sparse radix tree from its pages to the
//! file's.
//!
//! The root has 7 pointers and each table page has 256. So a space of up to 7 pages needs no table
//! page, and one of up to 1,792 pages needs one level of them.
//!
//! Tables are read in place from the mapping and take no memory of their own. Each pointer carries
//! the checksum of what it points to, so all tables together form a hash tree whose root is the
//! superblock.

use fmt_space::{PAGE_BYTES, Result};
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, transmute_ref};

use crate::file::page_file::PageFile;
use crate::file::pointer::Pointer;
use crate::ids::{MAX_SPACE_BYTES, PAGE_LEN, Page, PageNumber};

/// The number of pointers in a table's root.
pub(crate) const ROOTS: usize = 7;
/// Each level of table pages resolves this many bits of a page's index.
pub(crate) const LEVEL_BITS: u32 = 8;
pub(crate) const FANOUT: usize = 1 << LEVEL_BITS;
pub(crate) const MAX_HEIGHT: u32 = 5;

/// The most pages that one more level adds to a checkpoint. Its new page is written twice, and it
/// lengthens the path to the start of the space by one.
pub(crate) const PAGES_PER_NEW_LEVEL: u64 = 3;

pub(crate) type TablePage = [Pointer; FANOUT];

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct PageTable {
    pub(crate) len: U64,
    /// The number of levels of table pages between `roots` and the data.
    pub(crate) height: u8,
    pub(crate) reserved: [u8; 7],
    pub(crate) roots: [Pointer; ROOTS],
}

const _: () = assert!(size_of::<PageTable>() == 128 && size_of::<TablePage>() == PAGE_BYTES);

/// A stored page that a walk has reached.
#[derive(Clone, Copy)]
pub(crate) struct Visit {
    pub(crate) pointer: Pointer,
    /// The level of the page in the tree, which is 0 for a page of data.
    pub(crate) level: u32,
    /// The index in the space of the first page at or under this one.
    pub(crate) first: u64,
}

/// Whether a walk goes on into the page that it just met.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Descend {
    Yes,
    No,
}

impl PageTable {
    pub(crate) const EMPTY: Self =
        Self { len: U64::ZERO, height: 0, reserved: [0; 7], roots: [Pointer::HOLE; ROOTS] };

    pub(crate) fn new(len: u64, roots: [Pointer; ROOTS]) -> Self {
        Self { len: len.into(), height: Self::height_for(len) as u8, roots, ..Self::EMPTY }
    }

    /// The least height that reaches `len` bytes.
    pub(crate) fn height_for(len: u64) -> u32 {
        let reaches = |height: &u32| len.div_ceil(PAGE_LEN) <= ROOTS as u64 * span(*height);
        (0..MAX_HEIGHT).find(reaches).unwrap_or(MAX_HEIGHT)
    }

    #[inline]
    pub(crate) fn len(&self) -> u64 {
        self.len.get().min(MAX_SPACE_BYTES)
    }

    /// The length in pages.
    #[inline]
    pub(crate) fn pages(&self) -> u64 {
        self.len().div_ceil(PAGE_LEN)
    }

    #[inline]
    pub(crate) fn height(&self) -> u32 {
        u32::from(self.height).min(MAX_HEIGHT)
    }

    /// The pointer to the space's page `index`.
    #[inline]
    pub(crate) fn pointer(&self, file: &PageFile, index: u64) -> Result<Pointer> {
        self.descend(file, index, 0)
    }

    /// The same if the root itself holds that pointer, and otherwise a hole.
    #[inline]
    pub(crate) fn direct(&self, index: u64) -> Pointer {
        self.roots.get(index as usize).filter(|_| self.height == 0).map_or(Pointer::HOLE, |it| *it)
    }

    /// The table page that holds the pointer to page `index`. The height must not be 0.
    pub(crate) fn leaf_table<'a>(&self, file: &'a PageFile, index: u64) -> Result<&'a TablePage> {
        file.page(self.descend(file, index, 1)?).map(entries)
    }

    /// The pointer of `level` on the path to page `index`.
    #[inline]
    fn descend(&self, file: &PageFile, index: u64, level: u32) -> Result<Pointer> {
        let mut shift = self.height() * LEVEL_BITS;
        let Some(&root) = self.roots.get((index >> shift) as usize) else {
            return Ok(Pointer::HOLE);
        };
        let mut pointer = root;
        while shift > level * LEVEL_BITS {
            shift -= LEVEL_BITS;
            pointer = entries(file.page(pointer)?)[(index >> shift) as usize % FANOUT];
        }
        Ok(pointer)
    }

    #[inline]
    pub(crate) fn page<'a>(&self, file: &'a PageFile, index: u64) -> Result<&'a Page> {
        file.page(self.pointer(file, index)?)
    }

    /// Every page of the file that this table reaches, in ascending order.
    pub(crate) fn file_pages_reached(&self, file: &PageFile) -> Result<Vec<PageNumber>> {
        let mut pages = Vec::new();
        self.walk(file, |visit| {
            pages.push(visit.pointer.page());
            Ok(Descend::Yes)
        })?;
        pages.sort_unstable();
        Ok(pages)
    }

    /// Visits every stored page, parents first, in order of index.
    pub(crate) fn walk(
        &self,
        file: &PageFile,
        mut visitor: impl FnMut(Visit) -> Result<Descend>,
    ) -> Result<()> {
        walk(file, &self.roots, self.height(), 0, &mut { file.pages() }, &mut visitor)
    }
}

/// How many of a space's pages lie at or under one pointer of `level`.
pub(crate) fn span(level: u32) -> u64 {
    1 << (level * LEVEL_BITS)
}

#[inline]
pub(crate) fn entries(page: &Page) -> &TablePage {
    transmute_ref!(page)
}

/// Walks the subtrees under `pointers`. `allowance` counts down the pages that may still be
/// visited. In a forged file tables can share pages, and the walk could otherwise take for ever.
fn walk(
    file: &PageFile,
    pointers: &[Pointer],
    level: u32,
    first: u64,
    allowance: &mut u64,
    visitor: &mut impl FnMut(Visit) -> Result<Descend>,
) -> Result<()> {
    for (place, &pointer) in (0..).zip(pointers).filter(|(_, pointer)| !pointer.is_hole()) {
        *allowance = allowance.checked_sub(1).ok_or_else(|| {
            file.corrupt(pointer.page().offset(), "a table of no more pages than the file has")
        })?;
        let first = first + place * span(level);
        if visitor(Visit { pointer, level, first })? == Descend::Yes && level > 0 {
            walk(file, entries(file.page(pointer)?), level - 1, first, allowance, visitor)?;
        }
    }
    Ok(())
}
