//! A serde serializer that encodes any serde value as a table row, without making intermediate
//! copies of its strings.

use serde::ser::{self, Impossible};
use serde::{Serialize, Serializer};
use smallvec::{SmallVec, smallvec};

use super::cell_writer::CellWriter;
use super::json::json_cell;
use super::{Outcome, Refusal, refuse, refuse_variants};
use crate::model::error::{Error, Result};
use crate::model::table::cell::ColumnType;
use crate::model::table::schema::{Column, Schema};
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::row::{assemble_row, encode_cell, start_row};

/// Encodes a row. The fields of a struct or a map are matched to the columns by name, and the
/// elements of a sequence by position.
pub(crate) fn encode_row(layout: &Layout, row: &(impl Serialize + ?Sized)) -> Result<Vec<u8>> {
    let schema = &layout.schema;
    let mut cells = Cells {
        schema,
        bytes: Vec::with_capacity(128),
        spans: smallvec![None; schema.columns.len()],
        next: 0,
        in_order: !layout.has_dropped(),
        is_sequence: false,
    };
    start_row(schema.columns.len(), &mut cells.bytes);
    row.serialize(RowWriter(&mut cells)).map_err(|Refusal(error)| error)?;
    cells.finish(layout)
}

/// The cells received so far, encoded in the order in which they arrived.
struct Cells<'s> {
    schema: &'s Schema,
    bytes: Vec<u8>,
    /// For each column, the start and end of its cell in `bytes`, if it has been given.
    spans: SmallVec<[Option<(usize, usize)>; 16]>,
    /// The column that the next value belongs to: the one that a field name or map key has just
    /// selected, or else the one after the previous value's.
    next: usize,
    /// Whether the cells have arrived in the order of the row's slots, so that `bytes` needs no rearranging.
    in_order: bool,
    is_sequence: bool,
}

impl Cells<'_> {
    #[inline]
    fn seek(&mut self, name: &str) -> Result<()> {
        if self.schema.columns.get(self.next).is_none_or(|column| column.name != name) {
            (self.next, self.in_order) = (self.schema.position(name)?, false);
        }
        Ok(())
    }

    #[inline]
    fn add(&mut self, value: &(impl Serialize + ?Sized)) -> Outcome {
        let (position, start) = (self.next, self.bytes.len());
        self.next += 1;
        // Cells past the last column are only counted here. `finish` then rejects the row.
        let Some(column) = self.schema.columns.get(position) else { return Ok(()) };
        if column.column_type == ColumnType::Json {
            let cell =
                json_cell(value, column.nullable).map_err(|error| error.in_column(&column.name))?;
            encode_cell(column, &cell, &mut self.bytes)?;
        } else {
            value.serialize(CellWriter::new(column, |cell| {
                encode_cell(column, &cell, &mut self.bytes)
            }))?;
        }
        self.spans[position] = Some((start, self.bytes.len()));
        Ok(())
    }

    fn finish(self, layout: &Layout) -> Result<Vec<u8>> {
        let (given, columns) = (self.next, self.spans.len());
        if self.is_sequence && given != columns {
            return Err(Error::invalid(format_args!(
                "a row of {given} cells, for a table of {columns} columns"
            )));
        }
        if self.in_order && given == columns {
            return Ok(self.bytes);
        }
        assemble_row(layout, |column, position, row| {
            let Some((start, end)) = self.spans[position] else {
                return encode_cell(column, column.default_value(), row);
            };
            row.extend_from_slice(&self.bytes[start..end]);
            Ok(())
        })
    }
}

/// A serializer for a whole row.
struct RowWriter<'a, 's>(&'a mut Cells<'s>);

impl RowWriter<'_, '_> {
    #[expect(clippy::unused_self, reason = "`refuse!` calls it")]
    fn refuse(self) -> Refusal {
        Error::invalid("a row is a struct, a map, a tuple or a sequence").into()
    }
}

impl Serializer for RowWriter<'_, '_> {
    type Ok = ();
    type Error = Refusal;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;

    refuse_variants!();
    refuse! {
        serialize_bool(bool) -> (); serialize_char(char) -> ();
        serialize_i8(i8) -> (); serialize_i16(i16) -> (); serialize_i32(i32) -> (); serialize_i64(i64) -> ();
        serialize_u8(u8) -> (); serialize_u16(u16) -> (); serialize_u32(u32) -> (); serialize_u64(u64) -> ();
        serialize_f32(f32) -> (); serialize_f64(f64) -> ();
        serialize_str(&str) -> (); serialize_bytes(&[u8]) -> ();
        serialize_none() -> (); serialize_unit() -> (); serialize_unit_struct(&str) -> ();
        serialize_unit_variant(&str, u32, &str) -> ();
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, row: &T) -> Outcome {
        row.serialize(self)
    }

    fn serialize_seq(self, _: Option<usize>) -> Outcome<Self> {
        self.0.is_sequence = true;
        Ok(self)
    }

    fn serialize_tuple(self, _: usize) -> Outcome<Self> {
        self.serialize_seq(None)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Outcome<Self> {
        self.serialize_seq(None)
    }

    fn serialize_map(self, _: Option<usize>) -> Outcome<Self> {
        Ok(self)
    }

    fn serialize_struct(self, _: &str, _: usize) -> Outcome<Self> {
        Ok(self)
    }
}

/// Implements one of serde's compound traits, such as `SerializeSeq`, for [`RowWriter`], given the
/// methods that receive values.
macro_rules! compound {
    ($trait:ident: $($method:ident($cells:ident, $($argument:ident: $type:ty),*) $body:block)*) => {
        impl ser::$trait for RowWriter<'_, '_> {
            type Ok = ();
            type Error = Refusal;

            $(
                #[inline]
                fn $method<T: Serialize + ?Sized>(&mut self, $($argument: $type),*) -> Outcome {
                    let $cells = &mut *self.0;
                    $body
                }
            )*

            fn end(self) -> Outcome {
                Ok(())
            }
        }
    };
}

compound!(SerializeSeq: serialize_element(cells, value: &T) { cells.add(value) });
compound!(SerializeTuple: serialize_element(cells, value: &T) { cells.add(value) });
compound!(SerializeTupleStruct: serialize_field(cells, value: &T) { cells.add(value) });
compound!(SerializeStruct: serialize_field(cells, name: &'static str, value: &T) {
    cells.seek(name)?;
    cells.add(value)
});
compound!(SerializeMap:
    serialize_key(cells, key: &T) {
        let names = Column::new("the name of a field", ColumnType::Text);
        key.serialize(CellWriter::new(&names, |key| cells.seek(names.fit(&key)?.as_str().unwrap_or(""))))
    }
    serialize_value(cells, value: &T) { cells.add(value) }
);
