//! What an import tells its caller when it has succeeded.

use kistdb::table::Schema;

use crate::infer::Assumption;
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
    /// Whether the file has the column. If an appended file lacks it, the new rows hold nulls.
    pub is_in_file: bool,
    /// The conventions that the values depend on.
    pub assumptions: Vec<Assumption>,
}
