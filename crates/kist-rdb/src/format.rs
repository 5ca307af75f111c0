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

/// What a consumer group stores if it does not know how many entries it has read.
pub(crate) const UNKNOWN_ENTRIES_READ: u64 = u64::MAX;

/// What stands for the absence of a time that takes 8 bytes.
pub(crate) const NO_TIME: i64 = -1;

pub(crate) mod opcode {
    /// Valkey's alone: Redis gives this byte another meaning.
    pub(crate) const SLOT_IMPORT: u8 = 243;
    /// Redis's alone: what modules attach to the key that follows. A payload can start with it.
    pub(crate) const KEY_METADATA: u8 = 243;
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
    /// A count, then each field's name, value and deadline.
    pub(crate) const VALKEY_EXPIRING_HASH: u8 = 22;
    /// A time that no deadline is before, a count, then each field's deadline, name and value. The
    /// deadline is a length: 0 for none, or else 1 more than its distance from that time.
    pub(crate) const REDIS_EXPIRING_HASH: u8 = 24;
}

/// The type bytes of streams. Each revision adds to the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum StreamRevision {
    First = 15,
    /// Redis 7.0: the first id, the highest deleted id, and how many entries were added and read.
    Counters = 19,
    /// Redis 7.2: when each consumer was last active.
    ActiveTimes = 21,
    /// Redis 8.6: at the end, what idempotent producers have sent lately.
    Producers = 26,
    /// Redis 8.8: after each group's consumers, the pending entries that belong to none.
    Released = 27,
}

/// A node of a stream is an id, its base, and a listpack.
///
/// The listpack starts with the numbers of live and of deleted entries, a count of names, those
/// names, and 0. Each entry is its flags, the two differences of its id from the base, its fields,
/// and the number of items in all that. The fields are a count and that many names and values, or
/// only values if the entry has the names that the node starts with.
pub(crate) mod stream_node {
    pub(crate) const DELETED: i64 = 1;
    pub(crate) const SAME_NAMES: i64 = 2;

    /// The number that ends an entry. It saturates, because `fields` may come from the input.
    pub(crate) fn item_count(fields: u64, shares_names: bool) -> u64 {
        if shares_names {
            fields.saturating_add(3)
        } else {
            fields.saturating_mul(2).saturating_add(4)
        }
    }
}

/// Total bytes (4), number of entries (2), the entries, and an end mark. An entry is an encoding,
/// the content, and the size of those two for walking backwards.
pub(crate) mod listpack {
    pub(crate) const HEADER_BYTES: usize = 6;
    /// In place of the number of entries, this means "walk to count".
    pub(crate) const COUNT_UNKNOWN: u16 = u16::MAX;
    pub(crate) const END_MARK: u8 = 0xFF;

    /// How a size is stored that fills two or more groups of 7 bits to the last bit. A server
    /// derives the width from the size, so it cannot read the other form.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) enum FullSizes {
        /// After a zero byte.
        Padded,
        /// Like any other size, from Redis 8.8 and Valkey 9.1 on.
        Tight,
    }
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
