//! Aggregates: counts, sums, extremes and averages, of all matching rows or of groups of them.

pub(super) mod groups;
mod total;

use std::fmt;

/// A value that is computed from many rows. Each but the count skips null cells, and is null if it
/// finds no value.
///
/// It displays as `count(*)`, `sum(price)`, `min(price)`, `max(price)` or `avg(price)`, which is the
/// name of its column in a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Aggregate<'a> {
    /// The number of rows, as a `uint64`.
    Count,
    /// The sum of a numeric column. That of floats is a `float64`, with the rounding errors of its
    /// additions compensated, and can overflow to infinity. That of integers is exact, and is an `int64`, or a `uint64` for a
    /// column of that type. If the sum does not fit, or there are both infinities, reading it fails
    /// with [`InvalidInput`](crate::ErrorKind::InvalidInput).
    Sum(&'a str),
    /// The least value of a column of any type.
    Min(&'a str),
    /// The greatest value of a column of any type.
    Max(&'a str),
    /// The mean of a numeric column, as a `float64`.
    Average(&'a str),
}

impl fmt::Display for Aggregate<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count => f.write_str("count(*)"),
            Self::Sum(column) => write!(f, "sum({column})"),
            Self::Min(column) => write!(f, "min({column})"),
            Self::Max(column) => write!(f, "max({column})"),
            Self::Average(column) => write!(f, "avg({column})"),
        }
    }
}
