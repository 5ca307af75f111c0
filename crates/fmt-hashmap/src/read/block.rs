//! Decoding one block. Whatever is returned lies within the map and has a size of at least its
//! head, so a walk from block to block ends.

use fmt_space::{Error, Offset, Result, SpaceRef};
use zerocopy::FromBytes;

use super::{Entry, HashMapRef};
use crate::bucket::Piece;
use crate::head::FIRST_BLOCK;
use crate::layout::{BLOCK_HEAD_BYTES, BlockHead, DEAD, Link, Record, RecordHead};

pub(crate) enum Block<'a, R> {
    Record(Entry<'a, R>),
    Buckets(Piece),
    Dead { size: u64 },
}

impl<R> Block<'_, R> {
    #[inline]
    pub(crate) fn size(&self) -> u64 {
        match self {
            Self::Record(entry) => entry.record.size(),
            Self::Buckets(piece) => piece.size(),
            Self::Dead { size } => *size,
        }
    }
}

impl<'a, R: SpaceRef<'a>> HashMapRef<'a, R> {
    /// The block that starts at `at`.
    #[inline]
    pub(crate) fn block(&self, at: Offset) -> Result<Block<'a, R>> {
        let chunk = self.space.piece(at)?;
        let head = match BlockHead::read_from_prefix(chunk) {
            Ok((head, _)) => head,
            Err(_) => self.space.read_as(at)?,
        };
        let size = head.size.get();
        match self.head.piece_at(at) {
            Some(piece) if head == BlockHead::live(piece.size()) => Ok(Block::Buckets(piece)),
            Some(_) => Err(Error::corrupt(at, "the block of a bucket array")),
            None if head.flag != DEAD => self.decode(at, chunk).map(Block::Record),
            None if size >= BLOCK_HEAD_BYTES && at + size <= self.head.end() => {
                Ok(Block::Dead { size })
            }
            None => Err(Error::corrupt(at, "a dead block that ends within the map")),
        }
    }

    /// The record that `link` leads to.
    #[inline]
    pub(crate) fn follow(&self, link: Link) -> Result<Entry<'a, R>> {
        self.decode(link.block(), self.space.piece(link.block())?)
    }

    #[inline]
    fn decode(&self, at: Offset, chunk: &'a [u8]) -> Result<Entry<'a, R>> {
        let (head, near) = match RecordHead::read_from_prefix(chunk) {
            Ok(parts) => parts,
            Err(_) => (self.space.read_as(at)?, &[][..]),
        };
        self.entry(Record { at, head }, near)
    }

    /// The entry of `record`, whose head is followed by `near`.
    #[inline]
    pub(super) fn entry(&self, record: Record, near: &'a [u8]) -> Result<Entry<'a, R>> {
        let Record { at, head } = record;
        if head.is_sound() && at >= FIRST_BLOCK && at + record.size() <= self.head.end() {
            Ok(Entry { space: self.space, record, near })
        } else {
            Err(Error::corrupt(at, "a live record that fits its block and the map"))
        }
    }
}
