//! How Rust values become stored bytes, and back.

pub(crate) mod number;
pub(crate) mod range;
pub(crate) mod serde;
pub(crate) mod tuple;

use std::borrow::Cow;

use crate::model::error::{Error, Result};

/// A way to store one type. Strings, bytes, numbers, `bool`, `()` and tuples are their own codecs;
/// [`Postcard`](crate::Postcard) and [`Json`](crate::Json) store any serde type.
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
pub trait Codec: 'static {
    /// What is passed in, by reference.
    type In<'a>: ?Sized;

    /// What comes back. It may borrow from a snapshot.
    type Out<'a>;

    /// The name that is stored with a collection, and compared when it is opened: at most 255
    /// bytes. Strings and bytes share the empty name, and are what Redis commands see.
    fn type_name() -> Cow<'static, str>;

    /// The bytes to store.
    fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>>;

    /// The value that [`encode`](Self::encode) gave `bytes` for.
    fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>>;
}

/// A codec for keys and members: equal values have equal bytes, and the bytes order as the values do.
pub trait Key: Codec {
    /// The bytes of a key. Floats refuse NaN here, and take −0 as 0.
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

/// The stored bytes of a codec of fixed width.
#[inline]
fn exactly<const N: usize>(bytes: &[u8], type_name: &str) -> Result<[u8; N]> {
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
