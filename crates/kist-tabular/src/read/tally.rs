//! How well the rows of a CSV file fit its header, and which lines did not become rows.

use super::delimited::Dialect;
use super::record::{Field, Form, Record};
use crate::advice::Advice;
use crate::warning::{Warning, WarningKind};

/// A number of lines, and the first of them.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Lines {
    pub(super) count: u64,
    first: u64,
}

impl Lines {
    pub(super) fn add(&mut self, line: u64, count: u64) {
        if self.count == 0 {
            self.first = line;
        }
        self.count += count;
    }

    pub(super) fn take_from(&mut self, other: &mut Self) {
        let Self { count, first } = std::mem::take(other);
        self.add(first, count);
    }

    /// Words them as "2 `noun`s, from line 7, are `fate`".
    fn warning(self, kind: WarningKind, noun: &str, fate: &str) -> Option<Warning> {
        let Self { count, first } = self;
        let message = match count {
            0 => return None,
            1 => format!("1 {noun} (line {first}) is {fate}"),
            _ => format!("{count} {noun}s (the first is line {first}) are {fate}"),
        };
        Some(Warning::new(kind, message).with_line(first))
    }
}

/// What one pass over the file has found.
#[derive(Debug, Default)]
pub(super) struct Tally {
    /// The pass reached the end of the file.
    pub(super) is_complete: bool,
    /// The number of rows with fewer cells than the header.
    pub(super) short: u64,
    /// Some short row has a quoted cell that holds the delimiter.
    pub(super) hides_cells: bool,
    /// The number of rows with `\"` in a cell that goes on after its closing quote.
    pub(super) torn: u64,
    /// The lines within quoted cells that could be rows.
    pub(super) merged: Lines,
    pub(super) comments: Lines,
    pub(super) empty: Lines,
    pub(super) last: Option<Record>,
}

impl Tally {
    /// Adds a row of a table of `width` columns.
    #[inline]
    pub(super) fn add(
        &mut self,
        row: &Record,
        may_span_lines: bool,
        dialect: Dialect,
        width: usize,
    ) {
        let quoted = || row.fields().filter(|field| field.form == Form::Quoted);
        if row.len() < width {
            self.short += 1;
            self.hides_cells |= quoted().any(|it| it.text.as_bytes().contains(&dialect.delimiter));
        }
        let is_escaped = |field: Field<'_>| field.form == Form::Bare && field.text.contains("\\\"");
        self.torn += u64::from(row.is_torn && row.fields().any(is_escaped));
        if may_span_lines {
            for cell in quoted().filter(|it| could_be_rows(it.text, dialect.delimiter, width)) {
                let breaks =
                    cell.text.matches(['\r', '\n']).count() - cell.text.matches("\r\n").count();
                self.merged.add(row.line + 1, breaks as u64);
            }
        }
    }

    /// The warnings of the lines that did not become rows. Merged lines get none if quotes are known
    /// to enclose cells.
    pub(super) fn warnings(&self, trusts_quotes: bool, guessed_comments: bool) -> Vec<Warning> {
        let fate = "read as part of a quoted cell, and not as a row";
        let merged = self.merged.warning(WarningKind::LinesMerged, "line", fate);
        let comments =
            self.comments.warning(WarningKind::CommentsSkipped, "comment line", "left out");
        [
            merged.filter(|_| !trusts_quotes).map(|warning| warning.advise(Advice::SetQuoting)),
            comments.map(|it| if guessed_comments { it.advise(Advice::SetComment) } else { it }),
            self.empty.warning(WarningKind::EmptyRowsSkipped, "empty row", "left out"),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}

/// Whether the cell `text` could be several rows of a table of `width` columns, which two stray
/// quotes have joined.
pub(crate) fn could_be_rows(text: &str, delimiter: u8, width: usize) -> bool {
    memchr::memchr2(b'\r', b'\n', text.as_bytes()).is_some()
        && memchr::memchr_iter(delimiter, text.as_bytes()).count() + 1 >= width
}
