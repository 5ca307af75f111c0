//! The mark's parts of `docs/format/index.md`.

use kist_spec::{constants, fields, table};

use super::{MAGIC, Mark, NAMES, Tag, VERSION};
use crate::format_doc::Parts;
use crate::{direct8, direct16};

fn tags() -> String {
    let rows = NAMES.map(|(tag, keys)| {
        let (layout, at) = match tag {
            Tag::OrderedBytes => ("[Ordered tree](ordered.md)", 0),
            Tag::U32 | Tag::I32 | Tag::F32 => ("[Fixed-width tree](#fixed-width-trees), narrow", 0),
            Tag::U64 | Tag::I64 | Tag::F64 => ("[Fixed-width tree](#fixed-width-trees), wide", 0),
            Tag::HashedStr | Tag::HashedBytes => ("[Hashed strings](#hashed-strings)", 0),
            Tag::Bool | Tag::U8 | Tag::I8 => ("[8-bit](#8-bit-keys)", direct8::HEADER_AT.get()),
            Tag::U16 | Tag::I16 => ("[16-bit](#16-bit-keys)", direct16::HEADER_AT.get()),
        };
        [(tag as u8).to_string(), keys.into(), layout.into(), at.to_string()]
    });
    table(["`tag`:", "Key type", "Layout", "Header at:"], rows)
}

pub(crate) fn parts() -> Parts {
    let mark = fields!(Mark { magic: "`MAGIC`", version: "`VERSION`", tag: "The key type" });
    let constants = constants! {
        MAGIC = (format!("`{}`", MAGIC.escape_ascii())): "In ASCII",
        VERSION: "The version that this page describes",
    };
    vec![("mark", format!("{mark}\n{constants}")), ("tags", tags())]
}
