//! Exporting a table, or any rows, as CSV, TSV or JSON Lines.

use std::io::Write;

use kistdb::Source;
use kistdb::table::{Cell, Column, ColumnType, TableHandle};

use crate::error::Result;
use crate::event::{Event, Listener, Reporter, Stage};
use crate::format::Format;
use crate::warning::Warning;
use crate::write::{Lookalikes, RowWriter, Style};

/// Progress is reported each time this many rows have been read.
const ROWS_PER_EVENT: u64 = 1024;

/// How to write rows.
///
/// Numbers get a decimal point and no separators, dates are ISO 8601, timestamps are in UTC, and
/// bytes are `\x` and hexadecimal digits. A JSON cell is its text in CSV and TSV, and a nested value
/// in JSON Lines. Lines end in LF.
#[derive(Clone, Debug)]
#[must_use]
pub struct ExportOptions {
    style: Style,
    listener: Listener,
}

/// The outcome of [`ExportOptions::export`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExportReport {
    /// The number of rows that were written.
    pub rows: u64,
    /// The warnings about columns that will not import back as they are.
    pub warnings: Vec<Warning>,
}

impl ExportOptions {
    /// Options that write `format`, with all text unchanged.
    pub fn new(format: Format) -> Self {
        let style = Style { format, escape_formulas: false, escape_controls: false };
        Self { style, listener: Listener::default() }
    }

    /// Sets whether CSV and TSV get a `'` before text that a spreadsheet would run as a formula,
    /// which prevents CSV injection. An import does not remove the `'`. JSON is not affected.
    pub fn escape_formulas(mut self, escape: bool) -> Self {
        self.style.escape_formulas = escape;
        self
    }

    /// Sets whether control characters are written as escapes, as by
    /// [`text::escape`](crate::text::escape), for output that is displayed and not imported.
    pub fn escape_controls(mut self, escape: bool) -> Self {
        self.style.escape_controls = escape;
        self
    }

    /// Sets a callback for the progress and the warnings of [`export`](Self::export).
    pub fn on_event(mut self, callback: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        self.listener = Listener::new(callback);
        self
    }

    /// Writes all rows of `table` in the order in which they were inserted, and flushes `out`.
    ///
    /// Unless text is escaped, a table with text or JSON columns is read twice. The first pass
    /// finds the columns that an import would take for another type. CSV quotes their names and all
    /// their cells, which makes an import keep them as text. Where that is not possible, as in a
    /// table of one column, the report has a warning.
    pub fn export(
        &self,
        table: &TableHandle<impl Source>,
        out: impl Write,
    ) -> Result<ExportReport> {
        let mut reporter = Reporter::new(self.listener.clone());
        let schema = table.schema()?;
        let columns: Vec<_> = schema.columns().iter().collect();
        let mut lookalikes = Lookalikes::new(columns.len(), self.style.format);
        let has_text = columns
            .iter()
            .any(|column| matches!(column.column_type, ColumnType::Text | ColumnType::Json));
        if has_text && !self.style.escapes_text() {
            each_row(table, &reporter, Stage::Inspecting, |cells| {
                lookalikes.observe(cells);
                Ok(())
            })?;
        }
        let marked = lookalikes.marks(&columns, &mut reporter);
        let mut writer = RowWriter::new(out, self.style, &columns, marked)?;
        let rows = each_row(table, &reporter, Stage::Writing, |cells| writer.write_row(cells))?;
        writer.finish()?;
        Ok(ExportReport { rows, warnings: reporter.into_warnings() })
    }

    /// Starts writing rows that have `columns`, such as those of a query. CSV and TSV get a header.
    ///
    /// The writer sees each row only once, so unlike [`export`](Self::export) it does not protect
    /// text columns that look like another type. With no columns it fails with
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput).
    ///
    /// ```
    /// use kist_tabular::{ExportOptions, Format};
    /// use kistdb::table::{Cell, Column, ColumnType};
    ///
    /// let columns = [Column::new("peak", ColumnType::Text), Column::new("m", ColumnType::Int64)];
    /// let mut writer = ExportOptions::new(Format::Csv).writer(&columns, Vec::new())?;
    /// writer.write_row(&["Dom, Valais".into(), Cell::Int64(4546)])?;
    /// assert_eq!(writer.finish()?, b"peak,m\n\"Dom, Valais\",4546\n");
    /// # Ok::<(), kist_tabular::Error>(())
    /// ```
    pub fn writer<'c, W: Write>(
        &self,
        columns: impl IntoIterator<Item = &'c Column>,
        out: W,
    ) -> Result<RowWriter<W>> {
        let columns: Vec<_> = columns.into_iter().collect();
        RowWriter::new(out, self.style, &columns, vec![false; columns.len()])
    }
}

/// Visits every row as one stage, and returns the number of rows.
fn each_row(
    table: &TableHandle<impl Source>,
    reporter: &Reporter,
    stage: Stage,
    mut visit: impl FnMut(&[Cell<'_>]) -> Result<()>,
) -> Result<u64> {
    let mut progress = reporter.start(stage, Some(table.len()?));
    let mut rows = 0;
    for row in table.iter()? {
        visit(row?.cells())?;
        rows += 1;
        if rows % ROWS_PER_EVENT == 0 {
            progress.advance(ROWS_PER_EVENT);
        }
    }
    progress.advance(rows % ROWS_PER_EVENT);
    Ok(rows)
}
