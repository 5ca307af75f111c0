//! The one error type of spaces and of the formats laid out in them.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use crate::Offset;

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
    /// The bytes are of some other format.
    WrongFormat,
    /// The bytes come from a later version of this format.
    NewerFormat,
    /// Another handle or process holds the file. So it is, too, for a handle that a fork inherited.
    Locked,
    /// A write to something opened for reading.
    ReadOnly,
    /// A stated limit would be passed.
    TooLarge,
    /// An argument that cannot be stored or has no meaning, such as NaN as a key.
    InvalidInput,
    /// An earlier failure stopped all writes until the file is opened again.
    Stopped,
    /// The call would wait for something that its own thread holds.
    Deadlock,
}

/// A failure, with its cause and, where known, the file.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, thiserror::Error)]
struct Details {
    kind: ErrorKind,
    message: String,
    path: Option<PathBuf>,
    io: Option<Arc<io::Error>>,
}

impl Error {
    /// An error of `kind` that reads as `message`.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self(Box::new(Details { kind, message: message.to_string(), path: None, io: None }))
    }

    /// Damage at `offset`, where `expected` should have been found.
    #[cold]
    pub fn corrupt(offset: Offset, expected: impl fmt::Display) -> Self {
        Self::new(
            ErrorKind::Corrupt,
            format_args!("damaged at offset {offset}: expected {expected}"),
        )
    }

    /// A range that does not lie within a space of `space_len` bytes.
    #[cold]
    pub fn out_of_bounds(offset: Offset, len: u64, space_len: u64) -> Self {
        Self::corrupt(offset, format_args!("{len} bytes there, but the space ends at {space_len}"))
    }

    /// A failure of the operating system while trying to do `action`.
    #[cold]
    pub fn io(action: &str, cause: io::Error) -> Self {
        let mut error = Self::new(ErrorKind::Io, format_args!("cannot {action}: {cause}"));
        error.0.io = Some(Arc::new(cause));
        error
    }

    /// Names the file, unless one is named already.
    #[cold]
    #[must_use]
    pub fn in_file(mut self, path: &Path) -> Self {
        self.0.path.get_or_insert_with(|| path.to_owned());
        self
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// How the operating system failed, for [`ErrorKind::Io`].
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.0.io.as_deref().map(io::Error::kind)
    }

    /// The file, where known.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The cause in words, without the file.
    pub fn message(&self) -> &str {
        &self.0.message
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
