//! Checking the whole structure, without a table of what was seen.
//!
//! A search for each record's key must find that very record, and the chains must hold as many
//! records as the blocks do. Together that makes them the same records, with no key twice.

use std::mem::offset_of;

use fmt_space::{Error, Offset, Result, SpaceRef};

use super::iter::miscounted;
use super::{Block, Entry, HashMapRef};
use crate::bucket::Bucket;
use crate::head::{FIRST_BLOCK, Head, damaged};

impl<'a, R: SpaceRef<'a>> HashMapRef<'a, R> {
    /// Checks every block, link, tag, hash and count, in time linear in the map's size.
    ///
    /// # Errors
    /// [`Corrupt`](crate::ErrorKind::Corrupt), with the offset of the first damage found. Damage
    /// within a value cannot be seen.
    pub fn check(&self) -> Result<()> {
        let stored = Self::open(self.space)?;
        if stored.head.padding.iter().any(|&byte| byte != 0) {
            return Err(damaged(offset_of!(Head, padding), "zeros"));
        }
        stored.check_chains()?;
        stored.check_blocks()
    }

    fn check_chains(&self) -> Result<()> {
        let old = self.head.oldest_array();
        let mut chained = 0;
        for index in self.head.progress.relinked.get()..old.capacity {
            chained += self.check_chain(old.bucket_at(index))?;
        }
        if self.head.is_resizing() {
            let new = self.head.whole_array();
            for index in 0..new.buckets {
                chained += self.check_chain(new.bucket_at(index))?;
            }
        }
        self.check_count(chained)
    }

    fn check_chain(&self, at: Offset) -> Result<u64> {
        let bucket = self.space.read_as(at)?;
        let (mut rebuilt, mut len) = (Bucket::EMPTY, 0);
        for entry in self.chain(bucket) {
            let record = entry?.record;
            if self.head.bucket_at(record.hash()) != at {
                return Err(Error::corrupt(record.at, "a hash that leads to the record's bucket"));
            }
            (rebuilt, len) = (rebuilt.pushed(&record), len + 1);
        }
        if rebuilt == bucket {
            Ok(len)
        } else {
            Err(Error::corrupt(at, "a bucket with the ends, tags and length of its chain"))
        }
    }

    fn check_blocks(&self) -> Result<()> {
        let compact_at = Offset::new(self.head.progress.compact_at.get());
        let mut resumable = !self.head.is_compacting() || compact_at == self.head.end();
        let (mut at, mut records, mut pieces, mut dead_bytes) = (FIRST_BLOCK, 0, 0, 0);
        while at < self.head.end() {
            resumable |= at == compact_at;
            let block = self.block(at)?;
            at += block.size();
            match block {
                Block::Record(entry) => self.check_record(&entry).map(|()| records += 1)?,
                Block::Buckets(_) => pieces += 1,
                Block::Dead { size } => dead_bytes += size,
            }
        }
        self.check_count(records)?;
        if pieces != self.head.pieces().count() {
            return Err(damaged(offset_of!(Head, array), "each array at the start of a block"));
        }
        if self.head.dead_bytes != dead_bytes {
            let expected = format_args!("{dead_bytes}, the bytes in dead blocks");
            return Err(damaged(offset_of!(Head, dead_bytes), expected));
        }
        if !resumable {
            return Err(damaged(offset_of!(Head, progress.compact_at), "the start of a block"));
        }
        Ok(())
    }

    fn check_record(&self, entry: &Entry<'a, R>) -> Result<()> {
        let (key, record) = (entry.key()?, entry.record);
        if self.hash(&key) != record.hash() {
            return Err(Error::corrupt(record.at, "a record with the hash of its key"));
        }
        match self.find(self.bucket(record.hash())?, record.hash(), &key)? {
            Some(found) if found.record.at == record.at => Ok(()),
            Some(_) => Err(Error::corrupt(record.at, "a key that no other record has")),
            None => Err(Error::corrupt(record.at, "a record that is in its bucket's chain")),
        }
    }

    fn check_count(&self, found: u64) -> Result<()> {
        let at = Offset::new(offset_of!(Head, len) as u64);
        if found == self.len() { Ok(()) } else { Err(miscounted(at, self.len(), found)) }
    }
}
