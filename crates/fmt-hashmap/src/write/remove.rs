//! Removing entries, by key or by a test.

use fmt_space::{Error, Result, Space};

use super::HashMap;
use crate::bucket::Bucket;
use crate::head::FIRST_BLOCK;
use crate::layout::Record;
use crate::read::Block;

impl<S: Space> HashMap<S> {
    /// Removes `key`, and says whether it was present.
    ///
    /// It takes time in proportion to the entry's size, not the map's. An absent key writes nothing.
    ///
    /// ```
    /// # let mut map = fmt_hashmap::HashMap::create(Vec::new())?;
    /// map.insert(b"key", b"value")?;
    /// assert!(map.remove(b"key")?);
    /// assert!(!map.remove(b"key")?);
    /// # Ok::<(), fmt_hashmap::Error>(())
    /// ```
    pub fn remove(&mut self, key: &[u8]) -> Result<bool> {
        self.remove_by(key, |map, bucket, record| {
            // Starting a resize relinks nothing, so the bucket and the record stay as they were read.
            map.shrink_for(map.len().saturating_sub(1))?;
            map.delete(bucket, record)?;
            map.upkeep(record.size())
        })
    }

    /// Like [`remove`](Self::remove), but it moves no other entry and never lengthens the space, so
    /// it writes to a few pages at most. Later writes or [`compact_some`](Self::compact_some) catch up.
    pub fn remove_without_upkeep(&mut self, key: &[u8]) -> Result<bool> {
        self.remove_by(key, Self::delete)
    }

    #[inline]
    fn remove_by(
        &mut self,
        key: &[u8],
        delete: impl FnOnce(&mut Self, Bucket, &Record) -> Result<()>,
    ) -> Result<bool> {
        let view = self.view();
        let hash = view.hash(key);
        let bucket = view.bucket(hash)?;
        let Some(record) = view.find(bucket, hash, key)?.map(|entry| entry.record) else {
            return Ok(false);
        };
        self.edit(|map| delete(map, bucket, &record)).map(|()| true)
    }

    /// Keeps the entries for whose key and value `keep` is true, and says how many it removed.
    ///
    /// It is one pass over the map, and then whatever resize and compaction the removals call for.
    pub fn retain(&mut self, mut keep: impl FnMut(&[u8], &[u8]) -> bool) -> Result<u64> {
        let (mut at, mut removed) = (FIRST_BLOCK, 0);
        while at < self.head.end() {
            let block = self.view().block(at)?;
            at += block.size();
            let Block::Record(entry) = block else { continue };
            if !keep(&entry.key()?, &entry.value()?) {
                let record = entry.record;
                let bucket = self.view().bucket(record.hash())?;
                // An edit each, so that the map is whole if `keep` panics.
                self.edit(|map| map.delete(bucket, &record))?;
                removed += 1;
            }
        }
        if removed > 0 {
            self.fit_array()?;
            if self.wants_compaction() {
                self.compact()?;
            }
        }
        Ok(removed)
    }

    fn delete(&mut self, bucket: Bucket, record: &Record) -> Result<()> {
        let Some(len) = self.len().checked_sub(1) else {
            return Err(Error::corrupt(record.at, "no record, as the header counts none"));
        };
        self.unlink(bucket, record)?;
        self.head.len = len.into();
        self.kill(record.at, record.size())
    }
}
