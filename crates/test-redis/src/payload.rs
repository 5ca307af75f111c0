//! The envelope of `DUMP` and `RESTORE`: a value, the dump format's version, and a CRC-64 of both.

use crc::{CRC_64_REDIS, Crc};

/// The version that Redis 7.0 writes. Later servers read it too.
const FORMAT_VERSION: u16 = 10;

/// Makes a `RESTORE` payload of a serialised value, type byte included.
pub fn seal_payload(mut value: Vec<u8>) -> Vec<u8> {
    value.extend(FORMAT_VERSION.to_le_bytes());
    let checksum = Crc::<u64>::new(&CRC_64_REDIS).checksum(&value);
    value.extend(checksum.to_le_bytes());
    value
}

/// The payload of a value that is serialised as one uncompressed string, such as an intset.
///
/// # Panics
///
/// If `blob` has 4 GiB or more.
pub fn blob_payload(value_type: u8, blob: &[u8]) -> Vec<u8> {
    let mut value = vec![value_type];
    match u32::try_from(blob.len()).expect("a blob below 4 GiB") {
        len @ ..0x40 => value.push(len as u8),
        len @ 0x40..0x4000 => value.extend((0x4000 | len as u16).to_be_bytes()),
        len => {
            value.push(0x80);
            value.extend(len.to_be_bytes());
        }
    }
    value.extend(blob);
    seal_payload(value)
}
