//! Parses numbers in the forms that people write, such as `1,234.5`, `1.234,5` and `1'234`.

use std::borrow::Cow;

/// Any decimal number of this many digits survives a round trip through a `float64`.
const SAFE_DIGITS: usize = 15;
/// The characters that separate thousands with either decimal mark: special spaces and apostrophes.
const GROUP_MARKS: [char; 5] = ['\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'];

/// The character before a number's fraction. The other of the two then separates thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// How much of a number a `float64` keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kept {
    All,
    /// The last decimals are rounded, as those of any measurement are.
    WholePart,
    /// Digits before the decimal mark are rounded, which would spoil an id.
    LeadingDigits,
    /// It is out of range.
    Nothing,
}

/// The parts of a number's spelling.
#[derive(Debug, Clone)]
pub(crate) struct Number<'a> {
    is_negative: bool,
    has_plus: bool,
    /// It has a point or a comma, so its value depends on which is the decimal mark.
    pub(crate) has_marks: bool,
    /// The digits before the decimal mark, without the marks between thousands.
    whole: Cow<'a, str>,
    /// The digits after the decimal mark.
    pub(crate) fraction: &'a str,
    /// What follows the `e`.
    pub(crate) exponent: &'a str,
}

impl<'a> Number<'a> {
    pub(crate) fn parse(text: &'a str, decimal: DecimalMark) -> Option<Self> {
        let (mark, group_mark) = match decimal {
            DecimalMark::Point => ('.', ','),
            DecimalMark::Comma => (',', '.'),
        };
        let negated = text.strip_prefix(['-', '\u{2212}']);
        let affirmed = text.strip_prefix('+');
        let (lead, mut rest) = split_digits(negated.or(affirmed).unwrap_or(text));
        let mut whole = Cow::Borrowed(lead);
        let separator = rest.chars().next().filter(|&next| {
            // Digits grouped by plain spaces are more often a telephone number, so a space counts
            // only if a decimal mark follows.
            next == group_mark || GROUP_MARKS.contains(&next) || next == ' ' && rest.contains(mark)
        });
        while let Some(after) = separator.and_then(|separator| rest.strip_prefix(separator)) {
            let (group, after) = split_digits(after);
            if group.len() != 3 || !(1..=3).contains(&lead.len()) || lead.starts_with('0') {
                return None;
            }
            whole.to_mut().push_str(group);
            rest = after;
        }
        let mut fraction = "";
        if rest == "." && mark == '.' {
            rest = "";
        } else if let Some(after) = rest.strip_prefix(mark) {
            (fraction, rest) =
                Some(split_digits(after)).filter(|(digits, _)| !digits.is_empty())?;
        }
        let exponent = match rest.strip_prefix(['e', 'E']) {
            Some(exponent) if exponent.parse::<i16>().is_ok() => exponent,
            _ if rest.is_empty() => "",
            _ => return None,
        };
        let (is_negative, has_plus) = (negated.is_some(), affirmed.is_some());
        let has_digits = !whole.is_empty() || !fraction.is_empty();
        let has_marks = !fraction.is_empty() || separator == Some(group_mark);
        has_digits.then_some(Self { is_negative, has_plus, has_marks, whole, fraction, exponent })
    }

    /// Whether it has neither a fraction nor an exponent.
    pub(crate) fn is_integer(&self) -> bool {
        self.fraction.is_empty() && self.exponent.is_empty()
    }

    /// Whether this looks like an identifier, whose spelling a number would not keep: `0042`,
    /// `+49`, `-0` or `5885E9`.
    pub(crate) fn is_code(&self) -> bool {
        let is_padded = self.whole.len() > 1 && self.whole.starts_with('0');
        let could_be_hex =
            self.fraction.is_empty() && self.exponent.starts_with(|c: char| c.is_ascii_digit());
        let is_minus_zero = self.is_negative && self.is_integer() && self.whole == "0";
        self.has_plus || is_padded || could_be_hex || is_minus_zero
    }

    /// Whether an integer is in range.
    pub(crate) fn fits_i64(&self) -> bool {
        self.whole.len() <= SAFE_DIGITS || self.to_integer::<i64>().is_some()
    }

