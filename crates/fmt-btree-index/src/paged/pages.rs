//! A space as a header and numbered pages that are handed out and taken back.
//!
//! Free pages are listed in a chain of trunks, which are free pages themselves. The others are
//! discarded, so in a sparse space a thousand free pages cost one. Only the first trunk can have
//! room. A page that is handed out may hold anything.

use std::mem::offset_of;

use fmt_space::{Error, ErrorKind, Offset, PAGE_BYTES, Result, Space, SpaceRef};

use super::layout::{TRUNK_CAPACITY, TRUNK_MARK, Trunk};
use super::{Header, PageId, ensure, ensure_unused, grow_to};
use crate::mark::Tag;

impl Trunk {
    pub(super) fn read<'a>(view: impl SpaceRef<'a>, page: PageId) -> Result<Self> {
        let trunk: Self = view.read_as(page.start())?;
        let sound = trunk.mark == TRUNK_MARK && trunk.count() <= TRUNK_CAPACITY;
        ensure(sound, page.start(), "a trunk of the free list")?;
        Ok(trunk)
    }

    pub(super) fn count(self) -> usize {
        self.count.get().into()
    }

    pub(super) fn entry(page: PageId, index: usize) -> Offset {
        page.at(size_of::<Self>() + index * size_of::<PageId>())
    }
}

#[derive(Debug)]
pub(crate) struct Pages<S> {
    pub(crate) space: S,
    /// Equal to the stored header, except inside [`Self::edit`].
    pub(crate) header: Header,
}

impl<S: Space> Pages<S> {
    pub(crate) fn create(mut space: S, tag: Tag, seed: u64) -> Result<Self> {
        ensure_unused(&space)?;
        let header = Header::new(tag, seed);
        space.resize(PAGE_BYTES as u64)?;
        space.write_as(Offset::ZERO, &header)?;
        Ok(Self { space, header })
    }

    #[inline]
    pub(crate) fn open(space: S, tag: Tag) -> Result<Self> {
        let header = Header::read(space.view(), tag)?;
        Ok(Self { space, header })
    }

    /// Runs one operation, then stores what it changed in the header.
    #[inline]
    pub(crate) fn edit<T>(&mut self, operation: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mut stored = self.header;
        let outcome = operation(self).and_then(|outcome| {
            let old_len = std::mem::replace(&mut stored.len, self.header.len);
            let same_but_len = stored == self.header;
            stored.len = old_len;
            if !same_but_len {
                self.space.write_as(Offset::ZERO, &self.header)?;
            } else if old_len != self.header.len {
                let at = PageId::NONE.at(offset_of!(Header, len));
                self.space.write_as(at, &self.header.len)?;
            }
            Ok(outcome)
        });
        if outcome.is_err() {
            self.header = stored;
        }
        outcome
    }

    /// [`Self::edit`] for a caller that keeps the space and its header apart.
    #[inline]
    pub(crate) fn edit_with<T>(
        space: S,
        header: &mut Header,
        operation: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut pages = Self { space, header: *header };
        pages.edit(operation).inspect(|_| *header = pages.header)
    }

    /// Forgets every page, and all of the header page but the header.
    pub(crate) fn clear(&mut self) -> Result<()> {
        self.header = self.header.emptied();
        self.space.resize(PAGE_BYTES as u64)?;
        let rest = PageId::NONE.at(size_of::<Header>());
        self.space.discard(rest, self.header.end() - rest)
    }

    pub(crate) fn set_root(&mut self, root: PageId, height: usize) -> Result<()> {
        ensure(height <= super::MAX_HEIGHT, root.start(), "a tree of at most 32 levels")?;
        (self.header.root, self.header.height) = (root, (height as u32).into());
        Ok(())
    }

    /// Counts entries that came or went.
    #[inline]
    pub(crate) fn add_len(&mut self, change: i64) -> Result<()> {
        let len = self.header.len.get().checked_add_signed(change);
        let damage = || Error::corrupt(Offset::ZERO, "a length that counts every entry");
        self.header.len = len.ok_or_else(damage)?.into();
        Ok(())
    }

    /// Grows the space so that `count` pages can be allocated. An operation calls this before its
    /// first write, so that a full disk leaves the index as it was.
    #[inline]
    pub(crate) fn reserve(&mut self, count: usize) -> Result<()> {
        let missing = (count as u64).saturating_sub(self.header.free.get().into());
        let Ok(pages) = u32::try_from(u64::from(self.header.pages.get()) + missing) else {
            return Err(Error::new(ErrorKind::TooLarge, "an index cannot grow past 16 TiB"));
        };
        grow_to(&mut self.space, PageId::new(pages).start())
    }

    pub(crate) fn allocate(&mut self) -> Result<PageId> {
        if self.header.free.get() == 0 {
            self.reserve(1)?;
            let page = PageId::new(self.header.pages.get());
            self.header.pages += 1;
            return Ok(page);
        }
        let first = self.header.trunk;
        let mut trunk = Trunk::read(self.space.view(), first)?;
        let page = if trunk.count() == 0 {
            self.header.trunk = trunk.next;
            first
        } else {
            trunk.count -= 1;
            self.space.write_as(first.start(), &trunk)?;
            self.space.view().read_as(Trunk::entry(first, trunk.count()))?
        };
        self.header.ensure_owns(page)?;
        self.header.free -= 1;
        Ok(page)
    }

    pub(crate) fn allocate_zeroed(&mut self) -> Result<PageId> {
        let page = self.allocate()?;
        self.space.discard(page.start(), PAGE_BYTES as u64).map(|()| page)
    }

    pub(crate) fn free(&mut self, page: PageId) -> Result<()> {
        self.header.ensure_owns(page)?;
        let possible = self.header.free.get() + 1 < self.header.pages.get();
        ensure(possible, page.start(), "a page that is in use")?;
        self.header.free += 1;
        self.space.discard(page.start(), PAGE_BYTES as u64)?;
        let first = self.header.trunk;
        if !first.is_none() {
            let mut trunk = Trunk::read(self.space.view(), first)?;
            if trunk.count() < TRUNK_CAPACITY {
                self.space.write_as(Trunk::entry(first, trunk.count()), &page)?;
                trunk.count += 1;
                return self.space.write_as(first.start(), &trunk);
            }
        }
        self.header.trunk = page;
        self.space.write_as(page.start(), &Trunk { mark: TRUNK_MARK, count: 0.into(), next: first })
    }
}
