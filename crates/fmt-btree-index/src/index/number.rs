//! Numbers as the layouts see them.
//!
//! The *ordinal* of a key is an unsigned number of the same width that orders as the key does.
//! Layouts compare and address by ordinals, so none of them knows of signs or floats.

use fmt_space::{Error, ErrorKind, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coding {
    Unsigned,
    Signed,
    Float,
}

pub(crate) trait Number: Copy + PartialOrd {
    const CODING: Coding;
    /// The highest ordinal, which has every bit of the type set.
    const HIGHEST: u64 = u64::MAX >> (64 - 8 * size_of::<Self>());
    const SIGN: u64 = Self::HIGHEST / 2 + 1;

    /// The bits as they are stored: two's complement, or IEEE 754.
    fn bits(self) -> u64;
    fn with_bits(bits: u64) -> Self;

    #[inline]
    fn bits_to_ordinal(bits: u64) -> u64 {
        match Self::CODING {
            Coding::Unsigned => bits,
            Coding::Float if bits & Self::SIGN != 0 => bits ^ Self::HIGHEST,
            Coding::Signed | Coding::Float => bits ^ Self::SIGN,
        }
    }

    #[inline]
    fn from_ordinal(ordinal: u64) -> Self {
        Self::with_bits(match Self::CODING {
            Coding::Unsigned => ordinal,
            Coding::Float if ordinal & Self::SIGN == 0 => ordinal ^ Self::HIGHEST,
            Coding::Signed | Coding::Float => ordinal ^ Self::SIGN,
        })
    }

    /// Refuses NaN, and gives −0 the ordinal of 0.
    #[inline]
    fn ordinal(self) -> Result<u64> {
        if self.partial_cmp(&self).is_none() {
            return Err(Error::new(ErrorKind::InvalidInput, "NaN cannot be a key or a bound"));
        }
        let is_negative_zero = Self::CODING == Coding::Float && self.bits() == Self::SIGN;
        Ok(Self::bits_to_ordinal(if is_negative_zero { 0 } else { self.bits() }))
    }

    /// Whether any key has this ordinal.
    #[inline]
    fn is_ordinal(ordinal: u64) -> bool {
        Self::from_ordinal(ordinal).ordinal().is_ok_and(|again| again == ordinal)
    }
}

macro_rules! numbers {
    ($coding:ident, $to_bits:expr, $from_bits:expr; $($number:ty),+) => {$(
        impl Number for $number {
            const CODING: Coding = Coding::$coding;

            #[inline]
            fn bits(self) -> u64 {
                let to_bits: fn(Self) -> _ = $to_bits;
                u64::from(to_bits(self))
            }

            #[inline]
            fn with_bits(bits: u64) -> Self {
                let from_bits: fn(u64) -> Self = $from_bits;
                from_bits(bits)
            }
        }
    )+};
}

numbers!(Unsigned, |key| key, |bits| bits as Self; u8, u16, u32, u64);
numbers!(Signed, Self::cast_unsigned, |bits| bits as Self; i8, i16, i32, i64);
numbers!(Float, Self::to_bits, |bits| Self::from_bits(bits as _); f32, f64);

impl Number for bool {
    const CODING: Coding = Coding::Unsigned;
    const HIGHEST: u64 = 1;

    #[inline]
    fn bits(self) -> u64 {
        self.into()
    }

    #[inline]
    fn with_bits(bits: u64) -> Self {
        bits != 0
    }
}
