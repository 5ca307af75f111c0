//! Displaying a dynamic value as one line of JSON.

use std::fmt::{self, Debug, Display, Formatter, Write};

use super::Dynamic;

impl Display for Dynamic {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(value) => write!(f, "{value}"),
            Self::Unsigned(value) => write!(f, "{value}"),
            Self::Signed(value) => write!(f, "{value}"),
            Self::Float32(value) => float(f, value, value.is_finite()),
            Self::Float64(value) => float(f, value, value.is_finite()),
            Self::Text(text) => string(f, text),
            Self::Bytes(bytes) => {
                f.write_str(r#""\\x"#)?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))?;
                f.write_char('"')
            }
            // Valid JSON has these characters only between its tokens.
            Self::Json(text) => text.split(['\n', '\r', '\t']).try_for_each(|run| f.write_str(run)),
            Self::List(items) => joined(f, ['[', ']'], items, |f, item| write!(f, "{item}")),
            Self::Map(entries) => map(f, entries),
            Self::Struct(fields) => {
                joined(f, ['{', '}'], fields, |f, (name, value)| member(f, name, value))
            }
            Self::Variant(name, None) => string(f, name),
            Self::Variant(name, Some(contents)) => {
                joined(f, ['{', '}'], &[contents], |f, contents| member(f, name, contents))
            }
        }
    }
}

/// `Debug` gives the fewest digits that read back, with an exponent where that is shorter.
fn float(f: &mut Formatter<'_>, value: &dyn Debug, is_finite: bool) -> fmt::Result {
    if is_finite { write!(f, "{value:?}") } else { write!(f, "\"{value:?}\"") }
}

fn string(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    f.write_str(&serde_json::to_string(text).map_err(|_| fmt::Error)?)
}

fn member(f: &mut Formatter<'_>, name: &str, value: &Dynamic) -> fmt::Result {
    string(f, name)?;
    write!(f, ":{value}")
}

fn map(f: &mut Formatter<'_>, entries: &[(Dynamic, Dynamic)]) -> fmt::Result {
    use Dynamic::{Json, List, Map, Struct, Variant};
    let has_parts =
        |key| matches!(key, &(Json(_) | List(_) | Map(_) | Struct(_) | Variant(_, Some(_))));
    if entries.iter().any(|(key, _)| has_parts(key)) {
        return joined(f, ['[', ']'], entries, |f, (key, value)| write!(f, "[{key},{value}]"));
    }
    joined(f, ['{', '}'], entries, |f, (key, value)| match key.to_string() {
        key if key.starts_with('"') => write!(f, "{key}:{value}"),
        key => member(f, &key, value),
    })
}

fn joined<T>(
    f: &mut Formatter<'_>,
    [open, close]: [char; 2],
    items: &[T],
    write: impl Fn(&mut Formatter<'_>, &T) -> fmt::Result,
) -> fmt::Result {
    f.write_char(open)?;
    for (at, item) in items.iter().enumerate() {
        if at > 0 {
            f.write_char(',')?;
        }
        write(f, item)?;
    }
    f.write_char(close)
}
