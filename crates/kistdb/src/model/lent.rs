//! Results that borrow from pages.
//!
//! A snapshot's pages never change, so it lends them. A transaction's do, so what is read from them
//! is copied. [`Lent`] names a family of results by their lifetime, which lets one read serve both.

use std::borrow::Cow;

pub(crate) trait Lent: 'static {
    type At<'a>: Send;

    /// The same result, borrowing nothing.
    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b>;
}

/// A result that borrows nothing to begin with.
pub(crate) struct Plain<T>(T);

impl<T: Send + 'static> Lent for Plain<T> {
    type At<'a> = T;

    #[inline]
    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b> {
        lent
    }
}

pub(crate) struct Bytes;

impl Lent for Bytes {
    type At<'a> = Cow<'a, [u8]>;

    #[inline]
    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b> {
        Cow::Owned(lent.into_owned())
    }
}

/// A key and its value.
pub(crate) type Pair = (Bytes, Bytes);

/// A member and its score.
pub(crate) type Scored = (Bytes, Plain<f64>);

impl<A: Lent, B: Lent> Lent for (A, B) {
    type At<'a> = (A::At<'a>, B::At<'a>);

    #[inline]
    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b> {
        (A::own(lent.0), B::own(lent.1))
    }
}

impl<L: Lent> Lent for Option<L> {
    type At<'a> = Option<L::At<'a>>;

    #[inline]
    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b> {
        lent.map(L::own)
    }
}

impl<L: Lent> Lent for Vec<L> {
    type At<'a> = Vec<L::At<'a>>;

    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b> {
        lent.into_iter().map(L::own).collect()
    }
}
