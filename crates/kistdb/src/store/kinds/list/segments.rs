//! Editing the segments (leaf pages) of a large list, which the `layout` module describes.
//!
//! A push onto a full segment starts a new one, so a queue's segments stay full. Any other edit
//! that does not fit rewrites its segment, and splits it if necessary. A removal that leaves a
//! segment nearly empty merges it with a neighbour.

use std::ops::Range;

use fmt_list::{ELEMENT_OVERHEAD_BYTES, List, empty_space_len};
use fmt_space::{Offset, PAGE_BYTES, Space, SpaceRef};
use smallvec::SmallVec;
use zerocopy::IntoBytes;

use super::large::{Extent, LargeRef, Path, cell};
use super::layout::{LONG, Link, ListCell, ListSpaces, LongCell, PageIndex, SHORT, SHORT_BYTES};
use super::window::Window;
use crate::model::error::{Error, Result};
use crate::store::editor::Editor;

const PAGE_LEN: u64 = PAGE_BYTES as u64;
/// The overhead of one cell in a segment: the header of its `fmt-list` block, and its index entry.
const CELL_OVERHEAD_BYTES: u64 = ELEMENT_OVERHEAD_BYTES + empty_space_len(1) - empty_space_len(0);
/// A rewritten segment is at most this full, so that the next edit does not rewrite it again.
const REWRITTEN_BYTES: u64 = PAGE_LEN * 7 / 8;
/// A segment that holds fewer bytes than this is merged with a neighbour, if the two fit together.
const SPARSE_BYTES: u64 = PAGE_LEN / 4;

type CellBuf = SmallVec<[u8; 128]>;

/// A large list that is open for editing.
pub(super) struct LargeList<'e> {
    pub(super) editor: &'e mut Editor,
    pub(super) ids: ListSpaces,
}

impl<'e> LargeList<'e> {
    /// Creates a list without elements. That is not a valid stored state, so the caller must insert
    /// one.
    pub(super) fn create(editor: &'e mut Editor, ids: ListSpaces) -> Result<Self> {
        let mut list = Self { editor, ids };
        let root = list.take_page()?;
        list.write_node(root, 1, &[])?;
        Ok(list)
    }

