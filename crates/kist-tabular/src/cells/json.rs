//! JSON text as the value of a cell. It is never parsed into a tree, which would round long numbers
//! and reorder keys.

use serde::de::IgnoredAny;

/// Whether `text` is exactly one JSON value.
pub(crate) fn is_json(text: &str) -> bool {
    serde_json::from_str::<IgnoredAny>(text).is_ok()
}

/// Removes the whitespace outside strings, so that a value is on one line, and is the same text
/// however it was indented.
pub(crate) fn without_layout(json: &str) -> String {
    let (mut in_string, mut is_escaped) = (false, false);
    let is_kept = |&character: &char| {
        in_string ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        in_string || !character.is_ascii_whitespace()
    };
    json.chars().filter(is_kept).collect()
}
