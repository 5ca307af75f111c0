//! What is asked of a table.

use smallvec::SmallVec;

use crate::model::range::End;
use crate::model::table::cell::Cell;

/// How a column is compared with a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Comparison {
    /// `=`. With [`Cell::Null`] it finds the nulls.
    Equal,
    /// `!=`. With [`Cell::Null`] it finds all but the nulls.
    NotEqual,
    /// `<`
    Less,
    /// `<=`
    LessOrEqual,
    /// `>`
    Greater,
    /// `>=`
    GreaterOrEqual,
    /// `^=`, for text and bytes.
    StartsWith,
}

/// Conditions that must all hold, an order and a limit.
///
/// A null cell meets no condition but being equal to null. Text and bytes compare byte by byte, and
/// −0 equals 0. Without conditions or an order, rows come in the order in which they were inserted;
/// otherwise the order is unspecified, as it is among rows that sort as equal.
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
    /// Every row.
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

    /// Sorts by `column`, from the nulls and the lowest value up.
    pub fn order_by(self, column: &'a str) -> Self {
        Self { order: Some((column, End::Front)), ..self }
    }

    /// Sorts by `column`, from the highest value down to the nulls.
    pub fn order_by_descending(self, column: &'a str) -> Self {
        Self { order: Some((column, End::Back)), ..self }
    }

    /// Stops after `rows`.
    pub fn limit(self, rows: u64) -> Self {
        Self { limit: Some(rows), ..self }
    }
}
