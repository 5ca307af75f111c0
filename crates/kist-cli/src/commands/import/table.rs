//! Rows from a file into a table, in one transaction.

use anyhow::{Context, Result, bail};
use kistdb::table::{Cell, Column, Index, Schema, TableHandle};
use kistdb::{Database, KeyspaceId, Kind, Table, Transaction};

use super::Import;
use crate::infer::{CellOptions, FileColumn, survey};
use crate::read::{Record, TableFile};
use crate::text::{count, escape, quote};
use crate::write::Grid;
use crate::{names, progress};

type Handle<'t> = TableHandle<&'t Transaction>;

/// For each column of a table, the column of the file that fills it, if any does.
type Feeds = Vec<Option<FileColumn>>;

/// Gives the report to print once the database is closed.
pub(super) fn import(
    flags: &Import,
    database: &Database,
    name: &str,
    mut file: TableFile,
) -> Result<String> {
    let transaction = database.begin()?;
    let (table, feeds) = match transaction.keyspace(KeyspaceId::DEFAULT).kind(name)? {
        None => create(flags, &transaction, name, &mut file)?,
        Some(Kind::Table) if flags.design.append => {
            let table = transaction.open(Table::new(name))?;
            let feeds = match_columns(flags, &table.schema()?, &mut file)?;
            (table, feeds)
        }
        Some(Kind::Table) if flags.replace => {
            transaction.keyspace(KeyspaceId::DEFAULT).remove(name)?;
            create(flags, &transaction, name, &mut file)?
        }
        Some(Kind::Table) => bail!("the table {} exists; pass --append or --replace", quote(name)),
        Some(kind) => bail!("{} is a {kind} already; pass another name with --table", quote(name)),
    };

    // An index is built faster afterwards, but a unique one must refuse a row at a known line.
    let indexes = flags.design.indexes(&names::of(&table.schema()?))?;
    let (unique, plain): (Vec<_>, Vec<_>) = indexes.into_iter().partition(|index| index.unique);
    add_indexes(&table, unique)?;
    let rows = insert_rows(&table, &feeds, &mut file, &flags.cells)?;
    add_indexes(&table, plain)?;

    let schema = describe(&table.schema()?, &feeds);
    drop(table);
    let _spinner = progress::spinner("Saving");
    transaction.commit()?;
    Ok(format!("Imported {} into table {}\n{schema}", count(rows, "row"), escape(name)))
}

fn create<'t>(
    flags: &Import,
    transaction: &'t Transaction,
    name: &str,
    file: &mut TableFile,
) -> Result<(Handle<'t>, Feeds)> {
    let design = &flags.design;
    // A mistyped flag should not cost a pass over the file, where there is a header to check it by.
    if !file.headings().is_empty() {
        design.check_names(file.headings())?;
    }
    let columns =
        survey(file, &flags.cells, |headings, position| design.type_of(headings, position))?;
    if columns.is_empty() {
        bail!("it has no columns to make a table of");
    }
    design.check_names(file.headings())?;
    let table = transaction.create_table(Table::new(name), &design.schema(&columns)?)?;
    Ok((table, columns.into_iter().map(Some).collect()))
}

/// Pairs the file's columns with those of a table that exists: by name, or in order if it has none.
fn match_columns(flags: &Import, schema: &Schema, file: &mut TableFile) -> Result<Feeds> {
    flags.design.check_agrees(schema)?;
    let known = names::of(schema);
    let target = |name: &str, position: usize| {
        if flags.reading.no_header && position < known.len() {
            Ok(position)
        } else {
            names::column(&known, name)
        }
    };
    let columns = survey(file, &flags.cells, |headings, position| {
        let target = target(&headings[position].name, position).ok()?;
        Some(schema.columns()[target].column_type)
    })?;
    let mut feeds: Feeds = known.iter().map(|_| None).collect();
    for column in columns {
        let target =
            target(&column.name, column.position).context("the file does not fit the table")?;
        if feeds[target].replace(column).is_some() {
            bail!("two of its columns are for the column {}", quote(known[target]));
        }
    }
    Ok(feeds)
}

/// An index that the table has already keeps what it offered.
fn add_indexes(table: &Handle<'_>, indexes: Vec<Index>) -> Result<()> {
    let _spinner = progress::spinner("Indexing");
    for mut index in indexes {
        if let Some(old) = table.schema()?.indexes().iter().find(|old| old.column == index.column) {
            if old.unique >= index.unique && old.ordered >= index.ordered {
                continue;
            }
            index.unique |= old.unique;
            index.ordered |= old.ordered;
            table.drop_index(&index.column)?;
        }
        table.create_index(index)?;
    }
    Ok(())
}

fn insert_rows(
    table: &Handle<'_>,
    feeds: &Feeds,
    file: &mut TableFile,
    options: &CellOptions,
) -> Result<u64> {
    let schema = table.schema()?;
    let mut rows = 0;
    file.each_row("Loading", |record, _| {
        let mut cells = Vec::with_capacity(feeds.len());
        for (column, feed) in schema.columns().iter().zip(feeds) {
            cells.push(cell(record, column, feed.as_ref(), options)?);
        }
        rows += 1;
        table.insert(&cells).with_context(|| format!("line {}", record.line))
    })?;
    Ok(rows)
}

fn cell<'r>(
    record: &'r Record,
    column: &Column,
    feed: Option<&FileColumn>,
    options: &CellOptions,
) -> Result<Cell<'r>> {
    let field = feed.map(|feed| record.field(feed.position)).unwrap_or_default();
    let place = || format!("line {}, column {}", record.line, quote(&column.name));
    match feed.map_or(Some(Cell::Null), |feed| feed.cell(field, options)) {
        Some(Cell::Null) if !column.nullable => {
            bail!("{}: the cell is empty, and the column needs a value", place())
        }
        Some(cell) => Ok(cell),
        None => bail!("{}: {} is not a valid {}", place(), quote(field.text), column.column_type),
    }
}

fn describe(schema: &Schema, feeds: &Feeds) -> Grid {
    let mut grid = Grid::new(&["column", "type", "notes"]);
    for (column, feed) in schema.columns().iter().zip(feeds) {
        let key = schema.key().contains(&column.name).then_some("key");
        let index = schema.indexes().iter().find(|index| index.column == column.name);
        let index = index.map(|index| match (index.unique, index.ordered) {
            (true, true) => "unique ordered index",
            (true, false) => "unique index",
            (false, true) => "ordered index",
            (false, false) => "index",
        });
        let reading = feed.as_ref().map_or(&["not in the file"][..], |feed| &feed.assumptions);
        let notes: Vec<_> = key.into_iter().chain(index).chain(reading.iter().copied()).collect();
        grid.push([column.name.clone(), column.column_type.to_string(), notes.join(", ")]);
    }
    grid
}
