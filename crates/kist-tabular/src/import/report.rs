//! What an import tells its caller when it has succeeded.

use kistdb::table::Schema;

use crate::infer::{Assumption, FileColumn};
use crate::warning::Warning;

/// The outcome of [`Import::load`](crate::Import::load).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ImportReport {
    /// The number of rows that were inserted.
    pub rows: u64,
    /// The table's schema after the import.
    pub schema: Schema,
    /// How each of the schema's columns was filled, in the same order.
    pub columns: Vec<ColumnReport>,
    /// Every warning, in the order in which they arose.
    pub warnings: Vec<Warning>,
}

/// How one column of the table was filled.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColumnReport {
    /// Whether the file has the column. If an appended file lacks it, the new rows hold its
    /// default, or else nulls.
    pub is_in_file: bool,
    /// The conventions that the values depend on.
    pub assumptions: Vec<Assumption>,
    /// Each text such as `NA` that was read as a null among numbers or dates, and how often.
    pub missing: Vec<(String, u64)>,
    /// How many cells [`null_invalid`](crate::ImportOptions::null_invalid) has made nulls.
    pub invalid: u64,
}

impl ColumnReport {
    pub(super) fn of(feed: Option<FileColumn>) -> Self {
        let is_in_file = feed.is_some();
        let found = feed.map(|feed| (feed.assumptions, feed.missing, feed.invalid));
        let (assumptions, missing, invalid) = found.unwrap_or_default();
        Self { is_in_file, assumptions, missing, invalid }
    }
}
