//! The machinery shared by all iterators. An iterator either borrows its snapshot or owns it.

use std::borrow::Cow;
use std::collections::VecDeque;

use crate::api::snapshot::Snapshot;
use crate::api::source::Origin;
use crate::model::error::Result;
use crate::model::lent::Lent;
use crate::model::name::Name;
use crate::model::range::End;
use crate::store::walk::{Item, Run, Walk};

/// The remaining items of an iterator, not yet decoded.
pub(crate) enum Cursor<'a, W: Walk> {
    /// At most one item, which needs no allocation.
    One(Option<Item<'a, W>>),
    /// The items of a small collection, which were all read at the start.
    Few(VecDeque<Item<'a, W>>),
    /// A position in a large collection, which is read on demand. `name` is for error messages.
    Many { walk: W, snapshot: Cow<'a, Snapshot>, name: Option<Cow<'a, Name>> },
}

impl<'a, W: Walk> Cursor<'a, W> {
    /// Makes a cursor that continues `run`. The run must have just been started in `origin`, with
    /// no write since, because a large collection is read from a snapshot that is taken here.
    #[inline]
    pub(crate) fn new(
        run: Run<'a, W>,
        origin: Origin<'a>,
        name: Option<Cow<'a, Name>>,
    ) -> Result<Self> {
        Ok(match run {
            Run::One(item) => Self::One(item),
            Run::Few(items) => Self::Few(items),
            Run::Many(walk) => Self::Many { walk, snapshot: origin.freeze()?, name },
        })
    }

    pub(crate) fn empty() -> Self {
        Self::One(None)
    }

    /// Returns the next item from `end`. After an error, the cursor is empty.
    #[inline]
    pub(crate) fn step(&mut self, end: End) -> Option<Result<Item<'a, W>>> {
        let (walk, snapshot, name) = match (&mut *self, end) {
            (Self::One(item), _) => return item.take().map(Ok),
            (Self::Few(items), End::Front) => return items.pop_front().map(Ok),
            (Self::Few(items), End::Back) => return items.pop_back().map(Ok),
            (Self::Many { walk, snapshot, name }, _) => (walk, snapshot, name),
        };
        let item = match snapshot {
            Cow::Borrowed(snapshot) => walk.step(snapshot.view(), end),
            Cow::Owned(snapshot) => walk.step(snapshot.view(), end).map(<Option<W::Item>>::own),
        };
        match item {
            Ok(item) => item.map(Ok),
            Err(error) => {
                let error = error.located(snapshot.path(), name.as_deref());
                *self = Self::empty();
                Some(Err(error))
            }
        }
    }

    pub(crate) fn into_owned(self) -> Cursor<'static, W> {
        match self {
            Self::One(item) => Cursor::One(item.map(W::Item::own)),
            Self::Few(items) => Cursor::Few(items.into_iter().map(W::Item::own).collect()),
            Self::Many { walk, snapshot, name } => Cursor::Many {
                walk,
                snapshot: Cow::Owned(snapshot.into_owned()),
                name: name.map(|name| Cow::Owned(name.into_owned())),
            },
        }
    }
}

/// Declares an iterator over a [`Cursor`], whose items `$decode` turns into `$item`.
macro_rules! iterator {
    (
        $(#[$doc:meta])*
        $name:ident<$life:lifetime $(, $param:ident)*>, $walk:ty, $item:ty, $decode:expr $(, $ordered:ident)?
    ) => {
        $(#[$doc])*
        ///
        /// In a transaction, the iterator sees the data as it was when the iterator was created.
        /// Later writes do not affect it.
        #[must_use = "iterators are lazy"]
        pub struct $name<$life $(, $param: ?Sized)*>(
            $crate::api::collections::iter::Cursor<$life, $walk>,
            std::marker::PhantomData<($(fn(&$param),)*)>,
        );

        impl<$life $(, $param: ?Sized)*> $name<$life $(, $param)*> {
            #[inline]
            pub(crate) fn new(cursor: $crate::api::collections::iter::Cursor<$life, $walk>) -> Self {
                Self(cursor, std::marker::PhantomData)
            }

            /// Converts this into an iterator that is `Send + 'static`. The new iterator keeps its
            /// snapshot alive, and yields copies of the items.
            pub fn into_owned(self) -> $name<'static $(, $param)*> {
                $name::new(self.0.into_owned())
            }
        }

        impl<$life $(, $param: $crate::codec::Codec + ?Sized)*> Iterator for $name<$life $(, $param)*> {
            type Item = $crate::model::error::Result<$item>;

            #[inline]
            fn next(&mut self) -> Option<Self::Item> {
                self.0.step($crate::model::range::End::Front).map(|item| item.and_then($decode))
            }
        }

        impl<$($param: ?Sized),*> std::fmt::Debug for $name<'_ $(, $param)*> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }

        $crate::api::collections::iter::iterator!(@back $($ordered)?; $name<$life $(, $param)*>, $decode);
    };
    (@back ordered; $name:ident<$life:lifetime $(, $param:ident)*>, $decode:expr) => {
        impl<$life $(, $param: $crate::codec::Codec + ?Sized)*> DoubleEndedIterator for $name<$life $(, $param)*> {
            #[inline]
            fn next_back(&mut self) -> Option<Self::Item> {
                self.0.step($crate::model::range::End::Back).map(|item| item.and_then($decode))
            }
        }
    };
    (@back; $($unordered:tt)*) => {};
}
pub(crate) use iterator;
