//! What a dump can hold beyond strings, lists, sets, sorted sets and hashes.

use std::fmt;

use crate::error::Quoted;
use crate::{DatabaseId, Error, ErrorKind};

/// A part of a dump that the reader has passed over. It displays as its key and its reason.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unsupported<'a> {
    /// The database and the key, unless the part belongs to the whole server.
    pub key: Option<(DatabaseId, &'a [u8])>,
    /// What the part is.
    pub reason: Reason,
}

/// Why a part of a dump is not given as an entry.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// A stream.
    Stream,
    /// A value of a type that a module defines; this is the type's name, such as `ReJSON-RL`.
    Module(String),
    /// What a module keeps outside any key, with the name of its type.
    ModuleData(String),
    /// A library of functions.
    Function,
    /// A hash in which fields have deadlines of their own.
    FieldDeadlines,
    /// Valkey was receiving slots from another node, so only some of their keys are in the dump.
    SlotImport,
}

impl Reason {
    /// The error for a value at `offset` where carrying on is not possible.
    pub(super) fn into_error(self, offset: u64) -> Error {
        Error::new(ErrorKind::Unsupported, format_args!("{self} is not supported")).at(offset)
    }
}

impl fmt::Display for Unsupported<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((DatabaseId(database), key)) = self.key {
            write!(f, "key {} of database {database}: ", Quoted(key))?;
        }
        self.reason.fmt(f)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stream => f.write_str("a stream"),
            Self::Module(name) => write!(f, "a value of the module type {name}"),
            Self::ModuleData(name) => write!(f, "auxiliary data of the module type {name}"),
            Self::Function => f.write_str("a library of functions"),
            Self::FieldDeadlines => f.write_str("a hash with per-field deadlines"),
            Self::SlotImport => f.write_str("an unfinished import of cluster slots"),
        }
    }
}
