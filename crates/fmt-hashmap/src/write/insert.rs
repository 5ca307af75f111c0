//! Inserting: a new key joins its chain's tail, and a new value goes over the old one if it fits.

use std::mem::offset_of;

use fmt_space::{Error, ErrorKind, Result, Space};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::HashMap;
use super::blocks::JOINED_BYTES;
use super::differences::is_long;
use crate::bucket::Bucket;
use crate::layout::{BLOCK_HEAD_BYTES, BlockHead, Link, Links, Record, RecordHead};

/// A record keeps this much spare room, or as much as it uses, for its value to grow back into.
const KEPT_SPARE_BYTES: u64 = 64;
/// A record that moves because it is growing takes along one spare byte for this many.
const GROWTH_SHARE: u64 = 8;

impl<S: Space> HashMap<S> {
    /// Sets the value of `key`, and says whether the key is new.
    ///
    /// It takes time in proportion to the entry's size, not the map's. An equal value writes nothing.
    ///
    /// ```
    /// # let mut map = fmt_hashmap::HashMap::create(Vec::new())?;
    /// assert!(map.insert(b"light", b"red")?);
    /// assert!(!map.insert(b"light", b"green")?);
    /// # Ok::<(), fmt_hashmap::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`TooLarge`](ErrorKind::TooLarge) for a key or a value of 4 GiB or more.
    pub fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<bool> {
        let (key_len, value_len) = (stored_len("key", key)?, stored_len("value", value)?);
        let view = self.view();
        let hash = view.hash(key);
        let bucket = view.bucket(hash)?;
        view.prefetch_record(bucket, hash, key.len() + value.len());
        let Some(entry) = view.find(bucket, hash, key)? else {
            let links = Links { previous: bucket.tail(), next: Link::NULL };
            let block = BlockHead::live(0);
            let head = RecordHead { block, links, hash: hash.into(), key_len, value_len };
            return self.edit(|map| map.add(bucket, head, key, value)).map(|()| true);
        };
        if !entry.has_value(value)? {
            let old = entry.record;
            let head = RecordHead { value_len, ..old.head };
            self.edit(|map| {
                if head.needed() <= old.size() {
                    map.overwrite(&old, head, key, value)
                } else if old.at + old.size() == map.head.end() {
                    map.extend_last(&old, head, key, value)
                } else {
                    map.replace(&old, head, key, value)
                }
            })?;
        }
        Ok(false)
    }

    #[inline]
    fn add(&mut self, bucket: Bucket, head: RecordHead, key: &[u8], value: &[u8]) -> Result<()> {
        // Starting a resize relinks nothing, so the bucket stays the right one.
        self.grow_for(self.len() + 1)?;
        let record = self.append(head, key, value, 0)?;
        if !head.links.previous.is_null() {
            self.set_next(head.links.previous, record.link())?;
        }
        self.patch_as(self.head.bucket_at(record.hash()), &bucket.pushed(&record))?;
        self.head.len += 1;
        self.upkeep(record.size())
    }

    fn replace(&mut self, old: &Record, head: RecordHead, key: &[u8], value: &[u8]) -> Result<()> {
        // A long value that grows by small steps would otherwise move at each one.
        let room = head.needed() / GROWTH_SHARE;
        let is_creeping = is_long(old) && head.needed() - old.head.needed() < room;
        let record = self.append(head, key, value, if is_creeping { room } else { 0 })?;
        self.redirect(old.link(), &record)?;
        self.kill(old.at, old.size())?;
        self.upkeep(record.size() + old.size())
    }

    /// An entry that is built up in steps is mostly the last, and then leaves no dead blocks.
    fn extend_last(
        &mut self,
        old: &Record,
        mut head: RecordHead,
        key: &[u8],
        value: &[u8],
    ) -> Result<()> {
        let added = head.needed() - old.size();
        self.allocate(added)?;
        head.block = BlockHead::live(head.needed());
        if is_long(old) {
            self.space.write_as(old.at, &head)?;
            self.write_differences(old, value)?;
        } else {
            self.write_parts(old.at, [head.as_bytes(), key, value], S::write)?;
        }
        self.upkeep(added)
    }

    fn overwrite(
        &mut self,
        old: &Record,
        mut head: RecordHead,
        key: &[u8],
        value: &[u8],
    ) -> Result<()> {
        let needed = head.needed();
        let spare = old.size() - needed;
        let freed = if spare > needed.max(KEPT_SPARE_BYTES) { spare } else { 0 };
        head.block = BlockHead::live(old.size() - freed);
        if is_long(old) {
            if head.as_bytes() != old.head.as_bytes() {
                self.patch_as(old.at, &head)?;
            }
            self.write_differences(old, value)?;
        } else if head.value_len == old.head.value_len && freed == 0 {
            self.space.patch(old.value_at(), value)?;
        } else if key.len() < JOINED_BYTES / 2 {
            // Writing a short key again costs less than a second call.
            let skip = if freed == 0 { offset_of!(RecordHead, value_len) } else { 0 };
            self.write_parts(
                old.at + skip as u64,
                [&head.as_bytes()[skip..], key, value],
                S::patch,
            )?;
        } else {
            self.patch_as(old.at, &head)?;
            self.space.patch(old.value_at(), value)?;
        }
        if freed > 0 {
            let (start, end) = (old.at + needed, old.at + old.size());
            self.write_dead(start, end)?;
            self.add_dead(freed);
            self.discard_pages(start + BLOCK_HEAD_BYTES, end)?;
        }
        self.upkeep(freed)
    }

    /// Writes a record in a new block with `spare` bytes after it. Nothing links to it yet.
    #[inline]
    fn append(
        &mut self,
        mut head: RecordHead,
        key: &[u8],
        value: &[u8],
        spare: u64,
    ) -> Result<Record> {
        head.block = BlockHead::live(head.needed() + spare);
        let at = self.allocate(head.needed() + spare)?;
        self.write_parts(at, [head.as_bytes(), key, value], S::write)?;
        Ok(Record { at, head })
    }
}

#[inline]
fn stored_len(what: &str, bytes: &[u8]) -> Result<U32> {
    u32::try_from(bytes.len()).map(U32::new).map_err(|_| {
        let message = format_args!("a {what} of {} bytes: it must be below 4 GiB", bytes.len());
        Error::new(ErrorKind::TooLarge, message)
    })
}
