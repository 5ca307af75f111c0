//! Changing a list.
//!
//! An edit in the middle builds a patch aside: the new entries, then each following entry whose
//! length field has to grow. The rest of the list then moves once, so a cascade is O(n), and nothing
//! changes until the edit is known to fit. A field that is longer than it needs to be stays so.

use alloc::vec::Vec;
use core::ops::{Range, RangeBounds};

use crate::decode::RawEntry;
use crate::encode::{Encoded, write_previous_len};
use crate::layout::{COUNT_UNKNOWN, END_MARK, Field, HEADER_BYTES, Header, MAX_BYTES};
use crate::view::positions;
use crate::{Entry, Error, Result, Ziplist};

const NOTHING: [Entry<'static>; 0] = [];

impl Ziplist {
    /// Adds `value` at the back, in amortised O(1). Fails with [`Error::TooLarge`].
    pub fn push_back<'v>(&mut self, value: impl Into<Entry<'v>>) -> Result<()> {
        let entry = Encoded::new(self.last_len, value.into());
        check_size(self.bytes.len(), entry.len())?;
        self.bytes.reserve(entry.len());
        self.bytes.pop();
        entry.append_to(&mut self.bytes);
        self.bytes.push(END_MARK);
        self.record(self.len + 1, entry.len());
        Ok(())
    }

    /// Adds `value` at the front, in O(n). Fails with [`Error::TooLarge`].
    pub fn push_front<'v>(&mut self, value: impl Into<Entry<'v>>) -> Result<()> {
        self.insert(0, value)
    }

    /// Removes the last entry and returns its bytes, in O(1).
    pub fn pop_back(&mut self) -> Option<Vec<u8>> {
        let value = self.last()?.to_vec();
        self.truncate(self.len - 1);
        Some(value)
    }

    /// Removes the first entry and returns its bytes, in O(n).
    pub fn pop_front(&mut self) -> Option<Vec<u8>> {
        let value = self.first()?.to_vec();
        // The new first entry's previous length is 0, so no field grows and this cannot fail.
        self.remove(0).ok().map(|()| value)
    }

    /// Puts `value` before the entry at `index`, or at the back if `index` is the length.
    /// Costs and fails as [`splice`](Self::splice) does.
    pub fn insert<'v>(&mut self, index: usize, value: impl Into<Entry<'v>>) -> Result<()> {
        self.splice(index..index, [value])
    }

    /// Puts `value` in place of the entry at `index`.
    /// Costs and fails as [`splice`](Self::splice) does.
    pub fn replace<'v>(&mut self, index: usize, value: impl Into<Entry<'v>>) -> Result<()> {
        self.splice(index..=index, [value])
    }

    /// Removes the entry at `index`. Costs and fails as [`splice`](Self::splice) does.
    pub fn remove(&mut self, index: usize) -> Result<()> {
        self.remove_range(index..=index)
    }

    /// Removes the entries in `range`. Costs and fails as [`splice`](Self::splice) does.
    pub fn remove_range(&mut self, range: impl RangeBounds<usize>) -> Result<()> {
        self.splice(range, NOTHING)
    }

    /// Puts any number of `values` in place of the entries in `range`, in one O(n) pass.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] if `range` is reversed or passes the end. [`Error::TooLarge`] if the
    /// list would reach 4 GiB, which even a removal can cause by lengthening later length fields.
    /// The list is then unchanged.
    ///
    /// ```
    /// let mut list: ziplist::Ziplist = ["a", "1", "b", "2"].into_iter().collect();
    /// list.splice(..2, ["x", "8", "y", "9"])?;
    /// assert!(list.iter().eq(["x", "8", "y", "9", "b", "2"]));
    /// # Ok::<(), ziplist::Error>(())
    /// ```
    pub fn splice<'v>(
        &mut self,
        range: impl RangeBounds<usize>,
        values: impl IntoIterator<Item = impl Into<Entry<'v>>>,
    ) -> Result<()> {
        let Range { start, end } = positions(&range, self.len);
        if start > end || end > self.len {
            return Err(Error::OutOfRange { start, end, len: self.len });
        }
        let (before, rest) = self.iter().split_at(start);
        let (removed, _) = rest.split_at(end - start);
        let offset = HEADER_BYTES + before.bytes.len();
        let mut patch = Patch {
            replaces: offset..offset + removed.bytes.len(),
            bytes: Vec::new(),
            last_len: before.last_len,
            list_bytes: self.bytes.len(),
        };
        let mut len = self.len - removed.count;
        for value in values {
            patch.push(&Encoded::new(patch.last_len, value.into()))?;
            len += 1;
        }
        self.apply(patch, len)
    }

    /// Keeps the first `len` entries. Walks to the cut from the nearer end.
    pub fn truncate(&mut self, len: usize) {
        let (kept, _) = self.iter().split_at(len);
        let (end, len, last_len) = (HEADER_BYTES + kept.bytes.len(), kept.count, kept.last_len);
        self.bytes.truncate(end);
        self.bytes.push(END_MARK);
        self.record(len, last_len);
    }

    /// Removes all entries, and keeps the memory.
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// Keeps the entries that `keep` accepts, visiting each once, in order. O(n).
    ///
    /// Fails with [`Error::TooLarge`] as [`splice`](Self::splice) does.
    pub fn retain(&mut self, mut keep: impl FnMut(Entry<'_>) -> bool) -> Result<()> {
        let mut kept = Self::new();
        self.iter().filter(|&entry| keep(entry)).try_for_each(|entry| kept.push_back(entry))?;
        *self = kept;
        Ok(())
    }

    /// Runs the cascade behind `patch`, and then puts it in.
    fn apply(&mut self, mut patch: Patch, len: usize) -> Result<()> {
        let end_offset = self.bytes.len() - 1;
        let last_len = loop {
            let rest = &self.bytes[patch.replaces.end..end_offset];
            let Ok((next, _)) = RawEntry::split(rest) else { break patch.last_len };
            let field = next.field;
            if field >= Field::holding(patch.last_len) {
                write_previous_len(&mut self.bytes[patch.replaces.end..], field, patch.last_len);
                break self.last_len;
            }
            patch.replaces.end += next.len;
            patch.push(&Encoded::relinked(patch.last_len, &rest[field.len()..next.len]))?;
        };

        let Range { start, end } = patch.replaces;
        let (old_total, new_end) = (self.bytes.len(), start + patch.bytes.len());
        let new_total = new_end + (old_total - end);
        if new_end != end {
            self.bytes.resize(old_total.max(new_total), 0);
            self.bytes.copy_within(end..old_total, new_end);
            self.bytes.truncate(new_total);
        }
        self.bytes[start..new_end].copy_from_slice(&patch.bytes);
        self.record(len, last_len);
        Ok(())
    }

    /// Brings the header into line with the bytes.
    fn record(&mut self, len: usize, last_len: usize) {
        (self.len, self.last_len) = (len, last_len);
        let header = Header {
            total_bytes: self.bytes.len() as u32,
            tail_offset: (self.bytes.len() - 1 - last_len) as u32,
            count: u16::try_from(len).unwrap_or(COUNT_UNKNOWN),
        };
        header.write(&mut self.bytes);
    }
}

/// Whole entries that are to take the place of others.
struct Patch {
    /// Offsets in the list as it is.
    replaces: Range<usize>,
    bytes: Vec<u8>,
    /// The length of the entry that will precede whatever comes next.
    last_len: usize,
    /// The size of the list as it is.
    list_bytes: usize,
}

impl Patch {
    fn push(&mut self, entry: &Encoded<'_>) -> Result<()> {
        check_size(self.list_bytes - self.replaces.len() + self.bytes.len(), entry.len())?;
        self.bytes.reserve(entry.len());
        entry.append_to(&mut self.bytes);
        self.last_len = entry.len();
        Ok(())
    }
}

fn check_size(list_bytes: usize, added_bytes: usize) -> Result<()> {
    let bytes = list_bytes as u64 + added_bytes as u64;
    if bytes > MAX_BYTES { Err(Error::TooLarge { bytes }) } else { Ok(()) }
}
