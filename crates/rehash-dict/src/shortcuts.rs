//! Shortcuts into the chains of a segment.
//!
//! Walking a chain costs a mispredicted branch and a cache miss for each link. So every four
//! buckets share seven lanes, each holding a node's index and a one-byte tag of its hash. A lookup
//! compares all seven tags at once and goes straight to its node, and an absent key reads only the
//! tags: two bytes a bucket.
//!
//! Invariant: a node has exactly one lane, or its bucket is marked as having nodes without one
//! (about 2% of nodes at load 1). A mark can outlive its cause, which costs only a walk.

use alloc::boxed::Box;
use alloc::vec;

use crate::hash::KeyHash;

const GROUP_BUCKETS: usize = 4;
const LANES: u32 = 7;
/// A 1 in the tag of each lane. The byte above them holds the marks.
const EACH_LANE: u64 = 0x0001_0101_0101_0101;
/// The bit that every tag has and a free lane lacks.
const IN_USE: u64 = 0x80;

/// Two arrays, because tags alone stay in the cache far longer than they would beside the indexes.
#[derive(Clone, Default)]
pub(crate) struct Shortcuts {
    tags: Box<[u64]>,
    /// Sixteen bits a lane. As one integer, its load need not wait for the tags to name a lane.
    indexes: Box<[u128]>,
}

/// What the shortcuts know of one hash: an iterator over the indexes of nodes that may have it.
pub(crate) struct Candidates<'a> {
    lanes: Lanes,
    indexes: &'a u128,
    /// Whether the bucket may have other nodes, which only its chain reaches.
    pub(crate) incomplete: bool,
}

impl Shortcuts {
    pub(crate) fn new(buckets: usize) -> Self {
        let groups = buckets / GROUP_BUCKETS;
        Self { tags: vec![0; groups].into(), indexes: vec![0; groups].into() }
    }

    /// `None` in a segment that is not allocated.
    #[inline]
    pub(crate) fn candidates(&self, hash: KeyHash) -> Option<Candidates<'_>> {
        let group = self.group(hash);
        let (tags, indexes) = (*self.tags.get(group)?, self.indexes.get(group)?);
        let incomplete = tags & mark(hash) != 0;
        Some(Candidates { lanes: Lanes::tagged(tags, hash), indexes, incomplete })
    }

    #[inline]
    pub(crate) fn add(&mut self, hash: KeyHash, index: usize) {
        let group = self.group(hash);
        let (tags, indexes) = (&mut self.tags[group], &mut self.indexes[group]);
        match (Lanes::free(*tags).next(), u16::try_from(index)) {
            (Some(lane), Ok(index)) => {
                *tags |= tag(hash) << (8 * lane);
                *indexes |= u128::from(index) << (16 * lane);
            }
            _ => *tags |= mark(hash),
        }
    }

    /// Frees the node's lane, if it has one.
    #[inline]
    pub(crate) fn remove(&mut self, hash: KeyHash, index: usize) {
        let group = self.group(hash);
        let (tags, indexes) = (&mut self.tags[group], &mut self.indexes[group]);
        let own = Lanes::tagged(*tags, hash).find(|&lane| index_in(*indexes, lane) == index);
        if let Some(lane) = own {
            *tags &= !(0xFF << (8 * lane));
            *indexes &= !(0xFFFF << (16 * lane));
        }
    }

    /// Takes the mark off a bucket whose chain is empty.
    #[inline]
    pub(crate) fn unmark(&mut self, hash: KeyHash) {
        self.tags[self.group(hash)] &= !mark(hash);
    }

    #[inline]
    fn group(&self, hash: KeyHash) -> usize {
        hash.bucket(self.tags.len() * GROUP_BUCKETS) / GROUP_BUCKETS
    }
}

impl Iterator for Candidates<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        self.lanes.next().map(|lane| index_in(*self.indexes, lane))
    }
}

/// Some of a group's lanes, as the top bit of each one's byte.
struct Lanes(u64);

impl Lanes {
    #[inline]
    fn free(tags: u64) -> Self {
        Self(!tags & (IN_USE * EACH_LANE))
    }

    /// The lanes with the tag of `hash`. A borrow in the subtraction can add a lane that is in use
    /// with another tag, which callers rule out as they do any collision; it never adds a free one.
    #[inline]
    fn tagged(tags: u64, hash: KeyHash) -> Self {
        let difference = tags ^ (tag(hash) * EACH_LANE);
        Self(difference.wrapping_sub(EACH_LANE) & !difference & (IN_USE * EACH_LANE))
    }
}

impl Iterator for Lanes {
    type Item = u32;

    #[inline]
    fn next(&mut self) -> Option<u32> {
        let lane = self.0.trailing_zeros() / 8;
        self.0 &= self.0.checked_sub(1)?;
        Some(lane)
    }
}

/// Mixes the whole hash, since which of its bits tell a group's keys apart depends on the size.
#[inline]
fn tag(hash: KeyHash) -> u64 {
    IN_USE | u64::from(hash.0.wrapping_mul(0x9E37_79B1) >> 25)
}

#[inline]
fn mark(hash: KeyHash) -> u64 {
    1 << (8 * LANES) << hash.bucket(GROUP_BUCKETS)
}

#[inline]
fn index_in(indexes: u128, lane: u32) -> usize {
    usize::from((indexes >> (16 * lane)) as u16)
}
