//! The 80-bit `long double` of x86, in which Redis adds for `INCRBYFLOAT`. It is why 0.1 and 0.2
//! make 0.3 there. It is done in software, so every platform gives the same digits.

use std::fmt;

use rustc_apfloat::ieee::X87DoubleExtended;
use rustc_apfloat::{Float, Round, Status};

use super::double::without_trailing_zeros;
use super::literal::Literal;

/// Redis reads no longer word as a `long double`.
const MAX_LITERAL_BYTES: usize = 5 * 1024 - 1;

/// Seventeen decimals are printed.
const SCALE: u128 = 10_u128.pow(17);

/// A number that is not NaN.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extended(X87DoubleExtended);

impl Extended {
    pub(crate) const ZERO: Self = Self(X87DoubleExtended::ZERO);

    pub(crate) fn parse(word: &[u8]) -> Option<Self> {
        if word.len() > MAX_LITERAL_BYTES {
            return None;
        }
        let literal = Literal::new(word)?;
        let number: X87DoubleExtended = literal.to_float()?;
        literal.fits(number.is_infinite(), number.is_zero()).then_some(Self(number))
    }

    pub(crate) fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum, if it is finite.
    pub(crate) fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self((self.0 + other.0).value)).filter(|sum| sum.is_finite())
    }

    /// These seconds in milliseconds, rounded up, if they fit.
    pub(crate) fn to_millis(self) -> Option<i64> {
        let millis = (self.0 * X87DoubleExtended::from_u128(1000).value).value;
        let rounded = millis.to_i128_r(64, Round::TowardPositive, &mut false);
        (!rounded.status.contains(Status::INVALID_OP)).then_some(rounded.value as i64)
    }
}

/// What `%.17Lf` prints for a finite number, without trailing zeros and without the sign of a zero.
impl fmt::Display for Extended {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bits = self.0.to_bits();
        // The number is `significand` times two to the `exponent`.
        let (significand, exponent) = (bits as u64, ((bits >> 64) & 0x7fff) as i32 - 16383 - 63);
        let sign = if self.0.is_negative() { "-" } else { "" };
        if let Ok(exponent) = u32::try_from(exponent) {
            f.write_str(sign)?;
            return write_whole(f, significand, exponent);
        }
        match halve(u128::from(significand) * SCALE, exponent.unsigned_abs()) {
            0 => f.write_str("0"),
            scaled => {
                let text = format!("{sign}{}.{:017}", scaled / SCALE, scaled % SCALE);
                f.write_str(without_trailing_zeros(&text))
            }
        }
    }
}

/// Halves a number below 2^127 at least once, and rounds the result to nearest, ties to even.
fn halve(number: u128, times: u32) -> u128 {
    let Some(floor) = number.checked_shr(times) else { return 0 };
    let (rest, half) = (number - (floor << times), 1 << (times - 1));
    floor + u128::from(rest > half || (rest == half && floor % 2 == 1))
}

/// Writes all digits of `significand` times two to the `exponent`.
fn write_whole(f: &mut fmt::Formatter<'_>, significand: u64, mut exponent: u32) -> fmt::Result {
    const BASE: u128 = 10_u128.pow(20);
    let mut limbs = vec![u128::from(significand)];
    while exponent > 0 {
        let step = exponent.min(60);
        let mut carry = 0;
        for limb in &mut limbs {
            let wide = (*limb << step) + carry;
            (*limb, carry) = (wide % BASE, wide / BASE);
        }
        limbs.extend((carry > 0).then_some(carry));
        exponent -= step;
    }
    let mut limbs = limbs.iter().rev();
    limbs.next().map(|highest| write!(f, "{highest}")).transpose()?;
    limbs.try_for_each(|limb| write!(f, "{limb:020}"))
}
