//! Decoding stored bytes by their type name and shape, without the Rust type that wrote them.

mod json;
mod ordered;
mod shaped;

use std::borrow::Cow;
use std::sync::Arc;

use serde::de::IgnoredAny;

use self::ordered::Scalar;
use super::fields::{FIELDS_TYPE, split};
use crate::model::shape::{Form, Shape};
use crate::model::stream::StreamId;

/// A key or a value that was decoded without its Rust type.
///
/// It is displayed as one line of JSON, in the layout that `serde_json` gives to the original type.
/// What JSON lacks becomes a string: bytes are `\x` and hexadecimal digits, and floats that are not
/// finite are `inf`, `-inf` and `NaN`. A map whose keys have parts is an array of pairs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Dynamic {
    /// `()`, a unit struct, or `None`. `Some` is the value inside it.
    Null,
    /// A `bool`.
    Bool(bool),
    /// An unsigned integer of any width.
    Unsigned(u128),
    /// A signed integer of any width.
    Signed(i128),
    /// An `f32`.
    Float32(f32),
    /// An `f64`.
    Float64(f64),
    /// A string or a `char`. Strings and bytes are stored as one type, so bytes that are valid UTF-8
    /// are text too. So is a UUID, in its hyphenated form.
    Text(String),
    /// Bytes that are not UTF-8, a `[u8; N]`, or the stored bytes of a value that could not be
    /// decoded.
    Bytes(Vec<u8>),
    /// The text of a [`Json`](crate::Json) value, as it is stored.
    Json(String),
    /// A tuple, an array or a sequence.
    List(Vec<Dynamic>),
    /// The keys and values of a map, or the [`Fields`](crate::Fields) of a stream's entry.
    Map(Vec<(Dynamic, Dynamic)>),
    /// The names and values of a struct's fields.
    Struct(Vec<(Arc<str>, Dynamic)>),
    /// The name of an enum's variant, and its contents if it has any.
    Variant(Arc<str>, Option<Box<Dynamic>>),
}

/// How the keys or the values of one collection are decoded.
#[derive(Debug)]
pub(crate) enum Decoder {
    /// The empty type name, of strings and bytes.
    Plain,
    /// `()`, `bool`, a number, a byte array or a UUID.
    Fixed(Scalar),
    Tuple(Vec<Scalar>),
    Json,
    Fields,
    StreamId,
    Postcard(Shape),
    /// An application's own codec, or postcard without a shape.
    Unknown,
}

impl Decoder {
    pub(crate) fn new(type_name: &str, shape: Option<Shape>) -> Self {
        let parts = type_name.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let known = match (type_name, parts) {
            ("", _) => Some(Self::Plain),
            ("json", _) => Some(Self::Json),
            (FIELDS_TYPE, _) => Some(Self::Fields),
            ("StreamId", _) => Some(Self::StreamId),
            ("()", _) => Some(Self::Fixed(Scalar::Form(Form::Unit))),
            (_, Some(parts)) => {
                parts.split(", ").map(Scalar::named).collect::<Option<_>>().map(Self::Tuple)
            }
            // Only a part of a tuple is called `bytes`.
            ("bytes", _) => None,
            (_, None) => Scalar::named(type_name).map(Self::Fixed),
        };
        shape.map(Self::Postcard).or(known).unwrap_or(Self::Unknown)
    }

    /// Decodes one key or value. Bytes that do not fit the type are returned as they are, so that
    /// one odd value does not hide the rest of its collection.
    pub(crate) fn decode(&self, bytes: Cow<'_, [u8]>) -> Dynamic {
        let mut rest = &*bytes;
        let decoded = match self {
            Self::Plain => return text_or_bytes(bytes.into_owned()),
            Self::Fixed(scalar) => scalar.take(&mut rest),
            Self::Tuple(scalars) => {
                let parts = scalars.iter().map(|scalar| scalar.take(&mut rest));
                parts.collect::<Option<_>>().map(Dynamic::List)
            }
            Self::Json => str::from_utf8(std::mem::take(&mut rest))
                .ok()
                .filter(|text| serde_json::from_str::<IgnoredAny>(text).is_ok())
                .map(|text| Dynamic::Json(text.into())),
            Self::Fields => split(&std::mem::take(&mut rest).into()).ok().map(|pairs| {
                let text = |string: Cow<'_, [u8]>| text_or_bytes(string.into_owned());
                Dynamic::Map(
                    pairs.into_iter().map(|(one, other)| (text(one), text(other))).collect(),
                )
            }),
            Self::StreamId => std::mem::take(&mut rest)
                .try_into()
                .ok()
                .map(|id| Dynamic::Text(StreamId::from_bytes(id).to_string())),
            Self::Postcard(shape) => shaped::take(shape, &mut rest),
            Self::Unknown => None,
        };
        decoded.filter(|_| rest.is_empty()).unwrap_or_else(|| Dynamic::Bytes(bytes.into_owned()))
    }
}

fn text_or_bytes(bytes: Vec<u8>) -> Dynamic {
    String::from_utf8(bytes).map_or_else(|error| Dynamic::Bytes(error.into_bytes()), Dynamic::Text)
}

/// Decodes a unit, a `bool` or a number with `$take`, a function that is generic over its type.
macro_rules! take_scalar {
    ($form:expr, $take:ident, $bytes:expr) => {
        match $form {
            Form::Unit => Some(Dynamic::Null),
            Form::Bool => $take($bytes).map(Dynamic::Bool),
            Form::U8 => $take::<u8>($bytes).map(|n| Dynamic::Unsigned(n.into())),
            Form::U16 => $take::<u16>($bytes).map(|n| Dynamic::Unsigned(n.into())),
            Form::U32 => $take::<u32>($bytes).map(|n| Dynamic::Unsigned(n.into())),
            Form::U64 => $take::<u64>($bytes).map(|n| Dynamic::Unsigned(n.into())),
            Form::U128 => $take($bytes).map(Dynamic::Unsigned),
            Form::I8 => $take::<i8>($bytes).map(|n| Dynamic::Signed(n.into())),
            Form::I16 => $take::<i16>($bytes).map(|n| Dynamic::Signed(n.into())),
            Form::I32 => $take::<i32>($bytes).map(|n| Dynamic::Signed(n.into())),
            Form::I64 => $take::<i64>($bytes).map(|n| Dynamic::Signed(n.into())),
            Form::I128 => $take($bytes).map(Dynamic::Signed),
            Form::F32 => $take($bytes).map(Dynamic::Float32),
            Form::F64 => $take($bytes).map(Dynamic::Float64),
            _ => None,
        }
    };
}
use take_scalar;
