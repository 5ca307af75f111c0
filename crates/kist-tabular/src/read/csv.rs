//! Reads a CSV or TSV file as a header and rows.

use std::collections::HashSet;

use super::delimited::Dialect;
use super::layout::{DELIMITERS, Layout};
use super::record::{Form, Record};
use super::source::Source;
use super::window::Window;
use super::{Heading, ReadOptions};
use crate::advice::Advice;
use crate::error::{Error, ErrorKind, Result};
use crate::event::{Progress, Reporter};
use crate::text::quote;
use crate::warning::{Warning, WarningKind};

#[derive(Debug)]
pub(super) struct CsvFile {
    dialect: Dialect,
    /// The rows of data start on this line or after it.
    first_line: u64,
    /// The number of lines that are skipped without being parsed.
    skipped_lines: u64,
    width: usize,
    /// Some field of the first row has no quotes, so the program that wrote the file does not quote
    /// everything, and quotes carry meaning.
    quotes_matter: bool,
}

impl CsvFile {
    /// Finds the layout and reads the header. `fallback` is the delimiter to use if none is
    /// detected.
    pub(super) fn open(
        text: &Source,
        options: &ReadOptions,
        fallback: u8,
        reporter: &mut Reporter,
    ) -> Result<(Self, Vec<Heading>)> {
        let mut window = Window::new(text, Progress::default())?;
        window.extend()?;
        let declared = declared_delimiter(window.rest());
        let skipped_lines = options.skip_lines.unwrap_or(0).max(declared.is_some().into());
        skip_lines(&mut window, skipped_lines)?;
        let delimiters = match options.delimiter.or(declared) {
            Some(delimiter) => vec![delimiter],
            None => [&[fallback], &DELIMITERS[..]].concat(),
        };
        let seek_titles = !options.no_header && options.skip_lines.is_none();
        let layout = loop {
            let layout = Layout::find(window.sample(), &delimiters, seek_titles);
            if layout.table().len() > 1 || window.is_last() {
                break layout;
            }
            window.extend()?;
        };
        let Some(top) = layout.table().first() else {
            // Either the first row is malformed, and reading it says how, or there is none.
            while layout.dialect.read(&mut window, &mut Record::default())? {}
            return Err(Error::new(ErrorKind::Empty, "it has no rows, and no header"));
        };
        let quotes_matter = top.fields().any(|field| field.form == Form::Bare && !field.is_blank());
        let (first_line, headings) = if options.no_header {
            (top.line, (0..layout.usual_width()).map(Heading::numbered).collect())
        } else {
            warn_about_header(&layout, top, reporter);
            (top.line + 1, headings(top, quotes_matter, reporter))
        };
        let skipped_lines = top.line - 1;
        let width = headings.len();
        Ok((
            Self { dialect: layout.dialect, first_line, skipped_lines, width, quotes_matter },
            headings,
        ))
    }

    pub(super) fn delimiter(&self) -> u8 {
        self.dialect.delimiter
    }

    pub(super) fn each_row(
        &self,
        mut window: Window<'_>,
        mut visit: impl FnMut(&Record) -> Result<()>,
    ) -> Result<()> {
        skip_lines(&mut window, self.skipped_lines)?;
        let mut record = Record::default();
        while self.dialect.read(&mut window, &mut record)? {
            let extent = record.extent();
            if record.line < self.first_line || extent == 0 && !self.is_data(&record) {
                continue;
            }
            if extent > self.width {
                return Err(self.extra_cell_error(&record));
            }
            visit(&record)?;
        }
        Ok(())
    }

    fn extra_cell_error(&self, record: &Record) -> Error {
        let extra = (self.width..record.len()).find(|&at| !record.field(at).is_blank());
        let position = extra.unwrap_or(self.width);
        let message = format!(
            "{} is a cell too many, as the table has {} column{}",
            quote(record.field(position).text),
            self.width,
            if self.width == 1 { "" } else { "s" },
        );
        Error::new(ErrorKind::Malformed, message)
            .in_field(record.line, position)
            .advise(Advice::CheckLayout { delimiter: self.dialect.delimiter })
    }

    /// Whether a row of blank cells is data, and not an empty line to skip. A quoted cell marks it
    /// as data, unless the file quotes every cell anyway.
    fn is_data(&self, blank: &Record) -> bool {
        let quotes_everything = !self.quotes_matter
            && self.width > 1
            && blank.fields().all(|field| field.form == Form::Quoted && field.text.is_empty());
        !quotes_everything && blank.fields().any(|field| field.form == Form::Quoted)
    }
}

/// Reads Excel's `sep=;` line. Excel pads that line with delimiters, or quotes it, when it saves
/// the file again.
fn declared_delimiter(text: &str) -> Option<u8> {
    let line = text.split(['\r', '\n']).next()?;
    let line = line.strip_prefix('"').and_then(|line| line.strip_suffix('"')).unwrap_or(line);
    let (key, [delimiter, padding @ ..]) = line.as_bytes().split_at_checked(4)? else {
        return None;
    };
    let is_hint = key.eq_ignore_ascii_case(b"sep=")
        && (delimiter.is_ascii_punctuation() || delimiter.is_ascii_whitespace())
        && *delimiter != b'"'
        && padding.iter().all(|byte| byte == delimiter || *byte == b' ');
    is_hint.then_some(*delimiter)
}

fn skip_lines(window: &mut Window<'_>, lines: u64) -> Result<()> {
    while window.line() <= lines && window.skip_line()? {}
    Ok(())
}

fn warn_about_header(layout: &Layout, header: &Record, reporter: &mut Reporter) {
    let line = header.line;
    if let Some(title) = layout.titles().first() {
        let message = format!(
            "the header is taken from line {line}, and what stands above it ({}) is left out",
            quote(title.field(0).text),
        );
        let warning = Warning::new(WarningKind::TitleSkipped, message);
        reporter.warn(warning.with_line(line).advise(Advice::SkipLines));
    } else if layout.starts_with_data() {
        let message = format!("line {line} is taken as the header but looks like data");
        let warning = Warning::new(WarningKind::HeaderLooksLikeData, message);
        reporter.warn(warning.with_line(line).advise(Advice::NoHeader));
    }
}

fn headings(header: &Record, quotes_matter: bool, reporter: &mut Reporter) -> Vec<Heading> {
    let mut headings: Vec<Heading> = Vec::new();
    let mut taken = HashSet::new();
    for (column, field) in header.fields().enumerate() {
        let mut heading = Heading::named(column, field.text);
        heading.is_marked =
            quotes_matter && field.form == Form::Quoted && is_plain_name(field.text);
        let stem = heading.name.clone();
        let mut copies = 1;
        while !taken.insert(heading.name.clone()) {
            copies += 1;
            heading.name = format!("{stem}_{copies}");
        }
        if copies > 1 {
            let (stem, name) = (quote(&stem), quote(&heading.name));
            let message = format!("the name {stem} is taken, so column {} is {name}", column + 1);
            let warning = Warning::new(WarningKind::ColumnRenamed, message);
            reporter.warn(warning.with_line(header.line).with_column(&heading.name));
        }
        headings.push(heading);
    }
    headings
}

/// Whether `name` can be written in a header without quotes. It must not hold a delimiter, or make
/// the file look like JSON, a code fence, a byte-order mark or a `sep=` line.
pub(crate) fn is_plain_name(name: &str) -> bool {
    !name.bytes().any(|byte| DELIMITERS.contains(&byte) || b"\"\r\n".contains(&byte))
        && !name.starts_with([' ', '{', '[', '`', '\u{feff}'])
        && declared_delimiter(&format!("{name},")).is_none()
}
