//! What [`Keyspace::describe`](crate::Keyspace::describe) reports about how a name is stored.

use std::fmt;
use std::time::SystemTime;

use super::name::Kind;

/// The form that a collection has on disk, like Redis's `OBJECT ENCODING`. The database chooses and
/// changes it automatically, and no result depends on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Encoding {
    /// A short value, stored inline with its name.
    Inline,
    /// A small collection, stored inline with its name.
    Ziplist,
    /// A small set of integers, stored inline with its name.
    IntSet,
    /// A long value, in pages of its own.
    Pages,
    /// A large map or set.
    HashMap,
    /// A large list.
    Segments,
    /// A large sorted map, sorted set or stream, or a table.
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
    /// The kind of the collection.
    pub kind: Kind,
    /// The form that the collection has on disk.
    pub encoding: Encoding,
    /// The [name of the codec](crate::Codec::type_name) of the keys or members. It is empty for
    /// strings and bytes, and for a kind that has no keys or members.
    pub key_type: String,
    /// The name of the codec of the values or elements. It is empty for strings and bytes, and for
    /// a kind that has no values or elements.
    pub value_type: String,
    /// The time at which the name expires, if it has a deadline (a TTL).
    pub deadline: Option<SystemTime>,
    /// The number of entries, members, elements or rows. For a value, it is the length in bytes.
    pub len: u64,
    /// The size in bytes of the name and the encoded collection, including any free space that the
    /// encoding keeps for reuse.
    pub bytes: u64,
}
