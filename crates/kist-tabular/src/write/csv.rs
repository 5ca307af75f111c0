//! Writes CSV and TSV by RFC 4180, with LF as the line end.

use std::borrow::Cow;
use std::io::{self, Write};

use kistdb::table::{Cell, Column};

use super::Style;
use crate::cells::Speller;
use crate::format::Format;
use crate::read::{DELIMITERS, is_plain_name};
use crate::text::escape;

/// The first characters that make a spreadsheet run a cell as a formula, with the full-width forms
/// that some spreadsheets convert to them.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

#[derive(Debug)]
pub(super) struct CsvWriter {
    fields: Fields,
    speller: Speller,
    /// The columns whose name and cells all get quotes, which tells an import that they are text.
    marked: Vec<bool>,
}

#[derive(Debug)]
struct Fields {
    style: Style,
    delimiter: u8,
    /// The bytes that a cell cannot hold without quotes.
    special: [bool; 256],
}

impl CsvWriter {
    /// Writes the header. `marked` has an entry for each column.
    pub(super) fn new(
        out: &mut impl Write,
        style: Style,
        columns: &[&Column],
        marked: Vec<bool>,
    ) -> io::Result<Self> {
        let delimiter = if style.format == Format::Tsv { b'\t' } else { b',' };
        // A reader has to guess the delimiter of a file with one column, and a spreadsheet uses
        // that of its locale. In both cases, cells that hold any of the usual delimiters are
        // quoted.
        let others: &[u8] =
            if columns.len() == 1 || style.escape_formulas { &DELIMITERS } else { &[] };
        let mut special = [false; 256];
        for &byte in [delimiter, b'"', b'\r', b'\n'].iter().chain(others) {
            special[usize::from(byte)] = true;
        }
        let fields = Fields { style, delimiter, special };
        for (position, Column { name, .. }) in columns.iter().enumerate() {
            fields.write(
                out,
                position,
                &fields.escaped(name),
                marked[position] || !is_plain_name(name),
            )?;
        }
        out.write_all(b"\n")?;
        Ok(Self { fields, speller: Speller::new(columns), marked })
    }

    pub(super) fn row(&mut self, out: &mut impl Write, cells: &[Cell<'_>]) -> io::Result<()> {
        // An import skips blank rows, so a row of nulls gets `""` in one cell. That cell is in an
        // unmarked column, where `""` is still a null.
        let is_all_null = cells.iter().all(|cell| matches!(cell, Cell::Null));
        let quoted_null = self.marked.iter().position(|marked| !marked).filter(|_| is_all_null);
        for (column, cell) in cells.iter().enumerate() {
            if let Cell::Text(text) | Cell::Json(text) = cell {
                // An import could take a space before JSON for part of the delimiter.
                let is_padded = matches!(cell, Cell::Json(_)) && text.starts_with(' ');
                let text = self.fields.escaped(text);
                self.fields.write(
                    out,
                    column,
                    &text,
                    self.marked[column] || is_padded || text.trim_start().is_empty(),
                )?;
            } else {
                self.fields.write(
                    out,
                    column,
                    self.speller.text(column, cell),
                    quoted_null == Some(column),
                )?;
            }
        }
        out.write_all(b"\n")
    }
}

impl Fields {
    fn escaped<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let is_formula = self.style.escape_formulas
            && (text.trim_start().starts_with(FORMULA_STARTS) || text.starts_with(['\t', '\r']));
        let text = if self.style.escape_controls { escape(text) } else { Cow::Borrowed(text) };
        if is_formula { Cow::Owned(format!("'{text}")) } else { text }
    }

    fn write(
        &self,
        out: &mut impl Write,
        column: usize,
        text: &str,
        force_quotes: bool,
    ) -> io::Result<()> {
        if column > 0 {
            out.write_all(&[self.delimiter])?;
        }
        if force_quotes || text.bytes().any(|byte| self.special[usize::from(byte)]) {
            write!(out, "\"{}\"", text.replace('"', "\"\""))
        } else {
            out.write_all(text.as_bytes())
        }
    }
}
