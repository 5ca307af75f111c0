//! Typed tables: a thin layer over [`TableHandle`](super::TableHandle) that takes and returns a
//! struct. The derive macro describes the struct with the items of [`declaration`].

pub(super) mod aggregate;
mod binding;
pub(super) mod declaration;
pub(super) mod field;
pub(super) mod handle;
pub(super) mod query;

use self::declaration::{Declaration, FieldCells};
use self::query::TypedQuery;
use crate::model::error::Result;
use crate::model::table::cell::Cell;
use crate::model::table::schema::Schema;

/// A struct that is a row of a [`TypedTable`](super::TypedTable). It is implemented by
/// `#[derive(TableRow)]`, which needs the feature `derive`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not the row of a table",
    note = "put `#[derive(kistdb::TableRow)]` on the struct"
)]
pub trait TableRow: Sized + Send + 'static {
    /// The types of the primary key's fields, as a tuple. Without a key it is `(i64,)`, the row number.
    type Key;

    #[doc(hidden)]
    const DECLARATION: &'static Declaration;

    /// The cell of the field at this position.
    #[doc(hidden)]
    fn field_cell(&self, field: usize) -> Result<Cell<'_>>;

    #[doc(hidden)]
    fn from_cells(cells: &mut FieldCells<'_, '_>) -> Result<Self>;

    /// The schema that a new table of these rows gets.
    fn schema() -> Schema {
        Self::DECLARATION.schema()
    }

    /// Creates a query that matches every row.
    fn query<'a>() -> TypedQuery<'a, Self> {
        TypedQuery::default()
    }
}
