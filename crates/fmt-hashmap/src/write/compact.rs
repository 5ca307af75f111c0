//! Compaction: a gap travels from the first block to the end, swallowing dead blocks as live ones
//! slide forward across it, and is then cut off.
//!
//! It works in rounds, and after each the map is whole, with the gap as one dead block. The gap is
//! always empty or large enough for a block's head.

use std::mem::offset_of;

use fmt_space::{Error, Offset, PAGE_BYTES, Result, Space, SpaceRef};
use zerocopy::little_endian::U64;

use super::HashMap;
use crate::bucket::{BUCKET_BYTES, Piece, aligned};
use crate::head::FIRST_BLOCK;
use crate::layout::{BLOCK_HEAD_BYTES, BlockHead, Link, Links, Record, page_start};
use crate::read::Block;

/// Fewer dead bytes than this are not worth a pass.
const MIN_DEAD_BYTES: u64 = 1024;

/// A write passes over this many bytes, and `PACE` more for each that it adds or kills.
const STEP_BYTES: u64 = 2048;
const PACE: u64 = 8;

/// Bounds the memory of a round, and the size of a piece of the array.
const ROUND_BYTES: u64 = 16 << 10;

/// Cutting bytes off the end is this many times cheaper than moving them.
const CUT_DISCOUNT: u64 = 16;

/// The bytes from `start` to `end` are free.
#[derive(Clone, Copy)]
struct Gap {
    start: Offset,
    end: Offset,
}

impl Gap {
    fn empty_at(at: Offset) -> Self {
        Self { start: at, end: at }
    }

    fn len(self) -> u64 {
        self.end - self.start
    }
}

/// A record as it lies, and where it goes. It takes no spare room along.
struct Slide {
    record: Record,
    to: Offset,
}

impl Slide {
    fn distance(&self) -> u64 {
        self.record.at - self.to
    }
}

/// What ended a round's run of records.
enum Stop {
    Budget,
    Buckets(Piece),
    End,
}

impl<S: Space> HashMap<S> {
    /// Makes the map as small as it can be, in time linear in its size: ends any resize, shrinks a
    /// nearly empty table, slides all blocks together and cuts the space after the last.
    ///
    /// Up to 40 dead bytes stay, to align the array.
    pub fn compact(&mut self) -> Result<()> {
        self.fit_array()?;
        self.edit(|map| {
            // Only an array in pieces keeps a pass from being dropped for a new one.
            while map.head.progress.back_piece != 0 {
                map.compaction_round(ROUND_BYTES)?;
            }
            map.head.progress.compact_at = U64::ZERO;
            map.advance_compaction(u64::MAX)
        })
    }

    /// Does the work of [`compact`](Self::compact) on about `bytes` of the map, and says whether
    /// more is left. Calls until then leave less than 1 KiB dead, and no more buckets than needed.
    pub fn compact_some(&mut self, bytes: u64) -> Result<bool> {
        let has_dead =
            |map: &Self| map.head.is_compacting() || map.head.dead_bytes.get() >= MIN_DEAD_BYTES;
        self.edit(|map| {
            map.tighten()?;
            if map.head.is_resizing() {
                map.advance_resize(bytes)
            } else if has_dead(map) {
                map.advance_compaction(bytes / PACE)
            } else {
                Ok(())
            }
        })?;
        Ok(self.head.is_resizing() || has_dead(self))
    }

    /// Like [`compact_some`](Self::compact_some), for a sparse space that is short of room. A growth
    /// that is under way is left as it is, since finishing it would fill new pages. The records then
    /// make one pass, which frees the pages of dead blocks and leaves the arrays where they are.
    pub fn pack_some(&mut self, bytes: u64) -> Result<bool> {
        if !self.head.is_growing() {
            return self.compact_some(bytes);
        }
        self.edit(|map| map.advance_compaction(bytes / PACE))?;
        Ok(self.head.is_compacting())
    }

