//! Formats data and counts as text that is safe to show on a terminal.

use std::fmt::Write;

pub(crate) use kist_tabular::text::{escape, escape_json, quote};
use kistdb::KeyspaceId;

/// How much of a key is converted for a message. It is more than [`quote`] shows, even at four
/// bytes for each character, so that a longer key is still marked as cut short.
const KEY_PREFIX_BYTES: usize = 256;

/// Formats a count with its noun, as in `1 row` and `2 rows`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Quotes a key for a message, with its keyspace unless that is the default one.
pub(crate) fn key_name(keyspace: KeyspaceId, key: &[u8]) -> String {
    let quoted = quote(&lossless(&key[..key.len().min(KEY_PREFIX_BYTES)]));
    match keyspace.get() {
        0 => quoted,
        number => format!("{quoted} in keyspace {number}"),
    }
}

/// Converts `bytes` to text, with `\xff` for each byte that is not UTF-8.
pub(crate) fn lossless(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        let _ = write!(text, "{}{}", chunk.valid(), chunk.invalid().escape_ascii());
    }
    text
}
