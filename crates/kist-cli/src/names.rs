//! Column names as people type them.

use anyhow::{Result, bail};
use kistdb::table::Schema;

use crate::text::quote;

pub(crate) fn of(schema: &Schema) -> Vec<&str> {
    schema.columns().iter().map(|column| column.name.as_str()).collect()
}

/// The position of `wanted` among `names`: the same name, or else the only one that differs from
/// it in nothing but letter case, spaces, underscores and hyphens.
pub(crate) fn position(names: &[impl AsRef<str>], wanted: &str) -> Option<usize> {
    let names = || names.iter().map(AsRef::as_ref).enumerate();
    let exact = names().find(|&(_, name)| name == wanted);
    let mut alike = names().filter(|&(_, name)| essence(name).eq(essence(wanted)));
    exact.or_else(|| alike.next().filter(|_| alike.next().is_none())).map(|(at, _)| at)
}

/// Like [`position`], with an error that lists the columns.
pub(crate) fn column(names: &[impl AsRef<str>], wanted: &str) -> Result<usize> {
    match position(names, wanted) {
        Some(position) => Ok(position),
        None => bail!("there is no column {}; the columns are {}", quote(wanted), list(names)),
    }
}

/// The columns that a list with commas names. A name may hold a comma itself if it stands alone.
pub(crate) fn columns(names: &[impl AsRef<str>], lists: &[String]) -> Result<Vec<usize>> {
    let wanted = lists.iter().flat_map(|list| match position(names, list) {
        Some(_) => vec![list.as_str()],
        None => list.split(',').collect(),
    });
    wanted.map(|name| column(names, name)).collect()
}

fn list(names: &[impl AsRef<str>]) -> String {
    names.iter().map(|name| quote(name.as_ref())).collect::<Vec<_>>().join(", ")
}

fn essence(name: &str) -> impl Iterator<Item = char> {
    let kept = name.chars().filter(|&c| !c.is_whitespace() && c != '_' && c != '-');
    kept.flat_map(char::to_lowercase)
}

/// `word` as it has to be typed in a shell, for a message that suggests an argument.
pub(crate) fn shell_word(word: &str) -> String {
    if word.chars().all(|c| c.is_alphanumeric() || "=_-.:".contains(c)) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
