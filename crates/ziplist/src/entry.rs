//! The value of an entry.
//!
//! An integer stands for its decimal form: equality, order and hashing all go by those bytes, so
//! they do not depend on how a writer chose to encode the value.

use alloc::string::String;
use alloc::vec::Vec;
use core::cmp::Ordering;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::ops::Deref;

use crate::decimal::{MAX_DECIMAL_BYTES, parse_decimal};

/// A value in a ziplist. It compares, orders and hashes as its bytes.
///
/// ```
/// use ziplist::Entry;
///
/// assert_eq!(Entry::Int(-7), Entry::Bytes(b"-7"));
/// assert!(Entry::Int(7) == b"7" && Entry::Int(7) != b"07");
/// assert_eq!(&*Entry::Int(7).to_bytes(), b"7");
/// ```
#[derive(Clone, Copy, Eq)]
pub enum Entry<'a> {
    /// A string, borrowed from the list.
    Bytes(&'a [u8]),
    /// A string that is stored as the integer it spells.
    Int(i64),
}

impl<'a> Entry<'a> {
    /// The integer that this is, or is the canonical decimal form of.
    #[inline]
    pub fn to_int(self) -> Option<i64> {
        match self {
            Self::Bytes(bytes) => parse_decimal(bytes),
            Self::Int(value) => Some(value),
        }
    }

    /// The bytes, in decimal for an integer. Allocates nothing.
    #[inline]
    pub fn to_bytes(self) -> EntryBytes<'a> {
        EntryBytes(match self {
            Self::Bytes(bytes) => Text::Borrowed(bytes),
            Self::Int(value) => {
                let mut buffer = itoa::Buffer::new();
                let text = buffer.format(value).as_bytes();
                let mut digits = [0; MAX_DECIMAL_BYTES];
                digits[..text.len()].copy_from_slice(text);
                Text::Decimal { digits, len: text.len() as u8 }
            }
        })
    }

    /// A copy of the bytes, in decimal for an integer.
    pub fn to_vec(self) -> Vec<u8> {
        self.to_bytes().to_vec()
    }
}

impl PartialEq for Entry<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Bytes(left), Self::Bytes(right)) => left == right,
            (Self::Int(value), entry) | (entry, Self::Int(value)) => entry.to_int() == Some(value),
        }
    }
}

impl Ord for Entry<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.to_bytes().cmp(&other.to_bytes())
    }
}

impl PartialOrd for Entry<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Entry<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.to_bytes().hash(state);
    }
}

impl fmt::Debug for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bytes(bytes) => write!(f, "\"{}\"", bytes.escape_ascii()),
            Self::Int(value) => write!(f, "{value}"),
        }
    }
}

impl From<i64> for Entry<'_> {
    #[inline]
    fn from(value: i64) -> Self {
        Self::Int(value)
    }
}

macro_rules! byte_strings {
    ($([$($generics:tt)*] $string:ty),*) => {$(
        impl<'a, $($generics)*> From<&'a $string> for Entry<'a> {
            #[inline]
            fn from(bytes: &'a $string) -> Self {
                Self::Bytes(bytes.as_ref())
            }
        }

        impl<$($generics)*> PartialEq<$string> for Entry<'_> {
            #[inline]
            fn eq(&self, bytes: &$string) -> bool {
                *self == Entry::from(bytes)
            }
        }

        impl<$($generics)*> PartialEq<&$string> for Entry<'_> {
            #[inline]
            fn eq(&self, bytes: &&$string) -> bool {
                *self == Entry::from(*bytes)
            }
        }
    )*};
}

byte_strings!([] [u8], [const N: usize] [u8; N], [] Vec<u8>, [] str, [] String);

/// The bytes of an [`Entry`]: borrowed for a string, held inline for an integer.
#[derive(Clone, Copy)]
pub struct EntryBytes<'a>(Text<'a>);

#[derive(Clone, Copy)]
enum Text<'a> {
    Borrowed(&'a [u8]),
    Decimal { digits: [u8; MAX_DECIMAL_BYTES], len: u8 },
}

impl Deref for EntryBytes<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Text::Borrowed(bytes) => bytes,
            Text::Decimal { digits, len } => &digits[..usize::from(*len)],
        }
    }
}

impl AsRef<[u8]> for EntryBytes<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for EntryBytes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Entry::Bytes(self).fmt(f)
    }
}
