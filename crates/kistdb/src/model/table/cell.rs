//! The types of columns, and their values.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use super::calendar::{Date, Timestamp};
use crate::model::error::{Error, Quoted};

/// The type of a column. It is displayed in lower case, as in `int32`, and parsed in any case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the names say it")]
pub enum ColumnType {
    Bool,
    Int8,
    Int16,
    Int32,
    Int64,
    Float32,
    Float64,
    Date,
    Timestamp,
    Text,
    Bytes,
}

impl ColumnType {
    /// Every type with its name. A type's position here is the number that a stored schema has for
    /// it.
    pub(crate) const ALL: [(Self, &str); 11] = [
        (Self::Bool, "bool"),
        (Self::Int8, "int8"),
        (Self::Int16, "int16"),
        (Self::Int32, "int32"),
        (Self::Int64, "int64"),
        (Self::Float32, "float32"),
        (Self::Float64, "float64"),
        (Self::Date, "date"),
        (Self::Timestamp, "timestamp"),
        (Self::Text, "text"),
        (Self::Bytes, "bytes"),
    ];

    pub(crate) fn is_string(self) -> bool {
        matches!(self, Self::Text | Self::Bytes)
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::ALL[*self as usize].1)
    }
}

impl FromStr for ColumnType {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.iter().find(|(_, known)| known.eq_ignore_ascii_case(name));
        found.map(|&(found, _)| found).ok_or_else(|| {
            let known = Self::ALL.map(|(_, name)| name).join(", ");
            Error::invalid(format_args!("{name:?} is not a column type; the types are {known}"))
        })
    }
}

/// One value of a row. A cell that is read from a table has the type of its column.
///
/// A cell that is written to a column, or compared with one, is converted to the column's type:
///
/// - An integer converts to any numeric type that holds it exactly. It also converts to a date or a
///   timestamp, as a count of days or microseconds.
/// - A float converts to the nearest float of the other width.
/// - Text converts to bytes.
///
/// NaN is refused.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the names say it")]
pub enum Cell<'a> {
    #[default]
    Null,
    Bool(bool),
    Int8(i8),
    Int16(i16),
    Int32(i32),
    Int64(i64),
    Float32(f32),
    Float64(f64),
    Date(Date),
    Timestamp(Timestamp),
    Text(Cow<'a, str>),
    Bytes(Cow<'a, [u8]>),
}

impl<'a> Cell<'a> {
    /// Whether the cell is [`Null`](Self::Null).
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The value, if the cell is an integer of any width.
    pub fn as_i64(&self) -> Option<i64> {
        match *self {
            Self::Int8(integer) => Some(integer.into()),
            Self::Int16(integer) => Some(integer.into()),
            Self::Int32(integer) => Some(integer.into()),
            Self::Int64(integer) => Some(integer),
            _ => None,
        }
    }

    /// The value, if the cell is a float of either width.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Float32(float) => Some(float.into()),
            Self::Float64(float) => Some(float),
            _ => None,
        }
    }

    /// The value, if the cell is text.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The bytes, if the cell is bytes or text.
    pub fn as_bytes(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { self.as_str().map(str::as_bytes) }
    }

    /// Copies any borrowed text or bytes, so that the cell borrows nothing.
    pub fn into_owned(self) -> Cell<'static> {
        match self {
            Self::Text(text) => Cell::Text(text.into_owned().into()),
            Self::Bytes(bytes) => Cell::Bytes(bytes.into_owned().into()),
            scalar => scalar.scalar(),
        }
    }

    /// Copies a cell of fixed width. Text and bytes become null, so callers handle those first.
    #[inline]
    fn scalar(&self) -> Cell<'static> {
        match *self {
            Self::Null | Self::Text(_) | Self::Bytes(_) => Cell::Null,
            Self::Bool(value) => Cell::Bool(value),
            Self::Int8(value) => Cell::Int8(value),
            Self::Int16(value) => Cell::Int16(value),
            Self::Int32(value) => Cell::Int32(value),
            Self::Int64(value) => Cell::Int64(value),
            Self::Float32(value) => Cell::Float32(value),
            Self::Float64(value) => Cell::Float64(value),
            Self::Date(value) => Cell::Date(value),
            Self::Timestamp(value) => Cell::Timestamp(value),
        }
    }

    /// Converts the cell to type `to` by the rules on [`Cell`]. Returns `None` for null, and for a
    /// value that the type cannot hold.
    #[inline]
    pub(crate) fn convert(&'a self, to: ColumnType) -> Option<Self> {
        let (integer, float) = (self.as_i64(), self.as_f64().filter(|float| !float.is_nan()));
        let exact = |float: f64| integer.is_some_and(|integer| float as i128 == integer.into());
        Some(match (to, self) {
            (ColumnType::Bool, Self::Bool(_))
            | (ColumnType::Date, Self::Date(_))
            | (ColumnType::Timestamp, Self::Timestamp(_)) => self.scalar(),
            (ColumnType::Bool, _) => return None,
            (ColumnType::Int8, _) => Self::Int8(integer?.try_into().ok()?),
            (ColumnType::Int16, _) => Self::Int16(integer?.try_into().ok()?),
            (ColumnType::Int32, _) => Self::Int32(integer?.try_into().ok()?),
            (ColumnType::Int64, _) => Self::Int64(integer?),
            (ColumnType::Date, _) => Self::Date(Date::from_days(integer?.try_into().ok()?)),
            (ColumnType::Timestamp, _) => Self::Timestamp(Timestamp::from_micros(integer?)),
            (ColumnType::Float32, _) => Self::Float32(match float {
                Some(wide) => {
                    Some(wide as f32).filter(|near| near.is_finite() == wide.is_finite())?
                }
                None => Some(integer? as f32).filter(|&near| exact(near.into()))?,
            }),
            (ColumnType::Float64, _) => {
                Self::Float64(float.or_else(|| Some(integer? as f64).filter(|&near| exact(near)))?)
            }
            (ColumnType::Text, _) => self.as_str()?.into(),
            (ColumnType::Bytes, _) => self.as_bytes()?.into(),
        })
    }
}

