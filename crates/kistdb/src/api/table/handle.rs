//! Opening and reading a table.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::plan::{Plan, Strategy};
use super::query::Query;
use super::row::{Row, RowOf};
use super::rows::{QueryWalk, RowIter};
use crate::api::collections::handle::Handle;
use crate::api::collections::iter::Cursor;
use crate::api::collections::{Collection, definition};
use crate::api::snapshot::Snapshot;
use crate::api::source::{Origin, Source};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::lent::{Lent, Plain};
use crate::model::name::{Kind, Name, Target, Type};
use crate::model::table::cell::Cell;
use crate::model::table::schema::{Listed, Schema};
use crate::store::kinds::table::key::index_places;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::read::{Opened, TableRef, absent};
use crate::store::kinds::table::reader::RowSource;
use crate::store::walk::{Run, RunOf};
use crate::tracking::read_set::Read;

/// The error for a missing table lists the tables that exist. At most this many names are searched
/// for them.
const NAMES_SEARCHED: usize = 100_000;

definition! {
    /// The name of a [table](crate::table). Unlike other collections, a table must be
    /// [created](crate::Transaction::create_table) explicitly, and it still exists when it has no
    /// rows. Opening a table that does not exist fails with [`NotFound`](ErrorKind::NotFound).
    Table<>
}

impl Table<'_> {
    pub(super) fn target(self) -> Target {
        Target::untyped(Name::new(self.keyspace, self.name), Type::plain(Kind::Table))
    }
}

impl Collection for Table<'_> {
    type Handle<S: Source> = TableHandle<S>;

    fn open_in<S: Source>(self, source: S) -> Result<TableHandle<S>> {
        let raw = Handle::open(source, self.target())?;
        let opened = raw.get(Read::Value, |table| {
            Ok(TableRef::open(table, &mut None)?.map(TableRef::detach))
        })?;
        match opened {
            Some(opened) => {
                Ok(TableHandle { raw, latest: Mutex::new(Some(opened.layout.clone())), opened })
            }
            None => Err(not_found(&raw)?),
        }
    }
}

fn not_found(raw: &Handle<impl Source>) -> Result<Error> {
    let (name, mut tables) = (&raw.target.name, Vec::new());
    let names = raw.source.keyspace(name.keyspace);
    for other in names.names()?.take(NAMES_SEARCHED) {
        let other = other?;
        if names.kind(&other)? == Some(Kind::Table) {
            tables.push(String::from_utf8_lossy(&other).into_owned());
        }
    }
    tables.sort_unstable();
    let others = match tables.len() {
        0 if names.len()? > NAMES_SEARCHED as u64 => String::new(),
        0 => "; there are no tables".to_owned(),
        _ => format!("; the tables are {}", Listed(tables.iter())),
    };
    Ok(Error::new(ErrorKind::NotFound, format_args!("no table {name}{others}")))
}

/// An open [`Table`]. A handle opened in a snapshot owns a clone of the snapshot, and is
/// `Send + 'static`. A handle opened in a transaction can also write.
///
/// A **key** is passed as the cells of the primary key in order, such as `["ada"]` or
/// `[Cell::from("ada"), 7.into()]`. In a table without a primary key, it is a single cell with the
/// row number. A key that does not fit the key's columns fails with
/// [`InvalidInput`](ErrorKind::InvalidInput).
pub struct TableHandle<S = Snapshot> {
    pub(super) raw: Handle<S>,
    opened: Opened,
    /// The most recently parsed layout. A transaction can change the schema, so each of its reads
    /// opens the table again, and reuses this layout if the schema is unchanged.
    latest: Mutex<Option<Arc<Layout>>>,
}

impl<S: Source> TableHandle<S> {
    /// The columns, the key and the indexes.
    pub fn schema(&self) -> Result<Schema> {
        self.layout().map(|layout| layout.schema.clone())
    }

