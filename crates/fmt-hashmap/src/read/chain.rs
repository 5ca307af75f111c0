//! Walking and searching one bucket's chain.
//!
//! Each record must link back to the one that led to it. The first record of a cycle would have to
//! link back to two, so no walk needs a counter to end.

use fmt_space::{Error, Result, SpaceRef};

use super::{Entry, HashMapRef};
use crate::bucket::Bucket;
use crate::layout::Link;

/// The records of a chain, in order. It ends after an error.
#[derive(Clone, Debug)]
pub(crate) struct Chain<'a, R> {
    map: HashMapRef<'a, R>,
    previous: Link,
    next: Link,
}

impl<'a, R: SpaceRef<'a>> Iterator for Chain<'a, R> {
    type Item = Result<Entry<'a, R>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let link = std::mem::replace(&mut self.next, Link::NULL);
        (!link.is_null()).then(|| {
            let entry = self.map.follow(link)?;
            if entry.record.head.links.previous != self.previous {
                return Err(Error::corrupt(link.block(), "a record that links back to its chain"));
            }
            (self.previous, self.next) = (link, entry.record.head.links.next);
            Ok(entry)
        })
    }
}

impl<'a, R: SpaceRef<'a>> HashMapRef<'a, R> {
    #[inline]
    pub(crate) fn bucket(&self, hash: u64) -> Result<Bucket> {
        self.space.read_as(self.head.bucket_at(hash))
    }

    #[inline]
    pub(crate) fn chain(&self, bucket: Bucket) -> Chain<'a, R> {
        Chain { map: *self, previous: Link::NULL, next: bucket.first.link() }
    }

    /// Searches `bucket`, reading no end whose tag rules it out.
    #[inline]
    pub(crate) fn find(
        &self,
        bucket: Bucket,
        hash: u64,
        key: &[u8],
    ) -> Result<Option<Entry<'a, R>>> {
        for end in [bucket.first, bucket.last] {
            if end.may_have(hash) {
                let entry = self.follow(end.link())?;
                if entry.has_key(hash, key)? {
                    return Ok(Some(entry));
                }
            }
        }
        if bucket.is_long() { self.find_in_middle(bucket, hash, key) } else { Ok(None) }
    }

    #[inline(never)]
    fn find_in_middle(
        &self,
        bucket: Bucket,
        hash: u64,
        key: &[u8],
    ) -> Result<Option<Entry<'a, R>>> {
        let mut chain = self.chain(bucket);
        while chain.next != bucket.last.link() {
            let entry = chain.next().unwrap_or_else(|| {
                Err(Error::corrupt(
                    self.head.bucket_at(hash),
                    "a chain that reaches its last record",
                ))
            })?;
            if entry.has_key(hash, key)? {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }
}
