//! Ranges of byte strings and of positions, and the two ends from which they can be walked.

use std::cmp::Ordering;
use std::ops::{Bound, Range, RangeBounds};

use smallvec::SmallVec;

/// One end of an ordered collection or range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Front,
    Back,
}

impl End {
    /// Takes the next item from this end of `items`.
    #[inline]
    pub(crate) fn take<T>(self, items: &mut impl DoubleEndedIterator<Item = T>) -> Option<T> {
        match self {
            Self::Front => items.next(),
            Self::Back => items.next_back(),
        }
    }

    /// The range of all keys from this end up to and including `key`.
    pub(crate) fn through(self, key: &[u8]) -> Span<'_> {
        match self {
            Self::Front => (Bound::Unbounded, Bound::Included(key)),
            Self::Back => (Bound::Included(key), Bound::Unbounded),
        }
    }
}

/// A range of byte strings.
pub(crate) type Span<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

/// An owned key. Most keys are short, and those need no allocation.
pub(crate) type KeyBuf = SmallVec<[u8; 32]>;

/// An owned [`Span`].
#[derive(Clone, Debug)]
pub(crate) struct SpanBuf(pub(crate) Bound<KeyBuf>, pub(crate) Bound<KeyBuf>);

impl SpanBuf {
    pub(crate) const ALL: Self = Self(Bound::Unbounded, Bound::Unbounded);

    pub(crate) fn new(span: Span<'_>) -> Self {
        Self(span.0.map(KeyBuf::from_slice), span.1.map(KeyBuf::from_slice))
    }

    /// The range of `key` alone.
    pub(crate) fn only(key: &[u8]) -> Self {
        Self::new((Bound::Included(key), Bound::Included(key)))
    }

    /// The number of bytes that an owned copy of `span` would hold.
    pub(crate) fn bytes(span: Span<'_>) -> usize {
        let len = |bound| match bound {
            Bound::Included(end) | Bound::Excluded(end) => <[u8]>::len(end),
            Bound::Unbounded => 0,
        };
        len(span.0) + len(span.1)
    }

    /// The range of every string that starts with `prefix`.
    pub(crate) fn starting_with(prefix: &[u8]) -> Self {
        let end = prefix.iter().rposition(|&byte| byte < u8::MAX).map(|last| {
            let mut end = KeyBuf::from_slice(&prefix[..=last]);
            end[last] += 1;
            end
        });
        let start = Bound::Included(KeyBuf::from_slice(prefix));
        Self(start, end.map_or(Bound::Unbounded, Bound::Excluded))
    }

    pub(crate) fn span(&self) -> Span<'_> {
        (self.0.as_ref().map(KeyBuf::as_slice), self.1.as_ref().map(KeyBuf::as_slice))
    }

    /// The only string in the range, if both bounds include the same string.
    pub(crate) fn point(&self) -> Option<&[u8]> {
        match self {
            Self(Bound::Included(start), Bound::Included(end)) if start == end => Some(start),
            _ => None,
        }
    }

    pub(crate) fn intersection(self, other: Self) -> Self {
        let tighter = |one: Bound<KeyBuf>, other: Bound<KeyBuf>, inwards| match (&one, &other) {
            (Bound::Unbounded, _) => other,
            (Bound::Included(at), Bound::Excluded(to)) if at == to => other,
            (
                Bound::Included(at) | Bound::Excluded(at),
                Bound::Included(to) | Bound::Excluded(to),
            ) if to.cmp(at) == inwards => other,
            _ => one,
        };
        Self(tighter(self.0, other.0, Ordering::Greater), tighter(self.1, other.1, Ordering::Less))
    }

    /// Whether the range ends before it starts.
    pub(crate) fn is_backward(&self) -> bool {
        match self.span() {
            (Bound::Unbounded, _) | (_, Bound::Unbounded) => false,
            (Bound::Included(start), Bound::Included(end)) => start > end,
            (
                Bound::Included(start) | Bound::Excluded(start),
                Bound::Included(end) | Bound::Excluded(end),
            ) => start >= end,
        }
    }

    /// Whether the range ends before `bytes`.
    #[inline]
    pub(crate) fn is_below(&self, bytes: &[u8]) -> bool {
        !RangeBounds::<[u8]>::contains(&(Bound::Unbounded, self.span().1), bytes)
    }

    #[inline]
    pub(crate) fn contains(&self, bytes: &[u8]) -> bool {
        RangeBounds::<[u8]>::contains(&self.span(), bytes)
    }
}

/// Converts `range` to `start..end`. The result may run backwards or past a collection's end.
pub(crate) fn half_open(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(last) => last.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

/// The part of `range` that lies below `len`. A backward range becomes an empty one.
pub(crate) fn clamp(range: Range<u64>, len: u64) -> Range<u64> {
    let start = range.start.min(len);
    start..range.end.clamp(start, len)
}

/// Clamps `range` to `len`, and converts it to indices for a slice of that length.
pub(crate) fn indices(range: Range<u64>, len: usize) -> Range<usize> {
    let range = clamp(range, len as u64);
    range.start as usize..range.end as usize
}
