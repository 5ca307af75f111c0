//! The integrity check of a large list. The counts in the directory must add up, every page must be
//! either linked or free exactly once, and every long element must belong to exactly one cell.

use std::collections::HashSet;

use fmt_space::{Offset, PAGE_BYTES, SpaceRef};

use super::directory::total;
use super::large::{Extent, LargeRef, Segment, cell, damaged};
use super::layout::{ListCell, PageIndex};
use crate::model::error::{Error, Result};

#[derive(Default)]
struct Seen {
    pages: HashSet<PageIndex>,
    long_ids: HashSet<u64>,
}

impl LargeRef<'_> {
    pub(super) fn check(&self) -> Result<()> {
        let mut seen = Seen::default();
        self.check_page(PageIndex::ROOT, self.root.level.get(), self.len(), &mut seen)?;

        let free = self.view.space(self.ids.free)?;
        for at in (0..free.len()).step_by(size_of::<PageIndex>()) {
            self.claim(free.read_as(Offset::new(at))?, &mut seen)?;
        }
        if (seen.pages.len() * PAGE_BYTES) as u64 != self.pages.len() {
            return Err(Error::corrupt("every page of a list to be linked or free"));
        }

        let long = self.view.tree_if_any(Some(self.ids.long))?;
        long.as_ref().map(fmt_btree_index::BytesTreeRef::check).transpose()?;
        if long.map_or(0, |tree| tree.len()) != seen.long_ids.len() as u64 {
            return Err(Error::corrupt("a cell for every long element"));
        }
        Ok(())
    }

    /// Marks `page` as seen, and fails if it was seen before or is out of bounds.
    fn claim(&self, page: PageIndex, seen: &mut Seen) -> Result<()> {
        if page.start().get() < self.pages.len() && seen.pages.insert(page) {
            return Ok(());
        }
        Err(damaged(page.start(), "a page of the list that is used once"))
    }

    /// Checks the subtree at `page`, which should hold `count` elements. At level 0, the page is a
    /// segment.
    fn check_page(&self, page: PageIndex, level: u16, count: u64, seen: &mut Seen) -> Result<()> {
        self.claim(page, seen)?;
        let links = if level == 0 { &[] } else { self.node(page, level)? };
        if count == 0 || (level > 0 && total(links) != count) {
            return Err(damaged(page.start(), "counts that add up, and are not 0"));
        }
        for link in links {
            self.check_page(link.page, level - 1, link.count.get(), seen)?;
        }
        if level > 0 { Ok(()) } else { self.check_segment(Extent { page, start: 0, count }, seen) }
    }

    fn check_segment(&self, extent: Extent, seen: &mut Seen) -> Result<()> {
        let (segment, start) = (self.segment(extent)?, extent.page.start());
        Segment::open(&self.pages.page(start)?[..segment.space_len()? as usize])?.check()?;
        for index in 0..segment.len() {
            if let ListCell::Long(cell) = cell(&segment, index)? {
                self.long(cell)?;
                if !seen.long_ids.insert(cell.id.get()) {
                    return Err(damaged(start, "each long element in one cell"));
                }
            }
        }
        Ok(())
    }
}
