//! Editing the directory of a large list, and allocating and freeing the list's pages.
//!
//! The directory is a counted B-tree, which the `layout` module describes. A full node splits in
//! half, and an empty node is freed. Nodes are never merged, because they are a small share of the
//! pages. A root with only one child node is replaced by that child, so the tree gets lower as the
//! list shrinks.

use std::mem::offset_of;

use fmt_space::{Offset, PAGE_BYTES, Space, SpaceRef};
use kist_pager::SpaceMut;
use zerocopy::IntoBytes;
use zerocopy::little_endian::{U16, U64};

use super::large::{Path, Step};
use super::layout::{Link, NODE_LINKS, NodeHead, PageIndex};
use super::segments::LargeList;
use crate::model::error::{Error, ErrorKind, Result};

const PAGE_LEN: u64 = PAGE_BYTES as u64;
const INDEX_BYTES: u64 = size_of::<PageIndex>() as u64;

impl LargeList<'_> {
    pub(super) fn pages(&mut self) -> Result<SpaceMut<'_>> {
        Ok(self.editor.pages.space_mut(self.ids.pages)?)
    }

    /// Allocates a page of zeros, from the stack of free pages or else by growing the space.
    pub(super) fn take_page(&mut self) -> Result<PageIndex> {
        let free = self.editor.pages.space(self.ids.free)?;
        if let Some(top) = free.len().checked_sub(INDEX_BYTES) {
            let page = free.read_as(Offset::new(top))?;
            self.editor.pages.space_mut(self.ids.free)?.resize(top)?;
            return Ok(page);
        }
        let mut pages = self.pages()?;
        let end = pages.view().len();
        let too_large = |_| Error::new(ErrorKind::TooLarge, "a list is over the limit of 16 TiB");
        let page = PageIndex(u32::try_from(end / PAGE_LEN).map_err(too_large)?.into());
        pages.resize(end + PAGE_LEN)?;
        Ok(page)
    }

    pub(super) fn free_page(&mut self, page: PageIndex) -> Result<()> {
        let mut pages = self.pages()?;
        if (page.start() + PAGE_LEN).get() == pages.view().len() {
            return Ok(pages.resize(page.start().get())?);
        }
        pages.discard(page.start(), PAGE_LEN)?;
        let mut free = self.editor.pages.space_mut(self.ids.free)?;
        let top = free.view().len();
        free.resize(top + INDEX_BYTES)?;
        Ok(free.write_as(Offset::new(top), &page)?)
    }

    pub(super) fn write_node(
        &mut self,
        page: PageIndex,
        level: u16,
        links: &[Link],
    ) -> Result<Link> {
        let count = total(links);
        let len = if page == PageIndex::ROOT { count } else { 0 };
        let head =
            NodeHead { links: (links.len() as u16).into(), level: level.into(), len: len.into() };
        self.pages()?.write(page.start(), &[head.as_bytes(), links.as_bytes()].concat())?;
        Ok(Link { page, count: count.into() })
    }

    /// Records that the segment of `path` now has `count` elements.
    pub(super) fn recount(&mut self, path: &Path, count: u64) -> Result<()> {
        self.add_to_counts(&path.steps, path.len, count.wrapping_sub(path.extent.count))
    }

    /// Adds `change` to the count of each link in `steps`, and to the list's length `len`. The
    /// addition wraps, so `change` can stand for a negative number.
    fn add_to_counts(&mut self, steps: &[Step], len: u64, change: u64) -> Result<()> {
        let mut pages = self.pages()?;
        for Step { node, index, link } in steps {
            let at = node.link_at(*index) + offset_of!(Link, count) as u64;
            pages.write_as(at, &U64::new(link.count.get().wrapping_add(change)))?;
        }
        let at = Offset::new(offset_of!(NodeHead, len) as u64);
        Ok(pages.write_as(at, &U64::new(len.wrapping_add(change)))?)
    }

    /// Replaces the link to the segment of `path` with `links`, splitting or freeing the nodes
    /// above it as needed. The list must not become empty.
    pub(super) fn relink(&mut self, path: &Path, links: &[Link]) -> Result<()> {
        let change = total(links).wrapping_sub(path.extent.count);
        let mut links = links.to_vec();
        for (level, (depth, step)) in (1..).zip(path.steps.iter().enumerate().rev()) {
            let old = self.view()?.node(step.node, level)?;
            let used = old.len() - 1 + links.len();
            if (1..=NODE_LINKS).contains(&used) {
                let later = old.len() - 1 - step.index;
                self.splice_in_place(*step, &links, later)?;
                self.add_to_counts(&path.steps[..depth], path.len, change)?;
                return self.lower_root();
            }
            let all = [&old[..step.index], &links, &old[step.index + 1..]].concat();
            links.clear();
            for half in all.chunks(all.len().div_ceil(2).max(1)) {
                let page = self.take_page()?;
                links.push(self.write_node(page, level, half)?);
            }
            if depth == 0 {
                self.write_node(PageIndex::ROOT, level + 1, &links)?;
            } else {
                self.free_page(step.node)?;
            }
        }
        Ok(())
    }

    /// Replaces the link of `step` with `links`, in a node that has room for them. `later` is the
    /// number of links after the replaced one.
    fn splice_in_place(&mut self, step: Step, links: &[Link], later: usize) -> Result<()> {
        let (Step { node, index, .. }, mut pages) = (step, self.pages()?);
        let later_bytes = (later * size_of::<Link>()) as u64;
        pages.move_bytes(
            node.link_at(index + 1),
            node.link_at(index + links.len()),
            later_bytes,
        )?;
        pages.write(node.link_at(index), links.as_bytes())?;
        Ok(pages.write_as(node.start(), &U16::new((index + links.len() + later) as u16))?)
    }

    /// Replaces the root with its child, for as long as its only link leads to another node.
    fn lower_root(&mut self) -> Result<()> {
        loop {
            let list = self.view()?;
            let level = list.root.level.get();
            let (&[only], 2..) = (list.node(PageIndex::ROOT, level)?, level) else { return Ok(()) };
            let links = list.node(only.page, level - 1)?.to_vec();
            self.write_node(PageIndex::ROOT, level - 1, &links)?;
            self.free_page(only.page)?;
        }
    }
}

pub(super) fn total(links: &[Link]) -> u64 {
    links.iter().fold(0, |sum, link| sum.saturating_add(link.count.get()))
}
