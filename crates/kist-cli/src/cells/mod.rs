//! Cells as text, both ways. What `write` gives, `parse` takes back to the same cell.

mod moment;
mod number;
mod parse;
mod write;

pub(crate) use moment::{DateOrder, Moment};
pub(crate) use number::{Decimal, Number, is_infinity, undress};
pub(crate) use parse::{Parser, hex_digits, truth};
pub(crate) use write::Speller;

/// Whether `text` is a number, a date or a truth value under any convention.
pub(crate) fn looks_like_value(text: &str) -> bool {
    [Decimal::Point, Decimal::Comma].iter().any(|&mark| Number::parse(text, mark).is_some())
        || [DateOrder::Dmy, DateOrder::Mdy]
            .iter()
            .any(|&order| Moment::parse(text, order).is_some())
        || truth(text).is_some()
}
