//! What the code of the derive macros is made of. None of it is part of the stable API: `kistdb`
//! depends on the one version of `kist-derive` that matches it.

#![expect(missing_docs, reason = "it is hidden from users")]

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::table::serde::json::json_cell;
use crate::api::table::value::{ColumnValue, FieldValue, unreadable};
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
    pub(super) column: &'static str,
    pub(super) column_type: ColumnType,
    pub(super) nullable: bool,
}

impl FieldInfo {
    pub const fn of<V: FieldValue>(column: &'static str) -> Self {
        Self { column, column_type: V::Present::COLUMN_TYPE, nullable: V::NULLABLE }
    }

    pub const fn json(column: &'static str, nullable: bool) -> Self {
        Self { column, column_type: ColumnType::Json, nullable }
    }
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
    #[inline]
    fn read<V>(&mut self, field: usize, read: impl FnOnce(Cell<'_>) -> Result<V>) -> Result<V> {
        read(std::mem::take(&mut self.cells[self.positions[field]]))
            .map_err(|error| error.in_column(self.fields[field].column))
    }

    #[inline]
    pub fn take<V: FieldValue>(&mut self, field: usize) -> Result<V> {
        self.read(field, V::from_field)
    }

    pub fn take_json<V: DeserializeOwned>(&mut self, field: usize) -> Result<V> {
        self.read(field, |cell| from_json(&cell))
    }
}

/// The cell to store for a field, once it is known to read back.
#[inline]
pub fn field_cell<V: FieldValue>(field: &V) -> Result<Cell<'_>> {
    let Some(value) = field.present() else { return Ok(Cell::Null) };
    let cell = value.to_cell()?;
    if !V::Present::ALWAYS_READS_BACK {
        // What is read is the cell as its column stores it.
        let stored = cell.convert(V::Present::COLUMN_TYPE).ok_or_else(|| {
            Error::invalid(format_args!(
                "{cell} is not a value of type {}",
                V::Present::COLUMN_TYPE
            ))
        })?;
        V::Present::from_cell(stored).map_err(lost)?;
    }
    Ok(cell)
}

/// Like [`field_cell`], for a field that is stored as JSON.
pub fn json_field_cell<V: Serialize + DeserializeOwned>(
    field: &V,
    nullable: bool,
) -> Result<Cell<'static>> {
    let cell = json_cell(field, nullable)?;
    from_json::<V>(&cell).map_err(lost)?;
    Ok(cell)
}

fn lost(cause: Error) -> Error {
    Error::codec(format_args!("the value could not be read back, so it is not stored: {cause}"))
}

pub fn to_json(value: &impl Serialize) -> Result<Cell<'static>> {
    json_cell(value, false)
}

pub fn from_json<V: DeserializeOwned>(cell: &Cell<'_>) -> Result<V> {
    match cell {
        Cell::Null => serde_json::from_str("null").map_err(Error::codec),
        Cell::Json(text) => serde_json::from_str(text).map_err(Error::codec),
        _ => Err(unreadable::<V>(cell)),
    }
}

/// The error for text that is not the name of a variant of the enum `V`.
pub fn unknown_variant<V>(cell: &Cell<'_>) -> Error {
    unreadable::<V>(cell)
}
