//! Warns where a query treats numbers that are stored as text.

use anyhow::Result;
use kist_tabular::look_like_numbers;
use kistdb::table::{Cell, Column, ColumnType, Query, TableHandle};

use crate::advice::type_flag;
use crate::terminal;
use crate::text::quote;

/// How many values show whether a column holds numbers.
const SAMPLE_ROWS: u64 = 1000;

pub(super) fn warn(column: &Column, how: &str) {
    terminal::warn(format_args!(
        "column {} is text, so it is {how} byte by byte and 10 comes before 9; \
         importing it with {} makes it numbers",
        quote(&column.name),
        type_flag(&column.name, "float64"),
    ));
}

/// Warns if the column to sort by is text that looks like numbers.
pub(super) fn check_order(table: &TableHandle, column: &Column) -> Result<()> {
    if column.column_type != ColumnType::Text {
        return Ok(());
    }
    let mut texts = Vec::new();
    for row in table.query(&Query::new().ne(&column.name, Cell::Null).limit(SAMPLE_ROWS))? {
        // The start of a long text is enough to tell that it is no number.
        let start = |text: &str| text.chars().take(100).collect::<String>();
        texts.extend(row?.get(&column.name)?.as_str().map(start));
    }
    if look_like_numbers(texts) {
        warn(column, "sorted");
    }
    Ok(())
}
