//! Prints rows to standard output one at a time: in aligned columns, as CSV, or as JSON Lines.

use std::io::BufWriter;

use anyhow::Result;
use kist_tabular::{ExportOptions, Format, RowWriter};
use kistdb::table::{Cell, Column};

use crate::grid::GridWriter;
use crate::terminal::{self, Stdout};

#[derive(Debug)]
pub(crate) enum RowPrinter<'a> {
    Grid(GridWriter<'a, BufWriter<Stdout>>),
    Export(Box<RowWriter<BufWriter<Stdout>>>),
}

impl<'a> RowPrinter<'a> {
    /// Prints in `format`, or without one in aligned columns. Control characters are escaped in
    /// aligned columns, and in every format on a terminal.
    pub(crate) fn new(columns: &'a [&'a Column], format: Option<Format>) -> Result<Self> {
        let Some(format) = format else {
            return Ok(Self::Grid(GridWriter::new(terminal::stdout(), columns)));
        };
        let options = ExportOptions::new(format).escape_controls(terminal::stdout_is_terminal());
        Ok(Self::Export(Box::new(options.writer(columns.iter().copied(), terminal::stdout())?)))
    }

    pub(crate) fn print(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        match self {
            Self::Grid(grid) => Ok(grid.write_row(cells)?),
            Self::Export(writer) => Ok(writer.write_row(cells)?),
        }
    }

    /// Prints the rows that are still held back.
    pub(crate) fn finish(self) -> Result<()> {
        match self {
            Self::Grid(mut grid) => Ok(grid.flush()?),
            Self::Export(writer) => Ok(writer.finish().map(drop)?),
        }
    }
}
