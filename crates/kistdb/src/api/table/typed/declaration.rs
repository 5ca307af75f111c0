//! What the code of the derive macros is made of. None of it is part of the stable API: `kistdb`
//! depends on the one version of `kist-derive` that matches it.

#![expect(missing_docs, reason = "it is hidden from users")]

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::table::serde::json::json_cell;
use crate::api::table::value::unreadable;
use crate::model::error::{Error, Result};
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::{Column, Index, Schema};

/// A schema as a constant, so that opening a table can compare it without allocating.
#[derive(Debug)]
pub struct Declaration {
    /// The name of the struct, for messages.
    pub name: &'static str,
    pub fields: &'static [FieldInfo],
    pub key: &'static [&'static str],
    pub indexes: &'static [IndexInfo],
}

#[derive(Clone, Copy, Debug)]
pub struct FieldInfo {
    pub column: &'static str,
    pub column_type: ColumnType,
    pub nullable: bool,
}

#[derive(Debug)]
pub struct IndexInfo {
    /// At least one.
    pub columns: &'static [&'static str],
    pub unique: bool,
    pub hashed: bool,
}

impl Declaration {
    pub(super) fn schema(&self) -> Schema {
        let column = |&FieldInfo { column, column_type, nullable }| Column {
            nullable,
            ..Column::new(column, column_type)
        };
        let index = |&IndexInfo { columns, unique, hashed }| {
            let index = Index { unique, ordered: !hashed, ..Index::on(columns[0]) };
            columns[1..].iter().copied().fold(index, Index::and)
        };
        let schema = Schema::new(self.fields.iter().map(column)).with_key(self.key.iter().copied());
        self.indexes.iter().map(index).fold(schema, Schema::with_index)
    }
}

/// The cells of a row, from which each field takes its own.
#[derive(Debug)]
pub struct FieldCells<'r, 'a> {
    pub(super) cells: &'r mut [Cell<'a>],
    /// The position of each field's column.
    pub(super) positions: &'r [usize],
    pub(super) fields: &'static [FieldInfo],
}

impl FieldCells<'_, '_> {
    #[expect(clippy::inline_always, reason = "only then is `read` a direct call, and inlined")]
    #[inline(always)]
    pub fn take<V>(&mut self, field: usize, read: fn(Cell<'_>) -> Result<V>) -> Result<V> {
        read(std::mem::take(&mut self.cells[self.positions[field]]))
            .map_err(|error| error.in_column(self.fields[field].column))
    }
}

/// A type that can be stored as JSON. It is to such a field what `FieldValue` is to any other.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be stored as JSON",
    note = "put `#[derive(serde::Serialize, serde::Deserialize)]` on the type"
)]
pub trait JsonValue: Sized {
    /// The cell to store, once it is known to read back.
    fn to_field(&self, nullable: bool) -> Result<Cell<'static>>;

    fn from_field(cell: Cell<'_>) -> Result<Self>;
}

#[diagnostic::do_not_recommend]
impl<V: Serialize + DeserializeOwned> JsonValue for V {
    fn to_field(&self, nullable: bool) -> Result<Cell<'static>> {
        let cell = json_cell(self, nullable)?;
        Self::from_field((&cell).into()).map_err(Error::not_read_back)?;
        Ok(cell)
    }

    fn from_field(cell: Cell<'_>) -> Result<Self> {
        match cell {
            Cell::Null => serde_json::from_str("null").map_err(Error::codec),
            Cell::Json(text) => serde_json::from_str(&text).map_err(Error::codec),
            _ => Err(unreadable::<Self>(&cell)),
        }
    }
}
