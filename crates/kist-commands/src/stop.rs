//! The ways in which a command ends without its usual reply.

use std::borrow::Cow;

use kistdb::ErrorKind;

use crate::{Blocked, Reply};

pub(crate) type Outcome<T = Reply> = Result<T, Stop>;

#[derive(Debug)]
pub(crate) enum Stop {
    /// An error reply, code first. A handler returns one only before its first change.
    Refused(Cow<'static, str>),
    Storage(kistdb::Error),
    Blocked(Box<Blocked>),
}

pub(crate) const SYNTAX: Stop = refused("ERR syntax error");
pub(crate) const NO_SUCH_KEY: Stop = refused("ERR no such key");
pub(crate) const WRONG_TYPE: Stop =
    refused("WRONGTYPE Operation against a key holding the wrong kind of value");

pub(crate) const fn refused(text: &'static str) -> Stop {
    Stop::Refused(Cow::Borrowed(text))
}

/// An error reply with the code `ERR`, and a message as `format!` takes it.
macro_rules! err {
    ($($message:tt)*) => {
        $crate::stop::Stop::Refused(format!("ERR {}", format_args!($($message)*)).into())
    };
}
pub(crate) use err;

/// A client's word, for an error message: its first 128 bytes.
pub(crate) fn shown(word: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&word[..word.len().min(128)])
}

impl From<kistdb::Error> for Stop {
    #[cold]
    fn from(error: kistdb::Error) -> Self {
        if error.kind() == ErrorKind::WrongType { WRONG_TYPE } else { Self::Storage(error) }
    }
}

/// `None` in place of a `WRONGTYPE` error, for commands that pass over keys of other types.
pub(crate) fn if_right_type<T>(result: kistdb::Result<T>) -> kistdb::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WrongType => Ok(None),
        other => other.map(Some),
    }
}
