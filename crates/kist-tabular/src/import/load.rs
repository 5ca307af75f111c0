//! Creates or finds the table, and inserts the rows of a file into it, in one transaction.

use kistdb::table::{Cell, Column, Index, Schema, TableHandle};
use kistdb::{Database, KeyspaceId, Kind, Table, Transaction};

use super::{ColumnReport, IfExists, Import, ImportReport};
use crate::advice::Advice;
use crate::cells::invalid_cell;
use crate::error::{Error, ErrorKind, Result};
use crate::event::{Reporter, Stage};
use crate::infer::{CellOptions, FileColumn, survey};
use crate::names::{self, find_column};
use crate::read::Record;
use crate::text::quote;

type Handle<'t> = TableHandle<&'t Transaction>;

/// For each column of a table, the column of the file that fills it, if any does.
type Feeds = Vec<Option<FileColumn>>;

impl Import {
    pub(super) fn run(mut self, database: &Database, name: &str) -> Result<ImportReport> {
        let transaction = database.begin()?;
        let (table, feeds) = self.prepare_table(&transaction, name)?;

        // An index is built faster after the rows are in. A unique one comes first all the same, so
        // that a repeated value is reported with its line.
        let indexes = self.options.design.indexes(&names::of(&table.schema()?))?;
        let (unique, plain): (Vec<_>, Vec<_>) = indexes.into_iter().partition(|index| index.unique);
        add_indexes(&table, unique, &self.reporter)?;
        let rows = self.insert_rows(&table, &feeds)?;
        add_indexes(&table, plain, &self.reporter)?;

        let schema = table.schema()?;
        drop(table);
        let progress = self.reporter.start(Stage::Committing, None);
        transaction.commit()?;
        drop(progress);

        let describe = |feed: Option<FileColumn>| ColumnReport {
            is_in_file: feed.is_some(),
            assumptions: feed.map(|feed| feed.assumptions).unwrap_or_default(),
        };
        let columns = feeds.into_iter().map(describe).collect();
        Ok(ImportReport { rows, schema, columns, warnings: self.reporter.into_warnings() })
    }

    /// Makes the first pass over the file, and opens or creates the table that the rows go into.
    fn prepare_table<'t>(
        &mut self,
        transaction: &'t Transaction,
        name: &str,
    ) -> Result<(Handle<'t>, Feeds)> {
        let keyspace = transaction.keyspace(KeyspaceId::DEFAULT);
        match (keyspace.kind(name)?, self.options.if_exists) {
            (None, _) => self.create(transaction, name),
            (Some(Kind::Table), IfExists::Append) => {
                let table = transaction.open(Table::new(name))?;
                let feeds = self.match_columns(&table.schema()?)?;
                Ok((table, feeds))
            }
            (Some(Kind::Table), IfExists::Replace) => {
                keyspace.remove(name)?;
                self.create(transaction, name)
            }
            (Some(Kind::Table), IfExists::Fail) => {
                let message = format!("the table {} exists", quote(name));
                Err(Error::new(ErrorKind::NameTaken, message).advise(Advice::AppendOrReplace))
            }
            (Some(kind), _) => {
                let message = format!("{} is a {kind} already", quote(name));
                Err(Error::new(ErrorKind::NameTaken, message).advise(Advice::ChooseAnotherName))
            }
        }
    }

    fn create<'t>(
        &mut self,
        transaction: &'t Transaction,
        name: &str,
    ) -> Result<(Handle<'t>, Feeds)> {
        let Self { file, options, reporter, .. } = self;
        let design = &options.design;
        // If the file has a header, a mistyped column name is reported before the first pass.
        if !file.headings().is_empty() {
            design.check_names(file.headings())?;
        }
        let columns = survey(file, &options.cells, reporter, |headings, position| {
            design.type_of(headings, position)
        })?;
        if columns.is_empty() {
            return Err(Error::new(ErrorKind::Empty, "it has no columns to make a table of"));
        }
        design.check_names(file.headings())?;
        let table = transaction.create_table(Table::new(name), &design.schema(&columns)?)?;
        Ok((table, columns.into_iter().map(Some).collect()))
    }

    /// Pairs the file's columns with those of an existing table: by name, or by position if the
    /// file has no header.
    fn match_columns(&mut self, schema: &Schema) -> Result<Feeds> {
        let Self { file, options, reporter, .. } = self;
        options.design.check_agrees(schema)?;
        let known = names::of(schema);
        let target = |name: &str, position: usize| {
            if options.reading.no_header && position < known.len() {
                Ok(position)
            } else {
                find_column(&known, name)
            }
        };
        let columns = survey(file, &options.cells, reporter, |headings, position| {
            let target = target(&headings[position].name, position).ok()?;
            Some(schema.columns()[target].column_type)
        })?;
        let mut feeds: Feeds = known.iter().map(|_| None).collect();
        for column in columns {
            let target = target(&column.name, column.position).map_err(|error| {
                Error::new(ErrorKind::SchemaMismatch, error)
                    .context("the file does not fit the table")
            })?;
            if feeds[target].replace(column).is_some() {
                let message =
                    format!("two of its columns are for the column {}", quote(known[target]));
                return Err(Error::new(ErrorKind::SchemaMismatch, message));
            }
        }
        Ok(feeds)
    }

    /// Makes the second pass over the file, and returns the number of rows.
    fn insert_rows(&mut self, table: &Handle<'_>, feeds: &Feeds) -> Result<u64> {
        let schema = table.schema()?;
        let mut rows = 0;
        self.file.each_row(&self.reporter, Stage::Loading, |record, _| {
            let mut cells = Vec::with_capacity(feeds.len());
            for (column, feed) in schema.columns().iter().zip(feeds) {
                cells.push(cell(record, column, feed.as_ref(), &self.options.cells)?);
            }
            rows += 1;
            table.insert(&cells).map_err(|error| Error::from(error).in_row(record.line))
        })?;
        Ok(rows)
    }
}

/// Creates `indexes`. If a column has an index already, that stays unique or ordered as it was, and
/// is rebuilt only if more is asked of it.
fn add_indexes(table: &Handle<'_>, indexes: Vec<Index>, reporter: &Reporter) -> Result<()> {
    let _progress = reporter.start(Stage::Indexing, None);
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

fn cell<'r>(
    record: &'r Record,
    column: &Column,
    feed: Option<&FileColumn>,
    options: &CellOptions,
) -> Result<Cell<'r>> {
    let field = feed.map(|feed| record.field(feed.position)).unwrap_or_default();
    let error = match feed.map_or(Some(Cell::Null), |feed| feed.cell(field, options)) {
        Some(Cell::Null) if !column.nullable => {
            Error::new(ErrorKind::InvalidCell, "the cell is empty, and the column needs a value")
        }
        Some(cell) => return Ok(cell),
        None => invalid_cell(field.text, column.column_type),
    };
    Err(error.in_cell(record.line, &column.name))
}
