//! A serde serializer that encodes any serde value as a table row, without making intermediate
//! copies of its strings.

use std::fmt;

use serde::ser::{self, Impossible};
use serde::{Serialize, Serializer};
use smallvec::{SmallVec, smallvec};

use crate::model::error::{Error, Result};
use crate::model::table::calendar::{Date, Timestamp};
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::{Column, Schema};
use crate::store::kinds::table::row::{encode_cell, start_row};

/// Encodes a row. The fields of a struct or a map are matched to the columns by name, and the
/// elements of a sequence by position.
pub(super) fn encode_row(schema: &Schema, row: &(impl Serialize + ?Sized)) -> Result<Vec<u8>> {
    let mut cells = Cells {
        schema,
        bytes: Vec::with_capacity(128),
        spans: smallvec![None; schema.columns.len()],
        next: 0,
        in_order: true,
        is_sequence: false,
    };
    start_row(schema.columns.len(), &mut cells.bytes);
    row.serialize(RowWriter(&mut cells)).map_err(|Refusal(error)| error)?;
    cells.finish()
}

/// Wraps the crate's error so that it can serve as a serde error.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Refusal(#[from] Error);

impl ser::Error for Refusal {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self(Error::codec(cause))
    }
}

type Outcome<T = ()> = Result<T, Refusal>;

/// The cells received so far, encoded in the order in which they arrived.
struct Cells<'s> {
    schema: &'s Schema,
    bytes: Vec<u8>,
    /// For each column, the start and end of its cell in `bytes`, if it has been given.
    spans: SmallVec<[Option<(usize, usize)>; 16]>,
    /// The column that the next value belongs to: the one that a field name or map key has just
    /// selected, or else the one after the previous value's.
    next: usize,
    /// Whether the cells have arrived in column order, so that `bytes` needs no rearranging.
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
        value.serialize(CellWriter::new(column, |cell| {
            encode_cell(column, &cell, &mut self.bytes)
        }))?;
        self.spans[position] = Some((start, self.bytes.len()));
        Ok(())
    }

    fn finish(self) -> Result<Vec<u8>> {
        let (given, columns) = (self.next, self.spans.len());
        if self.is_sequence && given != columns {
            return Err(Error::invalid(format_args!(
                "a row of {given} cells, for a table of {columns} columns"
            )));
        }
        if self.in_order && given == columns {
            return Ok(self.bytes);
        }
        let mut row = Vec::with_capacity(self.bytes.len() + columns);
        start_row(columns, &mut row);
        for (column, span) in self.schema.columns.iter().zip(self.spans) {
            match span {
                Some((start, end)) => row.extend_from_slice(&self.bytes[start..end]),
                None => encode_cell(column, &Cell::Null, &mut row)?,
            }
        }
        Ok(row)
    }
}

/// Implements `Serializer` methods that reject their input with `self.refuse()`.
macro_rules! refuse {
    ($($method:ident($($argument:ty),*) -> $output:ty;)*) => {$(
        fn $method(self, $(_: $argument),*) -> Outcome<$output> {
            Err(self.refuse())
        }
    )*};
}

/// Implements the `Serializer` methods that rows and cells share. Enum variants that hold data are
/// rejected, and `Some` is unwrapped.
macro_rules! refuse_variants {
    () => {
        type SerializeTupleVariant = Impossible<(), Refusal>;
        type SerializeStructVariant = Impossible<(), Refusal>;

        refuse! {
            serialize_tuple_variant(&str, u32, &str, usize) -> Self::SerializeTupleVariant;
            serialize_struct_variant(&str, u32, &str, usize) -> Self::SerializeStructVariant;
        }

        fn serialize_newtype_variant<T: ?Sized>(self, _: &str, _: u32, _: &str, _: &T) -> Outcome {
            Err(self.refuse())
        }

        fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Outcome {
            value.serialize(self)
        }
    };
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

/// A serializer for one value, which it converts to a cell and passes to `take`.
struct CellWriter<'c, F> {
    column: &'c Column,
    take: F,
    /// Inside a `Date` or a `Timestamp`, the type that the wrapped integer is converted to.
    counts: Option<ColumnType>,
    /// The elements of a sequence so far. The only sequence that a cell can hold is one of bytes.
    bytes: Vec<u8>,
}

