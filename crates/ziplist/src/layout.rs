//! The format's constants and its header.
//!
//! A list is a header, the entries and an end mark. An entry is the length of the entry before it,
//! a tag that gives its encoding, and its content. String lengths are big-endian; every other
//! integer is little-endian.

pub(crate) const HEADER_BYTES: usize = 10;
pub(crate) const EMPTY_BYTES: usize = HEADER_BYTES + 1;
/// Redis keeps the total strictly below the largest value of its field.
pub(crate) const MAX_BYTES: u64 = u32::MAX as u64 - 1;
pub(crate) const END_MARK: u8 = 0xFF;
/// A stored count that means "walk to count".
pub(crate) const COUNT_UNKNOWN: u16 = u16::MAX;

/// Opens the long form of a previous length, and is the least length that needs that form.
pub(crate) const LONG_PREVIOUS: u8 = 0xFE;

pub(crate) const STRING_14: u8 = 0x40;
pub(crate) const STRING_32: u8 = 0x80;
pub(crate) const INT_8: u8 = 0xFE;
pub(crate) const INT_16: u8 = 0xC0;
pub(crate) const INT_24: u8 = 0xF0;
pub(crate) const INT_32: u8 = 0xD0;
pub(crate) const INT_64: u8 = 0xE0;
/// Every tag from here up is an integer's, or unknown.
pub(crate) const FIRST_INT_TAG: u8 = INT_16;
/// The tags from here to [`IMMEDIATE_12`] are themselves the value.
pub(crate) const IMMEDIATE_0: u8 = 0xF1;
pub(crate) const IMMEDIATE_12: u8 = 0xFD;

/// The two sizes of the field that holds the previous entry's length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Field {
    Short = 1,
    Long = 5,
}

impl Field {
    /// The smallest field that holds `previous_len`.
    pub(crate) fn holding(previous_len: usize) -> Self {
        if previous_len < usize::from(LONG_PREVIOUS) { Self::Short } else { Self::Long }
    }

    pub(crate) fn len(self) -> usize {
        self as usize
    }
}

pub(crate) struct Header {
    pub(crate) total_bytes: u32,
    pub(crate) tail_offset: u32,
    pub(crate) count: u16,
}

impl Header {
    #[inline]
    pub(crate) fn read(bytes: [u8; HEADER_BYTES]) -> Self {
        let [b0, b1, b2, b3, t0, t1, t2, t3, c0, c1] = bytes;
        Self {
            total_bytes: u32::from_le_bytes([b0, b1, b2, b3]),
            tail_offset: u32::from_le_bytes([t0, t1, t2, t3]),
            count: u16::from_le_bytes([c0, c1]),
        }
    }

    pub(crate) fn write(&self, list: &mut [u8]) {
        list[..4].copy_from_slice(&self.total_bytes.to_le_bytes());
        list[4..8].copy_from_slice(&self.tail_offset.to_le_bytes());
        list[8..HEADER_BYTES].copy_from_slice(&self.count.to_le_bytes());
    }
}