    /// The value, if it is whole and in range, however it is spelled.
    pub(crate) fn to_integer<T: TryFrom<i128>>(&self) -> Option<T> {
        let magnitude = if self.is_integer() {
            self.whole.parse::<u64>().ok()?
        } else {
            match self.significant() {
                (digits, _) if digits.is_empty() => 0,
                (digits, scale) => {
                    let scale = 10_u64.checked_pow(scale.try_into().ok()?)?;
                    digits.parse::<u64>().ok()?.checked_mul(scale)?
                }
            }
        };
        let magnitude = i128::from(magnitude);
        T::try_from(if self.is_negative { -magnitude } else { magnitude }).ok()
    }

    /// Returns the number in a form that `str::parse` takes for a float.
    pub(crate) fn plain(&self) -> String {
        let sign = if self.is_negative { "-" } else { "" };
        let exponent = if self.exponent.is_empty() { "0" } else { self.exponent };
        [sign, "0", &self.whole, ".", self.fraction, "e", exponent].concat()
    }

    /// The value to about 15 digits, leaving out any exponent. It is quicker than parsing, and is
    /// meaningless if the whole part overflows an `i64`.
    pub(crate) fn rough_value(&self) -> f64 {
        let push = |sum: i64, digit: u8| sum.wrapping_mul(10).wrapping_add((digit - b'0').into());
        let decimals = self.fraction.bytes().take(SAFE_DIGITS);
        let (fraction, scale) =
            decimals.fold((0, 1_i64), |(sum, scale), it| (push(sum, it), scale * 10));
        let magnitude = self.whole.bytes().fold(0, push) as f64 + fraction as f64 / scale as f64;
        if self.is_negative { -magnitude } else { magnitude }
    }

    /// The two parts of `4.10`, if this is spelled as a version number can be. `4` is `4.0`.
    pub(crate) fn as_version(&self) -> Option<(u16, u16)> {
        let is_plain = !self.is_negative && self.exponent.is_empty();
        let is_padded = self.fraction.len() > 1 && self.fraction.starts_with('0');
        let (Cow::Borrowed(major), minor) = (&self.whole, self.fraction) else { return None };
        (is_plain && !is_padded && major.len() <= 4 && minor.len() <= 3).then_some(())?;
        Some((major.parse().ok()?, minor.parse().unwrap_or(0)))
    }

    /// Says how much of this number the nearest `float64` keeps.
    #[inline]
    pub(crate) fn as_float(&self) -> Kept {
        if self.is_short() { Kept::All } else { self.as_long_float() }
    }

    fn is_short(&self) -> bool {
        self.exponent.is_empty() && self.whole.len() + self.fraction.len() <= SAFE_DIGITS
    }

    fn as_long_float(&self) -> Kept {
        if self.survives_as_float() {
            return Kept::All;
        }
        let whole = Self { fraction: "", ..self.clone() };
        match self.plain().parse::<f64>() {
            Ok(value) if !value.is_finite() || value == 0.0 => Kept::Nothing,
            _ if self.exponent.is_empty() && !whole.survives_as_float() => Kept::LeadingDigits,
            _ => Kept::WholePart,
        }
    }

    /// Whether the nearest `float64` prints as this same number.
    fn survives_as_float(&self) -> bool {
        if self.is_short() {
            return true;
        }
        let Ok(value) = self.plain().parse::<f64>() else { return false };
        let printed = format!("{value:e}");
        Number::parse(&printed, DecimalMark::Point)
            .is_some_and(|back| back.significant() == self.significant())
    }

    /// The digits without zeros at either end, and the power of ten that they are multiplied by.
    fn significant(&self) -> (String, i64) {
        let all = [&self.whole, self.fraction].concat();
        let digits = all.trim_end_matches('0');
        let exponent: i64 = self.exponent.parse().unwrap_or(0);
        let scale = exponent + self.whole.len() as i64 - digits.len() as i64;
        (digits.trim_start_matches('0').to_owned(), if digits.is_empty() { 0 } else { scale })
    }
}

/// Whether `text` is one of the names that programs print for an infinity.
pub(crate) fn is_infinity(text: &str) -> bool {
    matches!(text.strip_prefix('-').unwrap_or(text), "inf" | "Inf" | "Infinity")
}

/// The digits that `text` starts with, and the rest.
pub(crate) fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}
