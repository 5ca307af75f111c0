//! The scores of sorted sets, and the sort keys that are built from them.
//!
//! A member's sort key is called its *place*. It is the eight order-preserving bytes of the score
//! followed by the member, so places sort by score and then by member.

use std::borrow::Cow;
use std::ops::Bound;

use ziplist::Entry;

use crate::model::error::{Error, Result};
use crate::model::order::Ordered;
use crate::model::range::SpanBuf;

/// In a ziplist, a score that is not an integer is stored as this byte followed by the score's
/// eight bytes. The prefix keeps the ziplist from mistaking those bytes for a decimal integer.
pub(crate) const FLOAT_MARK: u8 = b'f';

/// A float that is neither NaN nor −0, held as an integer that sorts in the same order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Score(u64);

impl Score {
    pub(crate) fn new(score: f64) -> Result<Self> {
        let bytes = score.to_key().ok_or_else(|| Error::invalid("NaN cannot be a score"))?;
        Ok(Self(u64::from_be_bytes(bytes)))
    }

    pub(crate) fn get(self) -> f64 {
        f64::from_ordered(self.bytes())
    }

    pub(super) fn bytes(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let stored = bytes.try_into().map(u64::from_be_bytes).map(Self);
        let sound = |score: &Self| Self::new(score.get()).is_ok_and(|again| again == *score);
        stored.ok().filter(sound).ok_or_else(|| Error::corrupt("a score"))
    }

    pub(super) fn from_entry(entry: Entry<'_>) -> Result<Self> {
        match entry {
            Entry::Int(integer) => Self::new(integer as f64),
            Entry::Bytes(bytes) => Self::parse(bytes.strip_prefix(&[FLOAT_MARK]).unwrap_or(&[])),
        }
    }

    /// Converts the score to a ziplist entry. A score that is not an integer is written into
    /// `buffer`.
    pub(super) fn to_entry(self, buffer: &mut [u8; 9]) -> Entry<'_> {
        let integer = self.get() as i64;
        if (integer as f64).to_ordered() == self.bytes() {
            return Entry::Int(integer);
        }
        buffer[0] = FLOAT_MARK;
        buffer[1..].copy_from_slice(&self.bytes());
        Entry::Bytes(buffer)
    }

    pub(crate) fn place(self, member: &[u8]) -> Vec<u8> {
        [&self.bytes(), member].concat()
    }

    /// The range of places that covers all members whose score is between the bounds.
    pub(crate) fn places(start: Bound<&f64>, end: Bound<&f64>) -> Result<SpanBuf> {
        // Infinity does not have the highest encoding, so adding 1 to a score cannot overflow.
        let edge = |score: f64, after: bool| {
            Self::new(score).map(|score| Self(score.0 + u64::from(after)).place(&[]).into())
        };
        let start = match start {
            Bound::Included(&score) => Bound::Included(edge(score, false)?),
            Bound::Excluded(&score) => Bound::Included(edge(score, true)?),
            Bound::Unbounded => Bound::Unbounded,
        };
        let end = match end {
            Bound::Included(&score) => Bound::Excluded(edge(score, true)?),
            Bound::Excluded(&score) => Bound::Excluded(edge(score, false)?),
            Bound::Unbounded => Bound::Unbounded,
        };
        Ok(SpanBuf(start, end))
    }

    /// Splits a place into its score and its member.
    pub(crate) fn split(place: Cow<'_, [u8]>) -> Result<(Self, Cow<'_, [u8]>)> {
        let score = Self::parse(place.get(..8).unwrap_or(&[]))?;
        let member = match place {
            Cow::Borrowed(place) => Cow::Borrowed(&place[8..]),
            Cow::Owned(mut place) => Cow::Owned(place.split_off(8)),
        };
        Ok((score, member))
    }
}
