//! Numbers, stored big-endian with their signs turned so that the bytes order as the numbers do.

use std::borrow::Cow;
use std::fmt::Display;

use super::{Codec, Key, fixed_codec};
use crate::{Error, Result};

/// A number that can be added to in place.
pub trait Counter:
    for<'a> Codec<In<'a> = Self, Out<'a> = Self> + Copy + Default + Display + sealed::Sum
{
}

pub(crate) mod sealed {
    pub trait Sum: Sized {
        /// `self + more - less`, if that is in range.
        fn shifted(self, more: Self, less: Self) -> Option<Self>;
    }
}

/// The sum of a counter, which starts at 0, and `amount`.
pub(crate) fn add<N: Counter>(counter: Option<N>, amount: N) -> Result<N> {
    let counter = counter.unwrap_or_default();
    counter.shifted(amount, N::default()).ok_or_else(|| {
        Error::invalid(format_args!(
            "{counter} + {amount} is out of the range of {}",
            N::type_name()
        ))
    })
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        fixed_codec!(
            $type,
            |value| (value ^ <$type>::MIN).to_be_bytes(),
            |bytes| <$type>::from_be_bytes(bytes) ^ <$type>::MIN
        );

        impl Key for $type {}

        impl Counter for $type {}

        impl sealed::Sum for $type {
            fn shifted(self, more: Self, less: Self) -> Option<Self> {
                // A sum that is in range passes an end of the range twice, once each way, or never.
                let (sum, passed) = self.overflowing_add(more);
                let (sum, passed_back) = sum.overflowing_sub(less);
                (passed == passed_back && sum.cmp(&self) == more.cmp(&less)).then_some(sum)
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);

macro_rules! floats {
    ($($type:ty, $bits:ty, $order:ident, $from_order:ident;)*) => {$(
        /// Bits that order as the number does.
        #[inline]
        pub(crate) fn $order(value: $type) -> $bits {
            let bits = value.to_bits();
            if value.is_sign_negative() { !bits } else { bits | !(<$bits>::MAX >> 1) }
        }

        #[inline]
        pub(crate) fn $from_order(order: $bits) -> $type {
            let positive = <$bits>::MAX >> 1;
            <$type>::from_bits(if order > positive { order & positive } else { !order })
        }

        fixed_codec!(
            $type,
            |value| $order(value).to_be_bytes(),
            |bytes| $from_order(<$bits>::from_be_bytes(bytes))
        );

        impl Key for $type {
            #[inline]
            fn encode_key(key: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
                if key.is_nan() {
                    return Err(Error::invalid("NaN cannot be a key"));
                }
                // Adding 0 turns −0 into 0.
                Ok($order(key + 0.0).to_be_bytes())
            }
        }

        impl Counter for $type {}

        impl sealed::Sum for $type {
            fn shifted(self, more: Self, less: Self) -> Option<Self> {
                Some(self + (more - less)).filter(|sum| sum.is_finite())
            }
        }
    )*};
}

floats! {
    f32, u32, short_float_order, short_float_from_order;
    f64, u64, float_order, float_from_order;
}

#[cfg(test)]
mod tests {
    use super::sealed::Sum;

    #[test]
    fn a_shifted_sum_is_the_exact_one_or_none() {
        for (base, more, less) in (0..=255_u8).step_by(5).flat_map(|base| {
            (0..=255_u8).flat_map(move |more| (0..=255_u8).map(move |less| (base, more, less)))
        }) {
            let exact = i32::from(base) + i32::from(more) - i32::from(less);
            assert_eq!(base.shifted(more, less), u8::try_from(exact).ok());
            let (base, more, less) = (base as i8, more as i8, less as i8);
            let exact = i32::from(base) + i32::from(more) - i32::from(less);
            assert_eq!(base.shifted(more, less), i8::try_from(exact).ok());
        }
    }
}
