//! A serde deserializer over one cell, whose errors name the column.

use std::borrow::Cow;

use serde::Deserializer;
use serde::de::value::SeqDeserializer;
use serde::de::{Error as _, IntoDeserializer, Visitor};

use super::SYSTEM_TIME;
use super::read::Mismatch;
use crate::model::table::calendar::TimestampNs;
use crate::model::table::cell::Cell;

type Outcome<'r, V> = Result<<V as Visitor<'r>>::Value, Mismatch>;

#[derive(Clone, Copy)]
pub(super) struct CellReader<'r> {
    pub(super) column: &'r str,
    pub(super) cell: &'r Cell<'r>,
    /// Whether to give the cell's [second reading](super::read).
    pub(super) is_second: bool,
}

/// What else `cell` may have been written as. For null, that is still null.
pub(super) fn second_reading<'r>(cell: &'r Cell<'r>) -> Option<Cell<'r>> {
    match cell {
        Cell::Null => Some(Cell::Null),
        Cell::Bytes(bytes) => str::from_utf8(bytes).ok().map(Cell::from),
        _ => {
            let whole = cell.as_f64().filter(|float| float.fract() == 0.0)? as i128;
            Cell::from_i128(whole)
        }
    }
}

impl<'r> CellReader<'r> {
    #[cold]
    fn blame(self, cause: impl std::fmt::Display) -> Mismatch {
        Mismatch::custom(format_args!("column {:?}: {cause}", self.column))
    }

    fn text(self) -> Option<&'r str> {
        let bytes = self.cell.as_bytes().filter(|_| self.is_second);
        self.cell.as_str().or_else(|| str::from_utf8(bytes?).ok())
    }

    fn moment(self) -> Option<TimestampNs> {
        match *self.cell {
            Cell::Timestamp(moment) => Some(moment.into()),
            Cell::TimestampNs(moment) => Some(moment),
            _ => None,
        }
    }

    #[inline]
    fn plain<V: Visitor<'r>>(self, visitor: V) -> Outcome<'r, V> {
        match self.is_second.then(|| second_reading(self.cell)).flatten() {
            Some(Cell::Text(Cow::Borrowed(text))) => return visitor.visit_borrowed_str(text),
            Some(Cell::Int64(integer)) => return visitor.visit_i64(integer),
            Some(Cell::UInt64(integer)) => return visitor.visit_u64(integer),
            _ => {}
        }
        match self.cell {
            Cell::Null => visitor.visit_none(),
            Cell::Bool(value) => visitor.visit_bool(*value),
            Cell::Int8(value) => visitor.visit_i8(*value),
            Cell::Int16(value) => visitor.visit_i16(*value),
            Cell::Int32(value) => visitor.visit_i32(*value),
            Cell::Int64(value) => visitor.visit_i64(*value),
            Cell::UInt64(value) => visitor.visit_u64(*value),
            Cell::Float32(value) => visitor.visit_f32(*value),
            Cell::Float64(value) => visitor.visit_f64(*value),
            Cell::Date(date) => visitor.visit_i32(date.days()),
            Cell::Timestamp(moment) => visitor.visit_i64(moment.micros()),
            Cell::TimestampNs(_) | Cell::Uuid(_) => visitor.visit_string(self.cell.to_string()),
            Cell::Text(text) | Cell::Json(text) => visitor.visit_borrowed_str(text),
            Cell::Bytes(bytes) => visitor.visit_borrowed_bytes(bytes),
        }
    }

    /// A `Timestamp` asks for an `i64`, so that is what either kind of timestamp gives microseconds to.
    #[inline]
    fn integer<V: Visitor<'r>>(self, visitor: V) -> Outcome<'r, V> {
        match self.cell {
            Cell::TimestampNs(moment) if let Some(moment) = moment.to_timestamp() => {
                visitor.visit_i64(moment.micros())
            }
            _ => self.plain(visitor),
        }
    }

    fn bytes<V: Visitor<'r>>(self, visitor: V) -> Outcome<'r, V> {
        if let Cell::Uuid(bytes) = self.cell {
            visitor.visit_borrowed_bytes(bytes)
        } else {
            self.plain(visitor)
        }
    }

    fn sequence<V: Visitor<'r>>(self, visitor: V) -> Outcome<'r, V> {
        let bytes = match self.cell {
            Cell::Bytes(bytes) => &bytes[..],
            Cell::Uuid(bytes) => bytes,
            _ => return self.plain(visitor),
        };
        SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor)
    }

    fn unit<V: Visitor<'r>>(self, visitor: V) -> Outcome<'r, V> {
        if self.cell.is_null() { visitor.visit_unit() } else { self.plain(visitor) }
    }

    fn variant<V: Visitor<'r>>(self, visitor: V) -> Outcome<'r, V> {
        let Some(variant) = self.text() else { return self.plain(visitor) };
        visitor.visit_enum(variant.into_deserializer())
    }

    /// Reads a JSON cell with `read`.
    fn json<T>(
        self,
        text: &'r str,
        read: impl FnOnce(
            &mut serde_json::Deserializer<serde_json::de::StrRead<'r>>,
        ) -> serde_json::Result<T>,
    ) -> Result<T, Mismatch> {
        let mut json = serde_json::Deserializer::from_str(text);
        read(&mut json)
            .and_then(|value| json.end().map(|()| value))
            .map_err(|cause| self.blame(cause))
    }
}

