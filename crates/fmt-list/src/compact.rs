//! Giving back dead blocks and unused index entries.

use std::ops::Range;

use fmt_space::{Result, Space};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use crate::List;
use crate::layout::{ENTRY_BATCH, Header, entry_at};

impl<S: Space> List<S> {
    /// Slides the live blocks forward over the dead ones and cuts the space after them, in time
    /// linear in the list's size. Nothing else reclaims a dead block that has a live one after it.
    pub fn compact(&mut self) -> Result<()> {
        // Counting also meets any damage while the list is still as it was.
        let stats = self.view().stats()?;
        if stats.dead_bytes > 0 {
            let mut end = 0;
            for first in (0..self.len()).step_by(ENTRY_BATCH) {
                end = self.slide(first..self.len().min(first + ENTRY_BATCH), end)?;
            }
        }
        self.set_end(self.header.data_at(stats.live_bytes))
    }

    /// Cuts the index to `capacity` entries, or to the length if that is more, and moves the data
    /// forward. An index that is no larger stays as it is.
    pub fn shrink_to(&mut self, capacity: u32) -> Result<()> {
        let old = self.header;
        let new = Header { capacity: old.len.max(capacity.into()), ..old };
        if new.capacity >= old.capacity {
            return Ok(());
        }
        let end = self.view().data_end()?;
        self.shift(old.data_at(0), new.data_at(0), end)?;
        self.set_header(new)?;
        self.set_end(new.data_at(end))
    }

    /// Packs the blocks at `positions` from `end` on, and returns where they end.
    fn slide(&mut self, positions: Range<usize>, mut end: u64) -> Result<u64> {
        let entries = &mut [U32::ZERO; ENTRY_BATCH][..positions.len()];
        // Neighbouring blocks, which move in one call.
        let mut run = end..end;
        for (position, entry) in positions.clone().zip(&mut *entries) {
            let block = self.view().block(position)?;
            if block.start != run.end {
                self.slide_run(&run, end)?;
                run.start = block.start;
            }
            run.end = block.end();
            entry.set(end as u32);
            end += block.head.size();
        }
        self.slide_run(&run, end)?;
        if run.end != end {
            self.space.write(entry_at(positions.start), entries.as_bytes())?;
        }
        Ok(end)
    }

    /// Moves `run` so that it ends at `end`.
    fn slide_run(&mut self, run: &Range<u64>, end: u64) -> Result<()> {
        let len = run.end - run.start;
        self.shift(self.header.data_at(run.start), self.header.data_at(end - len), len)
    }
}
