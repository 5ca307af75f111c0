//! The generated parts of a page. Each stands between `<!-- NAME -->` and `<!-- end -->`.

use std::fmt::Display;
use std::path::Path;
use std::{env, fs};

/// The environment variable that has pages rewritten.
pub const WRITE: &str = "KIST_REGENERATE";

const END: &str = "<!-- end -->";

/// Checks or rewrites `docs/format/NAME.md`, which must have exactly these parts.
pub fn page(name: &str, parts: &[(&str, &dyn Display)]) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../../docs/format/{name}.md"));
    let old = fs::read_to_string(&path).unwrap_or_else(|error| panic!("{name}.md: {error}"));
    let new = filled(&old, parts).unwrap_or_else(|error| panic!("{name}.md: {error}"));
    if env::var_os(WRITE).is_some() {
        fs::write(&path, new).expect("the page can be written");
    } else {
        assert!(old == new, "docs/format/{name}.md is stale: run `cargo xtask spec`");
    }
}

fn filled(text: &str, parts: &[(&str, &dyn Display)]) -> Result<String, String> {
    let mut text = text.to_owned();
    for (name, part) in parts {
        let marker = format!("<!-- {name} -->\n");
        let start = text.find(&marker).ok_or_else(|| format!("no {marker:?}"))? + marker.len();
        let len = text[start..].find(END).ok_or_else(|| format!("no {END} after {name}"))?;
        text.replace_range(start..start + len, &part.to_string());
    }
    match text.matches(END).count() {
        count if count == parts.len() => Ok(text),
        count => Err(format!("it has {count} parts, and {} were made", parts.len())),
    }
}

#[cfg(test)]
mod tests {
    use super::filled;

    #[test]
    fn only_parts_are_replaced_and_none_may_be_missing_or_left_over() {
        let text = "a\n<!-- one -->\nold\n<!-- end -->\nb\n";
        let expected = "a\n<!-- one -->\nnew\n<!-- end -->\nb\n";
        assert_eq!(filled(text, &[("one", &"new\n")]).unwrap(), expected);
        assert_eq!(filled(text, &[("two", &"")]).unwrap_err(), r#"no "<!-- two -->\n""#);
        assert_eq!(filled(text, &[]).unwrap_err(), "it has 1 parts, and 0 were made");
    }
}
