//! The types that can be keys, and the layout of each.

use std::borrow::{Borrow, Cow};
use std::fmt::Debug;

use super::{Layout, Number};
use crate::direct8::Direct8;
use crate::direct16::Direct16;
use crate::fixed::Fixed;
use crate::hashed::Hashed;
use crate::mark::Tag;

/// A type that an [`Index`](crate::Index) maps from. It is sealed, and picks the layout:
///
/// | Keys | Layout |
/// |---|---|
/// | `bool`, `u8`, `i8` | A table of 256 pointers |
/// | `u16`, `i16` | A bitmap, and the pointers of the keys present |
/// | `u32`, `i32`, `f32` | A B+tree with 340 keys to a node |
/// | `u64`, `i64`, `f64` | A B+tree with 255 keys to a node |
/// | `str`, `[u8]` | The 64-bit tree over the strings' hashes |
#[expect(private_bounds, reason = "the bound seals the trait")]
pub trait Key: Sealed + Debug + Send + Sync + 'static {
    /// A key as a walk yields it: the number itself, or a [`Cow`] of the string.
    type Found<'a>: Borrow<Self> + Clone + Debug + Send + Sync;
}

/// A [`Key`] whose index is in order of value: all but the hashed strings. Among floats, −0 is the
/// same key as 0, and NaN is refused.
#[expect(private_bounds, reason = "the bound seals the trait")]
pub trait OrderedKey: for<'a> Key<Found<'a> = Self> + Number + Copy + PartialOrd {}

pub(crate) trait Sealed {
    const TAG: Tag;
    type Layout: Layout<Self>;
}

pub(super) type HeaderOf<K> = <<K as Sealed>::Layout as Layout<K>>::Header;
pub(super) type ProgressOf<K> = <<K as Sealed>::Layout as Layout<K>>::Progress;

macro_rules! ordered_keys {
    ($($layout:ty: $($key:ty = $tag:ident),+;)+) => {$($(
        impl Sealed for $key {
            const TAG: Tag = Tag::$tag;
            type Layout = $layout;
        }

        impl Key for $key {
            type Found<'a> = Self;
        }

        impl OrderedKey for $key {}
    )+)+};
}

ordered_keys! {
    Direct8: bool = Bool, u8 = U8, i8 = I8;
    Direct16: u16 = U16, i16 = I16;
    Fixed: u32 = U32, i32 = I32, f32 = F32, u64 = U64, i64 = I64, f64 = F64;
}

/// A key that is hashed.
pub(crate) trait Text: Key + AsRef<[u8]> {
    /// `None` if no key has these bytes.
    fn decode(bytes: Cow<'_, [u8]>) -> Option<Self::Found<'_>>;
}

impl Sealed for str {
    const TAG: Tag = Tag::HashedStr;
    type Layout = Hashed;
}

impl Key for str {
    type Found<'a> = Cow<'a, Self>;
}

impl Text for str {
    fn decode(bytes: Cow<'_, [u8]>) -> Option<Cow<'_, Self>> {
        match bytes {
            Cow::Borrowed(bytes) => Self::from_utf8(bytes).ok().map(Cow::Borrowed),
            Cow::Owned(bytes) => String::from_utf8(bytes).ok().map(Cow::Owned),
        }
    }
}

impl Sealed for [u8] {
    const TAG: Tag = Tag::HashedBytes;
    type Layout = Hashed;
}

impl Key for [u8] {
    type Found<'a> = Cow<'a, Self>;
}

impl Text for [u8] {
    fn decode(bytes: Cow<'_, [u8]>) -> Option<Cow<'_, Self>> {
        Some(bytes)
    }
}
