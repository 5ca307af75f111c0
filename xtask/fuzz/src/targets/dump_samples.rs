//! Seeds for dumps and payloads: from our writer, and put together here for the encodings that it
//! never writes. The targets fill in the checksums.

use intset::IntSet;
use kist_rdb::{DatabaseId, Kind, UnixMillis};
use ziplist::Ziplist;

use super::dump::{Record, Value, write_file};

const NO_CHECKSUM: &[u8] = &[0; 8];
const FIELDS: [&str; 4] = ["f", "1.5", "g", "-70000"];

fn plain_values() -> Vec<Value> {
    let value = |kind, seconds: &[&[u8]]| {
        let firsts = ["x".repeat(70), "-300".into(), String::new()].map(String::into_bytes);
        let elements = firsts.into_iter().zip(seconds).map(|(one, &two)| [one, two.into()]);
        Value { kind, elements: elements.collect() }
    };
    vec![
        value(Kind::String, &[b""]),
        value(Kind::List, &[b"", b"", b""]),
        value(Kind::Set, &[b"", b""]),
        value(Kind::Hash, &[b"v", b"12"]),
        value(Kind::SortedSet, &[&2.5_f64.to_le_bytes(), &f64::INFINITY.to_le_bytes()]),
    ]
}

/// A string with a length of 14 bits.
fn string(bytes: &[u8]) -> Vec<u8> {
    [&(0x4000 | bytes.len() as u16).to_be_bytes(), bytes].concat()
}

/// Each of `entries` is encoded, but for its length at the end.
fn listpack(entries: &[&[u8]]) -> Vec<u8> {
    let body = entries.iter().map(|&entry| [entry, &[entry.len() as u8]].concat());
    let body = body.collect::<Vec<_>>().concat();
    let (total, count) = (body.len() as u32 + 7, entries.len() as u16);
    string(&[&total.to_le_bytes()[..], &count.to_le_bytes(), &body, b"\xFF"].concat())
}

/// The type byte and the value, of each encoding that is read but not written.
fn packed_values() -> Vec<(u8, Vec<u8>)> {
    let ziplist = string(Ziplist::from_iter(FIELDS).as_bytes());
    let pairs = listpack(&[b"\x81f", b"\x831.5", b"\xE0\x01g", b"\xDF\x00"]);
    let numbers = listpack(&[b"\x05", b"\xF1ab", b"\xF2abc", b"\xF3abcd", b"\xF4abcdefgh"]);
    let timeless = listpack(&[b"\x81f", b"\xF0\x01\0\0\0v", b"\0"]);
    vec![
        (0, b"\xC2\x01\x02\x03\x04".into()),
        (0, b"\xC3\x08\x11\x01ab\x20\x01\xE0\x03\x00".into()),
        (3, b"\x02\x01m\x032.5\x01n\xFE".into()),
        (9, string(b"\x01\x01f\x01\x01v?\xFF")),
        (10, ziplist.clone()),
        (11, string(IntSet::from_iter([-1, 70_000]).as_bytes())),
        (12, ziplist.clone()),
        (13, ziplist.clone()),
        (14, [&[2][..], &ziplist, &ziplist].concat()),
        (16, pairs.clone()),
        (17, pairs),
        (18, [&b"\x02\x02"[..], &numbers, b"\x01\x01p"].concat()),
        (20, numbers),
        (25, [&[0; 8][..], &timeless].concat()),
    ]
}

