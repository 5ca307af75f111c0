//! The summary that is printed after a table has been imported.

use kist_tabular::ImportReport;
use kistdb::table::Index;

use crate::grid::Grid;
use crate::text::{count, escape, quote};

pub(super) fn describe(table: &str, report: &ImportReport) -> String {
    let schema = &report.schema;
    let mut grid = Grid::new(&["column", "type", "notes"]);
    for (column, filled) in schema.columns().iter().zip(&report.columns) {
        let mut notes = Vec::new();
        notes.extend(schema.key().contains(&column.name).then(|| "key".to_owned()));
        let indexes = schema.indexes().iter().filter(|index| index.column == column.name);
        notes.extend(indexes.map(describe_index));
        if !filled.is_in_file {
            notes.push("not in the file".to_owned());
            let default = column.default_value();
            notes.extend((!default.is_null()).then(|| format!("default {default}")));
        }
        notes.extend(filled.assumptions.iter().map(ToString::to_string));
        let nulls = |(what, cells): (String, u64)| format!("{} for {what}", count(cells, "null"));
        let missing = filled.missing.iter().map(|(text, cells)| (quote(text), *cells));
        let invalid = (filled.invalid > 0).then(|| ("invalid cells".into(), filled.invalid));
        notes.extend(missing.chain(invalid).map(nulls));
        grid.push([column.name.clone(), column.column_type.to_string(), notes.join(", ")]);
    }
    format!("Imported {} into table {}\n{grid}", count(report.rows, "row"), escape(table))
}

/// The note beside the first column of `index`.
fn describe_index(index: &Index) -> String {
    let unique = if index.unique { "unique " } else { "" };
    match &index.columns().collect::<Vec<_>>()[..] {
        [_] if index.ordered => format!("{unique}ordered index"),
        [_] => format!("{unique}index"),
        columns => format!("{unique}index on {}", columns.join("+")),
    }
}
