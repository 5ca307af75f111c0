//! Codecs, which convert Rust values to stored bytes and back.

mod array;
pub(crate) mod custom;
pub(crate) mod dynamic;
pub(crate) mod fields;
pub(crate) mod number;
pub(crate) mod part;
pub(crate) mod range;
pub(crate) mod serde;
mod trace;
pub(crate) mod tuple;

use std::borrow::Cow;
use std::fmt::Display;

use crate::model::error::{Error, Result};
use crate::model::shape::TracedShape;

/// Converts values of one type to stored bytes and back. Strings, bytes, byte arrays, numbers,
/// `bool`, `()` and tuples are their own codecs, and so is `uuid::Uuid` with the feature `uuid`.
/// [`Postcard`](crate::Postcard) and [`Json`](crate::Json) store any serde type. For a type that
/// converts to a number, a string or bytes, [`CustomKey`](crate::CustomKey) is less to write.
///
/// ```
/// use std::borrow::Cow;
/// use std::net::Ipv4Addr;
/// use kistdb::{Codec, Error, Key, Result};
///
/// struct Address;
///
/// impl Codec for Address {
///     type In<'a> = Ipv4Addr;
///     type Out<'a> = Ipv4Addr;
///
///     fn type_name() -> Cow<'static, str> {
///         "ipv4".into()
///     }
///
///     fn encode(address: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
///         Ok(address.octets())
///     }
///
///     fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
///         Ok(<[u8; 4]>::try_from(&*bytes).map_err(Error::codec)?.into())
///     }
/// }
///
/// // The octets order as the addresses do.
/// impl Key for Address {}
/// ```
///
/// # The signature of `encode`
///
/// Write it exactly as above, with `&Self::In<'_>` and `Result<impl AsRef<[u8]>>`. The result may
/// borrow for the lifetime of `In`, and the compiler requires an implementation to declare that too.
/// Naming the concrete type in either place, as in `&Ipv4Addr` or `Result<Vec<u8>>`, is error E0195,
/// "lifetime parameters or bounds on associated function `encode` do not match the trait
/// declaration". The body still sees an `&Ipv4Addr`, and can return a `Vec<u8>`.
///
/// ```compile_fail,E0195
/// # use std::{borrow::Cow, net::Ipv4Addr};
/// # use kistdb::{Codec, Result};
/// # struct Address;
/// # impl Codec for Address {
/// #     type In<'a> = Ipv4Addr;
/// #     type Out<'a> = ();
/// #     fn type_name() -> Cow<'static, str> { "ipv4".into() }
/// #     fn decode(_: Cow<'_, [u8]>) -> Result<()> { Ok(()) }
/// fn encode(address: &Ipv4Addr) -> Result<impl AsRef<[u8]>> {
///     Ok(address.octets())
/// }
/// # }
/// ```
///
/// # A codec that borrows
///
/// `encode` can return a reference into its argument. `decode` gets borrowed bytes from a snapshot
/// where possible and owned bytes otherwise, so an `Out` that borrows must be able to own as well.
///
/// ```
/// use std::borrow::Cow;
/// use kistdb::{Codec, Error, Result};
///
/// struct Png;
///
/// impl Codec for Png {
///     type In<'a> = [u8];
///     type Out<'a> = Cow<'a, [u8]>;
///
///     fn type_name() -> Cow<'static, str> {
///         "png".into()
///     }
///
///     fn encode(image: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
///         if image.starts_with(b"\x89PNG") { Ok(image) } else { Err(Error::codec("not a PNG")) }
///     }
///
///     fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
///         Ok(bytes)
///     }
/// }
///
/// assert!(Png::encode(b"GIF89a").is_err());
/// ```
pub trait Codec: 'static {
    /// The type that methods such as `insert` take, by reference.
    type In<'a>: ?Sized;

    /// The type that reads return. It may borrow from a snapshot.
    type Out<'a>;

    /// The name of the type, at most 255 bytes long. It is stored with a collection, and checked
    /// when the collection is opened. Strings and bytes both use the empty name, and they are the
    /// types that Redis commands work on.
    fn type_name() -> Cow<'static, str>;

    /// Returns the bytes to store for `value`. An implementation must
    /// [repeat this signature](Codec#the-signature-of-encode), without naming its own types.
    fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>>;

    /// Decodes `bytes` that [`encode`](Self::encode) produced.
    fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>>;

    /// The shape that is stored with a collection of these values. Only `Postcard` has one.
    #[doc(hidden)]
    #[inline]
    fn traced_shape() -> Option<&'static TracedShape> {
        None
    }
}

/// What a collection stores about the codec of its values: the type name and the shape.
#[inline]
pub(crate) fn value_type<V: Codec + ?Sized>() -> (Cow<'static, str>, Option<&'static TracedShape>) {
    (V::type_name(), V::traced_shape())
}

/// A codec for keys and set members. Equal values must encode to equal bytes, and the bytes must
/// sort in the same order as the values.
///
/// With the feature `derive`, `#[derive(Key)]` makes a struct with one field a key. For other types,
/// see [`CustomKey`](crate::CustomKey).
pub trait Key: Codec {
    /// Encodes a value for use as a key. The float codecs reject NaN here, and encode −0 as 0.
    #[inline]
    fn encode_key(key: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
        Self::encode(key)
    }
}

macro_rules! strings {
    ($decode:ident, $borrowed:ty: $($codec:ty),*) => {$(
        impl Codec for $codec {
            type In<'a> = $borrowed;
            type Out<'a> = Cow<'a, $borrowed>;

            #[inline]
            fn type_name() -> Cow<'static, str> {
                Cow::Borrowed("")
            }

            #[inline]
            fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
                Ok(value)
            }

            #[inline]
            fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
                $decode(bytes)
            }
        }

        impl Key for $codec {}
    )*};
}

strings!(Ok, [u8]: [u8], Vec<u8>);
strings!(decode_text, str: str, String);

#[inline]
fn decode_text(bytes: Cow<'_, [u8]>) -> Result<Cow<'_, str>> {
    let text = match bytes {
        Cow::Borrowed(bytes) => str::from_utf8(bytes).map(Cow::Borrowed),
        Cow::Owned(bytes) => String::from_utf8(bytes).map(Cow::Owned).map_err(|e| e.utf8_error()),
    };
    text.map_err(|cause| Error::codec(format_args!("the stored bytes are not text: {cause}")))
}

/// Converts the stored bytes of a fixed-width type to an array, or fails if the length is wrong.
#[inline]
fn exactly<const N: usize>(bytes: &[u8], type_name: impl Display) -> Result<[u8; N]> {
    bytes.try_into().map_err(|_| {
        Error::codec(format_args!("{type_name} takes {N} bytes, but {} are stored", bytes.len()))
    })
}

/// Implements [`Codec`] for a `Copy` type from its conversions to and from an array.
macro_rules! fixed_codec {
    ($type:ty, |$value:pat_param| $encode:expr, |$bytes:pat_param| $decode:expr) => {
        impl $crate::codec::Codec for $type {
            type In<'a> = Self;
            type Out<'a> = Self;

            #[inline]
            fn type_name() -> Cow<'static, str> {
                Cow::Borrowed(stringify!($type))
            }

            #[inline]
            fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
                let $value = *value;
                Ok($encode)
            }

            #[inline]
            fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
                let $bytes = $crate::codec::exactly(&bytes, stringify!($type))?;
                Ok($decode)
            }
        }
    };
}
use fixed_codec;

fixed_codec!((), |()| [0_u8; 0], |[]| ());