/// A stream of the type `byte`, with a deleted entry, an entry that has its own names, and a group.
fn stream(byte: u8) -> (u8, Vec<u8>) {
    let since = |first: u8, bytes: &[u8]| if byte >= first { bytes.to_vec() } else { Vec::new() };
    let (id, time) = (&(1_u128 << 64).to_be_bytes()[..], &[2; 8][..]);
    let items: &[u8] = b"\x02 \x01 \x01 \x81f \0 \x02 \0 \0 \x81v \x04 \x03 \0 \x01 \x07 \x04 \
                         \0 \x01 \0 \x01 \x81g \x81w \x06";
    let node = listpack(&items.split(|&byte| byte == b' ').collect::<Vec<_>>());
    let parts: [&[u8]; 17] = [
        b"\x01",
        &string(id),
        &node,
        b"\x02\x02\0",
        &since(19, b"\x01\0\x01\x01\x03"),
        b"\x01\x01g\x02\0",
        &since(19, b"\x03"),
        b"\x01",
        id,
        time,
        b"\x01\x01\x01c",
        time,
        &since(21, time),
        b"\x01",
        id,
        &since(27, &[b"\x01", id].concat()),
        &since(26, b"\x40\x64\x40\x64\0\0\0"),
    ];
    (byte, parts.concat())
}

/// The same of the values that are only read on request.
fn streams_and_expiring_hashes() -> Vec<(u8, Vec<u8>)> {
    let (earliest, fields) = (&[2; 8][..], &b"\x02\x09\x01f\x01v\0\x01g\x01w"[..]);
    let packed = listpack(&[b"\x81f", b"\x81v", b"\xF4abcdef\0\0", b"\x81g", b"\x05", b"\0"]);
    let hashes = [
        (22, fields.into()),
        (23, packed.clone()),
        (24, [earliest, fields].concat()),
        (25, [earliest, &packed].concat()),
    ];
    [15, 19, 21, 26, 27].map(stream).into_iter().chain(hashes).collect()
}

/// The same of values that a dump passes over, in whole or in part, and a payload refuses.
fn unsupported_values() -> Vec<(u8, Vec<u8>)> {
    vec![
        (7, b"\x81moduleid\x02\x01\x03real\x04a double\x05\x01s\x00".into()),
        (26, b"\0\0\x01\x01\0\0\0\0\x01\0\x09\x09\x01\x01p\x01\x01m\x01\x01\x01\0".into()),
        (28, b"\x02\x01\x05\0\x03\x01s\x09\x01integer!".into()),
    ]
}

pub(super) fn payloads() -> Vec<Vec<u8>> {
    let written = plain_values().into_iter().map(|value| value.to_payload().unwrap());
    let packed = packed_values().into_iter().chain(streams_and_expiring_hashes());
    let packed = packed.map(|(byte, value)| [&[byte][..], &value, &[12, 0], NO_CHECKSUM].concat());
    let valkey = [b"\x16\x01\x01f\x01vdeadline\x50\0", NO_CHECKSUM].concat();
    written.chain(packed).chain([valkey]).collect()
}

pub(super) fn files() -> Vec<Vec<u8>> {
    let records = (0..).zip(plain_values()).map(|(number, value)| Record {
        database: DatabaseId(number / 2),
        key: vec![b'a' + number as u8],
        deadline: (number == 3).then_some(UnixMillis(1 << 41)),
        value,
    });
    let values = packed_values()
        .into_iter()
        .chain(streams_and_expiring_hashes())
        .chain(unsupported_values());
    let keyed = values.map(|(byte, value)| [&[byte, 1, b'k'][..], &value].concat());
    let opcodes =
        b"\xFA\x01n\x01v\xF5\x01c\xFE\x02\xFB\x01\x00\xF8\x01\xF9\x01\xFDsecs\x00\x01k\x01v";
    let mut files: Vec<_> = keyed
        .chain([opcodes.into(), b"\xF3\x01meta\x02\x05\0\0\x01k\x01v".into()])
        .map(|records| [b"REDIS0012", &records[..], b"\xFF", NO_CHECKSUM].concat())
        .collect();
    files.push([b"VALKEY080\x16\x01k\x01\x01f\x01vdeadline\xFF", NO_CHECKSUM].concat());
    files.push(b"REDIS0003\x00\x01k\x01v\xFF".into());
    files.push(write_file(&records.collect::<Vec<_>>()).unwrap());
    files
}
