//! Reading a list.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Bound, Range, RangeBounds};

use fmt_space::{Error, ErrorKind, Offset, Result, SpaceRef};
use zerocopy::little_endian::U32;

use crate::layout::{
    Block, BlockHead, ELEMENT_OVERHEAD_BYTES, Header, LIVE, MAX_DATA_BYTES, block_size, entry_at,
};

/// A list in a view of a space. What it returns borrows from the space, and outlives this handle.
#[derive(Clone, Copy)]
pub struct ListRef<'a, R> {
    pub(crate) space: R,
    pub(crate) header: Header,
    bytes: PhantomData<&'a [u8]>,
}

/// How a list's space is spent. The three parts add up to [`ListRef::space_len`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The header and the index, with its unused entries.
    pub index_bytes: u64,
    /// The elements' blocks.
    pub live_bytes: u64,
    /// The blocks of removed elements, which [`compact`](crate::List::compact) gives back.
    pub dead_bytes: u64,
}

impl<'a, R: SpaceRef<'a>> ListRef<'a, R> {
    /// Opens the list in `space`, in O(1) and without allocating.
    ///
    /// # Errors
    /// [`Corrupt`](ErrorKind::Corrupt) if the space is too short for what its header says. The
    /// format has no mark, so only [`check`](Self::check) tells a list from all other bytes.
    #[inline]
    pub fn open(space: R) -> Result<Self> {
        let header: Header = space.read_as(Offset::ZERO)?;
        let least_data = u64::from(header.len.get()) * ELEMENT_OVERHEAD_BYTES;
        let fits = least_data <= MAX_DATA_BYTES && header.data_at(least_data).get() <= space.len();
        if fits && header.len <= header.capacity {
            Ok(Self::new(space, header))
        } else {
            Err(Error::corrupt(Offset::ZERO, "a list whose capacity and length fit its space"))
        }
    }

    #[inline]
    pub(crate) fn new(space: R, header: Header) -> Self {
        Self { space, header, bytes: PhantomData }
    }

    /// The number of elements.
    #[inline]
    pub fn len(&self) -> usize {
        self.header.len()
    }

    /// Whether there is no element.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many elements the index holds before it has to double.
    #[inline]
    pub fn capacity(&self) -> u32 {
        self.header.capacity.get()
    }

    /// The element at `position`, or `None` past the end, in O(1). It is borrowed where the space
    /// has it in one piece.
    #[inline]
    pub fn get(&self, position: usize) -> Result<Option<Cow<'a, [u8]>>> {
        (position < self.len()).then(|| self.element(position)).transpose()
    }

    /// The length of the element at `position`, or `None` past the end, without reading it.
    pub fn element_len(&self, position: usize) -> Result<Option<usize>> {
        (position < self.len()).then(|| Ok(self.block(position)?.payload_len())).transpose()
    }

    /// The first position in `within` that holds `value`. It reads only the elements that have the
    /// value's hash and length.
    ///
    /// ```
    /// # let mut list = fmt_list::List::create(Vec::new())?;
    /// for value in [b"a", b"b", b"a"] {
    ///     list.push(value)?;
    /// }
    /// assert_eq!(list.view().find(b"a", ..)?, Some(0));
    /// assert_eq!(list.view().find(b"a", 1..)?, Some(2));
    /// assert_eq!(list.view().rfind(b"a", ..2)?, Some(0));
    /// # Ok::<(), fmt_list::Error>(())
    /// ```
    pub fn find(&self, value: &[u8], within: impl RangeBounds<usize>) -> Result<Option<usize>> {
        self.search(value, self.positions(&within)?)
    }

    /// The last position in `within` that holds `value`.
    pub fn rfind(&self, value: &[u8], within: impl RangeBounds<usize>) -> Result<Option<usize>> {
        self.search(value, self.positions(&within)?.rev())
    }

    /// Whether any element equals `value`.
    pub fn contains(&self, value: &[u8]) -> Result<bool> {
        Ok(self.find(value, ..)?.is_some())
    }

    /// The length that the list needs its space to have, in O(1).
    pub fn space_len(&self) -> Result<u64> {
        Ok(self.header.data_at(self.data_end()?).get())
    }

    /// The length that the space would have after a push or an insert, at any position, of `len`
    /// bytes. That includes the growth of a full index, and no step of the edit needs more. O(1).
    ///
    /// ```
    /// # let mut list = fmt_list::List::create(Vec::new())?;
    /// let foreseen = list.view().space_len_after_insert(5)?;
    /// list.push(b"hello")?;
    /// assert_eq!(list.into_space().len() as u64, foreseen);
    /// # Ok::<(), fmt_list::Error>(())
    /// ```
    pub fn space_len_after_insert(&self, len: usize) -> Result<u64> {
        Ok((self.header.with_one_more().data_at(self.data_end()?) + block_size(len)).get())
    }

    /// The length that the space would have after `position` is set to `len` bytes. O(1).
    pub fn space_len_after_set(&self, position: usize, len: usize) -> Result<u64> {
        let old = self.block(self.position(position)?)?;
        let others = self.data_end()?.saturating_sub(old.head.size());
        Ok((self.header.data_at(others) + block_size(len)).get())
    }

    /// Counts live and dead bytes, by one pass over the elements' heads.
    pub fn stats(&self) -> Result<Stats> {
        let mut live_bytes = 0;
        for position in 0..self.len() {
            live_bytes += self.block(position)?.head.size();
        }
        let (index_bytes, data_bytes) = (self.header.data_at(0).get(), self.data_end()?);
        Ok(Stats { index_bytes, live_bytes, dead_bytes: data_bytes - live_bytes })
    }

    fn search(&self, value: &[u8], among: impl Iterator<Item = usize>) -> Result<Option<usize>> {
        if block_size(value.len()) > MAX_DATA_BYTES {
            return Ok(None);
        }
        let wanted = BlockHead::of(value);
        for position in among {
            if self.holds(self.block(position)?, wanted, value)? {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    /// Whether `block` has `value`, whose head is `head`.
    #[inline]
    pub(crate) fn holds(&self, block: Block, head: BlockHead, value: &[u8]) -> Result<bool> {
        let payload = self.header.data_at(block.payload_start());
        Ok(block.head == head && self.space.compare(payload, value.len(), value)?.is_eq())
    }

    #[inline]
    pub(crate) fn element(&self, position: usize) -> Result<Cow<'a, [u8]>> {
        let block = self.block(position)?;
        self.space.read(self.header.data_at(block.payload_start()), block.payload_len())
    }

    /// The block of the element at `position`, which is below the length.
    #[inline]
    pub(crate) fn block(&self, position: usize) -> Result<Block> {
        // What follows the last entry is ignored, and is there: at worst it is a block's head.
        let [start, next]: [U32; 2] = self.space.read_as(entry_at(position))?;
        let limit = if position + 1 < self.len() { next.get().into() } else { MAX_DATA_BYTES };
        let start = u64::from(start.get());
        let block = Block { start, head: self.space.read_as(self.header.data_at(start))? };
        let fits =
            block.end() <= limit && self.header.data_at(block.end()).get() <= self.space.len();
        if fits && block.head.flag == LIVE {
            Ok(block)
        } else {
            let expected = "a live block that ends before the next one and within the space";
            Err(Error::corrupt(self.header.data_at(start), expected))
        }
    }

    /// Where the data would end if the list had only its first `len` elements.
    pub(crate) fn end_of_first(&self, len: usize) -> Result<u64> {
        len.checked_sub(1).map_or(Ok(0), |last| Ok(self.block(last)?.end()))
    }

    pub(crate) fn data_end(&self) -> Result<u64> {
        self.end_of_first(self.len())
    }

    /// Refuses a position that holds no element.
    pub(crate) fn position(&self, position: usize) -> Result<usize> {
        if position < self.len() { Ok(position) } else { Err(self.outside("position", &position)) }
    }

    /// Refuses a range that runs backwards or past the end.
    pub(crate) fn positions(&self, range: &impl RangeBounds<usize>) -> Result<Range<usize>> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => self.len(),
        };
        let valid = start <= end && end <= self.len();
        if valid { Ok(start..end) } else { Err(self.outside("range", &(start..end))) }
    }

    #[cold]
    pub(crate) fn outside(&self, what: &str, which: &dyn fmt::Debug) -> Error {
        let message = format!("no {what} {which:?} in a list of {} elements", self.len());
        Error::new(ErrorKind::InvalidInput, message)
    }
}

impl<R> fmt::Debug for ListRef<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ListRef").field("len", &self.header.len()).finish_non_exhaustive()
    }
}
