//! What readers give and writers take.

use std::fmt;

/// The number of one of Redis's databases, as `SELECT` takes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DatabaseId(pub u32);

/// A deadline or another time, in milliseconds since 1970. One from before then is read as 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnixMillis(pub u64);

/// The type of a value, which decides the form of its elements.
///
/// It will not grow, and neither will [`Element`], so a program that copies a dump can cover every
/// case. Any other type is [`Unsupported`](crate::Unsupported), unless the program asks for an
/// [`AnyValue`](crate::AnyValue).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// Exactly one [`Element::Bytes`].
    String,
    /// [`Element::Bytes`], from the head to the tail.
    List,
    /// [`Element::Bytes`], in any order.
    Set,
    /// [`Element::Scored`], in any order.
    SortedSet,
    /// [`Element::Field`], in any order.
    Hash,
}

/// One piece of a value. What a dump stores as an integer appears as its decimal digits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Element<'a> {
    /// A whole string, an element of a list, or a member of a set.
    Bytes(&'a [u8]),
    /// A member of a sorted set.
    Scored {
        /// The member.
        member: &'a [u8],
        /// Its score, which can be infinite but is never NaN.
        score: f64,
    },
    /// A field of a hash.
    Field {
        /// The field's name.
        name: &'a [u8],
        /// Its value.
        value: &'a [u8],
    },
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "sorted set",
            Self::Hash => "hash",
        })
    }
}
