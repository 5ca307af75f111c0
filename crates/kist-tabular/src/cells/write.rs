//! Formats a cell as text, in the one canonical form of its type.

use std::fmt::{self, Debug, Display, Write};

use kistdb::table::{Cell, Column, TimestampNs};

/// Returns the text that an export writes for a cell of `column`, before any quoting or escaping.
/// A null is the empty string.
///
/// ```
/// use kistdb::table::{Cell, Column, ColumnType};
///
/// let price = Column::new("price", ColumnType::Float64).with_decimals(2);
/// assert_eq!(kist_tabular::format_cell(&Cell::Float64(19.9), &price), "19.90");
/// ```
pub fn format_cell(cell: &Cell<'_>, column: &Column) -> String {
    spell(&mut String::new(), cell, column.decimals).to_owned()
}

/// Formats the cells of a fixed list of columns, and reuses one buffer to do so.
#[derive(Debug)]
pub(crate) struct Speller {
    decimals: Vec<Option<u8>>,
    buffer: String,
}

impl Speller {
    pub(crate) fn new(columns: &[&Column]) -> Self {
        Self {
            decimals: columns.iter().map(|column| column.decimals).collect(),
            buffer: String::new(),
        }
    }

    /// The text of a cell of the column at `position`. A null has none.
    pub(crate) fn text<'a>(&'a mut self, position: usize, cell: &'a Cell<'_>) -> &'a str {
        spell(&mut self.buffer, cell, self.decimals[position])
    }
}

/// Returns the text of `cell`, which is built in `out` unless the cell holds it already.
fn spell<'a>(out: &'a mut String, cell: &'a Cell<'_>, decimals: Option<u8>) -> &'a str {
    out.clear();
    let written = match cell {
        Cell::Null => Ok(()),
        Cell::Text(text) | Cell::Json(text) => return text,
        Cell::Float32(value) => write_float(out, *value, decimals),
        Cell::Float64(value) => write_float(out, *value, decimals),
        Cell::Date(date) => write_moment(out, date),
        Cell::Timestamp(time) => write_moment(out, time),
        Cell::TimestampNs(time) => write_nanos(out, *time),
        Cell::Bytes(bytes) => {
            out.push_str("\\x");
            bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
        }
        // Booleans, integers and UUIDs display in their canonical form.
        plain => write!(out, "{plain}"),
    };
    written.expect("a string takes any text");
    out
}

/// Writes the fewest digits that parse back to the value, padded with zeros to `decimals`. Without
/// `decimals`, a whole number gets one decimal, so that an import does not take it for an integer.
fn write_float<T: Debug + Display + Into<f64> + Copy>(
    out: &mut String,
    value: T,
    decimals: Option<u8>,
) -> fmt::Result {
    let magnitude = value.into().abs();
    let is_ordinary = magnitude == 0.0 || (1e-18..1e18).contains(&magnitude);
    if let Some(decimals) = decimals.filter(|_| is_ordinary).map(usize::from) {
        write!(out, "{value}")?;
        let present = out.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        if present == 0 && decimals > 0 {
            out.push('.');
        }
        out.extend((present..decimals).map(|_| '0'));
        return Ok(());
    }
    write!(out, "{value:?}")?;
    // The exponent gets a sign, because an import would keep 1e21 as text: it could be a
    // hexadecimal identifier.
    if let Some(at) = out.find('e').filter(|&at| !out[at..].contains('-')) {
        out.insert(at + 1, '+');
    }
    Ok(())
}

/// Writes all nine decimals, so that the times of a column line up and sort as text.
fn write_nanos(out: &mut String, time: TimestampNs) -> fmt::Result {
    write_moment(out, time)?;
    out.truncate(out.find(['.', 'Z']).unwrap_or(out.len()));
    write!(out, ".{:09}Z", time.nanos().rem_euclid(1_000_000_000))
}

/// A year outside 0000 to 9999 gets ISO 8601's sign and six digits, so that it is read as a year.
fn write_moment(out: &mut String, moment: impl Display) -> fmt::Result {
    write!(out, "{moment}")?;
    let end = out[1..].find('-').map_or(0, |at| at + 1);
    if let Some(year) = out[..end].parse::<i64>().ok().filter(|year| !(0..=9999).contains(year)) {
        out.replace_range(..end, &format!("{year:+07}"));
    }
    Ok(())
}
