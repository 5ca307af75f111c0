//! CSV, TSV and JSON Lines files as rows of text, streamed, as often as the caller likes.
//!
//! Everything about how a file was saved ends here: encoding, line ends, delimiter, titles, quotes.
//! What the text of a cell means is left to `infer`.

mod csv;
mod decode;
mod delimited;
mod json;
mod layout;
mod record;
mod window;

use anyhow::{Result, bail};
use encoding_rs::Encoding;

pub(crate) use self::csv::is_plain_name;
pub(crate) use self::layout::DELIMITERS;
pub(crate) use self::record::{Field, Form, Record};
use self::{csv::CsvFile, json::JsonFile, window::Window};
use crate::format::Format;
use crate::progress;
use crate::source::Source;

/// Bounds the memory that a malformed file can take. Spreadsheets pad rows up to this many cells.
const MAX_COLUMNS: usize = 16_384;

/// How the file was saved, for what cannot be told from the file.
#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Reading a table")]
pub(crate) struct ReadOptions {
    /// The first row is data; columns are named c1, c2, ...
    #[arg(long)]
    pub(crate) no_header: bool,
    /// The character between cells, or `tab` [default: the one of , ; | and tab that fits]
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// The text encoding, such as windows-1251 [default: UTF-8, UTF-16 or Windows-1252, as found]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// The table starts after this many lines [default: after any title]
    #[arg(long, value_name = "N")]
    skip_lines: Option<u64>,
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected `tab`, or one ASCII character that is not a quote or a line end"),
    }
}

fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, latin1, windows-1251, shift_jis or gbk")
}

/// What the file says of one column.
#[derive(Debug, Clone)]
pub(crate) struct Heading {
    pub(crate) name: String,
    /// The header has an empty cell here, as after a delimiter at the end of each line.
    pub(crate) is_unnamed: bool,
    /// The name has quotes that it does not need, beside names that have none. If its cells all
    /// have quotes too, the column is text whatever they look like.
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
    /// The content decides the format unless it is `declared`; `named` is what the extension says.
    pub(crate) fn open(
        source: Source,
        declared: Option<Format>,
        named: Option<Format>,
        options: &ReadOptions,
    ) -> Result<Self> {
        let text = decode::decode(source, options.encoding)?;
        if text.len() == 0 {
            bail!("it is empty");
        }
        let is_json = match declared {
            Some(format) => format == Format::Jsonl,
            None => starts_as_json(&text.head(4096)?) || named == Some(Format::Jsonl),
        };
        if is_json {
            return Ok(Self { text, syntax: Syntax::Json(JsonFile::default()) });
        }
        let delimiter = options.delimiter.or((declared == Some(Format::Tsv)).then_some(b'\t'));
        let fallback = if named == Some(Format::Tsv) { b'\t' } else { b',' };
        let (file, headings) =
            CsvFile::open(&text, &ReadOptions { delimiter, ..*options }, fallback)?;
        Ok(Self { text, syntax: Syntax::Csv(file, headings) })
    }

    /// The columns. Those of a JSON file are known once its rows have been read.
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

    /// Reads the file from its start, under a progress bar that is labelled `task`. Each row
    /// comes with the columns known so far.
    pub(crate) fn each_row(
        &mut self,
        task: &'static str,
        mut visit: impl FnMut(&Record, &[Heading]) -> Result<()>,
    ) -> Result<()> {
        let window = Window::new(&self.text, progress::bytes(task, self.text.len()))?;
        match &mut self.syntax {
            Syntax::Csv(file, headings) => file.each_row(window, |record| visit(record, headings)),
            Syntax::Json(file) => file.each_row(window, visit),
        }
    }
}

/// A header may start with a bracket, as in `[id],[name]`, but hardly with `{"`.
fn starts_as_json(head: &[u8]) -> bool {
    let lines = head.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.starts_with(b"//"));
    let mut marks = lines.flatten().filter(|byte| !byte.is_ascii_whitespace()).peekable();
    marks.next_if_eq(&&b'[');
    marks.next() == Some(&b'{') && matches!(marks.next(), Some(b'"' | b'}'))
}