impl<'r> IntoDeserializer<'r, Mismatch> for CellReader<'r> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Implements methods of `Deserializer`. A JSON cell passes the call on to a JSON parser, and any
/// other cell answers with `$read`.
macro_rules! answer {
    ($($read:ident: $($method:ident($($argument:ident: $type:ty),*))+;)*) => {$($(
        #[inline]
        fn $method<V: Visitor<'r>>(self, $($argument: $type,)* visitor: V) -> Outcome<'r, V> {
            match self.cell {
                Cell::Json(text) => self.json(text, |json| json.$method($($argument,)* visitor)),
                _ => self.$read(visitor).map_err(|cause| self.blame(cause)),
            }
        }
    )+)*};
}

impl<'r> Deserializer<'r> for CellReader<'r> {
    type Error = Mismatch;

    answer! {
        plain: deserialize_any() deserialize_bool() deserialize_char() deserialize_str() deserialize_string()
            deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i128()
            deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
            deserialize_f32() deserialize_f64() deserialize_map() deserialize_identifier()
            deserialize_tuple_struct(name: &'static str, len: usize) deserialize_unit_struct(name: &'static str);
        integer: deserialize_i64();
        bytes: deserialize_bytes() deserialize_byte_buf();
        sequence: deserialize_seq() deserialize_tuple(len: usize);
        unit: deserialize_unit() deserialize_ignored_any();
        variant: deserialize_enum(name: &'static str, variants: &'static [&'static str]);
    }

    fn deserialize_option<V: Visitor<'r>>(self, visitor: V) -> Outcome<'r, V> {
        match self.cell {
            Cell::Null => visitor.visit_none(),
            Cell::Json(text) => self.json(text, |json| json.deserialize_option(visitor)),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'r>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Outcome<'r, V> {
        match (self.cell, self.moment()) {
            (Cell::Json(text), _) => {
                self.json(text, |json| json.deserialize_newtype_struct(name, visitor))
            }
            (_, Some(moment)) if name == TimestampNs::SERDE_NAME => {
                visitor.visit_newtype_struct(moment.nanos().into_deserializer())
            }
            _ => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_struct<V: Visitor<'r>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Outcome<'r, V> {
        match (self.cell, self.moment()) {
            (Cell::Json(text), _) => {
                return self.json(text, |json| json.deserialize_struct(name, fields, visitor));
            }
            (_, Some(moment)) if name == SYSTEM_TIME => {
                let (seconds, nanos) = moment.parts();
                SeqDeserializer::new([seconds, nanos.into()].into_iter()).deserialize_any(visitor)
            }
            _ => self.plain(visitor),
        }
        .map_err(|cause| self.blame(cause))
    }
}
