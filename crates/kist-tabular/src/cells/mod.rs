//! Converts between cells and text. Whatever `write` produces, `parse` reads back as the same cell.

mod moment;
mod number;
mod parse;
mod write;

pub use moment::DateOrder;
pub(crate) use moment::Moment;
pub use number::DecimalMark;
pub(crate) use number::{Number, is_infinity, strip_symbols};
pub use parse::parse_cell;
pub(crate) use parse::{Parser, hex_digits, invalid_cell, truth};
pub(crate) use write::Speller;
pub use write::format_cell;

/// Whether `text` is a number, a date or a boolean, with any decimal mark or date order.
pub(crate) fn looks_like_value(text: &str) -> bool {
    [DecimalMark::Point, DecimalMark::Comma].iter().any(|&mark| Number::parse(text, mark).is_some())
        || [DateOrder::Dmy, DateOrder::Mdy]
            .iter()
            .any(|&order| Moment::parse(text, order).is_some())
        || truth(text).is_some()
}
