//! Warns where a query treats numbers that are stored as text.

use anyhow::Result;
use kist_tabular::look_like_numbers;
use kistdb::table::{Aggregate, Cell, Column, ColumnType, Query, Schema, TableHandle};

use super::field::{Field, Shape};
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

/// Checks each column that the query sorts by, or takes the least or the greatest value of.
pub(super) fn check(table: &TableHandle, schema: &Schema, shape: &Shape<'_>) -> Result<()> {
    for column in schema.columns() {
        let is_extreme = |field: &Field<'_>| matches!(field.aggregate, Some(Aggregate::Min(of) | Aggregate::Max(of)) if of == column.name);
        if shape.order.iter().any(|term| term.field == Field::column(&column.name)) {
            check_column(table, column, "sorted")?;
        } else if shape.fields().any(is_extreme) {
            check_column(table, column, "compared")?;
        }
    }
    Ok(())
}

/// Warns if `column` is text that looks like numbers. `how` says what the query does with it.
fn check_column(table: &TableHandle, column: &Column, how: &str) -> Result<()> {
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
        warn(column, how);
    }
    Ok(())
}
