//! What the database target does with a table, whatever its schema has become.

use kistdb::table::{
    Aggregate, Cell, Column, ColumnType, Index, PageCursor, Query, Schema, TableHandle, Timestamp,
};
use kistdb::{ErrorKind, Result, Transaction};

use crate::script::Script;

/// The types that a column is added with, or converted to.
const LATER_TYPES: [ColumnType; 6] = [
    ColumnType::UInt64,
    ColumnType::TimestampNs,
    ColumnType::Uuid,
    ColumnType::Json,
    ColumnType::Text,
    ColumnType::Float32,
];

/// One of two basic schemas, which between them have both kinds of key and each kind of index.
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

/// Gives a table of a basic [`schema`] each part of an extended one. Its rows then lack the new
/// columns, and keep the values of a dropped one.
pub(super) fn extend(table: &TableHandle<&Transaction>) -> Result<()> {
    table.drop_column("date")?;
    for &column_type in &LATER_TYPES[..4] {
        let column = Column::new(column_type.to_string(), column_type);
        let default = cell(&column, b"", 1);
        table.add_column(column.with_default(default))?;
    }
    table.create_index(Index::on("small").and("float").and("json"))?;
    table.create_index(Index::on("uuid").and("bytes").unique())?;
    table.create_index(Index::on("uint64"))
}

/// Walks the rows, then finds, sorts, pages through and groups them by each column.
pub(super) fn read(table: &TableHandle) -> Result<()> {
    table.iter()?.try_for_each(|row| row.map(drop))?;
    let Some(first) = table.iter()?.next().transpose()? else { return Ok(()) };
    let schema = table.schema()?;
    let names = schema.columns().iter().map(|column| column.name.as_str());
    let cells: Vec<_> = names.zip(first.cells()).take(8).collect();
    for (&(name, cell), &(next, next_cell)) in cells.iter().zip(cells.iter().cycle().skip(2)) {
        for query in [
            Query::new().eq(name, cell),
            Query::new().order_by_descending(name),
            Query::new().is_in(name, [cell, &Cell::Null]).order_by(next),
            Query::new().any([Query::new().eq(name, cell), Query::new().eq(next, next_cell)]),
        ] {
            table.count(&query)?;
            let query = query.limit(4);
            table.query(&query)?.try_for_each(|row| row.map(drop))?;
            table.page(&query, &table.page(&query, &PageCursor::START)?.cursor)?;
        }
        let (most, query) = ([Aggregate::Count, Aggregate::Max(next)], Query::new().limit(4));
        let mut groups = table.aggregate_by(&query.order_by("count(*)"), &[name], &most)?;
        groups.try_for_each(|group| group.map(drop))?;
        // Not every column has a sum.
        match table.aggregate(&Query::new(), &[Aggregate::Sum(name), Aggregate::Average(name)]) {
            Err(error) if error.kind() != ErrorKind::InvalidInput => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

/// Reads a page from the string of a real cursor, after the script has changed that.
pub(super) fn read_forged_page(table: &TableHandle, script: &mut Script<'_>) -> Result<()> {
    let schema = table.schema()?;
    let mut query = Query::new().limit(2);
    for _ in 0..script.byte() % 3 {
        let (number, columns) = (usize::from(script.byte()), schema.columns());
        let name = &columns[number / 2 % columns.len()].name;
        query = if number % 2 == 0 { query.then_by(name) } else { query.then_by_descending(name) };
    }
    let mut text = table.page(&query, &PageCursor::START)?.cursor.to_string();
    let (at, byte) = (script.up_to(text.len() / 2) * 2, script.byte());
    match script.byte() % 8 {
        0 => text.truncate(at),
        1 => text.insert(at, byte.into()),
        2 => text.insert_str(at, &format!("{byte:02x}").repeat(script.up_to(20))),
        _ => text.replace_range(at..text.len().min(at + 2), &format!("{byte:02x}")),
    }
    table.page(&query, &text.parse()?).map(drop)
}

fn cell<'a>(column: &Column, member: &'a [u8], number: u8) -> Cell<'a> {
    // Few values, so that an index has several rows for each.
    let few = number % 3;
    match column.column_type {
        _ if column.nullable && number % 5 == 4 => Cell::Null,
        ColumnType::Bool => Cell::Bool(number % 2 == 1),
        ColumnType::Text => Cell::Text(String::from_utf8_lossy(member)),
        ColumnType::Bytes => Cell::Bytes(member.into()),
        ColumnType::TimestampNs => Timestamp::from_micros(few.into()).into(),
        ColumnType::Uuid => Cell::Uuid([few; 16]),
        ColumnType::Json => Cell::Json(format!("[{few}]").into()),
        _ => Cell::Int8(few as i8),
    }
}

pub(super) fn add(table: &TableHandle<&Transaction>, member: &[u8], number: u8) -> Result<()> {
    let schema = table.schema()?;
    table.insert(&schema.columns().iter().map(|it| cell(it, member, number)).collect::<Vec<_>>())
}

/// Removes some rows, or changes the schema.
pub(super) fn take(table: &TableHandle<&Transaction>, number: u8) -> Result<()> {
    let schema = table.schema()?;
    let name = |at: u8| schema.columns()[usize::from(at) % schema.columns().len()].name.as_str();
    let (column, next, fresh) = (name(number), name(number / 4), number.to_string());
    let typed = |name| Column::new(name, LATER_TYPES[usize::from(number) % LATER_TYPES.len()]);
    let value = cell(&typed(column), b"value", number);
    match number / 16 {
        ..8 => {
            table.remove_all(&Query::new().order_by(column).limit((number / 5).into())).map(drop)
        }
        8 => table.add_column(typed(&fresh).with_default(value)),
        9 => table.rename_column(column, &fresh),
        10 => table.drop_column(column),
        11 => table.convert_column(typed(column), |_| Ok(&value)),
        12 | 13 if !table.drop_index_on(&[column, next])? => {
            table.create_index(Index::on(column).and(next))
        }
        14.. if !table.drop_index(column)? => table.create_index(Index::on(column)),
        _ => Ok(()),
    }
}