    #[inline]
    pub(super) fn wants_compaction(&self) -> bool {
        self.head.dead_bytes.get() >= MIN_DEAD_BYTES.max(self.head.end.get() / 3)
    }

    /// Starts a compaction or goes on with one, for a write that added or killed `bytes`.
    #[inline(never)]
    pub(super) fn advance_compaction(&mut self, bytes: u64) -> Result<()> {
        if !self.head.is_compacting() {
            self.head.progress.compact_at = FIRST_BLOCK.get().into();
        }
        let mut budget = bytes.saturating_mul(PACE).saturating_add(STEP_BYTES);
        while budget > 0 && self.head.is_compacting() {
            budget = budget.saturating_sub(self.compaction_round(budget)?);
        }
        Ok(())
    }

    /// Does some of the work that `budget` pays for, and returns its cost, which is never 0.
    fn compaction_round(&mut self, budget: u64) -> Result<u64> {
        let mut gap = Gap::empty_at(Offset::new(self.head.progress.compact_at.get()));
        let (mut slides, allowed) = (Vec::new(), budget.min(ROUND_BYTES));
        let (stop, mut cost) = self.plan(&mut gap, allowed, &mut slides)?;
        // Damage can make a block cover the array, which must not be overwritten or cut off.
        let passed = Offset::new(self.head.progress.compact_at.get())..gap.end;
        if self.head.pieces().any(|piece| passed.contains(&piece.block)) {
            return Err(Error::corrupt(passed.start, "each array at the start of a block"));
        }
        self.slide(&slides)?;
        match stop {
            Stop::Budget => {}
            Stop::Buckets(piece) => cost += self.move_buckets(&mut gap, piece, allowed)?,
            Stop::End => {
                self.cut(gap, budget.saturating_mul(CUT_DISCOUNT))?;
                return Ok(budget);
            }
        }
        self.pause(gap)?;
        let vacated = page_start(Offset::new(gap.end.get().saturating_sub(cost)));
        self.discard_pages(vacated.max(gap.start + BLOCK_HEAD_BYTES), gap.end)?;
        Ok(cost)
    }

    fn pause(&mut self, gap: Gap) -> Result<()> {
        self.head.progress.compact_at = gap.start.get().into();
        self.write_dead(gap.start, gap.end)
    }

    /// Takes the gap over records and dead blocks without writing, and lists what has to move.
    fn plan(&self, gap: &mut Gap, budget: u64, slides: &mut Vec<Slide>) -> Result<(Stop, u64)> {
        let (view, resumed_at, mut cost) = (self.view(), gap.start, 0);
        while gap.end < self.head.end() {
            if cost >= budget {
                return Ok((Stop::Budget, cost));
            }
            match view.block(gap.end)? {
                Block::Buckets(piece) => return Ok((Stop::Buckets(piece), cost)),
                Block::Dead { size } => {
                    // The gap itself is free, and a large block's pages are already discarded.
                    cost += if gap.end == resumed_at { 0 } else { size.min(PAGE_BYTES as u64) };
                    gap.end += size;
                }
                Block::Record(entry) => {
                    let record = entry.record;
                    let (size, needed) = (record.size(), record.head.needed());
                    cost += size;
                    if gap.len() + (size - needed) < BLOCK_HEAD_BYTES {
                        *gap = Gap::empty_at(gap.end + size);
                    } else {
                        self.prefetch_referrers(&record);
                        slides.push(Slide { record, to: gap.start });
                        *gap = Gap { start: gap.start + needed, end: gap.end + size };
                    }
                }
            }
        }
        Ok((Stop::End, cost))
    }

    fn prefetch_referrers(&self, record: &Record) {
        let Links { previous, next } = record.head.links;
        if previous.is_null() || next.is_null() {
            self.space.view().prefetch(self.head.bucket_at(record.hash()));
        }
        self.prefetch_head(previous);
        self.prefetch_head(next);
    }

