//! Read results that may borrow from database pages.
//!
//! A snapshot's pages never change, so a read can return ("lend") references into them. A
//! transaction's pages can change with its next write, so whatever is read from them is copied.
//! [`Lent`] lets one read function serve both: the function returns a borrowing result, and the
//! caller copies that result when it has to.

use std::borrow::Cow;

/// A type-level name for a result type that has a lifetime. For example, `Bytes` stands for
/// `Cow<'a, [u8]>` with any `'a`.
pub(crate) trait Lent: 'static {
    /// The result type, borrowing for `'a`.
    type At<'a>: Send;

    /// Copies whatever `lent` borrows, so that the result can have any lifetime.
    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b>;
}

/// Stands for a result of type `T`, which never borrows.
pub(crate) struct Plain<T>(T);

impl<T: Send + 'static> Lent for Plain<T> {
    type At<'a> = T;

    #[inline]
    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b> {
        lent
    }
}

/// Stands for a byte string that is borrowed or owned.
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
