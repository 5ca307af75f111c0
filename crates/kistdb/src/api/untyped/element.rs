//! The elements of a collection of any kind.

use std::fmt;

use crate::api::table::row::Row;
use crate::model::error::Result;
use crate::model::stream::StreamId;

/// One element of a collection. `T` is the form of its keys and values: the stored bytes, or a
/// [`Dynamic`](super::Dynamic).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Element<'a, T> {
    /// A single value, an element of a list, or a member of a set.
    Value(T),
    /// An entry of a map or a sorted map.
    Entry {
        /// The key.
        key: T,
        /// The value.
        value: T,
    },
    /// A member of a sorted set.
    Scored {
        /// The member.
        member: T,
        /// Its score.
        score: f64,
    },
    /// A row of a table, whose cells have the types of its schema.
    Row(Row<'a>),
    /// An entry of a stream.
    Appended {
        /// Its id.
        id: StreamId,
        /// Its value.
        value: T,
    },
}

/// An iterator over the elements of an [`Untyped`](crate::Untyped) collection. It ends after an
/// error.
///
/// In a transaction, the iterator sees the data as it was when the iterator was created. Later
/// writes do not affect it.
#[must_use = "iterators are lazy"]
pub struct ElementIter<'a, T>(Box<dyn Iterator<Item = Result<Element<'a, T>>> + Send + 'a>);

impl<'a, T> ElementIter<'a, T> {
    pub(super) fn new(elements: impl Iterator<Item = Result<Element<'a, T>>> + Send + 'a) -> Self {
        Self(Box::new(elements))
    }
}

impl<'a, T> Iterator for ElementIter<'a, T> {
    type Item = Result<Element<'a, T>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

impl<T> fmt::Debug for ElementIter<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ElementIter").finish_non_exhaustive()
    }
}
