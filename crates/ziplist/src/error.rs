//! Why bytes are not a ziplist, or why an edit was refused.

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = core::result::Result<T, E>;

/// Damaged bytes, or an edit that cannot be made. Offsets count from the list's first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Too few bytes for a header and an end mark.
    #[error("ziplist ends at offset {len}: even an empty one has 11 bytes")]
    TooShort {
        /// How many bytes there are.
        len: usize,
    },
    /// The header's total differs from the number of bytes.
    #[error("ziplist length at offset 0 is {stored}, but there are {actual} bytes")]
    WrongLength {
        /// What the header says.
        stored: u32,
        /// How many bytes there are.
        actual: usize,
    },
    /// The header's tail offset is not where the last entry starts.
    #[error("ziplist tail offset at offset 4 is {stored}, but should be {actual}")]
    WrongTail {
        /// What the header says.
        stored: u32,
        /// Where the last entry starts.
        actual: usize,
    },
    /// The header's count differs from the number of entries.
    #[error("ziplist count at offset 8 is {stored}, but there are {actual} entries")]
    WrongCount {
        /// What the header says.
        stored: u16,
        /// How many entries there are.
        actual: usize,
    },
    /// An entry gives a wrong length for the one before it.
    #[error("ziplist previous length at offset {offset} is {stored}, but should be {actual}")]
    WrongPreviousLength {
        /// Where the entry starts.
        offset: usize,
        /// What it says.
        stored: usize,
        /// The length of the entry before it, or 0 for the first.
        actual: usize,
    },
    /// An entry's encoding byte has no meaning.
    #[error("ziplist entry at offset {offset} has the unknown encoding {encoding:#04x}")]
    UnknownEncoding {
        /// Where the entry starts.
        offset: usize,
        /// The byte.
        encoding: u8,
    },
    /// An entry reaches past the end mark.
    #[error("ziplist entry at offset {offset} runs past the end of the list")]
    Overrun {
        /// Where the entry starts.
        offset: usize,
    },
    /// The last byte is not the end mark.
    #[error("ziplist lacks its end mark at offset {offset}")]
    MissingEnd {
        /// Where the last byte is.
        offset: usize,
    },
    /// An end mark stands where an entry should start.
    #[error("ziplist has an end mark at offset {offset}, before its last byte")]
    EarlyEnd {
        /// Where the mark is.
        offset: usize,
    },
    /// An edit names positions that the list does not have.
    #[error("positions {start}..{end} are not within a ziplist of {len} entries")]
    OutOfRange {
        /// The first position named.
        start: usize,
        /// The position after the last one named.
        end: usize,
        /// How many entries there are.
        len: usize,
    },
    /// An edit would take the list to 4 GiB.
    #[error("a ziplist holds less than 4 GiB, and this edit needs at least {bytes} bytes")]
    TooLarge {
        /// The size that the edit had reached when it was refused.
        bytes: u64,
    },
}
