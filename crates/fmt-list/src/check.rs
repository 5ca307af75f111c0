//! Checking the whole structure, a chunk at a time so that no element is copied.

use fmt_space::{Error, Offset, Result, SpaceRef};
use xxhash_rust::xxh3::Xxh3Default;

use crate::ListRef;
use crate::layout::{Block, BlockHead, LIVE};

impl<'a, R: SpaceRef<'a>> ListRef<'a, R> {
    /// Checks the index, every block and every element's hash, in time linear in the space's length.
    ///
    /// # Errors
    /// [`Corrupt`](crate::ErrorKind::Corrupt), with the offset of the first damage found.
    pub fn check(&self) -> Result<()> {
        let stored = Self::open(self.space)?;
        let mut end = 0;
        for position in 0..stored.len() {
            let block = stored.block(position)?;
            stored.check_dead(end, block.start)?;
            stored.check_hash(block)?;
            end = block.end();
        }
        // Nothing else would tell that a damaged count has dropped the last elements.
        let end = stored.header.data_at(end);
        self.for_chunks(end, self.space.len() - end.get(), |chunk| {
            let spare = chunk.iter().all(|&byte| byte == 0);
            if spare {
                Ok(())
            } else {
                Err(Error::corrupt(end, "only zeros after the last element"))
            }
        })
    }

    fn check_dead(&self, mut start: u64, end: u64) -> Result<()> {
        while start < end {
            let at = self.header.data_at(start);
            let head: BlockHead = self.space.read_as(at)?;
            start += head.size();
            if head.flag == LIVE || start > end {
                return Err(Error::corrupt(at, "a dead block that ends by the next element's"));
            }
        }
        Ok(())
    }

    fn check_hash(&self, block: Block) -> Result<()> {
        let (payload, mut hasher) =
            (self.header.data_at(block.payload_start()), Xxh3Default::new());
        self.for_chunks(payload, block.payload_len() as u64, |chunk| {
            hasher.update(chunk);
            Ok(())
        })?;
        if block.head.hash == hasher.digest() as u32 {
            Ok(())
        } else {
            Err(Error::corrupt(self.header.data_at(block.start), "a payload that has its hash"))
        }
    }

    fn for_chunks(
        &self,
        mut at: Offset,
        len: u64,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let end = at + len;
        while at < end {
            let chunk = self.space.chunk(at)?;
            let chunk = &chunk[..(end - at).min(chunk.len() as u64) as usize];
            visit(chunk)?;
            at += chunk.len() as u64;
        }
        Ok(())
    }
}