    fn slide(&mut self, slides: &[Slide]) -> Result<()> {
        for run in slides.chunk_by(|a, b| a.distance() == b.distance()) {
            let (first, last) = (&run[0], &run[run.len() - 1]);
            if first.distance() > 0 {
                let len = (last.to + last.record.head.needed()) - first.to;
                self.space.move_bytes(first.record.at, first.to, len)?;
            }
        }
        // A neighbour may have moved in this round too.
        let now = |link: Link| {
            let found = slides.binary_search_by_key(&link.block(), |slide| slide.record.at);
            found.map_or(link, |index| Link::to_block(slides[index].to))
        };
        for slide @ Slide { record, to } in slides {
            let (mut head, needed) = (record.head, record.head.needed());
            if needed < record.size() {
                self.space.write_as(*to + offset_of!(BlockHead, size) as u64, &U64::new(needed))?;
                self.add_dead(record.size() - needed);
            }
            if slide.distance() > 0 {
                head.links =
                    Links { previous: now(head.links.previous), next: now(head.links.next) };
                self.redirect(record.link(), &Record { at: *to, head })?;
            }
        }
        Ok(())
    }

    /// Moves buckets of `piece`, which follows the gap, across it. Returns the cost.
    fn move_buckets(&mut self, gap: &mut Gap, piece: Piece, budget: u64) -> Result<u64> {
        let array = self.head.oldest_array();
        let mut front = array.front;
        match array.back {
            Some(back) if back.block == piece.block && front.end() == gap.start => {}
            Some(_) => return Err(Error::corrupt(gap.start, "the gap between the array's pieces")),
            None => {
                front = Piece::whole(aligned(gap.start), 0);
                // No array starts to move during a resize, or without room for a gap between two
                // pieces. The gap then stays as the filler.
                if self.head.is_resizing() || gap.end < front.end() + BLOCK_HEAD_BYTES {
                    self.write_dead(gap.start, gap.end)?;
                    self.discard_pages(gap.start + BLOCK_HEAD_BYTES, gap.end)?;
                    *gap = Gap::empty_at(piece.end());
                    return Ok(BLOCK_HEAD_BYTES);
                }
                self.write_dead(gap.start, front.block)?;
                self.reclaim_dead(BLOCK_HEAD_BYTES);
                self.head.array = front.block.get().into();
            }
        }
        let count = budget.div_ceil(BUCKET_BYTES).min(piece.buckets);
        let bytes = count * BUCKET_BYTES;
        self.space.move_bytes(piece.bucket_at(piece.start), front.end(), bytes)?;
        front.buckets += count;
        self.space.write_as(front.block, &BlockHead::live(front.size()))?;

        let progress = &mut self.head.progress;
        if count < piece.buckets {
            *gap = Gap { start: front.end(), end: piece.block + bytes };
            progress.back_piece = gap.end.get().into();
            progress.front_buckets = front.buckets.into();
            self.space.write_as(gap.end, &BlockHead::live(piece.size() - bytes))?;
        } else {
            *gap = Gap { start: front.end(), end: piece.end() };
            (progress.back_piece, progress.front_buckets) = (U64::ZERO, U64::ZERO);
            self.add_dead(BLOCK_HEAD_BYTES);
        }
        Ok(bytes)
    }

    /// Cuts about `most` bytes off a gap that has reached the end. The last cut ends the compaction.
    fn cut(&mut self, mut gap: Gap, most: u64) -> Result<()> {
        let kept = gap.len().saturating_sub(most);
        let end = gap.start + if kept < BLOCK_HEAD_BYTES { 0 } else { kept };
        self.reclaim_dead(gap.end - end);
        (self.head.end, gap.end) = (end.get().into(), end);
        self.pause(gap)?;
        if gap.len() == 0 {
            self.head.progress.compact_at = U64::ZERO;
        }
        if self.space.view().len() > end.get() { self.space.resize(end.get()) } else { Ok(()) }
    }
}
