//! The pieces of a dump, put together by hand and without the writer.

use ziplist::Ziplist;

/// Joins anything that is bytes.
macro_rules! join {
    ($($part:expr),* $(,)?) => {
        [$(AsRef::<[u8]>::as_ref(&$part)),*].concat()
    };
}
pub(crate) use join;

/// A plain string with the shortest length.
pub(crate) fn string(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let bytes = bytes.as_ref();
    match bytes.len() {
        len @ ..64 => join![[len as u8], bytes],
        len @ 64..16384 => join![[64 + (len / 256) as u8, len as u8], bytes],
        len => join![[0x80], (len as u32).to_be_bytes(), bytes],
    }
}

pub(crate) fn wide_length(len: u64) -> Vec<u8> {
    join![[0x81], len.to_be_bytes()]
}

pub(crate) fn ziplist(entries: &[&str]) -> Vec<u8> {
    string(entries.iter().copied().collect::<Ziplist>().as_bytes())
}

/// A listpack around entries that are already encoded.
pub(crate) fn raw_listpack(count: u16, entries: &[u8]) -> Vec<u8> {
    string(join![(entries.len() as u32 + 7).to_le_bytes(), count.to_le_bytes(), entries, [0xFF]])
}

/// A listpack of strings below 64 bytes.
pub(crate) fn listpack(entries: &[&str]) -> Vec<u8> {
    let encode = |text: &&str| join![[0x80 + text.len() as u8], text, [text.len() as u8 + 1]];
    raw_listpack(entries.len() as u16, &entries.iter().flat_map(encode).collect::<Vec<_>>())
}

/// Puts a key between the type byte and the rest of `value`.
pub(crate) fn record(key: &str, value: &[u8]) -> Vec<u8> {
    join![value[..1], string(key), value[1..]]
}

/// A dump whose checksum is 0.
pub(crate) fn unchecked_dump(header: &str, records: &[u8]) -> Vec<u8> {
    join![header, records, [0xFF], [0; 8]]
}

pub(crate) fn dump(header: &str, records: &[u8]) -> Vec<u8> {
    with_checksum(&join![header, records, [0xFF]])
}

pub(crate) fn payload(value: &[u8], version: u16) -> Vec<u8> {
    with_checksum(&join![value, version.to_le_bytes()])
}

/// Bit by bit from the polynomial, so as to share nothing with the code under test.
fn with_checksum(bytes: &[u8]) -> Vec<u8> {
    let step = |crc: u64, _| (crc >> 1) ^ ((crc & 1) * 0x95AC_9329_AC4B_C9B5);
    let crc = bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u64::from(byte), step));
    join![bytes, crc.to_le_bytes()]
}
