//! Ranges of typed keys, and their conversion to ranges of bytes.

use std::borrow::Borrow;
use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use super::Key;
use crate::model::error::Result;
use crate::model::range::Span;

/// A range of keys. It is implemented for any range whose ends borrow as `T`: `1..5`, `"a"..="c"`,
/// `..`, or a pair of [`Bound`]s.
pub trait KeyRange<T: ?Sized> {
    /// Returns the start bound and the end bound.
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

/// Encodes the bounds of `range`, and passes the resulting range of bytes to `then`. It allocates
/// only if the codec does.
#[inline]
#[expect(clippy::needless_pass_by_value, reason = "ranges are passed by value, as in `std`")]
pub(crate) fn with_span<'k, K: Key + ?Sized, T>(
    range: impl KeyRange<K::In<'k>>,
    then: impl FnOnce(Span<'_>) -> Result<T>,
) -> Result<T> {
    let encode = |bound| {
        Ok::<_, crate::model::error::Error>(match bound {
            Bound::Included(key) => Bound::Included(K::encode_key(key)?),
            Bound::Excluded(key) => Bound::Excluded(K::encode_key(key)?),
            Bound::Unbounded => Bound::Unbounded,
        })
    };
    let (start, end) = range.bounds();
    let (start, end) = (encode(start)?, encode(end)?);
    then((start.as_ref().map(AsRef::as_ref), end.as_ref().map(AsRef::as_ref)))
}