    pub(super) fn view(&self) -> Result<LargeRef<'_>> {
        LargeRef::open(self.editor.view(), self.ids)
    }

    pub(super) fn insert(&mut self, position: u64, element: &[u8]) -> Result<()> {
        let cell = self.new_cell(element)?;
        let list = self.view()?;
        let Some(highest) = list.len().checked_sub(1) else {
            let link = self.write_segment(&[cell])?;
            return self.write_node(PageIndex::ROOT, 1, &[link]).map(drop);
        };
        let path = list.locate(position.min(highest))?;
        let extent = path.extent;
        // An insert at the front would log a new index entry for each element of the segment. But
        // the last segment has to keep its room at the back.
        if position == 0 && extent.end() <= highest {
            let len = list.segment(extent)?.space_len()?;
            if self.segment(extent, len)?.push_front_within(&cell, PAGE_LEN)? {
                return self.recount(&path, extent.count + 1);
            }
        }
        let (segment, index) = (self.view()?.segment(extent)?, (position - extent.start) as usize);
        if segment.space_len_after_insert(cell.len())? <= PAGE_LEN {
            let len = segment.space_len()?;
            self.segment(extent, len)?.insert(index, &cell)?;
            return self.recount(&path, extent.count + 1);
        }
        let at_an_end = position == 0 || position > highest;
        if at_an_end && segment.stats()?.dead_bytes < SPARSE_BYTES {
            let old = Link { page: extent.page, count: extent.count.into() };
            let new = self.write_segment(&[cell])?;
            return self.relink(&path, &if position == 0 { [new, old] } else { [old, new] });
        }
        let mut cells = self.cells(extent)?;
        cells.insert(index, cell);
        self.rewrite(&path, &cells)
    }

    pub(super) fn set(&mut self, position: u64, element: &[u8]) -> Result<()> {
        let path = self.view()?.locate(position)?;
        let (extent, index) = (path.extent, (position - path.extent.start) as usize);
        self.free_long(extent, index..index + 1)?;
        let cell = self.new_cell(element)?;
        let segment = self.view()?.segment(extent)?;
        if segment.space_len_after_set(index, cell.len())? <= PAGE_LEN {
            let len = segment.space_len()?;
            return Ok(self.segment(extent, len)?.set(index, &cell)?);
        }
        let mut cells = self.cells(extent)?;
        cells[index] = cell;
        self.rewrite(&path, &cells)
    }

    /// Removes the elements at `positions`, which must lie within the list and must not be all of
    /// it.
    pub(super) fn remove(&mut self, mut positions: Range<u64>) -> Result<()> {
        while !positions.is_empty() {
            let path = self.view()?.locate(positions.start)?;
            let (extent, share) = (path.extent, path.extent.share(&positions));
            let count = share.len() as u64;
            self.free_long(extent, share.clone())?;
            if count == extent.count {
                self.free_page(extent.page)?;
                self.relink(&path, &[])?;
            } else {
                let len = self.view()?.segment(extent)?.space_len()?;
                self.segment(extent, len)?.remove_range(share)?;
                self.recount(&path, extent.count - count)?;
            }
            positions.end -= count;
        }
        // A removal at either end merges nothing, because the end segments of a queue are about to
        // fill up or be freed anyway.
        if positions.start > 0 && positions.start < self.view()?.len() {
            self.merge_if_sparse(positions.start)?;
            self.merge_if_sparse(positions.start - 1)?;
        }
        Ok(())
    }

    fn merge_if_sparse(&mut self, position: u64) -> Result<()> {
        let list = self.view()?;
        let bytes = |extent: Extent| {
            let live = list.segment(extent)?.stats()?.live_bytes;
            Ok::<_, Error>(live + extent.count * (CELL_OVERHEAD_BYTES - ELEMENT_OVERHEAD_BYTES))
        };
        let own = list.locate(position)?.extent;
        let own_bytes = bytes(own)?;
        if own_bytes >= SPARSE_BYTES {
            return Ok(());
        }
        let next = Some(own.end()).filter(|&next| next < list.len());
        for beside in [own.start.checked_sub(1), next].into_iter().flatten() {
            let other = list.locate(beside)?.extent;
            if own_bytes + bytes(other)? <= PAGE_LEN - SPARSE_BYTES {
                return if beside < own.start {
                    self.merge(other, own)
                } else {
                    self.merge(own, other)
                };
            }
        }
        Ok(())
    }

    fn merge(&mut self, first: Extent, second: Extent) -> Result<()> {
        let cells = [self.cells(first)?, self.cells(second)?].concat();
        let path = self.view()?.locate(second.start)?;
        self.free_page(second.page)?;
        self.relink(&path, &[])?;
        let path = self.view()?.locate(first.start)?;
        self.rewrite(&path, &cells)
    }

    fn segment(&mut self, extent: Extent, len: u64) -> Result<List<Window<'_>>> {
        Ok(List::open(Window { space: self.pages()?, start: extent.page.start(), len })?)
    }

    fn cells(&self, extent: Extent) -> Result<Vec<CellBuf>> {
        let segment = self.view()?.segment(extent)?;
        let sound = |cell: &[u8]| ListCell::parse(cell).map(|_| CellBuf::from_slice(cell));
        segment.iter().map(|cell| sound(&cell?)).collect()
    }

    /// Replaces the segment of `path` with one or two that hold `cells`.
    fn rewrite(&mut self, path: &Path, cells: &[CellBuf]) -> Result<()> {
        let (all, mut so_far) = (packed_bytes(cells), 0);
        let limit = if all <= REWRITTEN_BYTES { all } else { all / 2 };
        let in_first = cells.iter().take_while(|cell| {
            so_far += cell.len() as u64 + CELL_OVERHEAD_BYTES;
            so_far <= limit
        });
        let (first, second) = cells.split_at(in_first.count());
        self.free_page(path.extent.page)?;
        let parts = [first, second].into_iter().filter(|part| !part.is_empty());
        let links = parts.map(|part| self.write_segment(part)).collect::<Result<Vec<_>>>()?;
        self.relink(path, &links)
    }

    /// Writes `cells` to a new segment. Its index is sized for a full page of cells of the same
    /// average size.
    fn write_segment(&mut self, cells: &[CellBuf]) -> Result<Link> {
        let (count, room) = (cells.len() as u64, PAGE_LEN - empty_space_len(0));
        let capacity = count.max(room * count / packed_bytes(cells));
        let mut list = List::create_with_capacity(Vec::with_capacity(PAGE_BYTES), capacity as u32)?;
        cells.iter().try_for_each(|cell| list.push(cell))?;
        let page = self.take_page()?;
        let mut window = Window { space: self.pages()?, start: page.start(), len: PAGE_LEN };
        window.write(Offset::ZERO, &list.into_space())?;
        Ok(Link { page, count: count.into() })
    }

    /// Builds the cell for `element`. A long element is first stored in the tree of long elements.
    fn new_cell(&mut self, element: &[u8]) -> Result<CellBuf> {
        if element.len() <= SHORT_BYTES {
            let mut cell = CellBuf::from_slice(&[SHORT]);
            cell.extend_from_slice(element);
            return Ok(cell);
        }
        let mut tree = self.editor.tree(self.ids.long)?;
        let last = tree.view().last()?.map(|entry| entry.key()).transpose()?;
        let id = last
            .map_or(Some(0), |id| u64::from_be_bytes((*id).try_into().ok()?).checked_add(1))
            .ok_or_else(|| Error::corrupt("the id of a long element"))?;
        tree.insert(&id.to_be_bytes(), element)?;
        let cell = LongCell { tag: LONG, id: id.into(), len: (element.len() as u32).into() };
        Ok(CellBuf::from_slice(cell.as_bytes()))
    }

    /// Frees the long elements of the cells at `indices`, which are about to be removed or
    /// replaced.
    fn free_long(&mut self, extent: Extent, indices: Range<usize>) -> Result<()> {
        if self.editor.pages.space(self.ids.long)?.is_empty() {
            return Ok(());
        }
        let (segment, mut ids) = (self.view()?.segment(extent)?, Vec::new());
        for index in indices {
            if let ListCell::Long(cell) = cell(&segment, index)? {
                ids.push(cell.id);
            }
        }
        let mut tree = self.editor.tree(self.ids.long)?;
        ids.iter().try_for_each(|id| tree.remove(id.as_bytes()).map(drop))?;
        if tree.is_empty() {
            self.editor.pages.drop_space(self.ids.long)?;
        }
        Ok(())
    }
}

fn packed_bytes(cells: &[CellBuf]) -> u64 {
    cells.iter().map(|cell| cell.len() as u64 + CELL_OVERHEAD_BYTES).sum()
}
