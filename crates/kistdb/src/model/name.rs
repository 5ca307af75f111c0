//! The names of collections, the keyspaces that hold them, and their types.
//!
//! A *name* is what Redis calls a key, and a *keyspace* is what Redis calls a numbered database. In
//! this crate, a *key* is a key inside a collection, such as a map.

use std::borrow::Cow;
use std::fmt;

use smallvec::SmallVec;

use super::error::Quoted;
use super::shape::{ShapeId, TracedShape};

/// The number of a keyspace, which is like a numbered database in Redis. A file has 65,536
/// keyspaces, and an unused one takes no room.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyspaceId(i32);

impl KeyspaceId {
    /// Keyspace 0, which holds every collection that does not name another keyspace.
    pub const DEFAULT: Self = Self(0);
    /// The hidden keyspace, which holds the stored shapes, the application's version, and the copy
    /// that a compaction builds.
    pub(crate) const SCRATCH: Self = Self(-1);

    /// The keyspace with this number.
    pub const fn new(number: u16) -> Self {
        Self(number as i32)
    }

    /// The number.
    pub const fn get(self) -> u16 {
        self.0 as u16
    }

    /// The keyspace whose entry is at this position in the catalog. The scratch keyspace is first.
    pub(crate) const fn at_index(index: usize) -> Self {
        Self(index as i32 - 1)
    }

    /// The position of this keyspace's entry in the catalog.
    pub(crate) const fn index(self) -> usize {
        (self.0 + 1) as usize
    }
}

impl fmt::Display for KeyspaceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The kind of collection that a name holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A [`Value`](crate::Value).
    Value,
    /// A [`Map`](crate::Map).
    Map,
    /// A [`Set`](crate::Set).
    Set,
    /// A [`List`](crate::List).
    List,
    /// A [`SortedMap`](crate::SortedMap).
    SortedMap,
    /// A [`SortedSet`](crate::SortedSet).
    SortedSet,
    /// A [`Table`](crate::Table).
    Table,
    /// A [`Stream`](crate::Stream).
    Stream,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Value => "value",
            Self::Map => "map",
            Self::Set => "set",
            Self::List => "list",
            Self::SortedMap => "sorted map",
            Self::SortedSet => "sorted set",
            Self::Table => "table",
            Self::Stream => "stream",
        })
    }
}

/// The full name of a collection: its keyspace, and its name within that keyspace.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Name {
    pub(crate) keyspace: KeyspaceId,
    pub(crate) bytes: SmallVec<[u8; 32]>,
}

impl Clone for Name {
    // A `SmallVec` clones its items one by one.
    #[inline]
    fn clone(&self) -> Self {
        Self::new(self.keyspace, &self.bytes)
    }
}

impl Name {
    #[inline]
    pub(crate) fn new(keyspace: KeyspaceId, bytes: &[u8]) -> Self {
        Self { keyspace, bytes: SmallVec::from_slice(bytes) }
    }

    /// The name under which a compaction builds its copy of a collection.
    pub(crate) fn of_copy() -> Self {
        Self::new(KeyspaceId::SCRATCH, b"")
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Quoted(&self.bytes).fmt(f)?;
        if self.keyspace != KeyspaceId::DEFAULT {
            write!(f, " of keyspace {}", self.keyspace)?;
        }
        Ok(())
    }
}

/// The type of a collection: its kind, and the names of its key and value codecs. The name is empty
/// for strings and bytes, and for a codec that the kind does not use.
#[derive(Clone, Debug, Eq)]
pub(crate) struct Type<'a> {
    pub(crate) kind: Kind,
    pub(crate) key: Cow<'a, str>,
    pub(crate) value: Cow<'a, str>,
    /// The shape of the values, if they are postcard and their type could be traced.
    pub(crate) shape: Option<ShapeId>,
}

impl PartialEq for Type<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.has_names_of(other) && self.shape == other.shape
    }
}

impl Type<'_> {
    /// The type of a collection of strings or bytes, or of a table.
    pub(crate) fn plain(kind: Kind) -> Self {
        Self { kind, key: "".into(), value: "".into(), shape: None }
    }

    /// Whether the kinds and the codec names are the same, whatever the shapes are.
    ///
    /// This avoids comparing empty strings. Most codec names are empty, and `memcmp` can take
    /// hundreds of cycles over an empty string, whose dangling address is not mapped.
    #[inline]
    pub(crate) fn has_names_of(&self, other: &Type<'_>) -> bool {
        let same =
            |one: &str, other: &str| one.len() == other.len() && (one.is_empty() || one == other);
        self.kind == other.kind && same(&self.key, &other.key) && same(&self.value, &other.value)
    }

    /// Whether both codec names are empty, in which case a record stores neither.
    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        self.key.is_empty() && self.value.is_empty()
    }

    pub(crate) fn into_owned(self) -> Type<'static> {
        let Self { kind, key, value, shape } = self;
        Type { kind, key: key.into_owned().into(), value: value.into_owned().into(), shape }
    }
}

impl fmt::Display for Type<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [key, value] =
            [&self.key, &self.value].map(|name| if name.is_empty() { "bytes" } else { name });
        match self.kind {
            Kind::Table => f.write_str("a table"),
            Kind::Value | Kind::List | Kind::Stream => write!(f, "a {} of {value}", self.kind),
            Kind::Set | Kind::SortedSet => write!(f, "a {} of {key}", self.kind),
            Kind::Map | Kind::SortedMap => write!(f, "a {} from {key} to {value}", self.kind),
        }
    }
}

/// The collection that an operation addresses: its name, and the type that the caller expects.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub(crate) name: Name,
    pub(crate) opened_as: Type<'static>,
    /// The shape that `opened_as` refers to, if it comes from a type of this program.
    pub(crate) traced: Option<&'static TracedShape>,
}

impl Target {
    /// Addresses a collection by the names of its codecs, and the shape of its values.
    #[inline]
    pub(crate) fn typed(
        name: Name,
        kind: Kind,
        key: Cow<'static, str>,
        (value, traced): (Cow<'static, str>, Option<&'static TracedShape>),
    ) -> Self {
        let shape = traced.map(|traced| traced.id);
        Self { name, opened_as: Type { kind, key, value, shape }, traced }
    }

    /// Addresses a collection for code that does not decode it, and so accepts any shape.
    pub(crate) fn untyped(name: Name, holds: Type<'_>) -> Self {
        Self { name, opened_as: holds.into_owned(), traced: None }
    }
}
