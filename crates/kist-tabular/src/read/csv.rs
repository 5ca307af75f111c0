//! Reads a CSV or TSV file as a header and rows.

use std::mem;

use super::comments::{self, Comments};
use super::delimited::Dialect;
use super::header::{declared_delimiter, headings, warn_about_header};
use super::layout::{DELIMITERS, Layout, Search};
use super::record::{Form, Record};
use super::source::Source;
use super::tally::{Lines, Tally};
use super::window::Window;
use super::{Heading, ReadOptions};
use crate::advice::Advice;
use crate::error::{Error, ErrorKind, Result};
use crate::event::{Progress, Reporter};
use crate::text::quote;
use crate::warning::Warning;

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
    has_quoted_header: bool,
    comments: Comments,
    /// The comments among the lines that are skipped.
    leading_comments: Lines,
    /// What the last pass has found.
    tally: Tally,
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
        let search = Search {
            delimiters: &delimiters,
            quoting: options.quoting.unwrap_or_default(),
            comment: options.comment.as_deref().filter(|prefix| !prefix.is_empty()),
            seeks_titles: !options.no_header && options.skip_lines.is_none(),
        };
        let mut leading_comments = Lines::default();
        if options.comment.is_none() && options.skip_lines.is_none() {
            for line in comments::leading(window.sample(), search, !options.no_header) {
                leading_comments.add(line, 1);
                skip_lines(&mut window, line)?;
            }
        }
        let layout = loop {
            let layout = Layout::find(window.sample(), search);
            if layout.table().len() > 1 || window.is_last() {
                break layout;
            }
            match window.extend() {
                // The quote that the first row leaves open may be plain text.
                Err(error) if error.kind() == ErrorKind::TooLarge && layout.table().len() == 1 => {
                    break layout;
                }
                outcome => outcome?,
            }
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
        layout
            .comments
            .iter()
            .filter(|&&line| line < top.line)
            .for_each(|&line| leading_comments.add(line, 1));
        let guessed = Comments::Guessed { are_expected: leading_comments.count > 0 };
        let file = Self {
            dialect: layout.dialect,
            first_line,
            skipped_lines: top.line - 1,
            width: headings.len(),
            quotes_matter,
            has_quoted_header: !options.no_header && top.fields().any(|it| it.form == Form::Quoted),
            comments: options.comment.clone().map_or(guessed, Comments::Given),
            leading_comments,
            tally: Tally::default(),
        };
        Ok((file, headings))
    }

    pub(super) fn delimiter(&self) -> u8 {
        self.dialect.delimiter
    }

    pub(super) fn width(&self) -> usize {
        self.width
    }

    /// Whether the header shows that quotes enclose cells.
    pub(super) fn has_quoted_header(&self) -> bool {
        self.has_quoted_header
    }

    pub(super) fn tally(&self) -> &Tally {
        &self.tally
    }

    /// The warnings of the lines that the last pass did not make rows of.
    pub(super) fn warnings(&self, options: &ReadOptions) -> Vec<Warning> {
        let trusts_quotes = options.quoting.is_some() || self.has_quoted_header;
        self.tally.warnings(trusts_quotes, options.comment.is_none())
    }

    pub(super) fn each_row(
        &mut self,
        mut window: Window<'_>,
        mut visit: impl FnMut(&Record) -> Result<()>,
    ) -> Result<()> {
        skip_lines(&mut window, self.skipped_lines)?;
        self.tally = Tally { comments: self.leading_comments, ..Tally::default() };
        // They are boxed because they trade places after each row.
        let (mut record, mut last) = (Box::<Record>::default(), Box::<Record>::default());
        // Empty lines at the end of the file are not worth counting.
        let mut empty = Lines::default();
        loop {
            let line = window.line();
            if line >= self.first_line
                && self.comments.skip(&mut window, self.dialect, self.width)?
            {
                self.tally.comments.add(line, 1);
                continue;
            }
            if !self.dialect.read(&mut window, &mut record)? {
                break;
            }
            let extent = record.extent();
            if line < self.first_line {
                continue;
            }
            if extent > self.width {
                return Err(self.extra_cell_error(&record));
            }
            let is_empty = extent == 0 && !self.is_data(&record);
            empty.add(line, is_empty.into());
            if !is_empty || record.len() > 1 {
                self.tally.empty.take_from(&mut empty);
            }
            if !is_empty {
                // The last row may lack its line end.
                let may_span_lines = window.line() > line + 1 || window.rest().is_empty();
                self.tally.add(&record, may_span_lines, self.dialect, self.width);
                visit(&record)?;
                mem::swap(&mut record, &mut last);
            }
        }
        (self.tally.is_complete, self.tally.last) = (true, Some(*last));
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

fn skip_lines(window: &mut Window<'_>, lines: u64) -> Result<()> {
    while window.line() <= lines && window.skip_line()? {}
    Ok(())
}
