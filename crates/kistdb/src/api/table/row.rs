//! Rows that are read from a table, and their conversion to serde types.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use serde::de::value::{Error as Refusal, MapDeserializer, SeqDeserializer};
use serde::de::{IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer, forward_to_deserialize_any};

use crate::model::error::{Error, Result};
use crate::model::lent::Lent;
use crate::model::table::cell::Cell;
use crate::model::table::schema::Schema;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::read::{RowId, TableRef};
use crate::store::kinds::table::row::decode_row;

/// A row of a table. Its text and bytes may borrow from a snapshot.
#[derive(Clone)]
pub struct Row<'a> {
    pub(super) layout: Arc<Layout>,
    pub(super) id: RowId,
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
        self.layout.key.is_empty().then_some(self.id.number())
    }

    /// The schema of the row's table.
    pub fn schema(&self) -> &Schema {
        &self.layout.schema
    }

    /// Deserializes the row into a serde type. A struct or a map is filled by column name, and a
    /// tuple in column order. A struct may leave columns out. A date can also be read as its number
    /// of days, a timestamp as its number of microseconds, and text as the enum's unit variant of
    /// that name.
    ///
    /// # Errors
    /// [`Codec`](crate::ErrorKind::Codec) if a field has no matching column, or its type cannot
    /// hold the cell's value.
    pub fn to<'r, T: Deserialize<'r>>(&'r self) -> Result<T> {
        T::deserialize(RowReader(self)).map_err(Error::codec)
    }

    /// Copies any borrowed text and bytes, so that the row can outlive its snapshot.
    pub fn into_owned(self) -> Row<'static> {
        let Self { layout, id, cells } = self;
        Row { layout, id, cells: cells.into_iter().map(Cell::into_owned).collect() }
    }

    /// Decodes the row that a search of `table` found, if it found one.
    #[inline]
    pub(super) fn decode(
        table: &TableRef<'_>,
        found: Option<(RowId, Cow<'a, [u8]>)>,
    ) -> Result<Option<Self>> {
        let Some((id, bytes)) = found else { return Ok(None) };
        let mut cells = Vec::new();
        decode_row(&table.layout, bytes, &mut cells)?;
        Ok(Some(Self { layout: Arc::clone(&table.layout), id, cells }))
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

/// A serde deserializer over a whole row.
struct RowReader<'r>(&'r Row<'r>);

impl<'r> RowReader<'r> {
    fn cells(&self) -> impl Iterator<Item = CellReader<'r>> + use<'r> {
        self.0.named().map(|(column, cell)| CellReader { column, cell })
    }
}

impl<'r> Deserializer<'r> for RowReader<'r> {
    type Error = Refusal;

    fn deserialize_any<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Refusal> {
        MapDeserializer::new(self.cells().map(|cell| (cell.column, cell))).deserialize_any(visitor)
    }

    fn deserialize_seq<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Refusal> {
        SeqDeserializer::new(self.cells()).deserialize_any(visitor)
    }

    fn deserialize_tuple<V: Visitor<'r>>(self, _: usize, visitor: V) -> Result<V::Value, Refusal> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'r>>(
        self,
        _: &str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, Refusal> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'r>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Refusal> {
        visitor.visit_newtype_struct(self)
    }

    forward_to_deserialize_any! {
        <W: Visitor<'r>>
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct map struct enum identifier ignored_any
    }
}

/// A serde deserializer over one cell, whose errors name the column.
#[derive(Clone, Copy)]
struct CellReader<'r> {
    column: &'r str,
    cell: &'r Cell<'r>,
}

impl CellReader<'_> {
    fn blame(self, cause: &Refusal) -> Refusal {
        serde::de::Error::custom(format_args!("column {:?}: {cause}", self.column))
    }
}

impl<'r> IntoDeserializer<'r> for CellReader<'r> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'r> Deserializer<'r> for CellReader<'r> {
    type Error = Refusal;

    fn deserialize_any<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Refusal> {
        match self.cell {
            Cell::Null => visitor.visit_none(),
            Cell::Bool(value) => visitor.visit_bool(*value),
            Cell::Int8(value) => visitor.visit_i8(*value),
            Cell::Int16(value) => visitor.visit_i16(*value),
            Cell::Int32(value) => visitor.visit_i32(*value),
            Cell::Int64(value) => visitor.visit_i64(*value),
            Cell::Float32(value) => visitor.visit_f32(*value),
            Cell::Float64(value) => visitor.visit_f64(*value),
            Cell::Date(date) => visitor.visit_i32(date.days()),
            Cell::Timestamp(moment) => visitor.visit_i64(moment.micros()),
            Cell::Text(text) => visitor.visit_borrowed_str(text),
            Cell::Bytes(bytes) => visitor.visit_borrowed_bytes(bytes),
        }
        .map_err(|cause| self.blame(&cause))
    }

    fn deserialize_option<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Refusal> {
        if self.cell.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'r>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Refusal> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Refusal> {
        let Cell::Bytes(bytes) = self.cell else { return self.deserialize_any(visitor) };
        SeqDeserializer::new(bytes.iter().copied())
            .deserialize_any(visitor)
            .map_err(|cause| self.blame(&cause))
    }

    fn deserialize_tuple<V: Visitor<'r>>(self, _: usize, visitor: V) -> Result<V::Value, Refusal> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_enum<V: Visitor<'r>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Refusal> {
        let Some(variant) = self.cell.as_str() else { return self.deserialize_any(visitor) };
        visitor
            .visit_enum(Cow::Borrowed(variant).into_deserializer())
            .map_err(|cause| self.blame(&cause))
    }

    forward_to_deserialize_any! {
        <W: Visitor<'r>>
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct tuple_struct map struct identifier ignored_any
    }
}
