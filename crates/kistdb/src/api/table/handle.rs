//! Opening and reading a table.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::aggregate::Aggregate;
use super::aggregate::groups::GroupWalk;
use super::filter::Predicate;
use super::order::Order;
use super::page::{Page, PageCursor, PageOf, read_page};
use super::plan::WalkPlan;
use super::plan::explain::Plan;
use super::plan::lookup::Lookup;
use super::query::Query;
use super::row::{Row, RowOf};
use super::rows::{Decoded, Dynamic, RowDecoder, RowIter, RowWalk};
use super::walk::{Matches, QueryWalk};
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
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::path::{Path, Values, index_places};
use crate::store::kinds::table::read::{Found, Opened, TableRef, absent};
use crate::store::walk::{Run, RunOf, Walk};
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
        TableHandle::try_open(Handle::open(source, self.target())?)?
            .or_else(|raw| Err(not_found(&raw)?))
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
    pub(super) opened: Opened,
    /// The most recently parsed layout. A transaction can change the schema, so each of its reads
    /// opens the table again, and reuses this layout if the schema is unchanged.
    latest: Mutex<Option<Arc<Layout>>>,
}

impl<S: Source> TableHandle<S> {
    /// Opens the table, or gives `raw` back if there is none.
    pub(super) fn try_open(raw: Handle<S>) -> Result<Result<Self, Handle<S>>> {
        let opened = raw.get(Read::Value, |table| {
            Ok(TableRef::open(table, &mut None)?.map(TableRef::detach))
        })?;
        Ok(match opened {
            Some(opened) => {
                Ok(Self { raw, latest: Mutex::new(Some(opened.layout.clone())), opened })
            }
            None => Err(raw),
        })
    }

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
    /// fewest rows to read. If no index provides the requested order, the rows are sorted, in up to
    /// 64 MiB of memory. A larger sort reads the matching rows several times.
    ///
    /// # Errors
    /// [`NotFound`](ErrorKind::NotFound) for an unknown column, and
    /// [`InvalidInput`](ErrorKind::InvalidInput) for a value that its column cannot hold.
    pub fn query(&self, query: &Query<'_>) -> Result<RowIter<'_>> {
        let run = self.read::<RunOf<RowWalk>>(Read::Type, |table| {
            self.start(table, query, Dynamic, RowWalk::Rows)
        })?;
        self.cursor(run).map(RowIter::new)
    }

    /// Reads the rows that match `query` and come after `cursor`, up to the query's limit. The first
    /// page starts at [`PageCursor::START`], and each page has the cursor of the next.
    ///
    /// Every page must be read with the same conditions and order, but may be read from a later
    /// snapshot. Each row that exists throughout and keeps its values in the sort columns is then
    /// returned exactly once, however many rows have the same values.
    ///
    /// A page takes O(log n) for each of its rows, wherever it starts, if the primary key or an index
    /// serves the conditions and has exactly the sort columns after them. If it has further columns,
    /// the rows that are equal in the sort columns are read together, and sorted. The same goes for an
    /// index when all sort columns are in the primary key, which then orders the equal rows.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Table;
    /// use kistdb::table::{Column, ColumnType, Index, PageCursor, Query, Schema};
    ///
    /// const VOTES: Table = Table::new("votes");
    /// let schema = Schema::new([Column::new("stars", ColumnType::Int8)]).with_index(Index::on("stars"));
    /// db.write(|tx| {
    ///     let votes = tx.create_table(VOTES, &schema)?;
    ///     [5, 3, 5, 5, 1].iter().try_for_each(|stars| votes.insert(&(stars,)))
    /// })?;
    ///
    /// let best = Query::new().order_by_descending("stars").limit(2);
    /// let (mut cursor, mut seen) = (PageCursor::START, 0);
    /// loop {
    ///     let votes = db.snapshot().open(VOTES)?;
    ///     let page = votes.page(&best, &cursor)?;
    ///     seen += page.rows.len();
    ///     if !page.has_more {
    ///         break;
    ///     }
    ///     cursor = page.cursor;
    /// }
    /// assert_eq!(seen, 5);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`query`](Self::query), and [`InvalidInput`](ErrorKind::InvalidInput) if the cursor
    /// is of another order, or one of its columns has been [converted](TableHandle::convert_column).
    pub fn page(&self, query: &Query<'_>, cursor: &PageCursor) -> Result<Page<Row<'_>>> {
        self.read::<PageOf<RowOf>>(Read::Type, |table| {
            read_page(table, (query, cursor), &Dynamic, |plan| self.note_plan(plan))
        })
    }

    /// Counts the rows that [`query`](Self::query) would return. If an index covers all the
    /// conditions, no row is read.
    pub fn count(&self, query: &Query<'_>) -> Result<u64> {
        self.read::<Plain<u64>>(Read::Type, |table| {
            let (layout, limit) = (&table.layout, query.limit.unwrap_or(u64::MAX));
            query.order.iter().try_for_each(|(name, _)| layout.schema.position(name).map(drop))?;
            let predicate = Predicate::new(layout, query)?;
            if predicate.is_empty() {
                self.raw.note(Read::Length);
                return Ok(table.len()?.min(limit));
            }
            let plan = WalkPlan::new(table, predicate, Order::default(), None, limit)?;
            self.note_plan(&plan);
            Matches::new(table, plan, 0).count(table.view, limit)
        })
    }

    /// Computes `aggregates` over the rows that match `query`, in one pass. The result has a cell for
    /// each of them.
    ///
    /// # Errors
    /// Those of [`aggregate_by`](Self::aggregate_by), and [`InvalidInput`](ErrorKind::InvalidInput)
    /// if the query has an order or a limit.
    pub fn aggregate(
        &self,
        query: &Query<'_>,
        aggregates: &[Aggregate<'_>],
    ) -> Result<Row<'static>> {
        if query.limit.is_some() || !query.order.is_empty() {
            return Err(Error::invalid(
                "an aggregate without groups cannot have an order or a limit",
            ));
        }
        let row = self.aggregate_by(query, &[], aggregates)?.next();
        row.unwrap_or_else(|| unreachable!("there is one group even of no rows"))
            .map(Row::into_owned)
    }

    /// Divides the rows that match `query` into groups that are equal in the columns `by`, like SQL's
    /// `GROUP BY`. It returns a row for each group, with those columns and then the `aggregates`.
    ///
    /// The query's order and limit apply to the groups, and the order can name an aggregate. Groups
    /// are otherwise sorted by their columns. They are collected in about 64 MiB of memory, and
    /// sorted by an aggregate in as much again. If they need more, the rows are read several times.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Table;
    /// use kistdb::table::{Aggregate, Column, ColumnType, Query, Schema};
    ///
    /// let schema = Schema::new([Column::new("shop", ColumnType::Text), Column::new("total", ColumnType::Int32)]);
    /// let tx = db.begin()?;
    /// let sales = tx.create_table(Table::new("sales"), &schema)?;
    /// [("north", 5), ("south", 8), ("north", 7)].iter().try_for_each(|sale| sales.insert(sale))?;
    ///
    /// let best = Query::new().order_by_descending("sum(total)").limit(1);
    /// let shop = sales.aggregate_by(&best, &["shop"], &[Aggregate::Sum("total")])?.next().unwrap()?;
    /// assert_eq!(shop.to::<(&str, i64)>()?, ("north", 12));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`query`](Self::query), and [`InvalidInput`](ErrorKind::InvalidInput) for the sum or
    /// the average of a column that is not numeric.
    pub fn aggregate_by(
        &self,
        query: &Query<'_>,
        by: &[&str],
        aggregates: &[Aggregate<'_>],
    ) -> Result<RowIter<'_>> {
        let run = self.read::<RunOf<RowWalk>>(Read::Type, |table| {
            let groups = GroupWalk::new(table, query, by, aggregates)?;
            self.note_plan(groups.plan());
            Ok(Run::Many(RowWalk::Groups(Box::new(groups))))
        })?;
        self.cursor(run).map(RowIter::new)
    }

    /// Returns the plan that [`query`](Self::query) would use, like SQL's `EXPLAIN QUERY PLAN`.
    pub fn explain(&self, query: &Query<'_>) -> Result<Plan> {
        self.read::<Plain<Plan>>(Read::Whole, |table| {
            let walk = match Lookup::new(&table.layout, query) {
                Some(lookup) => lookup.to_walk(),
                None => plan(table, query)?,
            };
            Ok(Plan::of_rows(&table.layout, &walk, query.limit.filter(|&limit| limit < u64::MAX)))
        })
    }

    /// Returns the plan that [`aggregate_by`](Self::aggregate_by) would start with.
    pub fn explain_groups(
        &self,
        query: &Query<'_>,
        by: &[&str],
        aggregates: &[Aggregate<'_>],
    ) -> Result<Plan> {
        self.read::<Plain<Plan>>(Read::Whole, |table| {
            let groups = GroupWalk::new(table, query, by, aggregates)?;
            Ok(Plan::of_groups(&table.layout, groups.plan(), (query, by, aggregates)))
        })
    }

    /// Plans `query` and starts to answer it. `wrap` makes the caller's kind of walk.
    #[inline]
    pub(super) fn start<'a, D: RowDecoder, W: Walk<Item = D::Item>>(
        &self,
        table: &TableRef<'a>,
        query: &Query<'_>,
        decoder: D,
        wrap: impl FnOnce(Box<Decoded<D>>) -> W,
    ) -> Result<Run<'a, W>> {
        let plan = if let Some(lookup) = Lookup::new(&table.layout, query) {
            if let Found::One(row) = lookup.find(table)? {
                if self.raw.notes_reads() {
                    self.note_plan(&lookup.to_walk());
                }
                return row.map(|row| decoder.decode(&table.layout, row)).transpose().map(Run::One);
            }
            lookup.to_walk()
        } else {
            plan(table, query)?
        };
        self.note_plan(&plan);
        let walk = QueryWalk::new(table, plan, None, query.limit.unwrap_or(u64::MAX));
        Ok(Run::Many(wrap(Box::new(Decoded { walk, decoder }))))
    }

    #[inline]
    pub(super) fn cursor<'a, W: Walk>(&'a self, run: Run<'a, W>) -> Result<Cursor<'a, W>> {
        Cursor::new(run, self.raw.source.origin(), Some(Cow::Borrowed(&self.raw.target.name)))
    }

    /// Adds the ranges that `plan` reads to the read set. A write to a row is recorded under its key
    /// and under its value in every index. So the ranges that are walked catch every relevant write,
    /// even one that affects only the query's other conditions.
    #[inline]
    pub(super) fn note_plan(&self, plan: &WalkPlan) {
        if !self.raw.notes_reads() {
            return;
        }
        for run in &plan.runs {
            for range in &run.ranges {
                match (run.path, &range.values) {
                    (Path::Index(index), values) => {
                        self.raw.note(Read::Places(index_places(index, values).span()));
                    }
                    (Path::Key, Values::Span(keys)) => {
                        self.raw.note(keys.point().map_or(Read::Keys(keys.span()), Read::Key));
                    }
                    (Path::Rows | Path::Key, _) => self.raw.note(Read::Whole),
                }
            }
        }
    }

    pub(super) fn row(&self, key: &[u8]) -> Result<Option<Row<'_>>> {
        self.read::<Option<RowOf>>(Read::Key(key), |table| {
            table.find(key)?.map(|row| Dynamic.decode(&table.layout, row)).transpose()
        })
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

fn plan(table: &TableRef<'_>, query: &Query<'_>) -> Result<WalkPlan> {
    let predicate = Predicate::new(&table.layout, query)?;
    let order = Order::new(&table.layout, query, &predicate)?;
    WalkPlan::new(table, predicate, order, None, query.limit.unwrap_or(u64::MAX))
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
