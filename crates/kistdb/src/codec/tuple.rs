//! Tuple keys, which sort by their first part, then by their second, and so on.
//!
//! The encoded parts are concatenated. A string part is [escaped](crate::model::order::escape) so
//! that its end can be found.

use std::borrow::Cow;

use super::{Codec, Key};
use crate::model::error::{Error, Result};
use crate::model::order::{escape, unescape};

/// A type that can be part of a tuple key: a number, `bool`, `String` or `Vec<u8>`.
///
/// A key of type `(String, u64)` is passed as `&("ada", 7)` and returned as `(String, u64)`.
pub trait KeyPart: sealed::Read + 'static {
    /// The type in which this part is passed, such as `&str` for `String`.
    type In<'a>: PartValue<Self>;
}

/// A value that can be passed for the [`KeyPart`] `P`.
pub trait PartValue<P>: sealed::Write {}

/// A prefix of keys of type `K`: the first bytes of a string, or the first parts of a tuple, such
/// as `("ada",)`.
pub trait Prefix<K: ?Sized> {
    /// Returns the bytes that every encoded key with this prefix starts with.
    fn encode_prefix(&self) -> Result<Vec<u8>>;
}

mod sealed {
    use crate::model::error::Result;

    pub trait Read: Sized {
        const NAME: &str;

        /// Decodes one part from the front of `bytes`, and advances `bytes` past it.
        fn read(bytes: &mut &[u8]) -> Result<Self>;
    }

    pub trait Write {
        fn write(&self, bytes: &mut Vec<u8>) -> Result<()>;
    }
}
use sealed::{Read, Write};

fn malformed() -> Error {
    Error::codec("the stored bytes are not a tuple of this type")
}

macro_rules! fixed_parts {
    ($($type:ty),*) => {$(
        impl KeyPart for $type {
            type In<'a> = Self;
        }

        impl PartValue<$type> for $type {}

        impl Write for $type {
            fn write(&self, bytes: &mut Vec<u8>) -> Result<()> {
                Self::encode_key(self).map(|part| bytes.extend_from_slice(part.as_ref()))
            }
        }

        impl Read for $type {
            const NAME: &str = stringify!($type);

            fn read(bytes: &mut &[u8]) -> Result<Self> {
                Self::decode(bytes.split_off(..size_of::<Self>()).ok_or_else(malformed)?.into())
            }
        }
    )*};
}

fixed_parts!(bool, u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, f32, f64);

macro_rules! string_parts {
    ($($owned:ty, $borrowed:ty;)*) => {$(
        impl KeyPart for $owned {
            type In<'a> = &'a $borrowed;
        }

        impl PartValue<$owned> for &$borrowed {}

        impl Write for &$borrowed {
            fn write(&self, bytes: &mut Vec<u8>) -> Result<()> {
                escape(self.as_ref(), bytes);
                Ok(())
            }
        }

        impl Read for $owned {
            const NAME: &str = "bytes";

            fn read(bytes: &mut &[u8]) -> Result<Self> {
                Self::decode(unescape(bytes).ok_or_else(malformed)?.into()).map(Cow::into_owned)
            }
        }

        string_parts!(@prefix $borrowed: $owned, $borrowed);
    )*};
    (@prefix $borrowed:ty: $($key:ty),*) => {$(
        impl Prefix<$key> for $borrowed {
            fn encode_prefix(&self) -> Result<Vec<u8>> {
                Ok(self.into())
            }
        }
    )*};
}

string_parts! {
    String, str;
    Vec<u8>, [u8];
}

impl<K: Codec + ?Sized, const N: usize> Prefix<K> for [u8; N]
where
    [u8]: Prefix<K>,
{
    fn encode_prefix(&self) -> Result<Vec<u8>> {
        Ok(self.to_vec())
    }
}

macro_rules! tuple {
    ($($part:ident $index:tt),*) => {
        impl<$($part: KeyPart),*> Codec for ($($part,)*) {
            type In<'a> = ($($part::In<'a>,)*);
            type Out<'a> = Self;

            fn type_name() -> Cow<'static, str> {
                format!("({})", [$($part::NAME),*].join(", ")).into()
            }

            fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
                let mut bytes = Vec::with_capacity(32);
                $(value.$index.write(&mut bytes)?;)*
                Ok(bytes)
            }

            fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
                let mut rest = &*bytes;
                let parts = ($($part::read(&mut rest)?,)*);
                if rest.is_empty() { Ok(parts) } else { Err(malformed()) }
            }
        }

        impl<$($part: KeyPart),*> Key for ($($part,)*) {}
    };
}

tuple!(A 0, B 1);
tuple!(A 0, B 1, C 2);
tuple!(A 0, B 1, C 2, D 3);

macro_rules! prefix {
    ($($value:ident: $part:ident $index:tt),*; $($rest:ident),*) => {
        impl<$($part: KeyPart, $value: PartValue<$part>,)* $($rest: KeyPart),*>
            Prefix<($($part,)* $($rest),*)> for ($($value,)*)
        {
            fn encode_prefix(&self) -> Result<Vec<u8>> {
                let mut bytes = Vec::new();
                $(self.$index.write(&mut bytes)?;)*
                Ok(bytes)
            }
        }
    };
}

prefix!(X: A 0; B);
prefix!(X: A 0; B, C);
prefix!(X: A 0; B, C, D);
prefix!(X: A 0, Y: B 1; C);
prefix!(X: A 0, Y: B 1; C, D);
prefix!(X: A 0, Y: B 1, Z: C 2; D);
