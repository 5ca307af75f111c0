//! Adding and replacing elements. Later blocks move as one run, with the dead ones among them.

use fmt_space::{Error, ErrorKind, Offset, Result, Space, SpaceRef};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use crate::List;
use crate::layout::{
    BlockHead, ELEMENT_OVERHEAD_BYTES, ENTRY_BATCH, ENTRY_BYTES, MAX_DATA_BYTES, block_size,
    entry_at,
};

/// A block of up to this many bytes is joined on the stack, to reach the space in one write.
const JOINED_BYTES: usize = 512;

impl<S: Space> List<S> {
    /// Adds `value` at the end, in amortized O(1).
    pub fn push(&mut self, value: &[u8]) -> Result<()> {
        self.insert(self.len(), value)
    }

    /// Adds `value` at the end unless an element equals it, and says whether it did.
    ///
    /// ```
    /// # let mut tags = fmt_list::List::create(Vec::new())?;
    /// assert!(tags.push_if_absent(b"rust")?);
    /// assert!(!tags.push_if_absent(b"rust")?);
    /// # Ok::<(), fmt_list::Error>(())
    /// ```
    pub fn push_if_absent(&mut self, value: &[u8]) -> Result<bool> {
        if self.view().contains(value)? { Ok(false) } else { self.push(value).map(|()| true) }
    }

    /// Adds `value` before the first element if it can do so within `space_len` bytes of space and
    /// the present index, and says whether it did. An empty list is left as it is.
    ///
    /// It fills the dead bytes before the first element. If they are too few, it first moves all
    /// elements to the end of `space_len`. So unlike [`insert`](Self::insert), a series of these
    /// calls moves the elements only once.
    ///
    /// ```
    /// # let mut list = fmt_list::List::create_with_capacity(Vec::new(), 4)?;
    /// list.push(b"c")?;
    /// assert!(list.push_front_within(b"b", 54)? && list.push_front_within(b"a", 54)?);
    /// assert!(!list.push_front_within(b"", 54)?);
    /// assert_eq!(list.get(0)?.as_deref(), Some(&b"a"[..]));
    /// # Ok::<(), fmt_list::Error>(())
    /// ```
    pub fn push_front_within(&mut self, value: &[u8], space_len: u64) -> Result<bool> {
        let (view, header, size) = (self.view(), self.header, block_size(value.len()));
        if view.is_empty() || header.len >= header.capacity {
            return Ok(false);
        }
        // What is left of the room must be nothing, or enough for the head of a dead block.
        let fits_in =
            |room: u64| room == size || room.saturating_sub(size) >= ELEMENT_OVERHEAD_BYTES;
        let mut first = view.block(0)?.start;
        if !fits_in(first) {
            let end = view.data_end()?;
            let most = space_len.saturating_sub(header.data_at(0).get()).min(MAX_DATA_BYTES);
            let (all, distance) = (self.bytes_between(first, end)?, most.saturating_sub(end));
            if !fits_in(first + distance) {
                return Ok(false);
            }
            self.set_end(header.data_at(most))?;
            self.shift(header.data_at(first), header.data_at(first + distance), all)?;
            self.move_entries(0, 0, distance as u32)?;
            first += distance;
        }
        let start = first - size;
        if start > 0 {
            self.space.write_as(header.data_at(0), &BlockHead::dead(start))?;
        }
        self.write_block(header.data_at(start), BlockHead::of(value), value)?;
        self.shift(entry_at(0), entry_at(1), self.len() as u64 * ENTRY_BYTES)?;
        // The first entry follows the header, so one write does for both.
        let header = header.with_one_more();
        self.space
            .write_as(Offset::ZERO, &[header.capacity, header.len, U32::new(start as u32)])?;
        self.header = header;
        Ok(true)
    }

