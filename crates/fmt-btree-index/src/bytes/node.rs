//! Reading and searching one node.
//!
//! Opening a node checks only its header. Each cell is checked against the page when it is read,
//! so damage is an error wherever it lies, and a visit costs nothing for cells that it skips.

use std::cmp::Ordering;
use std::ops::Range;

use fmt_space::{Error, Offset, PAGE_BYTES, Result, SpaceRef};
use zerocopy::FromBytes;

use super::guess::{Guess, count_below};
use super::layout::{CAPACITY, HEADER_BYTES, InnerSlot, LeafSlot, NODE_MARK, NodeHeader};
use super::slot::{Child, Slot, head};
use crate::paged::{Field, PageId, prefetch_all};

/// How much of a cell is asked for before its size is known.
const CELL_PREFETCH_BYTES: usize = 192;

pub(super) type Leaf<'a> = Node<'a, LeafSlot>;
pub(super) type Inner<'a> = Node<'a, InnerSlot>;

#[derive(Clone, Copy)]
pub(super) struct Node<'a, T> {
    pub(super) id: PageId,
    pub(super) header: &'a NodeHeader,
    /// Never empty.
    pub(super) slots: &'a [T],
    pub(super) bytes: &'a [u8; PAGE_BYTES],
}

/// A key's field and, in a leaf, the value's.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell<'a> {
    pub(super) key: Field<'a>,
    pub(super) value: Field<'a>,
}

/// A slot's content on its way from one place to another.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    pub(super) cell: &'a [u8],
    pub(super) child: Child,
}

impl<'a> Item<'a> {
    /// The key of a cell that was parsed or encoded before.
    #[inline]
    pub(super) fn key(self) -> Field<'a> {
        Field::parse(self.cell).map_or(Field::EMPTY, |(key, _)| key)
    }

    /// The bytes that it takes in a node.
    #[inline]
    pub(super) fn size<T: Slot>(self) -> usize {
        size_of::<T>() + self.cell.len()
    }
}

/// Where a key is among a node's slots, or would be.
#[derive(Clone, Copy)]
pub(super) struct SearchResult {
    pub(super) index: usize,
    pub(super) found: bool,
}

impl<'a, T: Slot> Node<'a, T> {
    #[inline]
    pub(super) fn read(view: impl SpaceRef<'a>, id: PageId, level: usize) -> Result<Self> {
        Self::parse(view.page(id.start())?, id, level)
    }

    #[inline]
    pub(super) fn parse(bytes: &'a [u8; PAGE_BYTES], id: PageId, level: usize) -> Result<Self> {
        if let Ok((header, rest)) = NodeHeader::ref_from_prefix(bytes)
            && (header.mark, usize::from(header.level)) == (NODE_MARK, level)
            && let count @ 1.. = header.usage.slots.get().into()
            && let Ok((slots, _)) = <[T]>::ref_from_prefix_with_elems(rest, count)
        {
            return Ok(Self { id, header, slots, bytes });
        }
        Err(not_a_node(id, level))
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    /// Where slot `index` starts in a node.
    #[inline]
    pub(super) const fn slot_start(index: usize) -> usize {
        HEADER_BYTES + index * size_of::<T>()
    }

    #[inline]
    pub(super) fn slot(&self, index: usize) -> Result<&'a T> {
        self.slots.get(index).ok_or_else(|| self.damage("a node with more slots"))
    }

    #[inline]
    fn field(&self, start: usize) -> Result<(Field<'a>, &'a [u8])> {
        let field = self.bytes.get(start..).and_then(Field::parse);
        field.ok_or_else(|| self.damage("cells that lie within their node"))
    }

