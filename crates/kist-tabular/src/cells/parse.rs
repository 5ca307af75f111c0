//! Parses text into a cell of a known type.

use std::borrow::Cow;
use std::str::FromStr;

use kistdb::table::{Cell, ColumnType, Date, Timestamp, TimestampNs};

use super::{DateOrder, DecimalMark, Doubt, Moment, Number, is_infinity, is_json, strip_symbols};
use crate::error::{Error, ErrorKind, Result};
use crate::text::quote;

/// Parses one value that a person has typed, in the spellings that an import takes for a column of
/// `column_type`. The decimal mark is a point. The result is never a null.
///
/// # Errors
/// [`InvalidCell`](ErrorKind::InvalidCell) if `text` is not a value of the type, and
/// [`Ambiguous`](ErrorKind::Ambiguous) for a date such as `01/02/2024`.
///
/// ```
/// use kistdb::table::{Cell, ColumnType};
///
/// assert_eq!(kist_tabular::parse_cell("1,234", ColumnType::Int64)?, Cell::Int64(1234));
/// # Ok::<(), kist_tabular::Error>(())
/// ```
pub fn parse_cell(text: &str, column_type: ColumnType) -> Result<Cell<'_>> {
    let read = |order| Parser { order, ..Parser::new(column_type) }.parse(text);
    let is_inexact = |order| match Moment::parse(text.trim(), order).and_then(|moment| moment.doubt)
    {
        Some(Doubt::NoDay | Doubt::FinerThanNanos) => true,
        Some(Doubt::FinerThanMicros) => column_type != ColumnType::TimestampNs,
        Some(Doubt::ZoneName | Doubt::Version) | None => false,
    };
    let is_moment =
        matches!(column_type, ColumnType::Date | ColumnType::Timestamp | ColumnType::TimestampNs);
    let read = |order| read(order).filter(|_| !(is_moment && is_inexact(order)));
    match (read(DateOrder::Dmy), read(DateOrder::Mdy)) {
        (Some(one), Some(other)) if one != other => {
            let message = "day and month could be either way round; write YYYY-MM-DD";
            Err(Error::new(ErrorKind::Ambiguous, message))
        }
        (Some(cell), _) | (_, Some(cell)) => Ok(cell),
        (None, None) => Err(invalid_cell(text, column_type)),
    }
}

pub(crate) fn invalid_cell(text: &str, column_type: ColumnType) -> Error {
    Error::new(ErrorKind::InvalidCell, format_args!("{} is not a valid {column_type}", quote(text)))
}

/// How the cells of one column are read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Parser {
    pub(crate) column_type: ColumnType,
    pub(crate) decimal: DecimalMark,
    pub(crate) order: DateOrder,
}

impl Parser {
    pub(crate) fn new(column_type: ColumnType) -> Self {
        Self { column_type, decimal: DecimalMark::Point, order: DateOrder::Dmy }
    }

    /// Returns `None` if `text` is not a value of the type. Only text, bytes and JSON keep the
    /// spaces around them.
    pub(crate) fn parse(self, text: &str) -> Option<Cell<'_>> {
        let moment = || Moment::parse(text.trim(), self.order);
        Some(match self.column_type {
            ColumnType::Text => Cell::Text(Cow::Borrowed(text)),
            ColumnType::Bytes => Cell::Bytes(bytes(text)),
            ColumnType::Bool => Cell::Bool(truth(text.trim()).or_else(|| answer(text.trim()))?),
            ColumnType::Int8 => Cell::Int8(self.integer(text)?),
            ColumnType::Int16 => Cell::Int16(self.integer(text)?),
            ColumnType::Int32 => Cell::Int32(self.integer(text)?),
            ColumnType::Int64 => Cell::Int64(self.integer(text)?),
            ColumnType::UInt64 => Cell::UInt64(self.integer(text)?),
            ColumnType::Float32 => Cell::Float32(self.float(text)?),
            ColumnType::Float64 => Cell::Float64(self.float(text)?),
            ColumnType::Date => Cell::Date(Date::from_days(moment()?.to_date()?)),
            ColumnType::Timestamp => {
                Cell::Timestamp(Timestamp::from_micros(moment()?.to_timestamp()?))
            }
            ColumnType::TimestampNs => {
                Cell::TimestampNs(TimestampNs::from_nanos(moment()?.nanos())?)
            }
            ColumnType::Uuid => Cell::Uuid(uuid(text.trim())?),
            ColumnType::Json if is_json(text) => Cell::Json(Cow::Borrowed(text)),
            _ => return None,
        })
    }

    fn number<T>(self, text: &str, value: impl Fn(Number<'_>) -> Option<T>) -> Option<T> {
        match Number::parse(text, self.decimal) {
            Some(number) => value(number),
            None => value(Number::parse(&strip_symbols(text)?, self.decimal)?),
        }
    }

    fn integer<T: FromStr + TryFrom<i128>>(self, text: &str) -> Option<T> {
        text.parse().ok().or_else(|| self.number(text.trim(), |number| number.to_integer()))
    }

    fn float<T: FromStr + Into<f64> + Copy>(self, text: &str) -> Option<T> {
        let text = text.trim();
        if is_infinity(text) {
            return text.parse().ok();
        }
        let direct = (self.decimal == DecimalMark::Point).then(|| text.parse().ok()).flatten();
        let value: T =
            direct.or_else(|| self.number(text, |number| number.plain().parse().ok()))?;
        value.into().is_finite().then_some(value)
    }
}

/// Parses `true` or `false`, in any letter case.
pub(crate) fn truth(text: &str) -> Option<bool> {
    let is_true = text.eq_ignore_ascii_case("true");
    (is_true || text.eq_ignore_ascii_case("false")).then_some(is_true)
}

/// Parses the other words for booleans. They are accepted only in a column that is known to be
/// boolean, and never make inference choose that type.
fn answer(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "1" | "t" | "y" | "yes" | "on" => Some(true),
        "0" | "f" | "n" | "no" | "off" => Some(false),
        _ => None,
    }
}

/// Parses 32 hexadecimal digits, with or without the usual hyphens, and in braces as Windows writes
/// them.
fn uuid(text: &str) -> Option<[u8; 16]> {
    let text = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
    let lengths = || text.split('-').map(str::len);
    (lengths().eq([8, 4, 4, 4, 12]) || lengths().eq([32])).then_some(())?;
    let push = |value: u128, digit: char| Some(value << 4 | u128::from(digit.to_digit(16)?));
    text.chars().filter(|&digit| digit != '-').try_fold(0, push).map(u128::to_be_bytes)
}

/// Returns the hexadecimal digits of `text`, if it is bytes written as `\x00ff`.
pub(crate) fn hex_digits(text: &str) -> Option<&str> {
    text.strip_prefix("\\x").filter(|digits| {
        digits.len() % 2 == 0
            && digits.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
    })
}

fn bytes(text: &str) -> Cow<'_, [u8]> {
    let Some(digits) = hex_digits(text) else { return Cow::Borrowed(text.as_bytes()) };
    let pairs = (0..digits.len()).step_by(2).map(|at| &digits[at..at + 2]);
    pairs.filter_map(|pair| u8::from_str_radix(pair, 16).ok()).collect()
}
