//! Tuple keys, which sort by their first part, then by their second, and so on; and prefixes of
//! keys.
//!
//! A tuple is its encoded [parts](super::part), concatenated.

use std::borrow::Cow;

use super::custom::CustomKey;
use super::part::{self, KeyPart, PartValue, Write, malformed};
use super::{Codec, Key};
use crate::model::error::Result;

/// A prefix of keys of type `K`: the first bytes of a string or a byte array, or the first parts of
/// a tuple, such as `("ada",)`. A [`CustomKey`] has the prefixes of the type that it is stored as.
pub trait Prefix<K: ?Sized> {
    /// Returns the bytes that every encoded key with this prefix starts with.
    fn encode_prefix(&self) -> Result<Vec<u8>>;
}

macro_rules! string_prefixes {
    ($($owned:ty, $borrowed:ty;)*) => {$(
        string_prefixes!(@plain $borrowed: $owned, $borrowed);

        #[diagnostic::do_not_recommend]
        impl<K: CustomKey> Prefix<K> for $borrowed
        where
            Self: Prefix<K::Stored>,
        {
            fn encode_prefix(&self) -> Result<Vec<u8>> {
                Prefix::<K::Stored>::encode_prefix(self)
            }
        }
    )*};
    (@plain $borrowed:ty: $($key:ty),*) => {$(
        impl Prefix<$key> for $borrowed {
            fn encode_prefix(&self) -> Result<Vec<u8>> {
                Ok(self.into())
            }
        }
    )*};
}

string_prefixes! {
    String, str;
    Vec<u8>, [u8];
}

impl<const N: usize> Prefix<[u8; N]> for [u8] {
    fn encode_prefix(&self) -> Result<Vec<u8>> {
        Ok(self.into())
    }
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
                format!("({})", [$(part::name::<$part>()),*].join(", ")).into()
            }

            fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
                let mut bytes = Vec::with_capacity(32);
                $(value.$index.write(&mut bytes)?;)*
                Ok(bytes)
            }

            fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
                let mut rest = &*bytes;
                let parts = ($(part::read::<$part>(&mut rest)?,)*);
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
