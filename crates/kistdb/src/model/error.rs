//! The error type of the whole crate, and the size limit that all collections share.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use super::name::Name;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for programs to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused or failed; [`Error::io_kind`] says how.
    Io,
    /// Stored bytes are damaged.
    Corrupt,
    /// The file is not a kistdb database.
    WrongFormat,
    /// A later version of kistdb wrote the file.
    NewerFormat,
    /// Another handle or process holds the file, or a child process used a handle that it inherited
    /// through `fork`.
    Locked,
    /// A write was attempted on a database that is open read-only.
    ReadOnly,
    /// The call would exceed a documented limit.
    TooLarge,
    /// An argument is invalid, such as NaN as a key, a position out of range, or an increment that
    /// would overflow a counter.
    InvalidInput,
    /// A failed fsync has stopped all writes until the file is opened again, or the database was
    /// closed while the call was waiting.
    Stopped,
    /// The call would wait for a transaction that is open on the calling thread.
    Deadlock,
    /// The name holds another kind of collection, or other key or value types.
    WrongType,
    /// A codec could not encode or decode.
    Codec,
    /// An optimistic transaction read something that has changed since. It can be run again.
    Conflict,
    /// There is no such table, column or consumer group.
    NotFound,
    /// A table's name, a row's primary key or a value of a unique index is already in use.
    Duplicate,
    /// A later version of the application has [migrated](crate::Database::migrate) the file.
    NewerAppVersion,
}

/// A failure, with its cause and, where it matters, the file.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, thiserror::Error)]
struct Details {
    kind: ErrorKind,
    message: String,
    path: Option<PathBuf>,
    io_kind: Option<io::ErrorKind>,
}

impl Error {
    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self(Box::new(Details { kind, message: message.to_string(), path: None, io_kind: None }))
    }

    /// The error for a [`Codec`](crate::Codec) to return.
    pub fn codec(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Codec, cause)
    }

    /// The error for a value that is refused because decoding it failed with `cause`.
    pub(crate) fn not_read_back(cause: impl fmt::Display) -> Self {
        Self::codec(format_args!("the value could not be read back, so it is not stored: {cause}"))
    }

    pub(crate) fn invalid(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    /// An error for corruption that has no single offset. `expected` describes what should have
    /// been found.
    pub(crate) fn corrupt(expected: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Corrupt, format_args!("damaged: expected {expected}"))
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// How the operating system failed, for [`ErrorKind::Io`].
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.0.io_kind
    }

    /// Whether the file could not grow, because of a full disk, a quota or a limit on its size. The
    /// transaction has had no effect and the database goes on working, unless the operation that
    /// failed was an fsync.
    pub fn is_disk_full(&self) -> bool {
        self.kind() == ErrorKind::Io && self.io_kind().is_some_and(kist_pager::is_full_disk)
    }

    /// The path of the file, if the failure concerns the file.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    #[cold]
    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.0.path.get_or_insert_with(|| path.to_owned());
        self
    }

    /// Adds the file's path and the collection's name to an error about corruption, and leaves
    /// other errors alone. Inside a database, a space of the wrong format is corruption too.
    #[cold]
    pub(crate) fn located(mut self, path: &Path, name: Option<&Name>) -> Self {
        if !matches!(self.kind(), ErrorKind::Corrupt | ErrorKind::WrongFormat) {
            return self;
        }
        self.0.kind = ErrorKind::Corrupt;
        if let Some(name) = name {
            self = self.within(name);
        }
        self.in_file(path)
    }

    #[cold]
    pub(crate) fn in_column(mut self, column: &str) -> Self {
        self.0.message = format!("column {column:?}: {}", self.0.message);
        self
    }

    pub(crate) fn within(mut self, name: &Name) -> Self {
        self.0.message = format!("{} (in {name})", self.0.message);
        self
    }

    pub(crate) fn in_step(mut self, version: u64) -> Self {
        self.0.message = format!("migration step {version}: {}", self.0.message);
        self
    }

    /// Whether the error may have stopped an edit halfway, which leaves the transaction unusable.
    /// The other kinds of error are raised before an edit changes anything. The exception is
    /// building a unique index, which therefore runs in a child transaction.
    pub(crate) fn interrupts(&self) -> bool {
        use ErrorKind::{Duplicate, InvalidInput, NotFound, WrongType};
        !matches!(self.kind(), WrongType | InvalidInput | NotFound | Duplicate)
    }
}

impl From<fmt_space::Error> for Error {
    #[cold]
    fn from(error: fmt_space::Error) -> Self {
        use fmt_space::ErrorKind as Lower;
        let kind = match error.kind() {
            Lower::Corrupt => ErrorKind::Corrupt,
            Lower::WrongFormat => ErrorKind::WrongFormat,
            Lower::NewerFormat => ErrorKind::NewerFormat,
            Lower::Locked => ErrorKind::Locked,
            Lower::ReadOnly => ErrorKind::ReadOnly,
            Lower::TooLarge => ErrorKind::TooLarge,
            Lower::InvalidInput => ErrorKind::InvalidInput,
            Lower::Stopped => ErrorKind::Stopped,
            Lower::Deadlock => ErrorKind::Deadlock,
            _ => ErrorKind::Io,
        };
        let (message, path) = (error.message().to_owned(), error.path().map(Path::to_owned));
        Self(Box::new(Details { kind, message, path, io_kind: error.io_kind() }))
    }
}

impl fmt::Display for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.path {
            write!(f, "{}: ", path.display())?;
        }
        f.write_str(&self.message)
    }
}

/// The longest name, key, member, element or value: 512 MiB.
pub const MAX_BYTES: usize = 512 << 20;

/// Fails if `len` is over [`MAX_BYTES`]. `what` names the thing in the message, as in "a key".
#[inline]
pub(crate) fn check_size(what: &str, len: u64) -> Result<()> {
    if len <= MAX_BYTES as u64 {
        return Ok(());
    }
    let message = format_args!("{what} of {len} bytes is over the limit of 512 MiB");
    Err(Error::new(ErrorKind::TooLarge, message))
}

/// Displays bytes in quotes for an error message, truncated to the first 80.
pub(crate) struct Quoted<'a>(pub(crate) &'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = &self.0[..self.0.len().min(80)];
        let rest = if shown.len() < self.0.len() { "..." } else { "" };
        match str::from_utf8(shown) {
            Ok(text) if !text.contains(char::is_control) => write!(f, "{text:?}{rest}"),
            _ => write!(f, "\"{}\"{rest}", shown.escape_ascii()),
        }
    }
}
