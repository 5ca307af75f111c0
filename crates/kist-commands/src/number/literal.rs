//! The grammar of C's `strtod`, without NaN, which Redis never accepts.

use rustc_apfloat::Float;

/// A whole word that spells a floating-point number.
#[derive(Clone, Copy, Debug)]
pub(super) struct Literal<'a> {
    pub(super) text: &'a str,
    pub(super) form: Form,
    is_zero: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Infinity,
    Decimal,
    Hex { has_exponent: bool },
}

impl<'a> Literal<'a> {
    pub(super) fn new(word: &'a [u8]) -> Option<Self> {
        let text = str::from_utf8(word).ok()?;
        let body = unsigned(text);
        if body.eq_ignore_ascii_case("inf") || body.eq_ignore_ascii_case("infinity") {
            return Some(Self { text, form: Form::Infinity, is_zero: false });
        }
        let hex = body.strip_prefix("0x").or_else(|| body.strip_prefix("0X"));
        let (body, radix, marks) = hex.map_or((body, 10, ['e', 'E']), |hex| (hex, 16, ['p', 'P']));
        let (digits, exponent) = body.split_once(marks).map_or((body, None), |(d, e)| (d, Some(e)));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let are_digits = |text: &str, radix| text.chars().all(|digit| digit.is_digit(radix));
        let is_sound = whole.len() + fraction.len() > 0
            && are_digits(whole, radix)
            && are_digits(fraction, radix)
            && exponent.map(unsigned).is_none_or(|text| !text.is_empty() && are_digits(text, 10));
        let form = hex.map_or(Form::Decimal, |_| Form::Hex { has_exponent: exponent.is_some() });
        let is_zero = digits.bytes().all(|digit| matches!(digit, b'0' | b'.'));
        is_sound.then_some(Self { text, form, is_zero })
    }

    /// The nearest number of the type `F`.
    pub(super) fn to_float<F: Float>(self) -> Option<F> {
        match self.form {
            Form::Infinity if self.text.starts_with('-') => Some(-F::INFINITY),
            Form::Infinity => Some(F::INFINITY),
            Form::Hex { has_exponent: false } => format!("{}p0", self.text).parse().ok(),
            Form::Decimal | Form::Hex { .. } => self.text.parse().ok(),
        }
    }

    /// Whether a conversion neither overflowed to infinity nor underflowed to zero.
    pub(super) fn fits(self, became_infinite: bool, became_zero: bool) -> bool {
        became_infinite == (self.form == Form::Infinity) && became_zero == self.is_zero
    }
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}
