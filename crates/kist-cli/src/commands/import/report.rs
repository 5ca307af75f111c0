//! The summary that is printed after a table has been imported.

use kist_tabular::ImportReport;

use crate::grid::Grid;
use crate::text::{count, escape, quote};

pub(super) fn describe(table: &str, report: &ImportReport) -> String {
    let schema = &report.schema;
    let mut grid = Grid::new(&["column", "type", "notes"]);
    for (column, filled) in schema.columns().iter().zip(&report.columns) {
        let key = schema.key().contains(&column.name).then_some("key");
        let index = schema.indexes().iter().find(|index| index.column == column.name);
        let index = index.map(|index| match (index.unique, index.ordered) {
            (true, true) => "unique ordered index",
            (true, false) => "unique index",
            (false, true) => "ordered index",
            (false, false) => "index",
        });
        let absent = (!filled.is_in_file).then_some("not in the file");
        let mut notes: Vec<_> =
            [key, index, absent].into_iter().flatten().map(String::from).collect();
        notes.extend(filled.assumptions.iter().map(ToString::to_string));
        let nulls = |(what, cells): (String, u64)| format!("{} for {what}", count(cells, "null"));
        let missing = filled.missing.iter().map(|(text, cells)| (quote(text), *cells));
        let invalid = (filled.invalid > 0).then(|| ("invalid cells".into(), filled.invalid));
        notes.extend(missing.chain(invalid).map(nulls));
        grid.push([column.name.clone(), column.column_type.to_string(), notes.join(", ")]);
    }
    format!("Imported {} into table {}\n{grid}", count(report.rows, "row"), escape(table))
}