/// The form is meant for messages: strings are quoted, and truncated if they are long.
impl fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(value) => value.fmt(f),
            Self::Int8(value) => value.fmt(f),
            Self::Int16(value) => value.fmt(f),
            Self::Int32(value) => value.fmt(f),
            Self::Int64(value) => value.fmt(f),
            Self::Float32(value) => write!(f, "{value:?}"),
            Self::Float64(value) => write!(f, "{value:?}"),
            Self::Date(value) => value.fmt(f),
            Self::Timestamp(value) => value.fmt(f),
            Self::Text(text) => Quoted(text.as_bytes()).fmt(f),
            Self::Bytes(bytes) => Quoted(bytes).fmt(f),
        }
    }
}

impl Serialize for Cell<'_> {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_none(),
            Self::Bool(value) => value.serialize(serializer),
            Self::Int8(value) => value.serialize(serializer),
            Self::Int16(value) => value.serialize(serializer),
            Self::Int32(value) => value.serialize(serializer),
            Self::Int64(value) => value.serialize(serializer),
            Self::Float32(value) => value.serialize(serializer),
            Self::Float64(value) => value.serialize(serializer),
            Self::Date(value) => value.serialize(serializer),
            Self::Timestamp(value) => value.serialize(serializer),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Bytes(bytes) => serializer.serialize_bytes(bytes),
        }
    }
}

macro_rules! cells_from {
    ($($variant:ident: $($type:ty),+;)*) => {$($(
        impl<'a> From<$type> for Cell<'a> {
            #[inline]
            fn from(value: $type) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)*};
}

cells_from! {
    Bool: bool;
    Int8: i8;
    Int16: i16, u8;
    Int32: i32, u16;
    Int64: i64, u32;
    Float32: f32;
    Float64: f64;
    Date: Date;
    Timestamp: Timestamp;
    Text: &'a str, &'a String, String, Cow<'a, str>;
    Bytes: &'a [u8], Vec<u8>, Cow<'a, [u8]>;
}

impl<'a, T: Into<Cell<'a>>> From<Option<T>> for Cell<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, T::into)
    }
}

impl<'a> From<&'a Cell<'_>> for Cell<'a> {
    #[inline]
    fn from(cell: &'a Cell<'_>) -> Self {
        match cell {
            Cell::Text(text) => Self::Text(Cow::Borrowed(text)),
            Cell::Bytes(bytes) => Self::Bytes(Cow::Borrowed(bytes)),
            scalar => scalar.scalar(),
        }
    }
}
