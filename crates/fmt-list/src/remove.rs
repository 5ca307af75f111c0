//! Removing elements. Those at the end are cut off with the dead blocks before them; any other is
//! flagged, and no block moves.

use std::ops::RangeBounds;

use fmt_space::{Offset, PAGE_BYTES, Result, Space};

use crate::List;
use crate::layout::{Block, DEAD, ENTRY_BYTES, entry_at};

impl<S: Space> List<S> {
    /// Removes the last element and returns it, in O(1).
    pub fn pop(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(last) = self.len().checked_sub(1) else { return Ok(None) };
        let value = self.view().element(last)?.into_owned();
        self.truncate(last)?;
        Ok(Some(value))
    }

    /// Removes the element at `position`, moving the later index entries.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for a position without an element.
    pub fn remove(&mut self, position: usize) -> Result<()> {
        self.view().position(position)?;
        self.remove_range(position..=position)
    }

    /// Removes the first element that equals `value`, and says where it was.
    pub fn remove_value(&mut self, value: &[u8]) -> Result<Option<usize>> {
        let found = self.view().find(value, ..)?;
        found.map(|position| self.remove(position).map(|()| position)).transpose()
    }

    /// Removes the elements at `positions`, moving the later index entries once.
    ///
    /// ```
    /// # let mut list = fmt_list::List::create(Vec::new())?;
    /// for value in [b"a", b"b", b"c"] {
    ///     list.push(value)?;
    /// }
    /// list.remove_range(..2)?;
    /// assert_eq!(list.view().stats()?.dead_bytes, 20);
    /// list.compact()?;
    /// assert_eq!(list.view().stats()?.dead_bytes, 0);
    /// # Ok::<(), fmt_list::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for a range that runs backwards or past the end.
    pub fn remove_range(&mut self, positions: impl RangeBounds<usize>) -> Result<()> {
        let gone = self.view().positions(&positions)?;
        if gone.is_empty() {
            return Ok(());
        }
        if gone.end == self.len() {
            return self.truncate(gone.start);
        }
        // Damage among the later ones must be met before the first is flagged.
        gone.clone().skip(1).try_for_each(|position| self.view().block(position).map(drop))?;
        for position in gone.clone() {
            let block = self.view().block(position)?;
            self.kill(block)?;
        }
        let later = (self.len() - gone.end) as u64 * ENTRY_BYTES;
        self.shift(entry_at(gone.end), entry_at(gone.start), later)?;
        self.set_header(self.header.with_len(self.len() - gone.len()))
    }

    /// Keeps at most the first `len` elements, and cuts the space after them.
    pub fn truncate(&mut self, len: usize) -> Result<()> {
        if len >= self.len() {
            return Ok(());
        }
        let end = self.view().end_of_first(len)?;
        self.set_header(self.header.with_len(len))?;
        self.set_end(self.header.data_at(end))
    }

    /// Removes every element. The index keeps its capacity.
    pub fn clear(&mut self) -> Result<()> {
        self.truncate(0)
    }

    /// Flags a block and gives up the pages that lie wholly in its payload.
    fn kill(&mut self, block: Block) -> Result<()> {
        const PAGE: u64 = PAGE_BYTES as u64;
        self.space.write(self.header.data_at(block.start), &[DEAD])?;
        let start = self.header.data_at(block.payload_start()).get().next_multiple_of(PAGE);
        let end = self.header.data_at(block.end()).page() * PAGE;
        if start < end { self.space.discard(Offset::new(start), end - start) } else { Ok(()) }
    }
}
