//! Splits delimited text into records, by RFC 4180 or another [`Quoting`], with any line end.
//!
//! General CSV parsers hide three things that an import needs: whether a field had quotes, that a
//! quote was never closed (it would swallow the rows after it), and quotes that belong to the
//! text, as in `"Weird Al" Yankovic`.

use memchr::{memchr2, memchr3};

use super::MAX_COLUMNS;
use super::record::{Form, Record};
use super::window::Window;
use crate::advice::Advice;
use crate::error::{Error, ErrorKind, Result};

/// What a `"` means in CSV.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Quoting {
    /// Quotes enclose a cell, and a quote inside it is written twice, as RFC 4180 says.
    #[default]
    Double,
    /// Quotes enclose a cell, and `\"` and `\\` stand for a quote and a backslash.
    Backslash,
    /// Quotes are text like any other, so each line is one row.
    None,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Dialect {
    /// An ASCII character other than a quote or a line end.
    pub(super) delimiter: u8,
    /// Each delimiter is followed by a space that is not part of the next field.
    pub(super) spaced: bool,
    pub(super) quoting: Quoting,
}

/// Why no record could be taken from some text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    /// The record goes on past the text that is loaded.
    NeedsMore,
    OpenQuote,
    TooWide,
}

impl Dialect {
    /// Reads the next row into `record`, even an empty one. Returns false at the end of the file.
    pub(super) fn read(self, window: &mut Window<'_>, record: &mut Record) -> Result<bool> {
        loop {
            if window.is_last() && window.rest().is_empty() {
                return Ok(false);
            }
            record.reset(window.line());
            match self.split(window.rest(), window.is_last(), record) {
                Ok(length) => {
                    window.consume(length);
                    return Ok(true);
                }
                Err(Stop::NeedsMore) => window.extend()?,
                Err(Stop::OpenQuote) => {
                    let message = "a quote opens the cell and none closes it";
                    return Err(Error::new(ErrorKind::Malformed, message)
                        .in_field(record.line, record.len())
                        .advise(Advice::SetQuoting));
                }
                Err(Stop::TooWide) => {
                    let message = format!("the row has more than {MAX_COLUMNS} cells");
                    return Err(Error::new(ErrorKind::TooLarge, message).in_row(record.line));
                }
            }
        }
    }

    /// The number of cells of one line on its own, or 0 if it is not a whole row.
    pub(super) fn width_of(self, line: &str) -> usize {
        let mut record = Record::default();
        self.split(line, true, &mut record).map_or(0, |_| record.len())
    }

    /// Adds the fields of the first row in `text` to `record`, and returns the row's length in
    /// bytes. `is_last` says that `text` reaches the end of the file.
    pub(super) fn split(
        self,
        text: &str,
        is_last: bool,
        record: &mut Record,
    ) -> Result<usize, Stop> {
        let bytes = text.as_bytes();
        let mut at = 0;
        loop {
            if record.len() > MAX_COLUMNS {
                return Err(Stop::TooWide);
            }
            at += self.field(&text[at..], is_last, record)?;
            match bytes[at..] {
                [] | [b'\r'] if !is_last => return Err(Stop::NeedsMore),
                [] => return Ok(at),
                [b'\r', b'\n', ..] => return Ok(at + 2),
                [b'\r' | b'\n', ..] => return Ok(at + 1),
                [_, b' ', ..] if self.spaced => at += 2,
                _ => at += 1,
            }
        }
    }

    /// Adds the first field of `text` to `record`, and returns the offset of the delimiter or line
    /// end after it.
    fn field(self, text: &str, is_last: bool, record: &mut Record) -> Result<usize, Stop> {
        let bytes = text.as_bytes();
        if bytes.first() == Some(&b'"') && self.quoting != Quoting::None {
            if let Some(length) = self.quoted_field(text, is_last, record)? {
                return Ok(length);
            }
            record.is_torn = true;
        }
        let length = memchr3(self.delimiter, b'\r', b'\n', bytes).unwrap_or(bytes.len());
        if self.quoting == Quoting::Backslash {
            record.push(&unescape(&text[..length], Form::Bare), Form::Bare);
        } else {
            record.push(&text[..length], Form::Bare);
        }
        Ok(length)
    }

    /// Like [`field`](Self::field), for text that starts with a quote. Returns `None` if more text
    /// follows the closing quote, which makes the quotes part of an unquoted field.
    fn quoted_field(
        self,
        text: &str,
        is_last: bool,
        record: &mut Record,
    ) -> Result<Option<usize>, Stop> {
        let bytes = text.as_bytes();
        let unclosed = if is_last { Stop::OpenQuote } else { Stop::NeedsMore };
        let mut close = 1;
        let escape = if self.quoting == Quoting::Backslash { b'\\' } else { b'"' };
        let mut has_escapes = false;
        loop {
            close +=
                bytes.get(close..).and_then(|rest| memchr2(b'"', escape, rest)).ok_or(unclosed)?;
            if bytes[close] == b'"' && bytes.get(close + 1) != Some(&b'"') {
                break;
            }
            has_escapes = true;
            close += 2;
        }
        let is_padding = |byte: &&u8| **byte == b' ' && self.delimiter != b' ';
        let end = close + 1 + bytes[close + 1..].iter().take_while(is_padding).count();
        let inner = &text[1..close];
        if bytes.get(end).is_some_and(|next| ![self.delimiter, b'\r', b'\n'].contains(next)) {
            let spans_lines = memchr2(b'\r', b'\n', inner.as_bytes()).is_some();
            return if spans_lines { Err(Stop::OpenQuote) } else { Ok(None) };
        }
        match self.quoting {
            _ if !has_escapes => record.push(inner, Form::Quoted),
            Quoting::Backslash => record.push(&unescape(inner, Form::Quoted), Form::Quoted),
            _ => record.push(&inner.replace("\"\"", "\""), Form::Quoted),
        }
        Ok(Some(end))
    }
}

/// Undoes `\"` and `\\`, and within quotes `""` too. Any other backslash is text.
fn unescape(text: &str, form: Form) -> String {
    let (mut plain, mut characters) = (String::new(), text.chars().peekable());
    while let Some(character) = characters.next() {
        let escapes = |next: &char| match character {
            '\\' => matches!(next, '"' | '\\'),
            '"' => *next == '"' && form == Form::Quoted,
            _ => false,
        };
        plain.push(characters.next_if(escapes).unwrap_or(character));
    }
    plain
}
