//! Converts between cells and text. Whatever `write` produces, `parse` reads back as the same cell.

mod amount;
mod json;
mod moment;
mod number;
mod parse;
mod write;

pub(crate) use amount::strip_symbols;
pub(crate) use json::{is_json, without_layout};
pub use moment::DateOrder;
pub(crate) use moment::{Doubt, Moment};
pub use number::DecimalMark;
pub(crate) use number::{Kept, Number, is_infinity, split_digits};
pub use parse::parse_cell;
pub(crate) use parse::{Parser, hex_digits, invalid_cell, truth};
pub(crate) use write::Speller;
pub use write::format_cell;

/// What programs and people write for a missing value, in any letter case.
const MISSING: [&str; 18] = [
    "NA", "N/A", "#N/A", "#NA", "<NA>", "n.a.", "NaN", "NaT", "NULL", "None", "\\N", "-", "--",
    "\u{2013}", "\u{2014}", "?", ".", "..",
];
const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];

/// Whether `text` stands for a missing value where the other cells are numbers or dates.
pub(crate) fn is_missing(text: &str) -> bool {
    text.len() <= 4
        && !text.ends_with(|last: char| last.is_ascii_digit())
        && MISSING.iter().any(|marker| marker.eq_ignore_ascii_case(text))
}

/// Whether `text` is a number, a date or a boolean, with any decimal mark or date order.
pub(crate) fn looks_like_value(text: &str) -> bool {
    let is_moment = |order| Moment::parse(text, order).is_some_and(|found| found.doubt.is_none());
    MARKS.iter().any(|&mark| Number::parse(text, mark).is_some())
        || [DateOrder::Dmy, DateOrder::Mdy].into_iter().any(is_moment)
        || truth(text).is_some()
}

/// Whether at least half of `texts` are numbers or amounts, leaving out those that are blank or
/// stand for a missing value. Text sorts byte by byte, which is seldom what is meant for them.
///
/// ```
/// assert!(kist_tabular::look_like_numbers(["12", "NA", "$1,200.50", "unknown"]));
/// assert!(!kist_tabular::look_like_numbers(["Oslo", "7", "Bergen"]));
/// ```
pub fn look_like_numbers(texts: impl IntoIterator<Item: AsRef<str>>) -> bool {
    let (mut numbers, mut others) = (0_u64, 0);
    for text in texts {
        let text = text.as_ref().trim();
        let bare = strip_symbols(text);
        if MARKS.iter().any(|&mark| Number::parse(bare.as_deref().unwrap_or(text), mark).is_some())
        {
            numbers += 1;
        } else if !text.is_empty() && !is_missing(text) {
            others += 1;
        }
    }
    numbers >= others.max(1)
}
