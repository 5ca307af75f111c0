//! Why bytes are not an intset.

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = core::result::Result<T, E>;

/// Damaged bytes. Offsets count from the set's first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Too few bytes for a header.
    #[error("intset ends at offset {len}, inside its header of 8 bytes")]
    TooShort {
        /// How many bytes there are.
        len: usize,
    },
    /// The header's width is not one of the three.
    #[error("intset width at offset 0 is {stored}, but should be 2, 4 or 8")]
    UnknownWidth {
        /// What the header says.
        stored: u32,
    },
    /// The header's count and width do not account for the bytes.
    #[error(
        "intset count at offset 4 is {stored}, which needs {needed} bytes, but there are {actual}"
    )]
    WrongCount {
        /// What the header says.
        stored: u32,
        /// The size of a set of that count and width.
        needed: u64,
        /// How many bytes there are.
        actual: usize,
    },
    /// An element is not above the one before it.
    #[error("intset element at offset {offset} is {value}, but should be above {previous}")]
    OutOfOrder {
        /// Where the element starts.
        offset: usize,
        /// The element.
        value: i64,
        /// The one before it.
        previous: i64,
    },
}
