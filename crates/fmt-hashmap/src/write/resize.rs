//! Resizing, a batch of old buckets at a time.
//!
//! Old buckets are relinked in ascending order, and a key's bucket in the old array says which
//! array has it: a lookup never tries both. Records stay where they lie.

use fmt_space::{Error, Offset, Result, Space, SpaceRef};
use zerocopy::{FromZeros, IntoBytes};

use super::HashMap;
use super::blocks::map_too_large;
use crate::bucket::{Bucket, End, MAX_CAPACITY, MIN_CAPACITY};
use crate::head::Progress;
use crate::layout::{Link, Links, RECORD_HEAD_BYTES, Record, page_start};

/// The most buckets that are relinked at once: enough for their records' cache misses to overlap.
const BATCH: usize = 64;

/// A write takes a step for each this many bytes that it adds or kills.
const BYTES_PER_STEP: u64 = 512;

/// The buckets of a step, about ten records either way. Each may lie in a page of its own, so with
/// longer steps a transaction would dirty far more pages during a resize than at other times.
const GROWING_STEP: u64 = 16;
const SHRINKING_STEP: u64 = 64;

/// A table shrinks when it has more than this many buckets for each entry.
const SPARSE: u64 = 8;

/// A shrink can last through one insert for each step. This bound on
/// its factor leaves the new array room for them.
const MAX_SHRINK_FACTOR: u64 = 16;

impl<S: Space> HashMap<S> {
    /// Makes room for `additional` more entries, so that inserting them starts no resize.
    ///
    /// It runs any resize to its end, in time linear in the map's size. A removal from a table that
    /// is still nearly empty starts to shrink it again.
    ///
    /// # Errors
    /// [`TooLarge`](crate::ErrorKind::TooLarge) if the array would pass the map's limit.
    pub fn reserve(&mut self, additional: u64) -> Result<()> {
        let capacity = capacity_for(self.len().saturating_add(additional))?;
        self.finish_resize()?;
        if capacity > self.head.capacity.get() { self.resize_to(capacity) } else { Ok(()) }
    }

    /// Runs a resize that is under way to its end, in time linear in the map's size.
    pub fn finish_resize(&mut self) -> Result<()> {
        self.edit(|map| map.advance_resize(u64::MAX))
    }

    /// Ends any resize, and shrinks a nearly empty table all the way.
    pub(super) fn fit_array(&mut self) -> Result<()> {
        self.finish_resize()?;
        if self.is_sparse(self.len()) { self.resize_to(capacity_for(self.len())?) } else { Ok(()) }
    }

    fn resize_to(&mut self, capacity: u64) -> Result<()> {
        self.edit(|map| map.start_resize(capacity))?;
        self.finish_resize()
    }

    /// Starts to grow if `len` entries would overload the table.
    #[inline]
    pub(super) fn grow_for(&mut self, len: u64) -> Result<()> {
        if len * 4 > self.head.capacity.get() * 3 && !self.head.is_resizing() {
            self.start_resize(capacity_for(len)?)?;
        }
        Ok(())
    }

    /// Starts to shrink if `len` entries would leave the table nearly empty.
    #[inline]
    pub(super) fn shrink_for(&mut self, len: u64) -> Result<()> {
        if self.is_sparse(len) && !self.head.is_resizing() {
            let least = self.head.capacity.get() / MAX_SHRINK_FACTOR;
            self.start_resize(capacity_for(len * 3 / 2)?.max(least))?;
        }
        Ok(())
    }

    /// Starts to shrink if fewer buckets would do, and leaves room for the inserts that can come
    /// before it ends.
    pub(super) fn tighten(&mut self) -> Result<()> {
        let capacity = self.head.capacity.get();
        let fewer =
            capacity_for(self.len() + capacity / SHRINKING_STEP)?.max(capacity / MAX_SHRINK_FACTOR);
        if fewer < capacity && !self.head.is_resizing() { self.start_resize(fewer) } else { Ok(()) }
    }

    #[inline]
    fn is_sparse(&self, len: u64) -> bool {
        self.head.capacity.get() > MIN_CAPACITY.max(len * SPARSE)
    }

    #[cold]
    fn start_resize(&mut self, capacity: u64) -> Result<()> {
        let array = self.allocate_array(capacity)?;
        let head = &mut self.head;
        (head.progress.old_array, head.progress.old_capacity) = (head.array, head.capacity);
        (head.array, head.capacity) = (array.block.get().into(), capacity.into());
        Ok(())
    }

