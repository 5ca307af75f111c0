//! Creates or finds the table, and inserts the rows of a file into it, in one transaction.

use kistdb::table::{Cell, Column, ColumnType, Index, Query, TableHandle};
use kistdb::{Database, KeyspaceId, Kind, Table, Transaction};

use super::{ColumnReport, IfExists, Import, ImportReport};
use crate::advice::Advice;
use crate::cells::invalid_cell;
use crate::error::{Error, ErrorKind, Result};
use crate::event::{Reporter, Stage};
use crate::infer::{CellOptions, FileColumn, is_undecided, survey};
use crate::names::{self, find_column};
use crate::read::{Form, Heading, Record};
use crate::text::quote;

type Handle<'t> = TableHandle<&'t Transaction>;

/// For each column of a table, the column of the file that fills it, if any does.
type Feeds = Vec<Option<FileColumn>>;

impl Import {
    pub(super) fn run(mut self, database: &Database, name: &str) -> Result<ImportReport> {
        let transaction = database.begin()?;
        let (table, mut feeds) = self.prepare_table(&transaction, name)?;

        // An index is built faster after the rows are in. A unique one comes first all the same, so
        // that a repeated value is reported with its line.
        let indexes = self.options.design.indexes(&names::of(&table.schema()?))?;
        let (unique, plain): (Vec<_>, Vec<_>) = indexes.into_iter().partition(|index| index.unique);
        add_indexes(&table, unique, &self.reporter)?;
        let rows = self.insert_rows(&table, &mut feeds)?;
        add_indexes(&table, plain, &self.reporter)?;

        let schema = table.schema()?;
        drop(table);
        let progress = self.reporter.start(Stage::Committing, None);
        transaction.commit()?;
        drop(progress);

        let columns = feeds.into_iter().map(ColumnReport::of).collect();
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
                let feeds = self.match_columns(&table)?;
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
        let given = |headings: &[Heading], position| design.type_of(headings, position);
        let is_key = |headings: &[Heading], position| design.is_key(headings, position);
        let columns = survey(file, &options.cells, reporter, given, is_key)?;
        if columns.is_empty() {
            return Err(Error::new(ErrorKind::Empty, "it has no columns to make a table of"));
        }
        design.check_names(file.headings())?;
        let table = transaction.create_table(Table::new(name), &design.schema(&columns)?)?;
        Ok((table, columns.into_iter().map(Some).collect()))
    }

    /// Pairs the file's columns with those of an existing table: by name, or by position if the
    /// file has no header. A column whose type is still open gets that of the file's column.
    fn match_columns(&mut self, table: &Handle<'_>) -> Result<Feeds> {
        let (Self { file, options, reporter, .. }, schema) = (self, table.schema()?);
        let types = schema.columns().iter().map(|column| settled_type(table, column));
        let types = types.collect::<Result<Vec<_>>>()?;
        options.design.check_agrees(&schema, &types)?;
        let known = names::of(&schema);
        let target = |name: &str, position: usize| {
            if options.reading.no_header && position < known.len() {
                Ok(position)
            } else {
                find_column(&known, name)
            }
        };
        let given = |headings: &[Heading], position: usize| {
            let target = target(&headings[position].name, position).ok()?;
            types[target].or_else(|| options.design.type_of(&known, target))
        };
        let is_key = |headings: &[Heading], position: usize| {
            target(&headings[position].name, position)
                .is_ok_and(|at| !schema.columns()[at].nullable)
        };
        let columns = survey(file, &options.cells, reporter, given, is_key)?;
        let mut feeds: Feeds = known.iter().map(|_| None).collect();
        for column in columns {
            let target = target(&column.name, column.position).map_err(|error| {
                Error::new(ErrorKind::SchemaMismatch, error)
                    .context("the file does not fit the table")
            })?;
            let (old, is_open) = (&schema.columns()[target], types[target].is_none());
            if let Some(new) =
                Some(column.describe(old.clone())).filter(|new| is_open && new != old)
            {
                table.redefine_column(new)?;
            }
            if feeds[target].replace(column).is_some() {
                let message =
                    format!("two of its columns are for the column {}", quote(known[target]));
                return Err(Error::new(ErrorKind::SchemaMismatch, message));
            }
        }
        Ok(feeds)
    }

    /// Makes the second pass over the file, and returns the number of rows.
    fn insert_rows(&mut self, table: &Handle<'_>, feeds: &mut Feeds) -> Result<u64> {
        let schema = table.schema()?;
        let mut rows = 0;
        self.file.each_row(&self.reporter, Stage::Loading, |record, _| {
            let mut cells = Vec::with_capacity(feeds.len());
            for (column, feed) in schema.columns().iter().zip(&mut *feeds) {
                cells.push(cell(record, column, feed.as_mut(), &self.options.cells)?);
            }
            rows += 1;
            table.insert(&cells).map_err(|error| Error::from(error).in_row(record.line))
        })?;
        Ok(rows)
    }
}

/// The type of `column`, unless it was never given or seen. Another program may have stored text in
/// such a column since.
fn settled_type(table: &Handle<'_>, column: &Column) -> Result<Option<ColumnType>> {
    let values = Query::new().ne(&column.name, Cell::Null).limit(1);
    let is_open = is_undecided(column) && table.count(&values)? == 0;
    Ok((!is_open).then_some(column.column_type))
}

/// Creates `indexes`. If the same columns have an index already, that stays unique or ordered as it
/// was, and is rebuilt only if more is asked of it.
fn add_indexes(table: &Handle<'_>, indexes: Vec<Index>, reporter: &Reporter) -> Result<()> {
    let _progress = reporter.start(Stage::Indexing, None);
    for mut index in indexes {
        if let Some(old) =
            table.schema()?.indexes().iter().find(|old| old.columns().eq(index.columns()))
        {
            if old.unique >= index.unique && old.ordered >= index.ordered {
                continue;
            }
            index.unique |= old.unique;
            index.ordered |= old.ordered;
            table.drop_index_on(&index.columns().collect::<Vec<_>>())?;
        }
        table.create_index(index)?;
    }
    Ok(())
}

fn cell<'r>(
    record: &'r Record,
    column: &'r Column,
    feed: Option<&mut FileColumn>,
    options: &CellOptions,
) -> Result<Cell<'r>> {
    let field = feed.as_ref().map(|feed| record.field(feed.position)).unwrap_or_default();
    if field.form == Form::Absent && !column.default_value().is_null() {
        return Ok(column.default_value().into());
    }
    let error = match feed
        .map_or(Some(Cell::Null), |feed| feed.cell(field, column.nullable, options))
    {
        Some(Cell::Null) if !column.nullable => {
            Error::new(ErrorKind::InvalidCell, "the cell is empty, and the column needs a value")
        }
        Some(cell) => return Ok(cell),
        None => invalid_cell(field.text, column.column_type),
    };
    Err(error.in_cell(record.line, &column.name))
}
