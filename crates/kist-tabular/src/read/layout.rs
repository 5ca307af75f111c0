//! Finds the delimiter and the header from the first rows of a file.
//!
//! The sample is parsed once with each candidate delimiter, and the parse in which most rows fit
//! under the header wins. For example, the lines `name;area` and `Oslo;454,1` are two rows of two
//! cells with semicolons. With commas the header has one cell and the row has two, so semicolons
//! win. Each parse also decides how many lines above the header are titles.

use super::delimited::{Dialect, Quoting};
use super::record::{Field, Form, Record};
use super::window::Sample;
use crate::cells::{is_missing, looks_like_value};

/// The delimiters that are detected. A later one wins a tie, because text and numbers hold commas
/// far more often than tabs.
pub(crate) const DELIMITERS: [u8; 4] = *b",|;\t";
const SAMPLE_ROWS: usize = 200;
/// How many rows of titles and remarks may stand above the header.
const MAX_TITLE_ROWS: usize = 30;

/// The ways in which a file may be laid out.
#[derive(Debug, Clone, Copy)]
pub(super) struct Search<'a> {
    /// The first one is used if the file has one column.
    pub(super) delimiters: &'a [u8],
    pub(super) quoting: Quoting,
    pub(super) comment: Option<&'a str>,
    pub(super) seeks_titles: bool,
}

/// The rows above a header.
#[derive(Debug, Default, Clone, Copy)]
struct Titles {
    count: usize,
    /// They could as well be the first rows of a file with one column.
    are_doubtful: bool,
}

/// One way to read the start of a file.
#[derive(Debug)]
pub(super) struct Layout {
    pub(super) dialect: Dialect,
    /// The rows that are not blank, with the titles first.
    rows: Vec<Record>,
    titles: Titles,
    /// The lines that start with the user's prefix for comments.
    pub(super) comments: Vec<u64>,
    /// In a file that is read as one column, the line that could be the header of several.
    pub(super) other_header: Option<u64>,
}

