//! Looking up one key.
//!
//! The fast path reads the bucket, lets its tags pick one record, and finds its head and key in one
//! piece. Whatever else happens is left to the general search, out of line.

use std::borrow::Cow;
use std::hint::select_unpredictable;

use fmt_space::{Offset, Result, SpaceRef, prefetch};
use zerocopy::FromBytes;

use super::{Entry, HashMapRef};
use crate::bucket::Bucket;
use crate::layout::{RECORD_HEAD_BYTES, Record, RecordHead};

pub(super) const LINE_BYTES: usize = 64;

/// How much of a record a lone get asks for before it knows the record's length.
const GET_SPAN_BYTES: usize = 4 * LINE_BYTES;

/// What a key's bucket says about it.
#[derive(Clone, Copy, Debug)]
pub(super) enum Probe<'a> {
    Absent,
    /// Where the record starts that the search should try first, and the bytes from there on.
    Try(Offset, &'a [u8]),
}

impl<'a, R: SpaceRef<'a>> HashMapRef<'a, R> {
    /// The value of `key`, in O(1): borrowed where the space has it in one piece.
    ///
    /// ```
    /// # let mut map = fmt_hashmap::HashMap::create(Vec::new())?;
    /// map.insert(b"one", b"1")?;
    /// assert_eq!(map.view().get(b"one")?.as_deref(), Some(&b"1"[..]));
    /// assert_eq!(map.view().get(b"two")?, None);
    /// # Ok::<(), fmt_hashmap::Error>(())
    /// ```
    #[inline]
    pub fn get(&self, key: &[u8]) -> Result<Option<Cow<'a, [u8]>>> {
        let hash = self.hash(key);
        self.resolve(self.probe(hash, GET_SPAN_BYTES)?, hash, key)
    }

    /// Whether `key` is present, in O(1) and without reading its value.
    #[inline]
    pub fn contains_key(&self, key: &[u8]) -> Result<bool> {
        let hash = self.hash(key);
        match self.probe(hash, LINE_BYTES)? {
            Probe::Absent => Ok(false),
            Probe::Try(_, chunk) if after_key(chunk, hash, key).is_some() => Ok(true),
            Probe::Try(..) => Ok(self.search(hash, key)?.is_some()),
        }
    }

    /// The entry of `key`, in O(1). It tells the value's length without reading the value.
    pub fn get_entry(&self, key: &[u8]) -> Result<Option<Entry<'a, R>>> {
        self.search(self.hash(key), key)
    }

    /// Reads the bucket, and starts loading `span` bytes of the record that it points to.
    #[inline]
    pub(super) fn probe(&self, hash: u64, span: usize) -> Result<Probe<'a>> {
        let bucket = self.bucket(hash)?;
        // Which end matches is a coin toss that would be decided only after a cache miss.
        let end = select_unpredictable(bucket.last.may_have(hash), bucket.last, bucket.first);
        if !end.may_have(hash) && !bucket.is_long() {
            return Ok(Probe::Absent);
        }
        let at = end.link().block();
        let chunk = self.space.piece(at)?;
        match chunk.get(..=span) {
            Some(lines) => prefetch_lines(lines),
            None => self.prefetch_across(at, chunk, span),
        }
        Ok(Probe::Try(at, chunk))
    }

    /// Starts loading what follows the head of the record of `hash`, for a key and a value of `len`
    /// bytes. Reading the head would otherwise wait for one cache miss, and comparing for another.
    #[inline]
    pub(crate) fn prefetch_record(&self, bucket: Bucket, hash: u64, len: usize) {
        let end = select_unpredictable(bucket.last.may_have(hash), bucket.last, bucket.first);
        if end.may_have(hash) {
            let key_at = end.link().block() + RECORD_HEAD_BYTES;
            self.space.prefetch(key_at + len.min(LINE_BYTES) as u64);
        }
    }

    #[inline(never)]
    fn prefetch_across(&self, at: Offset, chunk: &[u8], span: usize) {
        prefetch_lines(chunk);
        // Within a page, the space has begun to load the next piece already.
        if (at + chunk.len() as u64).in_page() == 0 {
            for skip in (chunk.len()..=span).step_by(LINE_BYTES) {
                self.space.prefetch(at + skip as u64);
            }
        }
    }

    #[inline]
    pub(super) fn resolve(
        &self,
        probe: Probe<'a>,
        hash: u64,
        key: &[u8],
    ) -> Result<Option<Cow<'a, [u8]>>> {
        let Probe::Try(at, chunk) = probe else { return Ok(None) };
        let Some((head, rest)) = after_key(chunk, hash, key) else {
            return self.search_value(hash, key);
        };
        match rest.get(..head.value_len.get() as usize) {
            Some(value) => Ok(Some(Cow::Borrowed(value))),
            None => self.value_apart(Record { at, head: *head }).map(Some),
        }
    }

    /// Reads a value that does not lie in one piece with its key.
    #[inline(never)]
    fn value_apart(&self, record: Record) -> Result<Cow<'a, [u8]>> {
        self.entry(record, &[])?.value()
    }

    #[inline(never)]
    fn search(&self, hash: u64, key: &[u8]) -> Result<Option<Entry<'a, R>>> {
        self.find(self.bucket(hash)?, hash, key)
    }

    #[cold]
    #[inline(never)]
    fn search_value(&self, hash: u64, key: &[u8]) -> Result<Option<Cow<'a, [u8]>>> {
        self.search(hash, key)?.map(|entry| entry.value()).transpose()
    }
}

#[inline]
fn prefetch_lines(bytes: &[u8]) {
    let mut skip = 0;
    while let Some(byte) = bytes.get(skip) {
        prefetch(byte);
        skip += LINE_BYTES;
    }
}

/// The head and what follows the key, if `chunk` starts with the record of `key`.
#[inline]
fn after_key<'a>(chunk: &'a [u8], hash: u64, key: &[u8]) -> Option<(&'a RecordHead, &'a [u8])> {
    let (head, rest) = RecordHead::ref_from_prefix(chunk).ok()?;
    let (stored, rest) = rest.split_at_checked(key.len())?;
    let alike = head.hash == hash && head.key_len.get() as usize == key.len();
    (alike && head.is_sound() && stored == key).then_some((head, rest))
}