    #[inline]
    pub(super) fn key(&self, index: usize) -> Result<Field<'a>> {
        Ok(self.field(self.slot(index)?.cell())?.0)
    }

    #[inline]
    pub(super) fn cell(&self, index: usize) -> Result<Cell<'a>> {
        let (key, rest) = self.field(self.slot(index)?.cell())?;
        let value = if T::IS_LEAF { self.field(PAGE_BYTES - rest.len())?.0 } else { Field::EMPTY };
        Ok(Cell { key, value })
    }

    /// The bytes of the node that a cell takes.
    #[inline]
    pub(super) fn extent(&self, index: usize) -> Result<Range<usize>> {
        let (start, cell) = (self.slot(index)?.cell(), self.cell(index)?);
        Ok(start..start + cell.key.size() + if T::IS_LEAF { cell.value.size() } else { 0 })
    }

    /// Appends the content of every slot to `items`.
    pub(super) fn collect(&self, items: &mut Vec<Item<'a>>) -> Result<()> {
        items.reserve(self.len() + 1);
        for (index, slot) in self.slots.iter().enumerate() {
            items.push(Item { cell: &self.bytes[self.extent(index)?], child: slot.child() });
        }
        Ok(())
    }

    /// The unused bytes between the slots and the cells, and those among the cells.
    #[inline]
    pub(super) fn gap_and_dead(&self) -> Result<(usize, usize)> {
        let usage = self.header.usage;
        let (heap, dead) = (usize::from(usage.heap.get()), usize::from(usage.dead.get()));
        match heap.checked_sub(Self::slot_start(self.len())) {
            Some(gap) if heap + dead <= PAGE_BYTES => Ok((gap, dead)),
            _ => Err(self.damage("cells that start after the slots")),
        }
    }

    /// The bytes that slots and cells take, out of [`CAPACITY`].
    #[inline]
    pub(super) fn used(&self) -> Result<usize> {
        self.gap_and_dead().map(|(gap, dead)| CAPACITY - gap - dead)
    }

    #[inline]
    pub(super) fn prefix(&self) -> Result<&'a [u8]> {
        let len = usize::from(self.header.prefix_len);
        if let Some(prefix) = self.header.prefix.get(..len) {
            return Ok(prefix);
        }
        let prefix = self.key(T::FIRST_KEY)?.local.get(..len);
        prefix.ok_or_else(|| self.damage("keys as long as their common prefix"))
    }

    #[inline]
    pub(super) fn prefetch_cell(&self, index: usize) {
        if let Some(cell) = self.slots.get(index).and_then(|slot| self.bytes.get(slot.cell()..)) {
            prefetch_all(&cell[..cell.len().min(CELL_PREFETCH_BYTES)]);
        }
    }

    /// For a caller that is about to read every cell.
    pub(super) fn prefetch_cells(&self) {
        prefetch_all(self.bytes.get(self.header.usage.heap.get().into()..).unwrap_or_default());
    }

    #[inline]
    pub(super) fn search(
        &self,
        view: impl SpaceRef<'a>,
        key: &[u8],
        guess: Option<Guess>,
    ) -> Result<SearchResult> {
        let absent = |index| Ok(SearchResult { index, found: false });
        let prefix = self.prefix()?;
        if !prefix.is_empty() {
            match key[..prefix.len().min(key.len())].cmp(prefix) {
                Ordering::Less => return absent(T::FIRST_KEY),
                Ordering::Greater => return absent(self.len()),
                Ordering::Equal => {}
            }
        }
        let head = head(key, prefix.len());
        let mut low = T::FIRST_KEY + count_below(&self.slots[T::FIRST_KEY..], head, guess);
        let ties = match &self.slots[low..] {
            rest @ [_, second, ..] if second.head() == head => {
                rest.partition_point(|slot| slot.head() <= head)
            }
            [first, ..] if first.head() == head => 1,
            _ => return absent(low),
        };
        let mut high = low + ties;
        while low < high {
            let middle = low.midpoint(high);
            if T::IS_LEAF {
                self.prefetch_cell(middle);
            }
            match self.key(middle)?.compare(view, key)? {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Ok(SearchResult { index: middle, found: true }),
            }
        }
        absent(low)
    }

    #[inline]
    pub(super) fn damage(&self, expected: &'static str) -> Error {
        Error::corrupt(self.id.start(), expected)
    }

    /// Where slot `index` is in the space.
    #[inline]
    pub(super) fn slot_offset(&self, index: usize) -> Offset {
        self.id.at(Self::slot_start(index))
    }
}

impl<'a> Inner<'a> {
    /// The slot of the child whose keys would include `key`. `guess` becomes that for the child.
    #[inline]
    pub(super) fn route(
        &self,
        view: impl SpaceRef<'a>,
        key: &[u8],
        guess: &mut Option<Guess>,
    ) -> Result<usize> {
        let result = self.search(view, key, *guess)?;
        let index = result.index - usize::from(!result.found);
        *guess = Guess::for_child(self, index, head(key, self.header.prefix_len.into()));
        Ok(index)
    }

    /// The slot of the child that holds the entry at `rank`, which becomes its rank in that child.
    #[inline]
    pub(super) fn route_rank(&self, rank: &mut u64) -> Result<usize> {
        for (index, slot) in self.slots.iter().enumerate() {
            match rank.checked_sub(slot.child().count) {
                Some(rest) => *rank = rest,
                None => return Ok(index),
            }
        }
        Err(self.damage("as many entries as are counted above"))
    }
}

#[cold]
fn not_a_node(id: PageId, level: usize) -> Error {
    Error::corrupt(id.start(), format_args!("a node of level {level}"))
}
