//! Streams CSV, TSV and JSON files as rows of text, any number of times.
//!
//! This module deals with everything about how a file was saved: its encoding, line ends,
//! delimiter, title lines and quotes. `decode` turns the bytes into UTF-8, `window` buffers that
//! text, and `csv` or `json` splits it into a [`Record`] for each row. What the text of a cell
//! means is decided in `infer`.

mod comments;
mod csv;
mod decode;
mod delimited;
mod header;
mod json;
mod layout;
mod quoting;
mod record;
mod source;
mod tally;
mod window;

pub use self::decode::Encoding;
pub use self::delimited::Quoting;
pub(crate) use self::header::is_plain_name;
pub(crate) use self::layout::DELIMITERS;
pub(crate) use self::record::{Field, Form, Record};
pub(crate) use self::source::{Source, scratch_file};
pub(crate) use self::tally::could_be_rows;
use self::{csv::CsvFile, json::JsonFile, window::Window};
use crate::error::{Error, ErrorKind, Result};
use crate::event::{Reporter, Stage};
use crate::format::Format;
use crate::warning::Warning;

/// The most cells in a row, which bounds the memory that a malformed file can take. It is not lower
/// because spreadsheets pad rows up to this many cells.
const MAX_COLUMNS: usize = 16_384;

/// The user's settings for how the file was saved. Whatever is unset is detected.
#[derive(Debug, Clone, Default)]
pub(crate) struct ReadOptions {
    pub(crate) format: Option<Format>,
    pub(crate) no_header: bool,
    pub(crate) delimiter: Option<u8>,
    pub(crate) encoding: Option<Encoding>,
    pub(crate) skip_lines: Option<u64>,
    pub(crate) quoting: Option<Quoting>,
    pub(crate) comment: Option<String>,
}

/// A column as the file's header, or its JSON keys, describe it.
#[derive(Debug, Clone)]
pub(crate) struct Heading {
    pub(crate) name: String,
    /// The header has an empty cell here, as after a delimiter at the end of each line.
    pub(crate) is_unnamed: bool,
    /// The name is quoted without need, while other names are not. This is how an export marks a
    /// text column: if all its cells are quoted too, the column is text whatever they look like.
    pub(crate) is_marked: bool,
}

impl AsRef<str> for Heading {
    fn as_ref(&self) -> &str {
        &self.name
    }
}

impl Heading {
    fn numbered(column: usize) -> Self {
        Self { name: format!("c{}", column + 1), is_unnamed: false, is_marked: false }
    }

    fn named(column: usize, name: &str) -> Self {
        match name.trim() {
            "" => Self { is_unnamed: true, ..Self::numbered(column) },
            name => Self { name: name.to_owned(), is_unnamed: false, is_marked: false },
        }
    }
}

#[derive(Debug)]
pub(crate) struct TableFile {
    text: Source,
    options: ReadOptions,
    syntax: Syntax,
}

#[derive(Debug)]
enum Syntax {
    Csv(Box<CsvFile>, Vec<Heading>),
    Json(JsonFile),
}

impl TableFile {
    /// Unless `options` gives the format, the content decides it, and then `hint`, which is what
    /// the file's extension suggests.
    pub(crate) fn open(
        source: Source,
        hint: Option<Format>,
        options: &ReadOptions,
        reporter: &mut Reporter,
    ) -> Result<Self> {
        if options.delimiter.is_some_and(|byte| !byte.is_ascii() || b"\"\r\n".contains(&byte)) {
            let message = "the delimiter must be ASCII, and not a quote or a line end";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let text = decode::decode(source, options.encoding, reporter)?;
        if text.len() == 0 {
            return Err(Error::new(ErrorKind::Empty, "it is empty"));
        }
        let is_json = match options.format {
            Some(format) => format == Format::JsonLines,
            None => starts_as_json(&text.head(4096)?) || hint == Some(Format::JsonLines),
        };
        if is_json {
            let (options, syntax) = (options.clone(), Syntax::Json(JsonFile::default()));
            return Ok(Self { text, options, syntax });
        }
        let delimiter =
            options.delimiter.or((options.format == Some(Format::Tsv)).then_some(b'\t'));
        let fallback = if hint == Some(Format::Tsv) { b'\t' } else { b',' };
        let options = ReadOptions { delimiter, ..options.clone() };
        let (file, headings) = CsvFile::open(&text, &options, fallback, reporter)?;
        Ok(Self { text, options, syntax: Syntax::Csv(Box::new(file), headings) })
    }

    /// After the first pass, changes how quotes are read if the file fits better another way. Returns
    /// whether it did, so that the pass must be repeated.
    pub(crate) fn reconsider(&mut self, reporter: &mut Reporter) -> bool {
        let (Syntax::Csv(usual, _), None) = (&self.syntax, self.options.quoting) else {
            return false;
        };
        let Some(better) = quoting::find_better(usual, &self.text, &self.options) else {
            return false;
        };
        better.warnings.into_iter().for_each(|warning| reporter.warn_once(warning));
        self.syntax = Syntax::Csv(Box::new(better.file), better.headings);
        true
    }

    /// The warnings of the lines that the last pass did not make rows of.
    pub(crate) fn warnings(&self) -> Vec<Warning> {
        self.csv().map(|file| file.warnings(&self.options)).unwrap_or_default()
    }

    /// The last row of a CSV file, once a pass has reached it.
    pub(crate) fn last_row(&self) -> Option<&Record> {
        self.csv()?.tally().last.as_ref()
    }

    fn csv(&self) -> Option<&CsvFile> {
        if let Syntax::Csv(file, _) = &self.syntax { Some(file) } else { None }
    }

    /// Returns the columns. Those of a JSON file are known only once its rows have been read.
    pub(crate) fn headings(&self) -> &[Heading] {
        match &self.syntax {
            Syntax::Csv(_, headings) => headings,
            Syntax::Json(file) => file.headings(),
        }
    }

    pub(crate) fn delimiter(&self) -> Option<u8> {
        self.csv().map(CsvFile::delimiter)
    }

    /// Reads every row from the start of the file, and reports that as `stage`. `visit` also gets
    /// the columns that are known so far.
    pub(crate) fn each_row(
        &mut self,
        reporter: &Reporter,
        stage: Stage,
        mut visit: impl FnMut(&Record, &[Heading]) -> Result<()>,
    ) -> Result<()> {
        let window = Window::new(&self.text, reporter.start(stage, Some(self.text.len())))?;
        match &mut self.syntax {
            Syntax::Csv(file, headings) => file.each_row(window, |record| visit(record, headings)),
            Syntax::Json(file) => file.each_row(window, visit),
        }
    }
}

/// Whether the text starts with an object, or an array of objects. A bracket alone is not enough,
/// since a CSV header may be `[id],[name]`, but a header hardly ever starts with `{"`.
fn starts_as_json(head: &[u8]) -> bool {
    let lines = head.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.starts_with(b"//"));
    let mut marks = lines.flatten().filter(|byte| !byte.is_ascii_whitespace()).peekable();
    marks.next_if_eq(&&b'[');
    marks.next() == Some(&b'{') && matches!(marks.next(), Some(b'"' | b'}'))
}
