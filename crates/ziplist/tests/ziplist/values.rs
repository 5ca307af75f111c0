//! Values at the edges of the encodings, and lists assembled by hand.

use fastrand::Rng;

/// Each side of every boundary between two integer encodings, in ascending pairs.
pub(crate) fn edge_integers() -> Vec<i64> {
    let mut values = vec![i64::MIN, -1, 0, 12, 13, i64::MAX];
    for bits in [7, 15, 23, 31] {
        values.extend([-(1 << bits) - 1, -(1 << bits), (1 << bits) - 1, 1 << bits]);
    }
    values
}

/// A string whose entry has `entry_len` bytes behind a one-byte previous length.
pub(crate) fn filling(entry_len: usize) -> Vec<u8> {
    vec![b'x'; entry_len - 3]
}

pub(crate) fn value(rng: &mut Rng) -> Vec<u8> {
    const ALMOST_NUMBERS: [&str; 8] =
        ["", "-", "+1", "01", "-0", "1 ", "9223372036854775808", "-9223372036854775809"];
    match rng.u8(..40) {
        0..20 => filling(rng.usize(250..=254)),
        20..26 => rng.choice(edge_integers()).unwrap().to_string().into_bytes(),
        26..29 => (rng.i64(..) >> rng.u32(..64)).to_string().into_bytes(),
        29..32 => rng.choice(ALMOST_NUMBERS).unwrap().into(),
        32 => vec![rng.u8(..); rng.choice([63, 64, 16_383, 16_384]).unwrap()],
        _ => (0..rng.usize(..5)).map(|_| rng.u8(..)).collect(),
    }
}

/// A list of the given encoded entries, whatever they hold.
pub(crate) fn assemble(entries: &[&[u8]]) -> Vec<u8> {
    let body = entries.concat();
    let tail = 10 + body.len() - entries.last().map_or(0, |last| last.len());
    let header = [(body.len() as u32 + 11).to_le_bytes(), (tail as u32).to_le_bytes()].concat();
    [&header[..], &(entries.len() as u16).to_le_bytes(), &body, &[0xFF]].concat()
}

/// A valid list in which nothing has its smallest encoding, and what it holds.
pub(crate) fn roomy_list() -> (Vec<u8>, [&'static str; 6]) {
    let bytes = assemble(&[
        b"\xfe\0\0\0\0\xe0\x05\0\0\0\0\0\0\0",
        b"\x0e\x40\x02hi",
        b"\xfe\x05\0\0\0\x80\0\0\0\x01a",
        b"\x0b\xbf\0\0\0\x01b",
        b"\x07\x0242",
        b"\x04\xf0\xff\xff\xff",
    ]);
    (bytes, ["5", "hi", "a", "b", "42", "-1"])
}
