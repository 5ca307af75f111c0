//! Rows that are read from a table.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};

use super::serde::read::deserialize_row;
use super::value::FieldValue;
use crate::model::error::Result;
use crate::model::lent::Lent;
use crate::model::table::cell::Cell;
use crate::model::table::schema::Schema;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::read::RowId;

/// A row of a table. Its text and bytes may borrow from a snapshot.
#[derive(Clone)]
pub struct Row<'a> {
    pub(super) layout: Arc<Layout>,
    /// It is `None` in a row that was computed.
    pub(super) id: Option<RowId>,
    pub(super) cells: Vec<Cell<'a>>,
}

impl<'a> Row<'a> {
    /// The cell of `column`.
    ///
    /// # Errors
    /// [`NotFound`](crate::ErrorKind::NotFound) if there is no such column. The message lists the
    /// columns that exist.
    pub fn get(&self, column: &str) -> Result<&Cell<'a>> {
        Ok(&self.cells[self.schema().position(column)?])
    }

    /// The cell of `column` as a Rust value: any [`ColumnValue`](super::ColumnValue), or an `Option`
    /// of one.
    ///
    /// # Errors
    /// Those of [`get`](Self::get), and [`Codec`](crate::ErrorKind::Codec) if `V` cannot hold the cell.
    pub fn value<V: FieldValue>(&self, column: &str) -> Result<V> {
        V::from_field(self.get(column)?.into()).map_err(|error| error.in_column(column))
    }

    /// All cells, in the order of the columns.
    pub fn cells(&self) -> &[Cell<'a>] {
        &self.cells
    }

    /// Consumes the row, and returns its cells.
    pub fn into_cells(self) -> Vec<Cell<'a>> {
        self.cells
    }

    /// The row number, which is the key in a table without a primary key. It is `None` in a table
    /// that has one.
    pub fn number(&self) -> Option<i64> {
        self.id.filter(|_| self.layout.key.is_empty()).map(RowId::number)
    }

    /// The schema of the row's table.
    pub fn schema(&self) -> &Schema {
        &self.layout.schema
    }

    /// Deserializes the row into a serde type. A struct or a map is filled by column name, and a
    /// tuple in column order. A struct may leave columns out. A date can also be read as its number
    /// of days, a timestamp as its number of microseconds, and text as the enum's unit variant of
    /// that name. A field with `#[serde(default)]` that cannot hold a null gets its default.
    ///
    /// # Errors
    /// [`Codec`](crate::ErrorKind::Codec) if a field has no matching column, or its type cannot
    /// hold the cell's value.
    pub fn to<'r, T: Deserialize<'r>>(&'r self) -> Result<T> {
        deserialize_row(&self.schema().columns, &self.cells)
    }

    /// Copies any borrowed text and bytes, so that the row can outlive its snapshot.
    pub fn into_owned(self) -> Row<'static> {
        let Self { layout, id, cells } = self;
        Row { layout, id, cells: cells.into_iter().map(Cell::into_owned).collect() }
    }

    /// The id of a row that a query has returned.
    pub(super) fn stored_id(&self) -> RowId {
        self.id.expect("only an aggregate returns rows that are not stored")
    }

    fn named(&self) -> impl Iterator<Item = (&str, &Cell<'a>)> {
        self.schema().columns.iter().map(|column| column.name.as_str()).zip(&self.cells)
    }
}

impl fmt::Debug for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.named()).finish()
    }
}

/// A row serializes as a map from column names to cells.
impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.named())
    }
}

/// Stands for `Row<'a>` with any lifetime, so that a read can return a borrowed or a copied row.
pub(crate) struct RowOf;

impl Lent for RowOf {
    type At<'a> = Row<'a>;

    fn own<'b>(lent: Self::At<'_>) -> Self::At<'b> {
        lent.into_owned()
    }
}
