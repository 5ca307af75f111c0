//! An application's own types as keys, each stored as one of the built-in key parts.

use std::borrow::{Borrow, Cow};

use smallvec::SmallVec;

use super::part::{self, KeyPart, Part, PartValue, Write};
use super::{Codec, Key};
use crate::model::error::Result;

/// A type of your own that is stored as a [`KeyPart`]. This makes it a [`Codec`], a [`Key`] and a
/// `KeyPart` itself. With the feature `derive`, `#[derive(Key)]` implements it for a struct with one
/// field.
///
/// The type has the bytes, the order and the type name of [`Stored`](Self::Stored), so a collection
/// that was written with either opens with the other. In a tuple it is passed by reference if it is
/// stored as a string or a `Vec<u8>`, and otherwise by value.
///
/// ```
/// use std::borrow::Borrow;
/// use std::net::Ipv4Addr;
/// use kistdb::{CustomKey, Result, SortedMap};
///
/// struct Host(Ipv4Addr);
///
/// impl CustomKey for Host {
///     type Stored = u32;
///
///     fn to_stored(&self) -> impl Borrow<u32> {
///         self.0.to_bits()
///     }
///
///     fn from_stored(bits: u32) -> Result<Self> {
///         Ok(Self(bits.into()))
///     }
/// }
///
/// const OPEN_PORTS: SortedMap<(Host, u16), ()> = SortedMap::new("open ports");
/// ```
pub trait CustomKey: Sized + 'static {
    /// The type that is stored in its place.
    type Stored: KeyPart;

    /// Returns the value to store, or a reference to it. Equal keys must give equal values.
    fn to_stored(&self) -> impl Borrow<Self::Stored>;

    /// Converts a stored value back. Return [`Error::codec`](crate::Error::codec) for one that
    /// stands for no key.
    fn from_stored(stored: Self::Stored) -> Result<Self>;
}

/// A copy of an encoding, which outlives the value that `to_stored` returned. Only a long one
/// allocates.
type Encoded = SmallVec<[u8; 64]>;

#[diagnostic::do_not_recommend]
impl<T: CustomKey> Codec for T {
    type In<'a> = Self;
    type Out<'a> = Self;

    #[inline]
    fn type_name() -> Cow<'static, str> {
        Self::name_alone()
    }

    #[inline]
    fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
        value.encode_alone(false, Encoded::from_slice)
    }

    #[inline]
    fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
        Self::decode_alone(bytes)
    }
}

#[diagnostic::do_not_recommend]
impl<T: CustomKey> Key for T {
    #[inline]
    fn encode_key(key: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
        key.encode_alone(true, Encoded::from_slice)
    }
}

#[diagnostic::do_not_recommend]
impl<T: CustomKey> KeyPart for T {
    type In<'a> = <T::Stored as Part>::PassedFor<'a, T>;
}

#[diagnostic::do_not_recommend]
impl<T: CustomKey> Part for T {
    const PART_WIDTH: Option<usize> = T::Stored::PART_WIDTH;

    type PassedFor<'a, Outer: CustomKey> = <T::Stored as Part>::PassedFor<'a, Outer>;

    #[inline]
    fn name_alone() -> Cow<'static, str> {
        T::Stored::name_alone()
    }

    #[inline]
    fn encode_alone<R>(&self, is_key: bool, then: impl FnOnce(&[u8]) -> R) -> Result<R> {
        T::Stored::encode_alone(self.to_stored().borrow(), is_key, then)
    }

    #[inline]
    fn decode_alone(bytes: Cow<'_, [u8]>) -> Result<Self> {
        T::Stored::decode_alone(bytes).and_then(T::from_stored)
    }
}

#[diagnostic::do_not_recommend]
impl<T: CustomKey> PartValue<T> for T {}

impl<T: CustomKey> Write<T> for T {
    fn write(&self, bytes: &mut Vec<u8>) -> Result<()> {
        part::write(self, bytes)
    }
}

#[diagnostic::do_not_recommend]
impl<T: CustomKey> PartValue<T> for &T {}

impl<T: CustomKey> Write<T> for &T {
    fn write(&self, bytes: &mut Vec<u8>) -> Result<()> {
        part::write::<T>(self, bytes)
    }
}
