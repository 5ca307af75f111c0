//! Column names in the values of flags.

use kist_tabular::find_column;
use kistdb::table::Schema;

pub(crate) fn of(schema: &Schema) -> Vec<&str> {
    schema.columns().iter().map(|column| column.name.as_str()).collect()
}

pub(crate) fn is_column(names: &[&str], wanted: &str) -> bool {
    find_column(names, wanted).is_ok()
}

/// Splits values of the form `COL[,COL]` into names. A value that is itself the name of a column is
/// not split, so that a name can hold a comma.
pub(crate) fn split_lists<'a>(
    names: &[&str],
    lists: &'a [String],
) -> impl Iterator<Item = &'a str> {
    lists.iter().flat_map(move |list| {
        if is_column(names, list) { vec![list.as_str()] } else { list.split(',').collect() }
    })
}
