//! Handing out slots for records, and taking them back.
//!
//! A slab that empties goes back to the free pages, so room that keys of one length leave serves
//! keys of any other, and nodes.

use std::mem::offset_of;

use fmt_space::{Error, Offset, Result, Space, SpaceRef};
use zerocopy::FromZeros;

use super::layout::{Bitmap, OPEN_SLABS_START, SLAB_BYTES, SLAB_MARK, SLOT_BYTES, SlabHead};
use crate::paged::{Header, PageId, Pages, ensure};

/// One of the sizes of slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Class(u8);

impl Class {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..SLOT_BYTES.len() as u8).map(Self)
    }

    /// The smallest that holds `bytes`, or else the largest.
    #[inline]
    pub(super) fn holding(bytes: usize) -> Self {
        Self(SLOT_BYTES.partition_point(|&slot| slot < bytes).min(SLOT_BYTES.len() - 1) as u8)
    }

    pub(super) fn slot_bytes(self) -> usize {
        SLOT_BYTES[usize::from(self.0)]
    }

    pub(super) fn slots(self) -> usize {
        SLAB_BYTES / self.slot_bytes()
    }

    fn list_at(self) -> Offset {
        PageId::NONE.at(OPEN_SLABS_START + usize::from(self.0) * size_of::<PageId>())
    }

    /// The first of its slabs that have a free slot.
    pub(super) fn first_open<'a>(self, view: impl SpaceRef<'a>) -> Result<PageId> {
        view.read_as(self.list_at())
    }

    /// Takes a slot of zeros, from a new slab if none is open.
    pub(super) fn allocate(self, pages: &mut Pages<impl Space>) -> Result<Offset> {
        let mut page = self.first_open(pages.space.view())?;
        if page.is_none() {
            page = pages.allocate_zeroed()?;
            pages.space.write(page.start(), &[SLAB_MARK, self.0])?;
            pages.space.write_as(self.list_at(), &page)?;
        }
        let mut slab = Slab::read(pages.space.view(), &pages.header, page, self)?;
        let full = || Error::corrupt(page.start(), "an open slab with a free slot");
        let slot = slab.free_slot().ok_or_else(full)?;
        slab.toggle(&mut pages.space, slot)?;
        if slab.free_slot().is_none() {
            slab.unlist(pages)?;
        }
        Ok(slab.slot_at(slot))
    }

    /// Takes back the slot at `at`.
    pub(super) fn free(self, pages: &mut Pages<impl Space>, at: Offset) -> Result<()> {
        let (mut slab, slot) = Slab::of_record(pages.space.view(), &pages.header, at, self)?;
        if slab.free_slot().is_none() {
            slab.list(pages)?;
        }
        slab.toggle(&mut pages.space, slot)?;
        if slab.head.used != Bitmap::new_zeroed() {
            return pages.space.discard(at, self.slot_bytes() as u64);
        }
        slab.unlist(pages)?;
        pages.free(slab.page)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Slab {
    pub(super) page: PageId,
    pub(super) class: Class,
    pub(super) head: SlabHead,
}

const PREVIOUS: usize = offset_of!(SlabHead, previous);
const NEXT: usize = offset_of!(SlabHead, next);

impl Slab {
    pub(super) fn read<'a>(
        view: impl SpaceRef<'a>,
        header: &Header,
        page: PageId,
        class: Class,
    ) -> Result<Self> {
        header.ensure_owns(page)?;
        let head: SlabHead = view.read_as(page.start())?;
        let sound = (head.mark, head.class) == (SLAB_MARK, class.0);
        ensure(sound, page.start(), "a slab of the record's size")?;
        Ok(Self { page, class, head })
    }

    /// The slab and the slot of the record at `at`, which lies in one of the index's pages.
    pub(super) fn of_record<'a>(
        view: impl SpaceRef<'a>,
        header: &Header,
        at: Offset,
        class: Class,
    ) -> Result<(Self, usize)> {
        let slab = Self::read(view, header, PageId::new(at.page() as u32), class)?;
        let slot = (at - slab.slot_at(0)) as usize / class.slot_bytes();
        let used = slot < class.slots() && slab.slot_at(slot) == at && slab.has(slot);
        ensure(used, at, "a record in a slot that is in use").map(|()| (slab, slot))
    }

    pub(super) fn slot_at(&self, slot: usize) -> Offset {
        self.page.at(size_of::<SlabHead>() + slot * self.class.slot_bytes())
    }

    pub(super) fn has(&self, slot: usize) -> bool {
        self.head.used[slot / 8] >> (slot % 8) & 1 == 1
    }

    pub(super) fn free_slot(&self) -> Option<usize> {
        let byte = self.head.used.iter().position(|&bits| bits != u8::MAX)?;
        let slot = byte * 8 + self.head.used[byte].trailing_ones() as usize;
        (slot < self.class.slots()).then_some(slot)
    }

    fn toggle(&mut self, space: &mut impl Space, slot: usize) -> Result<()> {
        let bits = &mut self.head.used[slot / 8];
        *bits ^= 1 << (slot % 8);
        space.write_as(self.page.at(offset_of!(SlabHead, used) + slot / 8), bits)
    }

    /// Sets a link of a neighbour, if there is one, once sure that it is a slab.
    fn relink(
        &self,
        pages: &mut Pages<impl Space>,
        neighbour: PageId,
        link: usize,
        to: PageId,
    ) -> Result<()> {
        if neighbour.is_none() {
            return Ok(());
        }
        Self::read(pages.space.view(), &pages.header, neighbour, self.class)?;
        pages.space.write_as(neighbour.at(link), &to)
    }

    /// Makes it the first of the open slabs.
    fn list(&mut self, pages: &mut Pages<impl Space>) -> Result<()> {
        self.head.next = self.class.first_open(pages.space.view())?;
        self.relink(pages, self.head.next, PREVIOUS, self.page)?;
        pages.space.write_as(self.page.at(NEXT), &self.head.next)?;
        pages.space.write_as(self.class.list_at(), &self.page)
    }

    fn unlist(&self, pages: &mut Pages<impl Space>) -> Result<()> {
        let SlabHead { previous, next, .. } = self.head;
        self.relink(pages, previous, NEXT, next)?;
        self.relink(pages, next, PREVIOUS, previous)?;
        if previous.is_none() {
            pages.space.write_as(self.class.list_at(), &next)?;
        }
        pages.space.write_as(self.page.at(PREVIOUS), &[PageId::NONE; 2])
    }
}
