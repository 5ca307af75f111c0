//! Finds columns by their names as people type them.

use kistdb::table::Schema;

use crate::error::{Error, ErrorKind, Result};
use crate::text::quote;

pub(crate) fn of(schema: &Schema) -> Vec<&str> {
    schema.columns().iter().map(|column| column.name.as_str()).collect()
}

/// Like [`find_column`], without the cost of an error message.
pub(crate) fn position(names: &[impl AsRef<str>], wanted: &str) -> Option<usize> {
    let names = || names.iter().map(AsRef::as_ref).enumerate();
    let exact = names().find(|&(_, name)| name == wanted);
    let mut alike = names().filter(|&(_, name)| normalized(name).eq(normalized(wanted)));
    exact.or_else(|| alike.next().filter(|_| alike.next().is_none())).map(|(at, _)| at)
}

/// Returns the position of the column `wanted` among `names`.
///
/// An exact match wins. Otherwise exactly one name must match when letter case, spaces, underscores
/// and hyphens are ignored. If there is no such name, the error is
/// [`UnknownColumn`](ErrorKind::UnknownColumn), and it lists the columns.
///
/// ```
/// assert_eq!(kist_tabular::find_column(&["id", "Unit Price"], "unit_price")?, 1);
/// # Ok::<(), kist_tabular::Error>(())
/// ```
pub fn find_column(names: &[impl AsRef<str>], wanted: &str) -> Result<usize> {
    position(names, wanted).ok_or_else(|| {
        let message =
            format!("there is no column {}; the columns are {}", quote(wanted), list(names));
        Error::new(ErrorKind::UnknownColumn, message)
    })
}

fn list(names: &[impl AsRef<str>]) -> String {
    names.iter().map(|name| quote(name.as_ref())).collect::<Vec<_>>().join(", ")
}

fn normalized(name: &str) -> impl Iterator<Item = char> {
    let kept = name.chars().filter(|&c| !c.is_whitespace() && c != '_' && c != '-');
    kept.flat_map(char::to_lowercase)
}
