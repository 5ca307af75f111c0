//! Streams CSV, TSV and JSON files as rows of text, any number of times.
//!
//! This module deals with everything about how a file was saved: its encoding, line ends,
//! delimiter, title lines and quotes. `decode` turns the bytes into UTF-8, `window` buffers that
//! text, and `csv` or `json` splits it into a [`Record`] for each row. What the text of a cell
//! means is decided in `infer`.

mod csv;
mod decode;
mod delimited;
mod json;
mod layout;
mod record;
mod source;
mod window;

pub(crate) use self::csv::is_plain_name;
pub use self::decode::Encoding;
pub(crate) use self::layout::DELIMITERS;
pub(crate) use self::record::{Field, Form, Record};
pub(crate) use self::source::{Source, scratch_file};
use self::{csv::CsvFile, json::JsonFile, window::Window};
use crate::error::{Error, ErrorKind, Result};
use crate::event::{Reporter, Stage};
use crate::format::Format;

/// The most cells in a row, which bounds the memory that a malformed file can take. It is not lower
/// because spreadsheets pad rows up to this many cells.
const MAX_COLUMNS: usize = 16_384;

/// The user's settings for how the file was saved. Whatever is unset is detected.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ReadOptions {
    pub(crate) format: Option<Format>,
    pub(crate) no_header: bool,
    pub(crate) delimiter: Option<u8>,
    pub(crate) encoding: Option<Encoding>,
    pub(crate) skip_lines: Option<u64>,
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
    syntax: Syntax,
}

#[derive(Debug)]
enum Syntax {
    Csv(CsvFile, Vec<Heading>),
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
            return Ok(Self { text, syntax: Syntax::Json(JsonFile::default()) });
        }
        let delimiter =
            options.delimiter.or((options.format == Some(Format::Tsv)).then_some(b'\t'));
        let fallback = if hint == Some(Format::Tsv) { b'\t' } else { b',' };
        let (file, headings) =
            CsvFile::open(&text, &ReadOptions { delimiter, ..*options }, fallback, reporter)?;
        Ok(Self { text, syntax: Syntax::Csv(file, headings) })
    }

    /// Returns the columns. Those of a JSON file are known only once its rows have been read.
    pub(crate) fn headings(&self) -> &[Heading] {
        match &self.syntax {
            Syntax::Csv(_, headings) => headings,
            Syntax::Json(file) => file.headings(),
        }
    }

    pub(crate) fn delimiter(&self) -> Option<u8> {
        match &self.syntax {
            Syntax::Csv(file, _) => Some(file.delimiter()),
            Syntax::Json(_) => None,
        }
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
