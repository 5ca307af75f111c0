//! The types of columns, and their values.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::time::SystemTime;

use serde::de::IgnoredAny;
use serde::{Serialize, Serializer};

use super::calendar::{Date, Timestamp, TimestampNs};
use super::uuid::UuidBytes;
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
    UInt64,
    TimestampNs,
    Uuid,
    /// A nested value, as JSON text. It compares and sorts as that text does.
    Json,
}

impl ColumnType {
    /// Every type with its name. A type's position here is the number that a stored schema has for
    /// it.
    pub(crate) const ALL: [(Self, &str); 15] = [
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
        (Self::UInt64, "uint64"),
        (Self::TimestampNs, "timestamp_ns"),
        (Self::Uuid, "uuid"),
        (Self::Json, "json"),
    ];

    /// Whether its values vary in length.
    #[inline]
    pub(crate) fn is_string(self) -> bool {
        matches!(self, Self::Text | Self::Bytes | Self::Json)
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
///   `timestamp`, as a count of days or microseconds.
/// - A float converts to the nearest float of the other width.
/// - A timestamp converts to the other precision, rounded down.
/// - Text converts to bytes. A UUID's hyphenated text or its 16 bytes convert to a UUID.
///
/// NaN is refused, and so is a [`Json`](Self::Json) cell that is not valid JSON.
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
    UInt64(u64),
    TimestampNs(TimestampNs),
    Uuid([u8; 16]),
    /// The text of a JSON value.
    Json(Cow<'a, str>),
}

impl<'a> Cell<'a> {
    /// Whether the cell is [`Null`](Self::Null).
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The value, if the cell is an integer of any width that an `i64` can hold.
    pub fn as_i64(&self) -> Option<i64> {
        match *self {
            Self::Int8(integer) => Some(integer.into()),
            Self::Int16(integer) => Some(integer.into()),
            Self::Int32(integer) => Some(integer.into()),
            Self::Int64(integer) => Some(integer),
            Self::UInt64(integer) => integer.try_into().ok(),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn as_i128(&self) -> Option<i128> {
        if let Self::UInt64(integer) = *self {
            Some(integer.into())
        } else {
            self.as_i64().map(i128::from)
        }
    }

    /// The cell of `integer`, if an `i64` or else a `u64` can hold it.
    pub(crate) fn from_i128(integer: i128) -> Option<Self> {
        i64::try_from(integer).map(Self::from).or(u64::try_from(integer).map(Self::from)).ok()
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
            Self::Json(text) => Cell::Json(text.into_owned().into()),
            scalar => scalar.scalar(),
        }
    }

    /// Copies a cell of fixed width. Strings become null, so callers handle those first.
    #[inline]
    fn scalar(&self) -> Cell<'static> {
        match *self {
            Self::Null | Self::Text(_) | Self::Bytes(_) | Self::Json(_) => Cell::Null,
            Self::Bool(value) => Cell::Bool(value),
            Self::Int8(value) => Cell::Int8(value),
            Self::Int16(value) => Cell::Int16(value),
            Self::Int32(value) => Cell::Int32(value),
            Self::Int64(value) => Cell::Int64(value),
            Self::Float32(value) => Cell::Float32(value),
            Self::Float64(value) => Cell::Float64(value),
            Self::Date(value) => Cell::Date(value),
            Self::Timestamp(value) => Cell::Timestamp(value),
            Self::UInt64(value) => Cell::UInt64(value),
            Self::TimestampNs(value) => Cell::TimestampNs(value),
            Self::Uuid(value) => Cell::Uuid(value),
        }
    }

    /// Converts the cell to type `to` by the rules on [`Cell`]. Returns `None` for null, and for a
    /// value that the type cannot hold.
    #[inline]
    pub(crate) fn convert(&'a self, to: ColumnType) -> Option<Self> {
        // Most cells have their column's type already.
        match (to, self) {
            (ColumnType::Int32, &Self::Int32(value)) => Some(Self::Int32(value)),
            (ColumnType::Int64, &Self::Int64(value)) => Some(Self::Int64(value)),
            (ColumnType::UInt64, &Self::UInt64(value)) => Some(Self::UInt64(value)),
            (ColumnType::Float64, &Self::Float64(value)) if !value.is_nan() => {
                Some(Self::Float64(value))
            }
            (ColumnType::Text, Self::Text(text)) => Some(Self::Text(Cow::Borrowed(text))),
            _ => self.convert_any(to),
        }
    }

    fn convert_any(&'a self, to: ColumnType) -> Option<Self> {
        let (integer, float) = (self.as_i128(), self.as_f64().filter(|float| !float.is_nan()));
        let exact = |float: f64| integer.is_some_and(|integer| float as i128 == integer);
        Some(match (to, self) {
            (ColumnType::Bool, Self::Bool(_))
            | (ColumnType::Date, Self::Date(_))
            | (ColumnType::Timestamp, Self::Timestamp(_))
            | (ColumnType::TimestampNs, Self::TimestampNs(_))
            | (ColumnType::Uuid, Self::Uuid(_)) => self.scalar(),
            (ColumnType::Json, Self::Json(text)) => {
                serde_json::from_str::<IgnoredAny>(text).ok().map(|_| self.into())?
            }
            (ColumnType::Timestamp, Self::TimestampNs(moment)) => moment.to_timestamp()?.into(),
            (ColumnType::TimestampNs, Self::Timestamp(moment)) => TimestampNs::from(*moment).into(),
            (ColumnType::Bool | ColumnType::Json | ColumnType::TimestampNs, _) => return None,
            (ColumnType::Uuid, Self::Text(text)) => Self::Uuid(UuidBytes::parse(text)?.0),
            (ColumnType::Uuid, _) => Self::Uuid(self.as_bytes()?.try_into().ok()?),
            (ColumnType::UInt64, _) => Self::UInt64(integer?.try_into().ok()?),
            (ColumnType::Int8, _) => Self::Int8(integer?.try_into().ok()?),
            (ColumnType::Int16, _) => Self::Int16(integer?.try_into().ok()?),
            (ColumnType::Int32, _) => Self::Int32(integer?.try_into().ok()?),
            (ColumnType::Int64, _) => Self::Int64(integer?.try_into().ok()?),
            (ColumnType::Date, _) => Self::Date(Date::from_days(integer?.try_into().ok()?)),
            (ColumnType::Timestamp, _) => Timestamp::from_micros(integer?.try_into().ok()?).into(),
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
            Self::UInt64(value) => value.fmt(f),
            Self::TimestampNs(value) => value.fmt(f),
            Self::Uuid(bytes) => UuidBytes(*bytes).fmt(f),
            Self::Text(text) | Self::Json(text) => Quoted(text.as_bytes()).fmt(f),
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
            Self::UInt64(value) => value.serialize(serializer),
            Self::TimestampNs(value) => value.serialize(serializer),
            Self::Uuid(bytes) if serializer.is_human_readable() => {
                serializer.collect_str(&UuidBytes(*bytes))
            }
            Self::Uuid(bytes) => serializer.serialize_bytes(bytes),
            Self::Json(text) => serializer.serialize_newtype_struct(JSON_NAME, &JsonText(text)),
        }
    }
}

/// The name of the newtype that a JSON cell is serialized in, by which a table recognises one.
pub(crate) const JSON_NAME: &str = "kistdb::Json";

/// Serializes as the nested value that it spells in a readable format, and as text in any other.
struct JsonText<'a>(&'a str);

impl Serialize for JsonText<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            return serializer.serialize_str(self.0);
        }
        let value = serde_json::from_str::<serde_json::Value>(self.0);
        value.map_err(serde::ser::Error::custom)?.serialize(serializer)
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
    UInt64: u64;
    TimestampNs: TimestampNs, SystemTime;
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
            Cell::Json(text) => Self::Json(Cow::Borrowed(text)),
            scalar => scalar.scalar(),
        }
    }
}
