//! The part of a structure check that accounts for pages: each has exactly one owner.

use fmt_space::{Error, Offset, Result, SpaceRef};

use super::layout::Trunk;
use super::{Header, PageId, ensure};

pub(crate) struct Census {
    header: Header,
    /// A bit for each page that has been claimed.
    claimed: Vec<u64>,
}

impl Census {
    pub(crate) fn new(header: Header) -> Self {
        Self { header, claimed: vec![0; header.pages.get().div_ceil(64) as usize] }
    }

    /// Records an owner of `page`. Failing on the second also ends any walk of a cycle.
    pub(crate) fn claim(&mut self, page: PageId) -> Result<()> {
        self.header.ensure_owns(page)?;
        ensure(!self.has(page), page.start(), "a page that only one link leads to")?;
        self.claimed[page.get() as usize / 64] |= 1 << (page.get() % 64);
        Ok(())
    }

    fn has(&self, page: PageId) -> bool {
        self.claimed[page.get() as usize / 64] >> (page.get() % 64) & 1 == 1
    }

    /// Checks the free list, and that it holds every page that nothing else claimed.
    pub(crate) fn finish<'a>(mut self, view: impl SpaceRef<'a>) -> Result<()> {
        let (mut page, mut free) = (self.header.trunk, 0);
        while !page.is_none() {
            self.claim(page)?;
            let trunk = Trunk::read(view, page)?;
            for index in 0..trunk.count() {
                let listed = view.read_as(Trunk::entry(page, index))?;
                self.claim(listed)?;
                let zeros = view.page(listed.start())? == &[0; _];
                ensure(zeros, listed.start(), "a free page of zeros")?;
            }
            free += 1 + trunk.count();
            page = trunk.next;
        }
        let counted = free == self.header.free.get() as usize;
        ensure(counted, Offset::ZERO, "a count of free pages that matches their list")?;
        match (1..self.header.pages.get()).map(PageId::new).find(|&page| !self.has(page)) {
            Some(lost) => Err(Error::corrupt(lost.start(), "a page that is either used or free")),
            None => Ok(()),
        }
    }
}
