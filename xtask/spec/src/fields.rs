//! Tables of a type's fields, and of constants.

use std::fmt::{self, Display};

use crate::table;

/// One field of a stored type.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    /// Its name, or its path within nested types.
    pub name: &'static str,
    /// Where it starts in the type.
    pub offset: usize,
    /// Its size.
    pub bytes: usize,
    /// What it holds.
    pub meaning: &'static str,
}

/// All fields of a stored type. It displays as a table.
#[derive(Clone, Debug)]
pub struct Fields(pub(crate) Vec<Field>);

impl Fields {
    /// Fails unless `fields` cover a type of `bytes` in order, so that none can go undescribed.
    pub fn new(bytes: usize, fields: Vec<Field>) -> Self {
        let end = fields.iter().fold(0, |end, field| {
            assert_eq!(field.offset, end, "a gap or an overlap before {}", field.name);
            end + field.bytes
        });
        assert_eq!(end, bytes, "the last fields are not described");
        Self(fields)
    }
}

impl Display for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.0.iter().map(|&Field { name, offset, bytes, meaning }| {
            [offset.to_string(), bytes.to_string(), format!("`{name}`"), meaning.into()]
        });
        f.write_str(&table(["Offset:", "Bytes:", "Field", "Meaning"], rows))
    }
}

#[doc(hidden)]
pub fn size_of_field<T, F>(_: fn(&T) -> &F) -> usize {
    size_of::<F>()
}

/// The [`Fields`] of a type: `fields!(Head { len: "The entries", usage.dead: "…" })`.
#[macro_export]
macro_rules! fields {
    ($type:ty { $($($name:tt).+: $meaning:expr),+ $(,)? }) => {
        $crate::Fields::new(size_of::<$type>(), [$($crate::Field {
            name: stringify!($($name).+),
            offset: ::core::mem::offset_of!($type, $($name).+),
            bytes: $crate::size_of_field(|value: &$type| &value.$($name).+),
            meaning: $meaning,
        }),+].into())
    };
}

#[doc(hidden)]
pub fn constants_table(rows: &[(&str, &dyn Display, &str)]) -> String {
    let rows = rows
        .iter()
        .map(|&(name, value, meaning)| [format!("`{name}`"), value.to_string(), meaning.into()]);
    table(["Constant", "Value:", "Meaning"], rows)
}

/// A table of constants: `constants! { VERSION: "…", MAGIC = (MAGIC.escape_ascii()): "…" }`.
/// A value in parentheses is shown in place of the constant itself.
#[macro_export]
macro_rules! constants {
    ($($name:ident $(= ($value:expr))?: $meaning:expr),+ $(,)?) => {
        $crate::constants_table(&[$(
            (stringify!($name), &$crate::constants!(@ $name $($value)?), $meaning)
        ),+])
    };
    (@ $name:ident) => { $name };
    (@ $name:ident $value:expr) => { $value };
}

#[cfg(test)]
mod tests {
    #[repr(C)]
    struct Head {
        mark: [u8; 3],
        inner: (u8,),
    }

    #[test]
    fn tables_show_the_real_offsets_and_values() {
        const LIMIT: u8 = 7;
        let table = fields!(Head { mark: "First", inner.0: "Second" }).to_string();
        assert!(table.ends_with("| 0 | 3 | `mark` | First |\n| 3 | 1 | `inner.0` | Second |\n"));
        let table = constants! { LIMIT: "Most", TWICE = (2 * LIMIT): "More" };
        assert!(table.ends_with("| `LIMIT` | 7 | Most |\n| `TWICE` | 14 | More |\n"));
    }

    #[test]
    #[should_panic(expected = "the last fields are not described")]
    fn a_field_cannot_be_left_out() {
        fields!(Head { mark: "First" });
    }
}
