//! A serde serializer that turns one value into a cell.

use std::fmt;

use serde::ser::{self, Impossible};
use serde::{Serialize, Serializer};

use super::{Outcome, Refusal, SYSTEM_TIME, refuse, refuse_variants};
use crate::model::error::Result;
use crate::model::table::calendar::{Date, Timestamp, TimestampNs};
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::Column;

/// A serializer for one value, which it converts to a cell and passes to `take`.
pub(super) struct CellWriter<'c, F> {
    column: &'c Column,
    take: F,
    /// Inside a date or a timestamp, the type that the wrapped integer is converted to.
    counts: Option<ColumnType>,
    /// The elements of a sequence so far. The only sequence that a cell can hold is one of bytes.
    bytes: Vec<u8>,
}

impl<'c, F: FnOnce(Cell<'_>) -> Result<()>> CellWriter<'c, F> {
    #[inline]
    pub(super) fn new(column: &'c Column, take: F) -> Self {
        Self { column, take, counts: None, bytes: Vec::new() }
    }

    #[inline]
    fn give(self, cell: Cell<'_>) -> Outcome {
        if let Some(counted) = self.counts.and_then(|counts| cell.convert(counts)) {
            return Ok((self.take)(counted)?);
        }
        Ok((self.take)(cell)?)
    }

    /// Serializes a part of the value, which must be an integer.
    fn integer(&self, part: &(impl Serialize + ?Sized)) -> Outcome<i64> {
        let mut integer = None;
        // This is a trait object because otherwise each level of nesting would instantiate a new
        // `CellWriter` type, without end.
        let take: &mut dyn FnMut(Cell<'_>) -> Result<()> = &mut |cell| {
            integer = cell.as_i64();
            Ok(())
        };
        part.serialize(CellWriter::new(self.column, take))?;
        integer.ok_or_else(|| self.refuse())
    }

    fn refuse(&self) -> Refusal {
        self.cannot_hold("a nested value")
    }

    fn cannot_hold(&self, what: impl fmt::Display) -> Refusal {
        self.column.refusal(what).into()
    }
}

macro_rules! give {
    ($($method:ident($type:ty)),*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Outcome {
            self.give(value.into())
        }
    )*};
}

impl<'c, F: FnOnce(Cell<'_>) -> Result<()>> Serializer for CellWriter<'c, F> {
    type Ok = ();
    type Error = Refusal;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Impossible<(), Refusal>;
    type SerializeMap = Impossible<(), Refusal>;
    type SerializeStruct = TimeWriter<'c, F>;

    refuse_variants!();
    refuse! {
        serialize_tuple_struct(&str, usize) -> Self::SerializeTupleStruct;
        serialize_map(Option<usize>) -> Self::SerializeMap;
        serialize_unit_struct(&str) -> ();
    }
    give! {
        serialize_bool(bool), serialize_str(&str), serialize_bytes(&[u8]),
        serialize_i8(i8), serialize_i16(i16), serialize_i32(i32), serialize_i64(i64),
        serialize_u8(u8), serialize_u16(u16), serialize_u32(u32), serialize_u64(u64),
        serialize_f32(f32), serialize_f64(f64)
    }

    fn serialize_i128(self, value: i128) -> Outcome {
        let cell = if self.counts == Some(ColumnType::TimestampNs) {
            TimestampNs::from_nanos(value).map(Cell::from)
        } else {
            Cell::from_i128(value)
        };
        let cell = cell.ok_or_else(|| self.cannot_hold(value))?;
        self.give(cell)
    }

    fn serialize_u128(self, value: u128) -> Outcome {
        let narrow = u64::try_from(value).map_err(|_| self.cannot_hold(value))?;
        self.give(narrow.into())
    }

    fn serialize_struct(self, name: &str, _: usize) -> Outcome<Self::SerializeStruct> {
        if name == SYSTEM_TIME {
            Ok(TimeWriter { cell: self, nanos: 0 })
        } else {
            Err(self.refuse())
        }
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
            TimestampNs::SERDE_NAME => Some(ColumnType::TimestampNs),
            _ => None,
        };
        value.serialize(Self { counts, ..self })
    }

    fn serialize_seq(self, _: Option<usize>) -> Outcome<Self> {
        let takes_bytes = matches!(self.column.column_type, ColumnType::Bytes | ColumnType::Uuid);
        if takes_bytes { Ok(self) } else { Err(self.refuse()) }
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
                let byte = u8::try_from(self.integer(element)?).map_err(|_| self.refuse())?;
                self.bytes.push(byte);
                Ok(())
            }

            fn end(mut self) -> Outcome {
                let bytes = std::mem::take(&mut self.bytes);
                self.give(bytes.into())
            }
        }
    )*};
}

bytes_from!(SerializeSeq, SerializeTuple);

/// Collects the fields of a `SystemTime`.
pub(super) struct TimeWriter<'c, F> {
    cell: CellWriter<'c, F>,
    /// Each field shifts those before it by nine decimal places.
    nanos: i128,
}

impl<F: FnOnce(Cell<'_>) -> Result<()>> ser::SerializeStruct for TimeWriter<'_, F> {
    type Ok = ();
    type Error = Refusal;

    fn serialize_field<T: Serialize + ?Sized>(&mut self, _: &'static str, field: &T) -> Outcome {
        let number = self.cell.integer(field)?;
        self.nanos = self.nanos.saturating_mul(1_000_000_000).saturating_add(number.into());
        Ok(())
    }

    fn end(self) -> Outcome {
        CellWriter { counts: Some(ColumnType::TimestampNs), ..self.cell }.serialize_i128(self.nanos)
    }
}
