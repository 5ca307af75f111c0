//! The types that can be parts of tuple keys, and how one part is encoded.
//!
//! A part of fixed width has the same bytes in a tuple as on its own. A string is
//! [escaped](crate::model::order::escape) so that its end can be found.

use std::borrow::Cow;

use super::custom::CustomKey;
use super::{Codec, Key};
use crate::model::error::{Error, Result};
use crate::model::order::{escape, unescape};

/// A type that can be part of a tuple key: a number, `bool`, `String`, `Vec<u8>`, `[u8; N]`, or
/// `uuid::Uuid` with the feature `uuid`. To make a type of your own one, derive `Key` or implement
/// [`CustomKey`].
///
/// A key of type `(String, u64)` is passed as `&("ada", 7)` and returned as `(String, u64)`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a part of a key",
    label = "not a key part",
    note = "use a fixed-width number, `bool`, `String`, `Vec<u8>`, `[u8; N]`, `Uuid` (with the \
            feature `uuid`), or a type that derives `kistdb::Key` or implements `kistdb::CustomKey`"
)]
pub trait KeyPart: Part + 'static {
    /// The type in which this part is passed, such as `&str` for `String`.
    type In<'a>: PartValue<Self>;
}

/// A value that can be passed for the [`KeyPart`] `P`.
pub trait PartValue<P>: Write<P> {}

// Code that is generic over `KeyPart` has these items in scope, so their names differ from those of
// `Codec`, which the same code may also use.
mod sealed {
    use std::borrow::Cow;

    use super::{CustomKey, PartValue};
    use crate::model::error::Result;

    /// A part's encoding on its own, outside any tuple.
    pub trait Part: Sized {
        /// The length of the encoding, or `None` for a string.
        const PART_WIDTH: Option<usize>;

        /// How a `T` that is stored as this type is passed in a tuple: as `T` or as `&T`.
        type PassedFor<'a, T: CustomKey>: PartValue<T>;

        fn name_alone() -> Cow<'static, str>;

        /// Passes the encoding to `then`. It is the one for a key if `is_key` is set.
        fn encode_alone<R>(&self, is_key: bool, then: impl FnOnce(&[u8]) -> R) -> Result<R>;

        fn decode_alone(bytes: Cow<'_, [u8]>) -> Result<Self>;
    }

    pub trait Write<P> {
        /// Appends the value to a tuple's `bytes`.
        fn write(&self, bytes: &mut Vec<u8>) -> Result<()>;
    }
}
pub(super) use sealed::{Part, Write};

/// The name of `P` within a tuple's type name.
pub(super) fn name<P: Part>() -> Cow<'static, str> {
    if P::PART_WIDTH.is_some() { P::name_alone() } else { "bytes".into() }
}

/// Appends `part` to a tuple's `bytes`.
pub(super) fn write<P: Part>(part: &P, bytes: &mut Vec<u8>) -> Result<()> {
    part.encode_alone(true, |alone| match P::PART_WIDTH {
        Some(_) => bytes.extend_from_slice(alone),
        None => escape(alone, bytes),
    })
}

/// Decodes one part from the front of `bytes`, and advances `bytes` past it.
pub(super) fn read<P: Part>(bytes: &mut &[u8]) -> Result<P> {
    let alone = match P::PART_WIDTH {
        Some(width) => bytes.split_off(..width).map(Cow::Borrowed),
        None => unescape(bytes).map(Cow::Owned),
    };
    P::decode_alone(alone.ok_or_else(malformed)?)
}

pub(super) fn malformed() -> Error {
    Error::codec("the stored bytes are not a tuple of this type")
}

/// Makes a part of a type that is its own codec, and whose encoding is as long as the type.
///
/// No `KeyPart` is recommended in compiler errors, where the trait's note lists them more briefly.
macro_rules! fixed_parts {
    ($($type:ty $(where const $length:ident)?),*) => {$(
        #[diagnostic::do_not_recommend]
        impl$(<const $length: usize>)? KeyPart for $type {
            type In<'a> = Self;
        }

        impl$(<const $length: usize>)? PartValue<$type> for $type {}

        impl$(<const $length: usize>)? Write<$type> for $type {
            fn write(&self, bytes: &mut Vec<u8>) -> Result<()> {
                write(self, bytes)
            }
        }

        impl$(<const $length: usize>)? Part for $type {
            const PART_WIDTH: Option<usize> = Some(size_of::<Self>());

            type PassedFor<'a, T: CustomKey> = T;

            #[inline]
            fn name_alone() -> Cow<'static, str> {
                Self::type_name()
            }

            #[inline]
            fn encode_alone<R>(&self, is_key: bool, then: impl FnOnce(&[u8]) -> R) -> Result<R> {
                if is_key {
                    Ok(then(Self::encode_key(self)?.as_ref()))
                } else {
                    Ok(then(Self::encode(self)?.as_ref()))
                }
            }

            #[inline]
            fn decode_alone(bytes: Cow<'_, [u8]>) -> Result<Self> {
                Self::decode(bytes)
            }
        }
    )*};
}

fixed_parts!(bool, u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, f32, f64);
fixed_parts!([u8; N] where const N);
#[cfg(feature = "uuid")]
fixed_parts!(uuid::Uuid);

macro_rules! string_parts {
    ($($owned:ty, $borrowed:ty;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl KeyPart for $owned {
            type In<'a> = &'a $borrowed;
        }

        impl PartValue<$owned> for &$borrowed {}

        impl Write<$owned> for &$borrowed {
            fn write(&self, bytes: &mut Vec<u8>) -> Result<()> {
                escape(self.as_ref(), bytes);
                Ok(())
            }
        }

        impl Part for $owned {
            const PART_WIDTH: Option<usize> = None;

            type PassedFor<'a, T: CustomKey> = &'a T;

            #[inline]
            fn name_alone() -> Cow<'static, str> {
                Self::type_name()
            }

            #[inline]
            fn encode_alone<R>(&self, _: bool, then: impl FnOnce(&[u8]) -> R) -> Result<R> {
                Ok(then(self.as_ref()))
            }

            #[inline]
            fn decode_alone(bytes: Cow<'_, [u8]>) -> Result<Self> {
                Self::decode(bytes).map(Cow::into_owned)
            }
        }
    )*};
}

string_parts! {
    String, str;
    Vec<u8>, [u8];
}
