//! Rows as CSV, JSON Lines or a grid for people, streamed.

mod csv;
mod grid;
mod json;
mod marks;

use std::io;

use kistdb::table::Cell;

pub(crate) use self::csv::{CsvStyle, CsvWriter};
pub(crate) use self::grid::{Grid, GridWriter};
pub(crate) use self::json::JsonWriter;
pub(crate) use self::marks::Lookalikes;

pub(crate) trait RowWriter {
    fn row(&mut self, cells: &[Cell<'_>]) -> io::Result<()>;

    /// Writes what is held back, and flushes.
    fn finish(&mut self) -> io::Result<()>;
}
