//! The codecs of numbers, which use the [order-preserving encodings](crate::model::order).

use std::borrow::Cow;
use std::fmt::Display;

use super::{Codec, Key, fixed_codec};
use crate::model::error::{Error, Result};
use crate::model::order::Ordered;

/// A numeric type that works as a counter, with methods such as
/// [`ValueHandle::add`](crate::ValueHandle::add).
pub trait Counter:
    for<'a> Codec<In<'a> = Self, Out<'a> = Self> + Copy + Default + Display + sealed::Sum
{
}

pub(crate) mod sealed {
    pub trait Sum: Sized {
        /// Returns `self + more - less`, or `None` if the result is out of the type's range.
        fn shifted(self, more: Self, less: Self) -> Option<Self>;
    }
}

/// Returns `counter + amount`, where an absent counter counts as 0.
pub(crate) fn add<N: Counter>(counter: Option<N>, amount: N) -> Result<N> {
    let counter = counter.unwrap_or_default();
    counter.shifted(amount, N::default()).ok_or_else(|| {
        Error::invalid(format_args!(
            "{counter} + {amount} is out of the range of {}",
            N::type_name()
        ))
    })
}

macro_rules! ordered_codec {
    ($type:ty) => {
        fixed_codec!($type, |value| value.to_ordered(), |bytes| <$type>::from_ordered(bytes));
    };
}

ordered_codec!(bool);

impl Key for bool {}

macro_rules! integers {
    ($($type:ty),*) => {$(
        ordered_codec!($type);

        impl Key for $type {}

        impl Counter for $type {}

        impl sealed::Sum for $type {
            fn shifted(self, more: Self, less: Self) -> Option<Self> {
                // If the exact result is in range, then either neither operation wraps around, or
                // both do, in opposite directions.
                let (sum, passed) = self.overflowing_add(more);
                let (sum, passed_back) = sum.overflowing_sub(less);
                (passed == passed_back && sum.cmp(&self) == more.cmp(&less)).then_some(sum)
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);

macro_rules! floats {
    ($($type:ty),*) => {$(
        ordered_codec!($type);

        impl Key for $type {
            #[inline]
            fn encode_key(key: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
                key.to_key().ok_or_else(|| Error::invalid("NaN cannot be a key"))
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

floats!(f32, f64);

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
