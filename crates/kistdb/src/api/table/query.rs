//! Queries on a table: conditions, a sort order and a limit.

use smallvec::SmallVec;

use crate::model::range::End;
use crate::model::table::cell::Cell;

/// How a column is compared with a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Comparison {
    /// `=`. With [`Cell::Null`] it matches the null cells, like SQL's `IS NULL`.
    Equal,
    /// `!=`. With [`Cell::Null`] it matches all other cells, like SQL's `IS NOT NULL`.
    NotEqual,
    /// `<`
    Less,
    /// `<=`
    LessOrEqual,
    /// `>`
    Greater,
    /// `>=`
    GreaterOrEqual,
    /// `^=`, a prefix match on text or bytes.
    StartsWith,
}

/// A query on a table: conditions that must all hold, an optional sort order and an optional limit.
///
/// A null cell matches only the condition that it equals null. Text and bytes compare byte by byte,
/// and −0 equals 0.
///
/// A query with no conditions and no sort order returns rows in insertion order. With conditions
/// but no sort order, the order is unspecified. So is the order among rows that sort as equal.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Query<'a> {
    pub(super) conditions: SmallVec<[(&'a str, Comparison, Cell<'a>); 2]>,
    pub(super) order: Option<(&'a str, End)>,
    pub(super) limit: Option<u64>,
}

macro_rules! shorthands {
    ($($name:ident: $comparison:ident),*) => {$(
        #[doc = concat!("Adds the condition [`", stringify!($comparison), "`](Comparison::", stringify!($comparison), ").")]
        pub fn $name(self, column: &'a str, value: impl Into<Cell<'a>>) -> Self {
            self.filter(column, Comparison::$comparison, value)
        }
    )*};
}

impl<'a> Query<'a> {
    /// Creates a query that matches every row.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a condition.
    pub fn filter(
        mut self,
        column: &'a str,
        comparison: Comparison,
        value: impl Into<Cell<'a>>,
    ) -> Self {
        self.conditions.push((column, comparison, value.into()));
        self
    }

    shorthands! {
        eq: Equal, ne: NotEqual, lt: Less, le: LessOrEqual, gt: Greater, ge: GreaterOrEqual,
        starts_with: StartsWith
    }

    /// Sorts by `column` in ascending order, with nulls first.
    pub fn order_by(self, column: &'a str) -> Self {
        Self { order: Some((column, End::Front)), ..self }
    }

    /// Sorts by `column` in descending order, with nulls last.
    pub fn order_by_descending(self, column: &'a str) -> Self {
        Self { order: Some((column, End::Back)), ..self }
    }

    /// Returns at most `rows` rows.
    pub fn limit(self, rows: u64) -> Self {
        Self { limit: Some(rows), ..self }
    }
}
