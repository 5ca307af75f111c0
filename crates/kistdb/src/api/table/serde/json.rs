//! Turning a nested value into a JSON cell.
//!
//! `serde_json` writes some values that it cannot read again: it turns NaN and the infinities into
//! null, and nests without limit. A first pass over the value refuses those.

use serde::{Serialize, Serializer, ser};

use super::{Outcome, Refusal};
use crate::model::error::{Error, Result};
use crate::model::table::cell::{Cell, JSON_NAME};

/// The deepest nesting of arrays and objects that `serde_json` reads.
const MAX_DEPTH: u8 = 127;

/// The cell for `value`. A value that is JSON's null becomes a null cell if the column is `nullable`.
pub(crate) fn json_cell(
    value: &(impl Serialize + ?Sized),
    nullable: bool,
) -> Result<Cell<'static>> {
    let text = match value.serialize(Inspector { depth: 0 }).map_err(|Refusal(error)| error)? {
        Some(text) => return Ok(Cell::Json(text.into())),
        None => serde_json::to_string(value).map_err(Error::codec)?,
    };
    Ok(if nullable && text == "null" { Cell::Null } else { Cell::Json(text.into()) })
}

/// A serializer that only checks a value. If that is a JSON cell already, it returns the cell's text,
/// which is then stored as it is.
#[derive(Clone, Copy)]
struct Inspector {
    depth: u8,
}

impl Inspector {
    fn deeper(self, levels: u8) -> Outcome<Self> {
        let depth = self.depth + levels;
        if depth > MAX_DEPTH {
            return Err(Error::invalid(format_args!(
                "JSON can be nested {MAX_DEPTH} deep at most"
            ))
            .into());
        }
        Ok(Self { depth })
    }
}

macro_rules! accept {
    ($($method:ident($($argument:ty),*);)*) => {$(
        fn $method(self, $(_: $argument),*) -> Outcome<Self::Ok> {
            Ok(None)
        }
    )*};
}

macro_rules! nest {
    ($($compound:ident: $method:ident($($argument:ty),*) + $levels:literal;)*) => {$(
        type $compound = Self;

        fn $method(self, $(_: $argument),*) -> Outcome<Self> {
            self.deeper($levels)
        }
    )*};
}

impl Serializer for Inspector {
    type Ok = Option<String>;
    type Error = Refusal;

    accept! {
        serialize_bool(bool); serialize_char(char); serialize_str(&str);
        serialize_i8(i8); serialize_i16(i16); serialize_i32(i32); serialize_i64(i64); serialize_i128(i128);
        serialize_u8(u8); serialize_u16(u16); serialize_u32(u32); serialize_u64(u64); serialize_u128(u128);
        serialize_none(); serialize_unit(); serialize_unit_struct(&str); serialize_unit_variant(&str, u32, &str);
    }
    nest! {
        SerializeSeq: serialize_seq(Option<usize>) + 1;
        SerializeTuple: serialize_tuple(usize) + 1;
        SerializeTupleStruct: serialize_tuple_struct(&str, usize) + 1;
        SerializeMap: serialize_map(Option<usize>) + 1;
        SerializeStruct: serialize_struct(&str, usize) + 1;
        SerializeTupleVariant: serialize_tuple_variant(&str, u32, &str, usize) + 2;
        SerializeStructVariant: serialize_struct_variant(&str, u32, &str, usize) + 2;
    }

    fn serialize_bytes(self, _: &[u8]) -> Outcome<Self::Ok> {
        self.deeper(1).map(|_| None)
    }

    fn serialize_f32(self, value: f32) -> Outcome<Self::Ok> {
        self.serialize_f64(value.into())
    }

    fn serialize_f64(self, value: f64) -> Outcome<Self::Ok> {
        if value.is_finite() {
            return Ok(None);
        }
        Err(Error::invalid(format_args!("JSON cannot hold {value}")).into())
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Outcome<Self::Ok> {
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &str,
        value: &T,
    ) -> Outcome<Self::Ok> {
        if name != JSON_NAME || self.depth > 0 {
            return value.serialize(self);
        }
        // A JSON cell gives its text to a format that is not human-readable.
        let text = postcard::to_allocvec(value).and_then(|bytes| postcard::from_bytes(&bytes));
        Ok(Some(text.map_err(Error::codec)?))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        _: &str,
        value: &T,
    ) -> Outcome<Self::Ok> {
        value.serialize(self.deeper(1)?)
    }
}

macro_rules! compound {
    ($($trait:ident: $($method:ident($($argument:ty)?)),+;)*) => {$(
        impl ser::$trait for Inspector {
            type Ok = Option<String>;
            type Error = Refusal;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $argument,)? value: &T) -> Outcome {
                value.serialize(*self).map(drop)
            })+

            fn end(self) -> Outcome<Self::Ok> {
                Ok(None)
            }
        }
    )*};
}

compound! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeMap: serialize_key(), serialize_value();
    SerializeStruct: serialize_field(&'static str);
    SerializeStructVariant: serialize_field(&'static str);
}
