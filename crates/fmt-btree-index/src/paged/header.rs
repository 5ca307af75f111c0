//! The header at the start of page 0, and page numbers.
//!
//! A header that [`Header::read`] returns has its pages inside the space, a height that fits a
//! path, and a length that those pages could hold. That bounds every loop over the tree.

use fmt_space::{Offset, PAGE_BYTES, Result, SpaceRef};
use zerocopy::FromZeros;
use zerocopy::little_endian::U32;

use super::{Header, MAX_HEIGHT, PageId, ensure, ensure_zeros};
use crate::mark::{Mark, Tag};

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

impl Header {
    pub(crate) fn new(tag: Tag, seed: u64) -> Self {
        Self { mark: Mark::new(tag), seed: seed.into(), ..Self::new_zeroed() }.emptied()
    }

    /// The header of the same index with nothing in it.
    pub(crate) fn emptied(&self) -> Self {
        Self { mark: self.mark, seed: self.seed, pages: 1.into(), ..Self::new_zeroed() }
    }

    #[inline(always)]
    #[expect(clippy::inline_always, reason = "a call costs more in copies than the checks do")]
    pub(crate) fn read<'a>(view: impl SpaceRef<'a>, tag: Tag) -> Result<Self> {
        let header: Self = Mark::new(tag).read_header(view, Offset::ZERO)?;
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

    /// Fails unless page 0 is that of a tree without hashes: no seed, and nothing after the header.
    pub(crate) fn ensure_plain<'a>(&self, view: impl SpaceRef<'a>) -> Result<()> {
        ensure(self.seed == 0, Offset::ZERO, "no seed where nothing is hashed")?;
        ensure_zeros(view, PageId::NONE.at(size_of::<Self>()), PageId::NONE.at(PAGE_BYTES))
    }

    /// The page that starts at the offset `link`, which was read from `source`.
    #[inline]
    pub(crate) fn page_at(&self, link: u64, source: PageId) -> Result<PageId> {
        let link = Offset::new(link);
        let owned = link.in_page() == 0 && (1..self.pages.get().into()).contains(&link.page());
        ensure(owned, source.start(), "a link to one of the index's pages")?;
        Ok(PageId::new(link.page() as u32))
    }
}
