//! The codecs of byte arrays and UUIDs, which are stored as their bytes.

use std::borrow::Cow;

use super::{Codec, Key, exactly};
use crate::model::error::Result;

/// The type name of a UUID. Decoding without Rust types knows it whatever the features.
pub(super) const UUID_TYPE: &str = "uuid";

/// Returns `N` if `type_name` is that of `[u8; N]`.
pub(super) fn array_length(type_name: &str) -> Option<usize> {
    type_name.strip_prefix("[u8; ")?.strip_suffix(']')?.parse().ok()
}

impl<const N: usize> Codec for [u8; N] {
    type In<'a> = Self;
    type Out<'a> = Self;

    fn type_name() -> Cow<'static, str> {
        format!("[u8; {N}]").into()
    }

    #[inline]
    fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
        Ok(value)
    }

    #[inline]
    fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
        exactly(&bytes, format_args!("[u8; {N}]"))
    }
}

impl<const N: usize> Key for [u8; N] {}

/// Needs the feature `uuid`.
#[cfg(feature = "uuid")]
impl Codec for uuid::Uuid {
    type In<'a> = Self;
    type Out<'a> = Self;

    #[inline]
    fn type_name() -> Cow<'static, str> {
        Cow::Borrowed(UUID_TYPE)
    }

    #[inline]
    fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
        Ok(value.as_bytes())
    }

    #[inline]
    fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
        exactly(&bytes, UUID_TYPE).map(Self::from_bytes)
    }
}

#[cfg(feature = "uuid")]
impl Key for uuid::Uuid {}
