//! The *paths* to a table's rows, which are its row ids, its primary key and its indexes, and the
//! ranges of them that can be walked.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use super::compound::{VALUE_TAG, push_nullable_part};
use super::key::push_part;
use super::layout::Layout;
use super::read::RowId;
use crate::model::range::{KeyBuf, SpanBuf};

/// A way to reach rows. It yields them in the order of its columns, and then of their ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    /// The tree of the rows themselves, which has no columns.
    Rows,
    Key,
    Index(usize),
}

/// A range of values, as order keys or as the keys of a path.
#[derive(Clone, Debug)]
pub(crate) enum Values {
    /// Null, which sorts first. Among paths, only an index of one column has it.
    Null,
    Span(SpanBuf),
}

impl Values {
    pub(crate) const ALL: Self = Self::Span(SpanBuf::ALL);

    /// The only value in the range, if it has just one. The inner `None` is null.
    #[inline]
    #[expect(
        clippy::option_option,
        reason = "an order key that may be null is an `Option` everywhere"
    )]
    pub(crate) fn point(&self) -> Option<Option<&[u8]>> {
        match self {
            Self::Null => Some(None),
            Self::Span(span) => span.point().map(Some),
        }
    }
}

/// Some of the rows of a path.
#[derive(Clone, Debug)]
pub(crate) struct RowRange {
    pub(crate) values: Values,
    /// If `values` is a single value, or the path is `Rows`: the id that a walk starts after.
    pub(crate) after: Option<RowId>,
}

impl From<Values> for RowRange {
    #[inline]
    fn from(values: Values) -> Self {
        Self { values, after: None }
    }
}

impl Path {
    /// The positions of the columns that the path is sorted by.
    #[inline]
    pub(crate) fn columns(self, layout: &Layout) -> &[usize] {
        match self {
            Self::Rows => &[],
            Self::Key => &layout.key,
            Self::Index(index) => &layout.indexes[index].columns,
        }
    }

    /// Whether its keys are the order keys of one column, rather than joined parts.
    #[inline]
    pub(crate) fn is_bare(self, layout: &Layout) -> bool {
        self != Self::Key && self.columns(layout).len() == 1
    }

    /// Appends the part of `column` to a key of this path. Only a compound value can hold null.
    #[inline]
    pub(crate) fn push(
        self,
        layout: &Layout,
        column: usize,
        part: Option<&[u8]>,
        key: &mut Vec<u8>,
    ) {
        if self == Self::Key {
            push_part(layout.column_type(column), part.unwrap_or(&[]), key);
        } else if self.is_bare(layout) {
            key.extend_from_slice(part.unwrap_or(&[]));
        } else {
            push_nullable_part(layout.column_type(column), part, key);
        }
    }

    /// The range of keys that start with `prefix`, which has the parts of the path's first `depth`
    /// columns, and whose next column lies in `values`. `prefix` is left as it was.
    pub(crate) fn range(
        self,
        layout: &Layout,
        prefix: &mut Vec<u8>,
        depth: usize,
        values: &Values,
    ) -> Values {
        if self.is_bare(layout) {
            return values.clone();
        }
        let (columns, len) = (self.columns(layout), prefix.len());
        // No part is a prefix of another, so the keys that share a value are exactly the keys that
        // share a prefix.
        let mut keys_with = |part: Option<&[u8]>, is_exact: bool| {
            self.push(layout, columns[depth], part, prefix);
            let keys =
                if is_exact { SpanBuf::only(prefix) } else { SpanBuf::starting_with(prefix) };
            prefix.truncate(len);
            keys
        };
        let (start, end) = match (values.point(), values) {
            (None, Values::Span(span)) => span.span(),
            (point, _) => {
                return Values::Span(keys_with(point.flatten(), depth + 1 == columns.len()));
            }
        };
        let mut keys_at = |bound: Bound<&[u8]>| bound.map(|part| keys_with(Some(part), false));
        let (start, end) = (keys_at(start), keys_at(end));
        let start = match start {
            Unbounded => {
                let mut not_null = KeyBuf::from_slice(prefix);
                not_null.extend((self != Self::Key).then_some(VALUE_TAG));
                Included(not_null)
            }
            Included(SpanBuf(first, _)) => first,
            Excluded(SpanBuf(_, Excluded(after))) => Included(after),
            // No key sorts after a prefix whose bytes are all `FF`, so the range is empty.
            Excluded(_) => return Values::Span(SpanBuf(Unbounded, Excluded(KeyBuf::new()))),
        };
        let end = match end {
            Unbounded => SpanBuf::starting_with(prefix).1,
            Excluded(SpanBuf(Included(first), _)) => Excluded(first),
            Included(SpanBuf(_, after)) | Excluded(SpanBuf(_, after)) => after,
        };
        Values::Span(SpanBuf(start, end))
    }
}

/// The *place* of an indexed value, by which read and write sets detect conflicts. It is the
/// index's number, a byte that is 0 for null, and the value, so that all of a table's indexes share
/// one order.
pub(super) fn index_place(index: usize, value: Option<&[u8]>) -> Vec<u8> {
    [&[index as u8, value.is_some().into()], value.unwrap_or(&[])].concat()
}

/// The range of places that a read of `values` in an index covers.
pub(crate) fn index_places(index: usize, values: &Values) -> SpanBuf {
    let Values::Span(values) = values else { return SpanBuf::only(&index_place(index, None)) };
    let place = |bound: Bound<&[u8]>| bound.map(|value| index_place(index, Some(value)).into());
    let all = SpanBuf::starting_with(&index_place(index, Some(&[])));
    all.intersection(SpanBuf(place(values.span().0), place(values.span().1)))
}
