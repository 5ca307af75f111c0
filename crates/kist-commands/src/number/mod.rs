//! Numbers as Redis reads and writes them, which is as C's library does.

mod double;
mod extended;
mod literal;

pub(crate) use double::{format_double, parse_double, parse_double_loosely, parse_weight};
pub(crate) use extended::Extended;

/// An integer as Redis reads one: only in its shortest decimal form, so not `+1`, `01` or `-0`.
#[inline]
pub fn parse_integer(word: &[u8]) -> Option<i64> {
    match word {
        b"0" => Some(0),
        [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] if word.len() <= 20 => {
            str::from_utf8(word).ok()?.parse().ok()
        }
        _ => None,
    }
}
