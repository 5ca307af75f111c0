//! Escapes that make text from a file safe to display.
//!
//! A cell or a column name can hold control characters that a terminal would obey, or bidirectional
//! overrides that reorder the text around them. This crate's messages quote such text with these
//! functions, and a program that shows cells can do the same.

use std::borrow::Cow;
use std::fmt::{Display, Write};

/// How much of a value a message shows, in characters.
const QUOTED_CHARS: usize = 60;

/// Replaces control characters and bidirectional overrides with Rust's escapes.
///
/// ```
/// assert_eq!(kist_tabular::text::escape("a\tb\u{1b}"), r"a\tb\u{1b}");
/// ```
pub fn escape(text: &str) -> Cow<'_, str> {
    replace_unsafe(text, char::escape_default)
}

/// Like [`escape`], for compact JSON text, which stays valid and keeps its meaning. JSON itself
/// requires escapes only for the control characters below U+0020.
pub fn escape_json(json: &str) -> Cow<'_, str> {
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

/// Whether `character` is a control character, or a bidirectional override or isolate.
fn is_unsafe(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes `text` and puts it in double quotes, for a message. Long text is cut short with `...`.
pub fn quote(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARS) {
        Some((end, _)) => format!("\"{}\"...", escape(&text[..end])),
        None => format!("\"{}\"", escape(text)),
    }
}
