//! The one error type of reading and writing.

use std::sync::Arc;
use std::{fmt, io};

use crate::MAX_STRING_BYTES;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for programs to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The source or the sink failed; [`Error::io_kind`] says how.
    Io,
    /// The input does not start as a dump does.
    NotADump,
    /// The version is one that no server writes.
    Version,
    /// The checksum does not match, or a payload is too short to have one.
    Checksum,
    /// The input ends early.
    Truncated,
    /// The bytes break the format.
    Corrupt,
    /// A type byte has no known meaning, so the end of what follows cannot be found.
    UnknownType,
    /// A payload of an unsupported type, or such a value in a dump that cannot be passed over.
    Unsupported,
    /// A string is longer than [`MAX_STRING_BYTES`].
    TooLarge,
    /// A writer was given what a dump cannot hold, or not the elements that it was promised.
    InvalidInput,
}

/// A failure, with its cause and, where known, the offset and the key.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, thiserror::Error)]
struct Details {
    kind: ErrorKind,
    message: String,
    offset: Option<u64>,
    key: Option<String>,
    io: Option<Arc<io::Error>>,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// For an error of reading, where the faulty part starts or where the input gave out.
    pub fn offset(&self) -> Option<u64> {
        self.0.offset
    }

    /// How the source or the sink failed, for [`ErrorKind::Io`].
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.0.io.as_deref().map(io::Error::kind)
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let message = message.to_string();
        Self(Box::new(Details { kind, message, offset: None, key: None, io: None }))
    }

    #[cold]
    pub(crate) fn corrupt(offset: u64, cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Corrupt, format_args!("damaged: {cause}")).at(offset)
    }

    #[cold]
    pub(crate) fn invalid(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    #[cold]
    pub(crate) fn too_large(len: u64) -> Self {
        let limit = MAX_STRING_BYTES >> 20;
        let message = format_args!("a string of {len} bytes is over the limit of {limit} MiB");
        Self::new(ErrorKind::TooLarge, message)
    }

    #[cold]
    pub(crate) fn checksum(offset: u64, stored: u64, actual: u64) -> Self {
        let message = format_args!(
            "damaged: the checksum is {stored:016x}, but the bytes give {actual:016x}"
        );
        Self::new(ErrorKind::Checksum, message).at(offset)
    }

    #[cold]
    pub(crate) fn io(action: &str, cause: io::Error) -> Self {
        let mut error = Self::new(ErrorKind::Io, format_args!("cannot {action}: {cause}"));
        error.0.io = Some(Arc::new(cause));
        error
    }

    pub(crate) fn at(mut self, offset: u64) -> Self {
        self.0.offset = Some(offset);
        self
    }

    pub(crate) fn in_key(mut self, key: Option<&[u8]>) -> Self {
        self.0.key = key.map(|key| Quoted(key).to_string());
        self
    }
}

impl fmt::Display for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.offset, &self.key) {
            (Some(offset), Some(key)) => write!(f, "at offset {offset}, in key {key}: ")?,
            (Some(offset), None) => write!(f, "at offset {offset}: ")?,
            (None, Some(key)) => write!(f, "in key {key}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.message)
    }
}

/// The first failure of a reader or writer, which every later call repeats.
#[derive(Debug, Default)]
pub(crate) struct Latch(Option<Error>);

impl Latch {
    /// Runs `step`, unless an earlier one failed.
    pub(crate) fn run<T>(&mut self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        match &self.0 {
            Some(error) => Err(error.clone()),
            None => step().inspect_err(|error| self.0 = Some(error.clone())),
        }
    }
}

/// Bytes from the input, made short and safe enough to show on a terminal.
pub(crate) struct Quoted<'a>(pub(crate) &'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_BYTES: usize = 100;
        f.write_str("\"")?;
        for chunk in self.0[..self.0.len().min(SHOWN_BYTES)].utf8_chunks() {
            write!(f, "{}{}", chunk.valid().escape_debug(), chunk.invalid().escape_ascii())?;
        }
        f.write_str(if self.0.len() > SHOWN_BYTES { "\"..." } else { "\"" })
    }
}
