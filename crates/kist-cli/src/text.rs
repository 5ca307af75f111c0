//! Data and counts as text that is safe to show on a terminal.

use std::borrow::Cow;
use std::fmt::{Display, Write};

use kistdb::KeyspaceId;

/// How much of a value a message shows, in characters.
const QUOTED_CHARS: usize = 60;

/// `text` with escapes for the characters that a terminal would obey and not show.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    replace_unsafe(text, char::escape_default)
}

/// Like [`escape`], for JSON, which by itself escapes only the controls below U+0020.
pub(crate) fn escape_json(json: &str) -> Cow<'_, str> {
    replace_unsafe(json, |character| format!("\\u{:04x}", u32::from(character)))
}

fn replace_unsafe<T: Display>(text: &str, spell: impl Fn(char) -> T) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if is_unsafe(character) {
            let _ = write!(escaped, "{}", spell(character));
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

/// Control characters, and the marks that reorder the text after them.
fn is_unsafe(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The start of `text` in quotes, for a message.
pub(crate) fn quote(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARS) {
        Some((end, _)) => format!("\"{}\"...", escape(&text[..end])),
        None => format!("\"{}\"", escape(text)),
    }
}

/// `1 row`, `2 rows`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A key for a message, with its keyspace unless that is the default one.
pub(crate) fn key_name(keyspace: KeyspaceId, key: &[u8]) -> String {
    let quoted = quote(&lossless(&key[..key.len().min(4 * QUOTED_CHARS + 1)]));
    match keyspace.get() {
        0 => quoted,
        number => format!("{quoted} in keyspace {number}"),
    }
}

/// `bytes` as text, with `\xff` for each byte that is not UTF-8.
pub(crate) fn lossless(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        let _ = write!(text, "{}{}", chunk.valid(), chunk.invalid().escape_ascii());
    }
    text
}
