//! The crate's one error type.

use std::{fmt, io};

use crate::advice::Advice;
use crate::text::{escape, quote};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for programs to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Reading or writing failed; [`Error::io_kind`] says how.
    Io,
    /// The database refused or failed, as on a duplicate key; [`Error::database_error`] says how.
    Database,
    /// The file is of a kind that cannot be imported, such as a workbook or a compressed file.
    UnsupportedFormat,
    /// The file's bytes are not valid text, or are in an encoding that is not supported.
    Encoding,
    /// The file has no header or no columns.
    Empty,
    /// The file breaks the rules of CSV or JSON, or a row has more cells than the header.
    Malformed,
    /// A row is too long or has too many cells.
    TooLarge,
    /// A date or a number can be read in two ways.
    Ambiguous,
    /// A cell is not a value of its column's type, or is empty where a value is required.
    InvalidCell,
    /// A name matches no column.
    UnknownColumn,
    /// The table's name is in use.
    NameTaken,
    /// The file or the options contradict the table that is being appended to.
    SchemaMismatch,
    /// An argument cannot be used, such as a quote as the delimiter.
    InvalidInput,
}

/// A failed import or export.
///
/// `Display` gives the whole account: the file being imported, the [message](Self::message) and the
/// [advice](Self::advice).
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, thiserror::Error)]
struct Details {
    kind: ErrorKind,
    message: String,
    /// The name of the input that was being imported.
    input: Option<String>,
    line: Option<u64>,
    advice: Option<Advice>,
    io_kind: Option<io::ErrorKind>,
    database_error: Option<kistdb::Error>,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The problem and its position in the file, without the file's name or the advice.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The line of the file that is at fault, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }

    /// What the user can do about it.
    pub fn advice(&self) -> Option<&Advice> {
        self.0.advice.as_ref()
    }

    /// How the operating system failed, for [`ErrorKind::Io`].
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.0.io_kind
    }

    /// The database's own error, for [`ErrorKind::Database`].
    pub fn database_error(&self) -> Option<&kistdb::Error> {
        self.0.database_error.as_ref()
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self(Box::new(Details {
            kind,
            message: message.to_string(),
            input: None,
            line: None,
            advice: None,
            io_kind: None,
            database_error: None,
        }))
    }

    pub(crate) fn advise(mut self, advice: Advice) -> Self {
        self.0.advice = Some(advice);
        self
    }

    /// Puts `context` and a colon before the message.
    pub(crate) fn context(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// Records the line, for a message that names it already.
    pub(crate) fn with_line(mut self, line: u64) -> Self {
        self.0.line = Some(line);
        self
    }

    /// Records the line, and names it before the message.
    pub(crate) fn in_row(self, line: u64) -> Self {
        self.context(format_args!("line {line}")).with_line(line)
    }

    /// Like [`in_row`](Self::in_row), with the column's name.
    pub(crate) fn in_cell(self, line: u64, column: &str) -> Self {
        self.context(format_args!("line {line}, column {}", quote(column))).with_line(line)
    }

    /// Like [`in_row`](Self::in_row), with the number of the field at `position`, counted from 1.
    pub(crate) fn in_field(self, line: u64, position: usize) -> Self {
        self.context(format_args!("line {line}, column {}", position + 1)).with_line(line)
    }

    pub(crate) fn in_input(mut self, name: &str) -> Self {
        self.0.input = Some(name.to_owned());
        self
    }
}

impl fmt::Display for Details {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(input) = &self.input {
            write!(out, "cannot import {}: ", escape(input))?;
        }
        out.write_str(&self.message)?;
        self.advice.iter().try_for_each(|advice| write!(out, "; {advice}"))
    }
}

impl From<io::Error> for Error {
    #[cold]
    fn from(cause: io::Error) -> Self {
        let mut error = Self::new(ErrorKind::Io, &cause);
        error.0.io_kind = Some(cause.kind());
        error
    }
}

impl From<kistdb::Error> for Error {
    #[cold]
    fn from(cause: kistdb::Error) -> Self {
        let mut error = Self::new(ErrorKind::Database, &cause);
        error.0.database_error = Some(cause);
        error
    }
}
