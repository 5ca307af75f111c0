//! Codecs for serde types.

use std::borrow::Cow;
use std::fmt::Display;
use std::marker::PhantomData;

use serde::de::value::Error as Stop;
use serde::de::{DeserializeOwned, Error as _, Visitor};
use serde::{Deserializer, Serialize, forward_to_deserialize_any};

use super::{Codec, trace};
use crate::model::error::{Error, Result};
use crate::model::shape::TracedShape;

/// Stores a serde type in the compact [postcard](https://docs.rs/postcard) format.
///
/// Postcard stores fields and variants by position, without names or types. So the collection keeps
/// the serde name of `T` and its *shape*, which is the names and types of all its parts. Opening it
/// with a type that would decode the values differently fails with
/// [`WrongType`](crate::ErrorKind::WrongType), and the message names the field.
///
/// You can rename a field or a variant, add variants at the end of an enum, and widen an integer of
/// 16 bits or more. A renamed type needs `#[serde(rename = "OldName")]`. You cannot add, remove or
/// reorder fields, so use [`Json`] if you may have to.
///
/// A process finds the shape of `T` once, by running its `Deserialize` code against a tracer. A part
/// that cannot be traced is not checked.
///
/// Each value is test-decoded before it is stored, and rejected if that fails. Postcard cannot read
/// back untagged enums, flattened structs or fields that were skipped.
#[derive(Debug)]
pub struct Postcard<T>(PhantomData<fn() -> T>);

impl<T: Serialize + DeserializeOwned + 'static> Codec for Postcard<T> {
    type In<'a> = T;
    type Out<'a> = T;

    fn type_name() -> Cow<'static, str> {
        let mut name = None;
        // This always fails, but `AskName` first records the type's serde name, if it has one.
        let _ = T::deserialize(AskName(&mut name));
        name.map_or("postcard".into(), |name| ["postcard<", name, ">"].concat().into())
    }

    fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
        readable::<Self>(postcard::to_allocvec(value))
    }

    fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
        match postcard::take_from_bytes(&bytes) {
            Ok((value, [])) => Ok(value),
            Ok(_) => Err(failed::<Self>("decode", "bytes are left over")),
            Err(cause) => Err(failed::<Self>("decode", cause)),
        }
    }

    fn traced_shape() -> Option<&'static TracedShape> {
        trace::shape_of::<T>()
    }
}

/// Stores a serde type as JSON, which lets fields be added later.
///
/// Each value is test-decoded before it is stored, and rejected if that fails, as it does for 128
/// or more levels of nesting. JSON writes NaN and the infinities as `null`, so such a float is
/// rejected too. The exception is a float in an `Option`, which is read back as `None`.
#[derive(Debug)]
pub struct Json<T>(PhantomData<fn() -> T>);

impl<T: Serialize + DeserializeOwned + 'static> Codec for Json<T> {
    type In<'a> = T;
    type Out<'a> = T;

    fn type_name() -> Cow<'static, str> {
        "json".into()
    }

    fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
        readable::<Self>(serde_json::to_vec(value))
    }

    fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
        serde_json::from_slice(&bytes).map_err(|cause| failed::<Self>("decode", cause))
    }
}

/// Returns the encoded bytes after checking that they decode. Serde can serialize many values that
/// it cannot deserialize, and the user must find that out before the only copy is stored.
fn readable<C: Codec>(encoded: Result<Vec<u8>, impl Display>) -> Result<Vec<u8>> {
    let bytes = encoded.map_err(|cause| failed::<C>("encode", cause))?;
    C::decode(Cow::Borrowed(&bytes)).map_err(Error::not_read_back)?;
    Ok(bytes)
}

fn failed<C: Codec>(action: &str, cause: impl Display) -> Error {
    Error::codec(format_args!("cannot {action} {}: {cause}", C::type_name()))
}

/// A deserializer that records the name of the struct or enum that is requested, and then fails.
struct AskName<'a>(&'a mut Option<&'static str>);

macro_rules! note_name {
    ($($method:ident($($ignored:ty),*);)*) => {$(
        fn $method<V: Visitor<'de>>(
            self,
            name: &'static str,
            $(_: $ignored,)*
            visitor: V,
        ) -> Result<V::Value, Stop> {
            *self.0 = Some(name);
            self.deserialize_any(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for AskName<'_> {
    type Error = Stop;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Stop> {
        Err(Stop::custom(""))
    }

    note_name! {
        deserialize_unit_struct();
        deserialize_newtype_struct();
        deserialize_tuple_struct(usize);
        deserialize_struct(&'static [&'static str]);
        deserialize_enum(&'static [&'static str]);
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit seq tuple map identifier ignored_any
    }
}
