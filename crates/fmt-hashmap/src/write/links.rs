//! Keeping a chain and its bucket in step as records leave it or move.

use std::mem::offset_of;

use fmt_space::{Error, Offset, Result, Space};

use super::HashMap;
use crate::bucket::{Bucket, End};
use crate::head::FIRST_BLOCK;
use crate::layout::{Link, Links, RECORD_HEAD_BYTES, Record, RecordHead};

impl<S: Space> HashMap<S> {
    #[inline]
    pub(super) fn set_previous(&mut self, of: Link, to: Link) -> Result<()> {
        self.patch_as(self.field_at(of, offset_of!(RecordHead, links.previous))?, &to)
    }

    #[inline]
    pub(super) fn set_next(&mut self, of: Link, to: Link) -> Result<()> {
        self.patch_as(self.field_at(of, offset_of!(RecordHead, links.next))?, &to)
    }

    /// Gives `record` new links, and writes only those that differ.
    pub(super) fn set_links(&mut self, record: &Record, links: Links) -> Result<()> {
        let old = record.head.links;
        match (links.previous == old.previous, links.next == old.next) {
            (true, true) => Ok(()),
            (true, false) => self.set_next(record.link(), links.next),
            (false, true) => self.set_previous(record.link(), links.previous),
            (false, false) => {
                self.patch_as(record.at + offset_of!(RecordHead, links) as u64, &links)
            }
        }
    }

    /// A neighbour is written without being read, so at least keep the write among the blocks.
    #[inline]
    fn field_at(&self, record: Link, field: usize) -> Result<Offset> {
        let at = record.block();
        if at >= FIRST_BLOCK && at + RECORD_HEAD_BYTES <= self.head.end() {
            Ok(at + field as u64)
        } else {
            Err(Error::corrupt(at, "a linked record within the map"))
        }
    }

    /// Points the neighbours and the bucket of `record` at it, where they pointed at `old`.
    pub(super) fn redirect(&mut self, old: Link, record: &Record) -> Result<()> {
        let (Links { previous, next }, new) = (record.head.links, record.link());
        if previous.is_null() || next.is_null() {
            let mut bucket = self.view().bucket(record.hash())?;
            let at = self.head.bucket_at(record.hash());
            let end = if previous.is_null() { &mut bucket.first } else { &mut bucket.last };
            if end.link() != old {
                return Err(Error::corrupt(at, "a bucket that links to the ends of its chain"));
            }
            *end = end.with_link(new);
            self.patch_as(at, &bucket)?;
        }
        if !previous.is_null() {
            self.set_next(previous, new)?;
        }
        if !next.is_null() {
            self.set_previous(next, new)?;
        }
        Ok(())
    }

    /// Takes `record` out of the chain of `bucket`, which is its own.
    pub(super) fn unlink(&mut self, bucket: Bucket, record: &Record) -> Result<()> {
        let Links { previous, next } = record.head.links;
        let shorter = self.without(bucket, record)?;
        if !previous.is_null() {
            self.set_next(previous, next)?;
        }
        if !next.is_null() {
            self.set_previous(next, previous)?;
        }
        if shorter != bucket {
            self.patch_as(self.head.bucket_at(record.hash()), &shorter)?;
        }
        Ok(())
    }

    /// What `bucket` becomes when `record` leaves.
    fn without(&self, bucket: Bucket, record: &Record) -> Result<Bucket> {
        let (Links { previous, next }, Bucket { first, last }) = (record.head.links, bucket);
        let (is_first, is_last) = (first.link() == record.link(), bucket.tail() == record.link());
        if is_first != previous.is_null() || is_last != next.is_null() {
            return Err(Error::corrupt(record.at, "links that agree with the record's bucket"));
        }
        Ok(match (is_first, is_last) {
            (true, true) => Bucket::EMPTY,
            (true, false) if !bucket.is_long() => Bucket { first: last, last: End::NONE },
            (false, true) if !bucket.is_long() => Bucket { first, last: End::NONE },
            (true, false) => {
                let heir = self.view().follow(next)?.record;
                let long = heir.head.links.next != last.link();
                Bucket { first: End::of(&heir), last: last.with_long(long) }
            }
            (false, true) => {
                let heir = self.view().follow(previous)?.record;
                let long = heir.head.links.previous != first.link();
                Bucket { first, last: End::of(&heir).with_long(long) }
            }
            (false, false) => {
                let long = previous != first.link() || next != last.link();
                Bucket { first, last: last.with_long(long) }
            }
        })
    }
}
