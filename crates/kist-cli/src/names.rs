//! Column names in the values of flags.

use kist_tabular::find_column;
use kistdb::table::Schema;

pub(crate) fn of(schema: &Schema) -> Vec<&str> {
    schema.columns().iter().map(|column| column.name.as_str()).collect()
}

pub(crate) fn is_column(names: &[&str], wanted: &str) -> bool {
    find_column(names, wanted).is_ok()
}

/// Splits values of the form `COL[,COL]` into names, which can hold commas themselves.
pub(crate) fn split_lists<'a>(
    names: &[&str],
    lists: &'a [String],
) -> impl Iterator<Item = &'a str> {
    lists.iter().flat_map(move |list| split(list, ',', |name| is_column(names, name)))
}

/// Splits `list` at `separator`, unless it is one known item as a whole. A piece that is not known
/// is joined with the next ones if that makes a known item, so that a name can hold the separator.
pub(crate) fn split(list: &str, separator: char, is_known: impl Fn(&str) -> bool) -> Vec<&str> {
    if is_known(list) {
        return vec![list];
    }
    let (mut items, mut rest) = (Vec::new(), Some(list));
    while let Some(text) = rest {
        let first = text.find(separator).unwrap_or(text.len());
        let mut ends = text.match_indices(separator).map(|(at, _)| at).chain([text.len()]);
        let (item, after) =
            text.split_at(ends.find(|&end| is_known(&text[..end])).unwrap_or(first));
        items.push(item);
        rest = after.strip_prefix(separator);
    }
    items
}
