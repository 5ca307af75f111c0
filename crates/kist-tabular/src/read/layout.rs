//! Finds the delimiter and the header from the first rows of a file.
//!
//! The sample is parsed once with each candidate delimiter, and the parse in which most rows fit
//! under the header wins. For example, the lines `name;area` and `Oslo;454,1` are two rows of two
//! cells with semicolons. With commas the header has one cell and the row has two, so semicolons
//! win. Each parse also decides how many lines above the header are titles.

use super::delimited::Dialect;
use super::record::{Field, Form, Record};
use super::window::Sample;
use crate::cells::looks_like_value;

/// The delimiters that are detected. A later one wins a tie, because text and numbers hold commas
/// far more often than tabs.
pub(crate) const DELIMITERS: [u8; 4] = *b",|;\t";
const SAMPLE_ROWS: usize = 200;
/// How many rows of titles and remarks may stand above the header.
const MAX_TITLE_ROWS: usize = 30;

/// One way to read the start of a file.
#[derive(Debug)]
pub(super) struct Layout {
    pub(super) dialect: Dialect,
    /// The rows that are not blank, with the titles first.
    rows: Vec<Record>,
    titles: usize,
}

impl Layout {
    /// Returns the best layout of `sample` among those that `delimiters` give. If none has several
    /// columns, the file is read as one column, with the first delimiter.
    pub(super) fn find(sample: Sample<'_>, delimiters: &[u8], seek_titles: bool) -> Self {
        let read = |delimiter| {
            let spaced = Self::read(sample, Dialect { delimiter, spaced: true }, seek_titles);
            let plain = Self::read(sample, Dialect { delimiter, spaced: false }, seek_titles);
            let is_spaced = plain.table().first().is_some_and(|top| {
                top.extent() > 1
                    && top
                        .fields()
                        .take(top.extent())
                        .skip(1)
                        .all(|field| field.form == Form::Bare && field.text.starts_with(' '))
            });
            if is_spaced || spaced.score() > plain.score() { spaced } else { plain }
        };
        let tables = delimiters.iter().map(|&delimiter| read(delimiter));
        tables.filter(Self::is_table).max_by_key(Self::score).unwrap_or_else(|| {
            Self::read(sample, Dialect { delimiter: delimiters[0], spaced: false }, false)
        })
    }

    fn read(sample: Sample<'_>, dialect: Dialect, seek_titles: bool) -> Self {
        let Sample { mut text, mut lines, is_last } = sample;
        let mut rows = Vec::new();
        while !text.is_empty() && rows.len() < SAMPLE_ROWS {
            let mut record = Record::default();
            record.reset(lines.line());
            // A malformed row only ends the sample. The error is reported when the whole file is
            // read.
            let Ok(length) = dialect.split(text, is_last, &mut record) else { break };
            lines.pass(&text.as_bytes()[..length]);
            text = &text[length..];
            if record.extent() > 0 {
                rows.push(record);
            }
        }
        let titles = if seek_titles { count_titles(&rows) } else { 0 };
        Self { dialect, rows, titles }
    }

    pub(super) fn titles(&self) -> &[Record] {
        &self.rows[..self.titles]
    }

    /// The header, if the file has one, and the rows below it.
    pub(super) fn table(&self) -> &[Record] {
        &self.rows[self.titles..]
    }

    /// The number of columns of a file without a header. The first row alone cannot tell, since it
    /// may be a short one.
    pub(super) fn usual_width(&self) -> usize {
        let first = self.table().first().map_or(0, Record::len);
        first.max(median(self.table().iter().map(Record::len)))
    }

    /// Whether the first row looks like data: it has a number, a date or a boolean in every column
    /// where the rows below have only those.
    pub(super) fn starts_with_data(&self) -> bool {
        let [top, below @ ..] = self.table() else { return false };
        let mut typed = typed_columns(top, below).peekable();
        typed.peek().is_some() && typed.all(|column| is_value(top.field(column)))
    }

    fn is_table(&self) -> bool {
        let is_wide = self.table().first().is_some_and(|top| top.len() > 1);
        is_wide && (self.titles == 0 || self.score().0 * 2 > self.table().len())
    }

    /// Counts the rows that are no wider than the header, and those that are exactly as wide.
    /// Higher is better.
    fn score(&self) -> (usize, usize) {
        let width = self.table().first().map_or(0, Record::len);
        // A wrong delimiter splits quoted cells, which leaves unquoted cells that start with a
        // quote. Such rows do not count.
        let is_torn =
            |field: Field<'_>| field.form == Form::Bare && field.text.trim_start().starts_with('"');
        let whole = || self.table().iter().filter(|row| !row.fields().any(is_torn));
        let fitting = whole().filter(|row| row.len() > 1 && row.extent() <= width);
        (fitting.count(), whole().filter(|row| row.len() == width).count())
    }
}

/// Counts the title rows above the header.
///
/// The candidate header is the first row that is about as wide as the rows below it. It is accepted
/// if it has words above columns of numbers or dates, or if the rows above it look like remarks or
/// are set off by a blank line. In doubt the count is 0, so that a header that is too short for its
/// rows causes an error and is not dropped as a title.
fn count_titles(rows: &[Record]) -> usize {
    let filled = |row: &Record| row.fields().filter(|field| !field.is_blank()).count();
    let spans_the_rest = |&at: &usize| {
        let usual = median(rows[at + 1..].iter().map(Record::extent));
        rows[at].extent() >= usual.max(2) && filled(&rows[at]) + 1 >= usual
    };
    let Some(at) = (0..rows.len().min(MAX_TITLE_ROWS)).find(spans_the_rest) else { return 0 };
    let (titles, header, below) = (&rows[..at], &rows[at], &rows[at + 1..]);
    let Some(last_title) = titles.last() else { return 0 };
    let has_words = header.fields().any(|field| !field.is_blank() && !is_value(field));
    let mut typed = typed_columns(header, below).peekable();
    let has_types = typed.peek().is_some();
    let names_the_types = has_types && typed.any(|column| !is_value(header.field(column)));
    let stands_apart = last_title.line + 1 < header.line;
    let is_remark = |row: &Record| filled(row) == 1 || row.field(0).text.starts_with('#');
    // A spreadsheet pads a title with delimiters to the table's width, which a short header would
    // not have.
    let is_padded = header.extent() > 2 && last_title.len() >= header.extent();
    let is_all_text = !has_types && !below.is_empty();
    let has_title = stands_apart || titles.iter().all(is_remark) && (is_padded || is_all_text);
    let is_header = names_the_types || has_words && has_title;
    if is_header { at } else { 0 }
}

/// The columns of `top` in which the rows `below` have only numbers, dates or booleans.
fn typed_columns<'a>(top: &Record, below: &'a [Record]) -> impl Iterator<Item = usize> + use<'a> {
    (0..top.len()).filter(move |&column| {
        let cells = below.iter().map(|row| row.field(column));
        let mut filled = cells.filter(|field| !field.is_blank()).peekable();
        filled.peek().is_some() && filled.all(is_value)
    })
}

fn is_value(field: Field<'_>) -> bool {
    looks_like_value(field.text.trim())
}

fn median(values: impl Iterator<Item = usize>) -> usize {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    values.get(values.len() / 2).copied().unwrap_or(0)
}