    #[inline(never)]
    pub(super) fn advance_resize(&mut self, bytes: u64) -> Result<()> {
        let step = if self.head.is_growing() { GROWING_STEP } else { SHRINKING_STEP };
        let (mut buckets, mut records) = (bytes.div_ceil(BYTES_PER_STEP).max(1) * step, Vec::new());
        while buckets > 0 && self.head.is_resizing() {
            let batch = buckets.min(BATCH as u64);
            self.relink_batch(batch, &mut records)?;
            buckets -= batch;
        }
        Ok(())
    }

    fn relink_batch(&mut self, buckets: u64, records: &mut Vec<Record>) -> Result<()> {
        let (old, start) = (self.head.oldest_array(), self.head.progress.relinked.get());
        let piece = old.piece(start);
        let end = (start + buckets).min(piece.start + piece.buckets);
        self.gather(start, end, records)?;

        // A stable sort keeps each chain's order, and so most of its links.
        let mask = self.head.capacity.get() - 1;
        records.sort_by_key(|record| record.hash() & mask);
        let window = |record: &Record| (record.hash() & mask) / BATCH as u64;
        for near in records.chunk_by(|a, b| window(a) == window(b)) {
            self.scatter(near)?;
        }

        // Giving up the old array a page at a time leaves no large job for the end.
        let done = page_start(piece.bucket_at(start)).max(piece.bucket_at(piece.start));
        self.discard_pages(done, piece.bucket_at(end))?;
        if end < old.capacity {
            self.head.progress.relinked = end.into();
            return Ok(());
        }
        let compact_at = self.head.progress.compact_at;
        self.head.progress = Progress { compact_at, ..Progress::new_zeroed() };
        old.pieces().try_for_each(|piece| self.flag_dead(piece.block, piece.size()))
    }

    /// Reads the records of the old buckets from `start` to `end`, which lie in one piece.
    fn gather(&self, start: u64, end: u64, records: &mut Vec<Record>) -> Result<()> {
        let (view, old) = (self.view(), self.head.oldest_array());
        let mut buckets = [Bucket::EMPTY; BATCH];
        let buckets = &mut buckets[..(end - start) as usize];
        view.space.read_into(old.bucket_at(start), buckets.as_mut_bytes())?;

        for bucket in &*buckets {
            self.prefetch_head(bucket.first.link());
            self.prefetch_head(bucket.last.link());
        }
        for bucket in buckets.iter().filter(|bucket| bucket.is_long()) {
            self.prefetch_head(view.follow(bucket.first.link())?.record.head.links.next);
        }
        records.clear();
        records.reserve(buckets.len());
        for (index, bucket) in (start..).zip(buckets) {
            for entry in view.chain(*bucket) {
                let record = entry?.record;
                if old.index(record.hash()) != index {
                    return Err(Error::corrupt(record.at, "a hash that leads to its bucket"));
                }
                records.push(record);
            }
        }
        Ok(())
    }

    /// Starts loading the head of the record that `link` leads to, if any.
    #[inline]
    pub(super) fn prefetch_head(&self, link: Link) {
        if !link.is_null() {
            self.space.view().prefetch(link.block());
            self.space.view().prefetch(link.block() + (RECORD_HEAD_BYTES - 1));
        }
    }

    /// Appends `records` to their new chains. They are sorted by bucket, and their buckets are so
    /// near each other that one write stores them all.
    fn scatter(&mut self, records: &[Record]) -> Result<()> {
        let (Some(first), Some(last)) = (records.first(), records.last()) else { return Ok(()) };
        let array = self.head.whole_array();
        let index = |record: &Record| record.hash() & (array.buckets - 1);
        let at: Offset = array.bucket_at(index(first));
        let mut buckets = [Bucket::EMPTY; BATCH];
        let buckets = &mut buckets[..=(index(last) - index(first)) as usize];
        self.space.view().read_into(at, buckets.as_mut_bytes())?;
        for chain in records.chunk_by(|a, b| index(a) == index(b)) {
            let bucket = &mut buckets[(index(&chain[0]) - index(first)) as usize];
            if bucket.first != End::NONE {
                self.set_next(bucket.tail(), chain[0].link())?;
            }
            for (place, record) in chain.iter().enumerate() {
                let next = chain.get(place + 1).map_or(Link::NULL, Record::link);
                self.set_links(record, Links { previous: bucket.tail(), next })?;
                *bucket = bucket.pushed(record);
            }
        }
        self.space.write(at, buckets.as_bytes())
    }
}

/// The least capacity at which `len` entries are a load of at most 3/4.
fn capacity_for(len: u64) -> Result<u64> {
    if len > MAX_CAPACITY / 4 * 3 {
        return Err(map_too_large());
    }
    Ok((len * 4).div_ceil(3).next_power_of_two().max(MIN_CAPACITY))
}
