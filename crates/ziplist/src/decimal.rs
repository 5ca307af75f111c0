//! The rule that decides which strings are stored as integers.

/// The length of `i64::MIN` in decimal.
pub(crate) const MAX_DECIMAL_BYTES: usize = 20;

/// The integer whose canonical decimal form is exactly `bytes`, if there is one.
///
/// Printing the result gives `bytes` back, so storing the integer instead loses nothing.
///
/// ```
/// use ziplist::parse_decimal;
///
/// assert_eq!(parse_decimal(b"-42"), Some(-42));
/// for other in ["+1", "01", "-0", " 1", "1.0", "", "9223372036854775808"] {
///     assert_eq!(parse_decimal(other.as_bytes()), None);
/// }
/// ```
#[inline]
pub fn parse_decimal(bytes: &[u8]) -> Option<i64> {
    match bytes {
        b"0" => Some(0),
        [b'1'..=b'9', ..] => i64::try_from(magnitude(bytes)?).ok(),
        [b'-', b'1'..=b'9', ..] => 0_i64.checked_sub_unsigned(magnitude(&bytes[1..])?),
        _ => None,
    }
}

fn magnitude(digits: &[u8]) -> Option<u64> {
    // No `i64` has more than 19 digits, and 19 cannot overflow a `u64`.
    if digits.len() >= MAX_DECIMAL_BYTES {
        return None;
    }
    digits.iter().try_fold(0, |value, digit| {
        digit.is_ascii_digit().then(|| value * 10 + u64::from(digit - b'0'))
    })
}