impl<'c, F: FnOnce(Cell<'_>) -> Result<()>> CellWriter<'c, F> {
    #[inline]
    fn new(column: &'c Column, take: F) -> Self {
        Self { column, take, counts: None, bytes: Vec::new() }
    }

    #[inline]
    fn give(self, cell: Cell<'_>) -> Outcome {
        if let Some(counted) = self.counts.and_then(|counts| cell.convert(counts)) {
            return Ok((self.take)(counted)?);
        }
        Ok((self.take)(cell)?)
    }

    fn refuse(&self) -> Refusal {
        self.cannot_hold("a nested value")
    }

    fn cannot_hold(&self, what: impl fmt::Display) -> Refusal {
        self.column.refusal(what).into()
    }
}

macro_rules! give {
    ($($method:ident($type:ty)),*; $($wide:ident($wide_type:ty)),*) => {
        $(#[inline] fn $method(self, value: $type) -> Outcome {
            self.give(value.into())
        })*
        $(fn $wide(self, value: $wide_type) -> Outcome {
            let narrow = i64::try_from(value).map_err(|_| self.cannot_hold(value))?;
            self.give(narrow.into())
        })*
    };
}

impl<F: FnOnce(Cell<'_>) -> Result<()>> Serializer for CellWriter<'_, F> {
    type Ok = ();
    type Error = Refusal;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Impossible<(), Refusal>;
    type SerializeMap = Impossible<(), Refusal>;
    type SerializeStruct = Impossible<(), Refusal>;

    refuse_variants!();
    refuse! {
        serialize_tuple_struct(&str, usize) -> Self::SerializeTupleStruct;
        serialize_map(Option<usize>) -> Self::SerializeMap;
        serialize_struct(&str, usize) -> Self::SerializeStruct;
        serialize_unit_struct(&str) -> ();
    }
    give! {
        serialize_bool(bool), serialize_str(&str), serialize_bytes(&[u8]),
        serialize_i8(i8), serialize_i16(i16), serialize_i32(i32), serialize_i64(i64),
        serialize_u8(u8), serialize_u16(u16), serialize_u32(u32), serialize_f32(f32), serialize_f64(f64);
        serialize_u64(u64), serialize_i128(i128), serialize_u128(u128)
    }

    fn serialize_char(self, value: char) -> Outcome {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    fn serialize_none(self) -> Outcome {
        self.give(Cell::Null)
    }

    fn serialize_unit(self) -> Outcome {
        self.give(Cell::Null)
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Outcome {
        self.give(variant.into())
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &str, value: &T) -> Outcome {
        let counts = match name {
            Date::SERDE_NAME => Some(ColumnType::Date),
            Timestamp::SERDE_NAME => Some(ColumnType::Timestamp),
            _ => None,
        };
        value.serialize(Self { counts, ..self })
    }

    fn serialize_seq(self, _: Option<usize>) -> Outcome<Self> {
        if self.column.column_type == ColumnType::Bytes { Ok(self) } else { Err(self.refuse()) }
    }

    fn serialize_tuple(self, _: usize) -> Outcome<Self> {
        self.serialize_seq(None)
    }
}

macro_rules! bytes_from {
    ($($trait:ident),*) => {$(
        impl<F: FnOnce(Cell<'_>) -> Result<()>> ser::$trait for CellWriter<'_, F> {
            type Ok = ();
            type Error = Refusal;

            fn serialize_element<T: Serialize + ?Sized>(&mut self, element: &T) -> Outcome {
                let (column, bytes) = (self.column, &mut self.bytes);
                // This is a trait object because otherwise each level of nesting would instantiate
                // a new `CellWriter` type, without end.
                let push: &mut dyn FnMut(Cell<'_>) -> Result<()> = &mut |cell| {
                    let byte = cell.as_i64().and_then(|integer| u8::try_from(integer).ok());
                    byte.map(|byte| bytes.push(byte)).ok_or_else(|| column.refusal("a nested value"))
                };
                element.serialize(CellWriter::new(column, push))
            }

            fn end(mut self) -> Outcome {
                let bytes = std::mem::take(&mut self.bytes);
                self.give(bytes.into())
            }
        }
    )*};
}

bytes_from!(SerializeSeq, SerializeTuple);
