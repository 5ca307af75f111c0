//! What a dump can hold beyond strings, lists, sets, sorted sets and hashes.

use std::fmt;

use crate::error::Quoted;
use crate::{DatabaseId, Error, ErrorKind};

/// A part of a dump that the reader has passed over. It displays as its key and its reason.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unsupported<'a> {
    /// The database and the key, unless the part belongs to the whole server. With
    /// [`Reason::KeyMetadata`] and [`Reason::IdempotentProducers`], the key's value is still read.
    pub key: Option<(DatabaseId, &'a [u8])>,
    /// What the part is.
    pub reason: Reason,
}

/// Why a part of a dump is not given as an entry.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// A stream, which only [`next_record`](crate::Reader::next_record) reads.
    Stream,
    /// A value of a type that a module defines; this is the type's name, such as `ReJSON-RL`.
    Module(String),
    /// What a module keeps outside any key, with the name of its type.
    ModuleData(String),
    /// A library of functions.
    Function,
    /// A hash in which fields have deadlines of their own, which only
    /// [`next_record`](crate::Reader::next_record) reads.
    FieldDeadlines,
    /// Valkey was receiving slots from another node, so only some of their keys are in the dump.
    SlotImport,
    /// An array, from Redis 8.8 on.
    Array,
    /// What modules have attached to a key, from Redis 8.6 on. It is reported before the key.
    KeyMetadata,
    /// The messages that a stream remembers for `XADD IDMP`, or its own settings for that, from
    /// Redis 8.6 on. It is reported after the stream.
    IdempotentProducers,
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
            Self::Array => f.write_str("an array"),
            Self::KeyMetadata => f.write_str("metadata that a module has attached to the key"),
            Self::IdempotentProducers => f.write_str("a stream's record of idempotent producers"),
        }
    }
}
