//! The constants of the format.
//!
//! A dump is a header, records, `END`, and from version 5 a CRC-64 of all that. A record starts
//! with an opcode, or else with a type byte that a key and a value follow. A payload is a type
//! byte and a value, then a version of 2 bytes and the CRC-64. Fixed-width numbers are
//! little-endian, except within lengths.

/// The longest string that is read or written: 512 MiB, as in Redis by default.
pub const MAX_STRING_BYTES: usize = 512 << 20;

/// How much is read from a source, or gathered for a sink, at a time.
pub(crate) const BUFFER_BYTES: usize = 64 << 10;

pub(crate) const WRITTEN_VERSION: u16 = 9;

pub(crate) mod opcode {
    /// Valkey's alone: Redis gives this byte another meaning.
    pub(crate) const SLOT_IMPORT: u8 = 243;
    pub(crate) const SLOT_SIZES: u8 = 244;
    pub(crate) const FUNCTION: u8 = 245;
    pub(crate) const PRERELEASE_FUNCTION: u8 = 246;
    pub(crate) const MODULE_DATA: u8 = 247;
    pub(crate) const IDLE_TIME: u8 = 248;
    pub(crate) const FREQUENCY: u8 = 249;
    pub(crate) const AUXILIARY_FIELD: u8 = 250;
    pub(crate) const DATABASE_SIZES: u8 = 251;
    pub(crate) const DEADLINE_MILLIS: u8 = 252;
    pub(crate) const DEADLINE_SECONDS: u8 = 253;
    pub(crate) const SELECT_DATABASE: u8 = 254;
    pub(crate) const END: u8 = 255;
}

/// The type bytes that are written as well as read.
pub(crate) mod plain_type {
    pub(crate) const STRING: u8 = 0;
    pub(crate) const LIST: u8 = 1;
    pub(crate) const SET: u8 = 2;
    pub(crate) const HASH: u8 = 4;
    pub(crate) const SORTED_SET: u8 = 5;
}

/// The first byte of a length, or of a string. Below `LEN_14` it is the length itself.
pub(crate) mod prefix {
    /// With the high 6 bits of the length.
    pub(crate) const LEN_14: u8 = 0x40;
    pub(crate) const LEN_32: u8 = 0x80;
    pub(crate) const LEN_64: u8 = 0x81;
    pub(crate) const INT_8: u8 = 0xC0;
    pub(crate) const INT_16: u8 = 0xC1;
    pub(crate) const INT_32: u8 = 0xC2;
    /// Followed by the compressed length, the full length, and the compressed bytes.
    pub(crate) const LZF: u8 = 0xC3;
}
