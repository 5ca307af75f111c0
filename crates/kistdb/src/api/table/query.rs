//! Queries on a table: conditions, a sort order and a limit.

use std::borrow::Cow;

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
    /// The conditions of [`is_in`](Self::is_in).
    pub(super) lists: Vec<(&'a str, Vec<Cell<'a>>)>,
    /// The conditions of [`any`](Self::any).
    pub(super) choices: Vec<Vec<Query<'a>>>,
    pub(super) order: SmallVec<[(Cow<'a, str>, End); 1]>,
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

    /// Adds the condition that `column` equals one of `values`, like SQL's `IN`. A null among them
    /// matches the null cells. No row matches an empty list.
    pub fn is_in(
        mut self,
        column: &'a str,
        values: impl IntoIterator<Item: Into<Cell<'a>>>,
    ) -> Self {
        self.lists.push((column, values.into_iter().map(Into::into).collect()));
        self
    }

    /// Adds the condition that a row matches at least one of `alternatives`, like SQL's `OR`. They
    /// can be nested up to 32 deep, and cannot have an order or a limit of their own. A row is
    /// checked against them in turn, unless they are separate ranges of one index or of the key.
    ///
    /// ```
    /// use kistdb::table::Query;
    ///
    /// // open AND (total > 500 OR customer = 7)
    /// let urgent = Query::new()
    ///     .eq("open", true)
    ///     .any([Query::new().gt("total", 500), Query::new().eq("customer", 7)]);
    /// ```
    pub fn any(mut self, alternatives: impl IntoIterator<Item = Self>) -> Self {
        self.choices.push(alternatives.into_iter().collect());
        self
    }

    /// Sorts by `column` in ascending order, with nulls first. It replaces any earlier order.
    pub fn order_by(mut self, column: &'a str) -> Self {
        self.order.clear();
        self.then_by(column)
    }

    /// Sorts by `column` in descending order, with nulls last. It replaces any earlier order.
    pub fn order_by_descending(mut self, column: &'a str) -> Self {
        self.order.clear();
        self.then_by_descending(column)
    }

    /// Sorts the rows that are equal in the order so far by `column`, in ascending order.
    pub fn then_by(mut self, column: &'a str) -> Self {
        self.order.push((column.into(), End::Front));
        self
    }

    /// Sorts the rows that are equal in the order so far by `column`, in descending order.
    pub fn then_by_descending(mut self, column: &'a str) -> Self {
        self.order.push((column.into(), End::Back));
        self
    }

    /// Returns at most `rows` rows.
    pub fn limit(self, rows: u64) -> Self {
        Self { limit: Some(rows), ..self }
    }
}