impl Layout {
    /// Returns the best layout of `sample`. If none has several columns, the file is read as one.
    pub(super) fn find(sample: Sample<'_>, search: Search<'_>) -> Self {
        let dialect = |delimiter, spaced| Dialect { delimiter, spaced, quoting: search.quoting };
        let read = |delimiter| {
            let spaced = Self::read(sample, dialect(delimiter, true), search);
            let plain = Self::read(sample, dialect(delimiter, false), search);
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
        let column = |delimiter| {
            Self::read(sample, dialect(delimiter, false), Search { seeks_titles: false, ..search })
        };
        let delimiters = search.delimiters;
        let tables = delimiters.iter().map(|&delimiter| read(delimiter));
        let Some(best) = tables.filter(Self::is_table).max_by_key(Self::score) else {
            return column(delimiters[0]);
        };
        // The whole file fits the first line if the delimiter is text. One word above a table with
        // the usual delimiter is more likely its title, and tabs are hardly ever text.
        let others = match best.dialect.delimiter {
            found if !best.titles.are_doubtful || found == b'\t' => &[][..],
            found if found != delimiters[0] => &delimiters[..1],
            _ if best.titles.count > 1 => delimiters,
            _ => &[],
        };
        let other_header = best.table().first().map(|top| top.line);
        let mut columns = others.iter().map(|&delimiter| column(delimiter));
        let fitting = columns.find(|it| it.rows.iter().all(|row| row.len() == 1));
        fitting.map_or(best, |column| Self { other_header, ..column })
    }

    fn read(mut sample: Sample<'_>, dialect: Dialect, search: Search<'_>) -> Self {
        let (mut rows, mut comments) = (Vec::new(), Vec::new());
        while !sample.text.is_empty() && rows.len() < SAMPLE_ROWS {
            let line = sample.lines.line();
            if search.comment.is_some_and(|prefix| sample.text.starts_with(prefix)) {
                let Some(_) = sample.next_line() else { break };
                comments.push(line);
                continue;
            }
            let mut record = Record::default();
            record.reset(line);
            // A malformed row only ends the sample. The error is reported when the whole file is
            // read.
            let Ok(length) = dialect.split(sample.text, sample.is_last, &mut record) else { break };
            sample.lines.pass(&sample.text.as_bytes()[..length]);
            sample.text = &sample.text[length..];
            if record.extent() > 0 {
                rows.push(record);
            }
        }
        let titles = search.seeks_titles.then(|| find_titles(&rows, dialect)).flatten();
        Self { dialect, rows, titles: titles.unwrap_or_default(), comments, other_header: None }
    }

    pub(super) fn titles(&self) -> &[Record] {
        &self.rows[..self.titles.count]
    }

    /// The header, if the file has one, and the rows below it.
    pub(super) fn table(&self) -> &[Record] {
        &self.rows[self.titles.count..]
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

    /// Whether the first row has only words, and some stand above numbers or dates.
    pub(super) fn has_clear_header(&self) -> bool {
        let [top, below @ ..] = self.table() else { return false };
        !top.fields().any(is_value) && typed_columns(top, below).any(|at| is_word(top.field(at)))
    }

    /// Whether the first row looks like data, even if it is the only one.
    pub(super) fn lacks_header(&self) -> bool {
        self.starts_with_data() || matches!(self.table(), [only] if only.fields().any(is_value))
    }

    fn is_table(&self) -> bool {
        let is_wide = self.table().first().is_some_and(|top| top.len() > 1);
        is_wide && (self.titles.count == 0 || self.score().0 * 2 > self.table().len())
    }

    /// Counts the rows that are no wider than the header, and those that are exactly as wide.
    /// Higher is better.
    fn score(&self) -> (usize, usize) {
        let width = self.table().first().map_or(0, Record::len);
        // A wrong delimiter splits quoted cells, which leaves unquoted cells that start with a
        // quote. Such rows do not count.
        let is_torn = |field: Field<'_>| {
            let has_quotes = self.dialect.quoting != Quoting::None;
            has_quotes && field.form == Form::Bare && field.text.trim_start().starts_with('"')
        };
        let whole = || self.table().iter().filter(|row| !row.fields().any(is_torn));
        let fitting = whole().filter(|row| row.len() > 1 && row.extent() <= width);
        (fitting.count(), whole().filter(|row| row.len() == width).count())
    }
}

/// Finds the title rows above the header.
///
/// The candidate header is the first row that is about as wide as the rows below it. It is accepted
/// if it has words above columns of numbers or dates, or if the rows above it look like remarks or
/// are set off by a blank line. In doubt there are none, so that a header that is too short for its
/// rows causes an error and is not dropped as a title.
fn find_titles(rows: &[Record], dialect: Dialect) -> Option<Titles> {
    let filled = |row: &Record| row.fields().filter(|field| !field.is_blank()).count();
    let spans_the_rest = |&at: &usize| {
        let usual = median(rows[at + 1..].iter().map(Record::extent));
        rows[at].extent() >= usual.max(2) && filled(&rows[at]) + 1 >= usual
    };
    let at = (0..rows.len().min(MAX_TITLE_ROWS)).find(spans_the_rest)?;
    let (titles, header, below) = (&rows[..at], &rows[at], &rows[at + 1..]);
    let last_title = titles.last()?;
    let has_words = header.fields().any(|field| !field.is_blank() && !is_value(field));
    let mut typed = typed_columns(header, below).peekable();
    let has_types = typed.peek().is_some();
    let names_the_types = has_types && typed.any(|column| is_word(header.field(column)));
    let stands_apart = last_title.line + 1 < header.line;
    let is_remark = |row: &Record| filled(row) == 1 || row.field(0).text.starts_with('#');
    // A spreadsheet pads a title with delimiters to the table's width, which a short header would
    // not have.
    let is_padded = header.extent() > 2 && last_title.len() >= header.extent();
    let is_phrase = |row: &Record| row.field(0).text.trim().contains([' ', ':', '#']);
    let are_phrases = titles.iter().all(is_phrase);
    // Under one word, `Smith, John` is a cell with a comma and not a header without rows.
    let is_lone_header = !header.fields().any(is_value) && (are_phrases || !dialect.spaced);
    let is_all_text = if below.is_empty() { is_lone_header } else { !has_types };
    let has_title = stands_apart || titles.iter().all(is_remark) && (is_padded || is_all_text);
    let is_grid = header.len() > 2 && below.iter().all(|row| row.len() == header.len());
    let is_sure = names_the_types || stands_apart || is_padded || are_phrases || at == 1 && is_grid;
    (names_the_types || has_words && has_title)
        .then_some(Titles { count: at, are_doubtful: !is_sure })
}

/// The columns of `top` in which the rows `below` have only numbers, dates or booleans.
fn typed_columns<'a>(top: &Record, below: &'a [Record]) -> impl Iterator<Item = usize> + use<'a> {
    (0..top.len()).filter(move |&column| {
        let cells = below.iter().map(|row| row.field(column));
        let mut filled = cells.filter(|&field| is_filled(field)).peekable();
        filled.peek().is_some() && filled.all(is_value)
    })
}

fn is_filled(field: Field<'_>) -> bool {
    !field.is_blank() && !is_missing(field.text.trim())
}

fn is_word(field: Field<'_>) -> bool {
    is_filled(field) && !is_value(field)
}

fn is_value(field: Field<'_>) -> bool {
    looks_like_value(field.text.trim())
}

fn median(values: impl Iterator<Item = usize>) -> usize {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    values.get(values.len() / 2).copied().unwrap_or(0)
}
