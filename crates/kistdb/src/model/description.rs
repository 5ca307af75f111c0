//! How one name is stored.

use std::fmt;
use std::time::SystemTime;

use super::name::Kind;

/// The form that a collection has on disk. It changes by itself, and no result depends on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Encoding {
    /// A short value, beside its name.
    Inline,
    /// A small collection, beside its name.
    Ziplist,
    /// A small set of integers, beside its name.
    IntSet,
    /// A long value, in pages of its own.
    Pages,
    /// A large map or set.
    HashMap,
    /// A large list.
    Segments,
    /// A sorted map, a large sorted set, or a table.
    Tree,
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Inline => "inline",
            Self::Ziplist => "ziplist",
            Self::IntSet => "intset",
            Self::Pages => "pages",
            Self::HashMap => "hashmap",
            Self::Segments => "segments",
            Self::Tree => "tree",
        })
    }
}

/// What a name holds, from [`Keyspace::describe`](crate::Keyspace::describe).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Description {
    /// Its kind.
    pub kind: Kind,
    /// Its form on disk.
    pub encoding: Encoding,
    /// The [name of the codec](crate::Codec::type_name) of its keys or members. Empty for strings
    /// and bytes, and where there are none.
    pub key_type: String,
    /// The same for its values or elements.
    pub value_type: String,
    /// Its deadline.
    pub deadline: Option<SystemTime>,
    /// How many entries, members, elements or rows it has. A value has its number of bytes.
    pub len: u64,
    /// The bytes of its name and its encoding, with any room that the encoding keeps for reuse.
    pub bytes: u64,
}