    /// The number of rows, in O(1).
    pub fn len(&self) -> Result<u64> {
        self.read::<Plain<u64>>(Read::Length, |table| table.len())
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// The row with `key`, in O(log n).
    pub fn get<'k>(&self, key: impl IntoIterator<Item: Into<Cell<'k>>>) -> Result<Option<Row<'_>>> {
        self.row(&self.layout()?.encode_key(key.into_iter().map(Into::into))?)
    }

    /// Iterates over every row, in insertion order.
    pub fn iter(&self) -> Result<RowIter<'_>> {
        self.query(&Query::new())
    }

    /// Returns a lazy iterator over the rows that match `query`. It uses the index that leaves the
    /// fewest rows to read. If no index provides the requested order, the rows are sorted, which
    /// takes one pass over the matching rows for each 64 MiB of sort keys.
    ///
    /// # Errors
    /// [`NotFound`](ErrorKind::NotFound) for an unknown column, and
    /// [`InvalidInput`](ErrorKind::InvalidInput) for a value that its column cannot hold.
    pub fn query(&self, query: &Query<'_>) -> Result<RowIter<'_>> {
        let run = self.read::<RunOf<Box<QueryWalk>>>(Read::Type, |table| {
            match self.strategy(table, query)? {
                Strategy::Lookup(lookup) => lookup.find(table).map(Run::One),
                Strategy::Walk(plan) => Ok(Run::Many(Box::new(QueryWalk::new(table, plan)?))),
            }
        })?;
        let name = Some(Cow::Borrowed(&self.raw.target.name));
        Cursor::new(run, self.raw.source.origin(), name).map(RowIter::new)
    }

    /// Counts the rows that [`query`](Self::query) would return. If an index covers all the
    /// conditions, no row is read.
    pub fn count(&self, query: &Query<'_>) -> Result<u64> {
        self.read::<Plain<u64>>(Read::Type, |table| {
            query.order.map(|(column, _)| table.layout.schema.position(column)).transpose()?;
            let unordered = Query { order: None, ..query.clone() };
            QueryWalk::new(table, self.strategy(table, &unordered)?.into_walk())?.count(table.view)
        })
    }

    /// Returns the plan that [`query`](Self::query) would use, like SQL's `EXPLAIN QUERY PLAN`.
    pub fn explain(&self, query: &Query<'_>) -> Result<Plan> {
        self.read::<Plain<Plan>>(Read::Whole, |table| {
            Ok(Plan::new(&table.layout, &Strategy::new(table, query)?.into_walk()))
        })
    }

    /// Plans `query`, and adds the range that it will read to the read set. A write to a row is
    /// recorded under the row's value in every index. So the range of the one index that is walked
    /// catches every relevant write, even one that affects only the query's other conditions.
    #[inline]
    fn strategy<'q>(&self, table: &TableRef<'_>, query: &'q Query<'_>) -> Result<Strategy<'q>> {
        let strategy = Strategy::new(table, query)?;
        if self.raw.notes_reads() {
            self.note_rows(&strategy.source());
        }
        Ok(strategy)
    }

    fn note_rows(&self, source: &RowSource) {
        match source {
            RowSource::Scan => self.raw.note(Read::Whole),
            RowSource::Key(keys) => self.raw.note(Read::Keys(keys.span())),
            RowSource::Index { index, nulls, values } => {
                for places in index_places(*index, *nulls, values.as_ref()) {
                    self.raw.note(Read::Places(places.span()));
                }
            }
        }
    }

    pub(super) fn row(&self, key: &[u8]) -> Result<Option<Row<'_>>> {
        self.read::<Option<RowOf>>(Read::Key(key), |table| Row::decode(table, table.find(key)?))
    }

    pub(super) fn layout(&self) -> Result<Cow<'_, Arc<Layout>>> {
        match self.raw.source.origin() {
            Origin::Snapshot(_) => Ok(Cow::Borrowed(&self.opened.layout)),
            Origin::Transaction(_) => self
                .read::<Plain<_>>(Read::Type, |table| Ok(Arc::clone(&table.layout)))
                .map(Cow::Owned),
        }
    }

    /// Runs `read` on the table, and adds `part` to the read set. Every result also depends on the
    /// schema, which was added to the read set when the table was opened.
    #[inline]
    pub(super) fn read<L: Lent>(
        &self,
        part: Read<'_>,
        read: impl for<'v> FnOnce(&TableRef<'v>) -> Result<L::At<'v>>,
    ) -> Result<L::At<'_>> {
        if let Origin::Snapshot(snapshot) = self.raw.source.origin() {
            self.raw.note(part);
            let outcome = read(&self.opened.within(snapshot.view()));
            return outcome.map_err(|error| self.raw.failed(error));
        }
        self.raw.read::<L>(part, |contents| {
            let table = TableRef::open(contents, &mut self.latest.lock());
            read(&table?.ok_or_else(|| absent(&self.raw.target.name))?)
        })
    }
}

impl<S: Clone> Clone for TableHandle<S> {
    fn clone(&self) -> Self {
        Self { raw: self.raw.clone(), opened: self.opened.clone(), latest: Mutex::default() }
    }
}

impl<S> fmt::Debug for TableHandle<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TableHandle({})", self.raw.target.name)
    }
}
