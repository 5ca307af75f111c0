//! What the database target does with a table, whatever its schema has become.

use kistdb::table::{Cell, Column, ColumnType, Index, Query, Schema, TableHandle};
use kistdb::{Result, Transaction};

/// One of two schemas, which between them have both kinds of key and each kind of index.
pub(super) fn schema(has_key: bool) -> Schema {
    let schema = Schema::new([
        Column::new("text", ColumnType::Text),
        Column::new("small", ColumnType::Int8),
        Column::new("bytes", ColumnType::Bytes).nullable(),
        Column::new("float", ColumnType::Float64).nullable(),
        Column::new("date", ColumnType::Date),
    ]);
    if has_key {
        let keyed = schema.with_key(["small", "text"]);
        keyed.with_index(Index::on("bytes").ordered()).with_index(Index::on("float"))
    } else {
        schema.with_index(Index::on("text").unique()).with_index(Index::on("small"))
    }
}

/// Walks the rows, then finds and sorts them by each column.
pub(super) fn read(table: &TableHandle) -> Result<()> {
    table.iter()?.try_for_each(|row| row.map(drop))?;
    let Some(first) = table.iter()?.next().transpose()? else { return Ok(()) };
    for (column, cell) in table.schema()?.columns().iter().zip(first.cells()).take(8) {
        let name = &column.name;
        for query in [Query::new().eq(name, cell), Query::new().order_by_descending(name)] {
            table.count(&query)?;
            table.query(&query.limit(8))?.try_for_each(|row| row.map(drop))?;
        }
    }
    Ok(())
}

pub(super) fn add(table: &TableHandle<&Transaction>, member: &[u8], number: u8) -> Result<()> {
    let cell = |column: &Column| match column.column_type {
        _ if column.nullable && number % 5 == 4 => Cell::Null,
        ColumnType::Bool => Cell::Bool(number % 2 == 1),
        ColumnType::Text => Cell::Text(String::from_utf8_lossy(member)),
        ColumnType::Bytes => Cell::Bytes(member.into()),
        // Few values, so that an index has several rows for each.
        _ => Cell::Int8((number % 3) as i8),
    };
    table.insert(&table.schema()?.columns().iter().map(cell).collect::<Vec<_>>())
}

/// Removes some rows, or adds or drops an index.
pub(super) fn take(table: &TableHandle<&Transaction>, number: u8) -> Result<()> {
    let schema = table.schema()?;
    let column = &schema.columns()[usize::from(number) % schema.columns().len()].name;
    if number < 192 {
        table.remove_all(&Query::new().order_by(column).limit(u64::from(number / 8)))?;
    } else if !table.drop_index(column)? {
        table.create_index(Index::on(column))?;
    }
    Ok(())
}