    /// Puts `value` at `position`, which may be the length, and moves the later elements back.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) for a position past the length, and
    /// [`TooLarge`](ErrorKind::TooLarge) if the data region would pass 4 GiB.
    pub fn insert(&mut self, position: usize, value: &[u8]) -> Result<()> {
        let (view, size) = (self.view(), block_size(value.len()));
        if position > view.len() {
            return Err(view.outside("position", &position));
        }
        let end = view.data_end()?;
        let start = if position < view.len() { view.block(position)?.start } else { end };
        let later = self.bytes_between(start, end)?;
        let new_end = within_limit(end.saturating_add(size), value)?;

        let (old, new) = (self.header, self.header.with_one_more());
        self.set_end(new.data_at(new_end))?;
        self.shift(old.data_at(start), new.data_at(start + size), later)?;
        if new.capacity != old.capacity {
            self.shift(old.data_at(0), new.data_at(0), start)?;
            self.space.discard(old.data_at(0), new.data_at(0) - old.data_at(0))?;
        }
        self.write_block(new.data_at(start), BlockHead::of(value), value)?;
        self.move_entries(position, 1, size as u32)?;
        self.space.write_as(entry_at(position), &U32::new(start as u32))?;
        self.set_header(new)
    }

    /// Replaces the element at `position`. A value of the same length moves nothing, an equal one
    /// writes nothing, and none leaves a dead block.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) for a position without an element, and
    /// [`TooLarge`](ErrorKind::TooLarge) if the data region would pass 4 GiB.
    pub fn set(&mut self, position: usize, value: &[u8]) -> Result<()> {
        let (view, header, size) = (self.view(), self.header, block_size(value.len()));
        let old = view.block(view.position(position)?)?;
        if size == old.head.size() {
            let head = BlockHead::of(value);
            if view.holds(old, head, value)? {
                return Ok(());
            }
            return self.write_block(header.data_at(old.start), head, value);
        }
        let later = self.bytes_between(old.end(), view.data_end()?)?;
        let new_end =
            header.data_at(within_limit((old.start + later).saturating_add(size), value)?);
        if size > old.head.size() {
            self.set_end(new_end)?;
        }
        self.shift(header.data_at(old.end()), header.data_at(old.start + size), later)?;
        self.write_block(header.data_at(old.start), BlockHead::of(value), value)?;
        self.move_entries(position + 1, 0, size.wrapping_sub(old.head.size()) as u32)?;
        self.set_end(new_end)
    }

    fn bytes_between(&self, start: u64, end: u64) -> Result<u64> {
        let disorder = || Error::corrupt(self.header.data_at(start), "blocks in list order");
        end.checked_sub(start).ok_or_else(disorder)
    }

    fn write_block(&mut self, at: Offset, head: BlockHead, value: &[u8]) -> Result<()> {
        let mut joined = [0; JOINED_BYTES];
        if let Some(block) = joined.get_mut(..size_of::<BlockHead>() + value.len()) {
            let (front, payload) = block.split_at_mut(size_of::<BlockHead>());
            front.copy_from_slice(head.as_bytes());
            payload.copy_from_slice(value);
            return self.space.write(at, block);
        }
        self.space.write_as(at, &head)?;
        self.space.write(at + ELEMENT_OVERHEAD_BYTES, value)
    }

    /// Moves the index entries from `first` on up by `places`, and adds `distance` to each. The sum
    /// wraps, so a negative distance works too.
    fn move_entries(&mut self, first: usize, places: usize, distance: u32) -> Result<()> {
        let mut end = self.len();
        while end > first {
            let start = end.saturating_sub(ENTRY_BATCH).max(first);
            let entries = &mut [U32::ZERO; ENTRY_BATCH][..end - start];
            self.space.view().read_into(entry_at(start), entries.as_mut_bytes())?;
            for entry in &mut *entries {
                entry.set(entry.get().wrapping_add(distance));
            }
            self.space.write(entry_at(start + places), entries.as_bytes())?;
            end = start;
        }
        Ok(())
    }
}

fn within_limit(end: u64, value: &[u8]) -> Result<u64> {
    if end <= MAX_DATA_BYTES {
        return Ok(end);
    }
    let message = format!(
        "an element of {} bytes would take the list's data, dead blocks included, past 4 GiB",
        value.len()
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}
