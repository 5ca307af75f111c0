//! Tables: rows of typed cells, with a primary key and indexes that are kept in step with them.
//!
//! ```
//! # let folder = tempfile::tempdir().unwrap();
//! # let db = kistdb::Database::open(folder.path().join("db"))?;
//! use kistdb::Table;
//! use kistdb::table::{Column, ColumnType, Index, Query, Schema};
//!
//! #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
//! struct Peak {
//!     name: String,
//!     metres: i32,
//! }
//!
//! const PEAKS: Table = Table::new("peaks");
//! let schema = Schema::new([
//!     Column::new("name", ColumnType::Text),
//!     Column::new("metres", ColumnType::Int32),
//! ])
//! .with_key(["name"])
//! .with_index(Index::on("metres"));
//!
//! db.write(|tx| {
//!     let peaks = tx.create_table(PEAKS, &schema)?;
//!     peaks.insert(&Peak { name: "Eiger".into(), metres: 3967 })?;
//!     peaks.insert(&("Dom", 4546))
//! })?;
//!
//! let peaks = db.snapshot().open(PEAKS)?;
//! let high = peaks.query(&Query::new().ge("metres", 4000))?.next().expect("one row")?;
//! assert_eq!(high.to::<Peak>()?, Peak { name: "Dom".into(), metres: 4546 });
//! assert!(peaks.get(["Eiger"])?.is_some());
//! # Ok::<(), kistdb::Error>(())
//! ```

mod aggregate;
mod alter;
mod filter;
pub(crate) mod handle;
mod order;
mod page;
mod plan;
mod query;
pub(crate) mod row;
mod rows;
mod serde;
mod share;
mod typed;
mod value;
mod walk;
mod write;

pub use aggregate::Aggregate;
pub use handle::{Table, TableHandle};
pub use page::{Page, PageCursor};
pub use plan::explain::Plan;
pub use query::{Comparison, Query};
pub use row::Row;
pub use rows::RowIter;
pub use typed::TableRow;
pub use typed::aggregate::{Aggregates, Count, GroupBy, GroupIter, TypedAggregate};
pub use typed::field::{Field, Operand, RowKey};
pub use typed::handle::{TypedRowIter, TypedTable, TypedTableHandle};
pub use typed::query::{SortBy, TypedQuery};
pub use value::{ColumnValue, FieldValue, Summable};

pub use crate::model::table::calendar::{Date, Timestamp, TimestampNs};
pub use crate::model::table::cell::{Cell, ColumnType};
pub use crate::model::table::schema::{Column, Index, Schema};

/// For the code that the derive macros write.
#[doc(hidden)]
pub mod derived {
    pub use super::typed::declaration::{Declaration, FieldCells, FieldInfo, IndexInfo, JsonValue};
    pub use super::value::unreadable;
}
