//! CSV and TSV by RFC 4180, with LF as the line end.

use std::borrow::Cow;
use std::io::{self, Write};

use kistdb::table::{Cell, Column};

use super::RowWriter;
use crate::cells::Speller;
use crate::read::{DELIMITERS, is_plain_name};
use crate::text::escape;

/// What makes a spreadsheet run a cell, with the full-width forms that some convert.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

#[derive(Debug, Clone, Copy)]
pub(crate) struct CsvStyle {
    pub(crate) delimiter: u8,
    pub(crate) for_spreadsheet: bool,
    pub(crate) for_terminal: bool,
}

#[derive(Debug)]
pub(crate) struct CsvWriter<W> {
    fields: Fields<W>,
    speller: Speller,
    /// The columns whose name and cells all get quotes, which tells an import that they are text.
    marked: Vec<bool>,
}

#[derive(Debug)]
struct Fields<W> {
    out: W,
    style: CsvStyle,
    /// The bytes that a cell cannot hold without quotes.
    special: [bool; 256],
}

impl<W: Write> CsvWriter<W> {
    /// Writes the header. `marked` has an entry for each column.
    pub(crate) fn new(
        out: W,
        style: CsvStyle,
        columns: &[&Column],
        marked: Vec<bool>,
    ) -> io::Result<Self> {
        // With one column, or in another locale's spreadsheet, any delimiter may be the one used.
        let others: &[u8] =
            if columns.len() == 1 || style.for_spreadsheet { &DELIMITERS } else { &[] };
        let mut special = [false; 256];
        for &byte in [style.delimiter, b'"', b'\r', b'\n'].iter().chain(others) {
            special[usize::from(byte)] = true;
        }
        let mut fields = Fields { out, style, special };
        for (position, Column { name, .. }) in columns.iter().enumerate() {
            fields.write(
                position,
                &fields.harmless(name),
                marked[position] || !is_plain_name(name),
            )?;
        }
        fields.out.write_all(b"\n")?;
        Ok(Self { fields, speller: Speller::new(columns), marked })
    }
}

impl<W: Write> Fields<W> {
    fn harmless<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let runs = self.style.for_spreadsheet
            && (text.trim_start().starts_with(FORMULA_STARTS) || text.starts_with(['\t', '\r']));
        let text = if self.style.for_terminal { escape(text) } else { Cow::Borrowed(text) };
        if runs { Cow::Owned(format!("'{text}")) } else { text }
    }

    fn write(&mut self, column: usize, text: &str, insist: bool) -> io::Result<()> {
        if column > 0 {
            self.out.write_all(&[self.style.delimiter])?;
        }
        if insist || text.bytes().any(|byte| self.special[usize::from(byte)]) {
            write!(self.out, "\"{}\"", text.replace('"', "\"\""))
        } else {
            self.out.write_all(text.as_bytes())
        }
    }
}

impl<W: Write> RowWriter for CsvWriter<W> {
    fn row(&mut self, cells: &[Cell<'_>]) -> io::Result<()> {
        // Readers pass over a row that shows nothing, so a row of nulls gets one pair of quotes.
        let is_void = cells.iter().all(|cell| matches!(cell, Cell::Null));
        let witness = self.marked.iter().position(|marked| !marked).filter(|_| is_void);
        for (column, cell) in cells.iter().enumerate() {
            if let Cell::Text(text) = cell {
                let text = self.fields.harmless(text);
                self.fields.write(
                    column,
                    &text,
                    self.marked[column] || text.trim_start().is_empty(),
                )?;
            } else {
                self.fields.write(
                    column,
                    self.speller.text(column, cell),
                    witness == Some(column),
                )?;
            }
        }
        self.fields.out.write_all(b"\n")
    }

    fn finish(&mut self) -> io::Result<()> {
        self.fields.out.flush()
    }
}
