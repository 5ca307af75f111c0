//! What a lookup knows of a group of buckets without reading a node.
//!
//! Walking a chain costs a mispredicted branch and a cache miss for each link. So every eight
//! buckets share thirteen lanes, each with room for a node and a one-byte tag of its hash. A lookup
//! compares all the tags at once and goes straight to its node, and an absent key reads only the
//! tags: two bytes a bucket.
//!
//! Invariant: a node lies in a lane, or its bucket is marked as having nodes elsewhere (under 1% of
//! nodes at load 1). A mark can outlive its cause, which costs only a walk.

use core::num::NonZeroU32;

use wide::u8x16;

use crate::hash::KeyHash;

pub(crate) const GROUP_BUCKETS: usize = 8;
pub(crate) const LANES: usize = 13;
/// The byte with a mark for each bucket.
const MARKS: usize = 15;
/// The tag of a lane without a node, which no hash has.
const FREE: u8 = 0;

/// The tag of each lane, two unused bytes, and the marks.
#[derive(Clone, Copy, Default)]
#[repr(align(16))]
pub(crate) struct Tags([u8; 16]);

impl Tags {
    /// The lanes with the tag of `hash`. Marks that look like it give a lane that is not there.
    #[inline]
    pub(crate) fn candidates(&self, hash: KeyHash) -> Lanes {
        self.equal_to(tag(hash))
    }

    /// Whether the bucket of `hash` may have nodes that only its chain reaches.
    #[inline]
    pub(crate) fn is_marked(&self, hash: KeyHash) -> bool {
        self.0[MARKS] & mark(hash) != 0
    }

    /// Takes a free lane for `hash`, or else marks its bucket.
    #[inline]
    pub(crate) fn add(&mut self, hash: KeyHash) -> Option<usize> {
        let lane = self.equal_to(FREE).next().filter(|&lane| lane < LANES);
        match lane {
            Some(lane) => self.0[lane] = tag(hash),
            None => self.0[MARKS] |= mark(hash),
        }
        lane
    }

    #[inline]
    pub(crate) fn free(&mut self, lane: usize) {
        self.0[lane] = FREE;
    }

    /// Takes the mark off a bucket whose chain is empty.
    #[inline]
    pub(crate) fn unmark(&mut self, hash: KeyHash) {
        self.0[MARKS] &= !mark(hash);
    }

    #[inline]
    fn equal_to(&self, byte: u8) -> Lanes {
        Lanes(u8x16::from_array(self.0).simd_eq(u8x16::splat(byte)).to_bitmask())
    }
}

/// Some of a group's lanes, a bit for each.
pub(crate) struct Lanes(u32);

impl Iterator for Lanes {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let lane = NonZeroU32::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(lane as usize)
    }
}

/// Mixes the whole hash, since which of its bits tell a group's keys apart depends on the size.
#[inline]
fn tag(hash: KeyHash) -> u8 {
    ((hash.0.wrapping_mul(0x9E37_79B1) >> 24) as u8).max(FREE + 1)
}

#[inline]
fn mark(hash: KeyHash) -> u8 {
    1 << hash.bucket(GROUP_BUCKETS)
}
