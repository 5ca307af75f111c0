//! Writes rows as CSV, TSV or JSON Lines, one at a time.

mod csv;
mod json;
mod marks;

use std::io::{BufWriter, Write};

use kistdb::table::{Cell, Column};

use self::csv::CsvWriter;
use self::json::JsonWriter;
pub(crate) use self::marks::Lookalikes;
use crate::error::{Error, ErrorKind, Result};
use crate::format::Format;

/// The settings of [`ExportOptions`](crate::ExportOptions) that affect the bytes written.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Style {
    pub(crate) format: Format,
    pub(crate) escape_formulas: bool,
    pub(crate) escape_controls: bool,
}

impl Style {
    /// Whether text is escaped, which means that the output is not meant to be imported again.
    pub(crate) fn escapes_text(self) -> bool {
        self.escape_controls || self.escape_formulas && self.format != Format::JsonLines
    }
}

/// Writes rows one at a time. See [`ExportOptions::writer`](crate::ExportOptions::writer).
///
/// Output is buffered. Dropping the writer writes out the buffer but ignores any error, so call
/// [`finish`](Self::finish).
#[derive(Debug)]
pub struct RowWriter<W: Write> {
    out: BufWriter<W>,
    syntax: Syntax,
    width: usize,
}

#[derive(Debug)]
enum Syntax {
    Csv(Box<CsvWriter>),
    Json(JsonWriter),
}

impl<W: Write> RowWriter<W> {
    /// `marked` says for each column whether CSV marks it as text; see [`Lookalikes`].
    pub(crate) fn new(
        out: W,
        style: Style,
        columns: &[&Column],
        marked: Vec<bool>,
    ) -> Result<Self> {
        if columns.is_empty() {
            return Err(Error::new(ErrorKind::InvalidInput, "there are no columns to write"));
        }
        let mut out = BufWriter::new(out);
        let syntax = match style.format {
            Format::Csv | Format::Tsv => {
                Syntax::Csv(Box::new(CsvWriter::new(&mut out, style, columns, marked)?))
            }
            Format::JsonLines => Syntax::Json(JsonWriter::new(columns, style.escape_controls)?),
        };
        Ok(Self { out, syntax, width: columns.len() })
    }

    /// Writes one row. Unless it has one cell for each column, nothing is written and the error is
    /// [`InvalidInput`](ErrorKind::InvalidInput). JSON Lines likewise refuses a [`Cell::Json`] that
    /// is not valid JSON, with [`InvalidCell`](ErrorKind::InvalidCell).
    pub fn write_row(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        if cells.len() != self.width {
            let message =
                format!("the row's length is {}, and must be {}", cells.len(), self.width);
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        match &mut self.syntax {
            Syntax::Csv(writer) => writer.row(&mut self.out, cells)?,
            Syntax::Json(writer) => writer.row(&mut self.out, cells)?,
        }
        Ok(())
    }

    /// Flushes all output, and returns the underlying writer.
    pub fn finish(mut self) -> Result<W> {
        self.out.flush()?;
        Ok(self.out.into_parts().0)
    }
}
