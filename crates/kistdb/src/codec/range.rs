//! Ranges of keys, typed and encoded.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use crate::{Key, Result};

/// Any range whose ends borrow as `T`: `1..5`, `"a"..="c"`, `..`, or a pair of [`Bound`]s.
pub trait KeyRange<T: ?Sized> {
    /// The start and the end.
    fn bounds(&self) -> (Bound<&T>, Bound<&T>);
}

macro_rules! ranges {
    ($($range:ty),*) => {$(
        impl<T: ?Sized, B: Borrow<T>> KeyRange<T> for $range {
            #[inline]
            fn bounds(&self) -> (Bound<&T>, Bound<&T>) {
                let start = RangeBounds::<B>::start_bound(self);
                (start.map(B::borrow), RangeBounds::<B>::end_bound(self).map(B::borrow))
            }
        }
    )*};
}

ranges!(Range<B>, RangeInclusive<B>, RangeFrom<B>, RangeTo<B>, RangeToInclusive<B>);
ranges!((Bound<B>, Bound<B>));

impl<T: ?Sized> KeyRange<T> for RangeFull {
    #[inline]
    fn bounds(&self) -> (Bound<&T>, Bound<&T>) {
        (Bound::Unbounded, Bound::Unbounded)
    }
}

/// A range of byte strings.
pub(crate) type Span<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

/// An owned [`Span`].
#[derive(Clone, Debug)]
pub(crate) struct SpanBuf(pub(crate) Bound<Vec<u8>>, pub(crate) Bound<Vec<u8>>);

impl SpanBuf {
    pub(crate) const ALL: Self = Self(Bound::Unbounded, Bound::Unbounded);

    pub(crate) fn new(span: Span<'_>) -> Self {
        Self(span.0.map(<[u8]>::to_vec), span.1.map(<[u8]>::to_vec))
    }

    /// How many bytes a copy of `span` holds.
    pub(crate) fn bytes(span: Span<'_>) -> usize {
        let len = |bound| match bound {
            Bound::Included(end) | Bound::Excluded(end) => <[u8]>::len(end),
            Bound::Unbounded => 0,
        };
        len(span.0) + len(span.1)
    }

    /// Every string that starts with `prefix`.
    pub(crate) fn starting_with(prefix: Vec<u8>) -> Self {
        let end = prefix.iter().rposition(|&byte| byte < u8::MAX).map(|last| {
            let mut end = prefix[..=last].to_vec();
            end[last] += 1;
            end
        });
        Self(Bound::Included(prefix), end.map_or(Bound::Unbounded, Bound::Excluded))
    }

    pub(crate) fn span(&self) -> Span<'_> {
        (self.0.as_ref().map(Vec::as_slice), self.1.as_ref().map(Vec::as_slice))
    }

    /// The one string that it holds, if its ends say so.
    pub(crate) fn point(&self) -> Option<&[u8]> {
        match self {
            Self(Bound::Included(start), Bound::Included(end)) if start == end => Some(start),
            _ => None,
        }
    }

    pub(crate) fn intersection(self, other: Self) -> Self {
        let tighter = |one: Bound<Vec<u8>>, other: Bound<Vec<u8>>, inwards| match (&one, &other) {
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

    pub(crate) fn contains(&self, bytes: &[u8]) -> bool {
        RangeBounds::<[u8]>::contains(&self.span(), bytes)
    }
}

/// Encodes the ends of `range`, without allocating unless the codec does.
#[inline]
#[expect(clippy::needless_pass_by_value, reason = "ranges are passed by value, as in `std`")]
pub(crate) fn with_span<'k, K: Key + ?Sized, T>(
    range: impl KeyRange<K::In<'k>>,
    then: impl FnOnce(Span<'_>) -> Result<T>,
) -> Result<T> {
    let encode = |bound| {
        Ok::<_, crate::Error>(match bound {
            Bound::Included(key) => Bound::Included(K::encode_key(key)?),
            Bound::Excluded(key) => Bound::Excluded(K::encode_key(key)?),
            Bound::Unbounded => Bound::Unbounded,
        })
    };
    let (start, end) = range.bounds();
    let (start, end) = (encode(start)?, encode(end)?);
    then((start.as_ref().map(AsRef::as_ref), end.as_ref().map(AsRef::as_ref)))
}
