//! Prints rows in aligned columns, for people to read.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use kist_tabular::format_cell;
use kistdb::table::{Cell, Column, ColumnType};
use unicode_width::UnicodeWidthStr;

use crate::text::escape;

/// The widest that a column gets. A longer cell is shown whole, and misaligns only its own row.
const MAX_WIDTH: usize = 60;
/// How much text is buffered to measure the widths of the columns before any of it is printed.
const MEASURED_BYTES: usize = 256 << 10;

/// The width and the alignment of one column.
#[derive(Debug, Clone, Copy, Default)]
struct Track {
    width: usize,
    is_numeric: bool,
}

/// Rows of text under headings.
#[derive(Debug)]
pub(crate) struct Grid {
    headings: Option<Vec<String>>,
    tracks: Vec<Track>,
    rows: Vec<Vec<String>>,
}

impl Grid {
    pub(crate) fn new(headings: &[&str]) -> Self {
        let mut grid = Self {
            headings: None,
            tracks: vec![Track::default(); headings.len()],
            rows: Vec::new(),
        };
        grid.push(headings);
        grid.headings = grid.rows.pop();
        grid
    }

    /// Aligns these columns to the right.
    pub(crate) fn numeric(mut self, columns: impl IntoIterator<Item = usize>) -> Self {
        for column in columns {
            self.tracks[column].is_numeric = true;
        }
        self
    }

    pub(crate) fn push(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        let row: Vec<_> =
            cells.into_iter().map(|cell| escape(cell.as_ref()).into_owned()).collect();
        for (track, cell) in self.tracks.iter_mut().zip(&row) {
            track.width = track.width.max(cell.width().min(MAX_WIDTH));
        }
        self.rows.push(row);
    }

    fn line(&self, out: &mut fmt::Formatter<'_>, cells: &[String]) -> fmt::Result {
        let mut line = String::new();
        for (track, cell) in self.tracks.iter().zip(cells) {
            let padding = track.width.saturating_sub(cell.width());
            let (before, after) = if track.is_numeric { (padding, 0) } else { (0, padding) };
            write!(line, "{:before$}{cell}{:after$}  ", "", "")?;
        }
        writeln!(out, "{}", line.trim_end())
    }
}

impl Display for Grid {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(headings) = &self.headings {
            self.line(out, headings)?;
            let rules: Vec<_> = self.tracks.iter().map(|track| "-".repeat(track.width)).collect();
            self.line(out, &rules)?;
        }
        self.rows.iter().try_for_each(|row| self.line(out, row))
    }
}

/// Writes a grid of any length in pieces. Columns may widen from one piece to the next.
#[derive(Debug)]
pub(crate) struct GridWriter<'a, W> {
    out: W,
    grid: Grid,
    columns: &'a [&'a Column],
    held_bytes: usize,
}

impl<'a, W: Write> GridWriter<'a, W> {
    pub(crate) fn new(out: W, columns: &'a [&'a Column]) -> Self {
        use ColumnType::{Float32, Float64, Int8, Int16, Int32, Int64, UInt64};
        let names: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
        let is_numeric = |&at: &usize| {
            matches!(
                columns[at].column_type,
                Int8 | Int16 | Int32 | Int64 | UInt64 | Float32 | Float64
            )
        };
        let grid = Grid::new(&names).numeric((0..columns.len()).filter(is_numeric));
        Self { out, grid, columns, held_bytes: 0 }
    }

    pub(crate) fn write_row(&mut self, cells: &[Cell<'_>]) -> io::Result<()> {
        self.grid.push(cells.iter().zip(self.columns).map(|(cell, column)| {
            let text = format_cell(cell, column);
            self.held_bytes += text.len() + 1;
            text
        }));
        if self.held_bytes > MEASURED_BYTES { self.flush() } else { Ok(()) }
    }

    /// Writes the rows that were held back for measuring.
    pub(crate) fn flush(&mut self) -> io::Result<()> {
        write!(self.out, "{}", self.grid)?;
        self.grid.headings = None;
        self.grid.rows.clear();
        self.held_bytes = 0;
        self.out.flush()
    }
}
