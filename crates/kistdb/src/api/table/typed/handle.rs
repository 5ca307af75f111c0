//! Opening, reading and writing a typed table.

use std::borrow::Cow;
use std::convert::identity;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::TableRow;
use super::aggregate::{Aggregates, GroupBy, GroupIter};
use super::binding::{Binding, Typed};
use super::field::RowKey;
use super::query::TypedQuery;
use crate::api::collections::handle::Handle;
use crate::api::collections::iter::Cursor;
use crate::api::collections::{Collection, definition};
use crate::api::snapshot::Snapshot;
use crate::api::source::{Origin, Source};
use crate::api::table::handle::{Table, TableHandle};
use crate::api::table::page::{Page, PageCursor, PageOf, read_page};
use crate::api::table::plan::explain::Plan;
use crate::api::table::rows::{Decoded, RowIter};
use crate::api::transaction::Transaction;
use crate::model::error::Result;
use crate::model::lent::Plain;
use crate::model::name::Name;
use crate::model::range::End;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::read::absent;
use crate::store::walk::RunOf;
use crate::tracking::read_set::Read;

definition! {
    /// The name of a table whose rows are the struct `T`, which [derives `TableRow`](TableRow).
    ///
    /// Opening it in a transaction creates the table if it is absent. In a snapshot, an absent table
    /// reads as empty. If the table's columns, key or indexes are not those of `T`, opening fails
    /// with [`WrongType`](crate::ErrorKind::WrongType) and lists the differences.
    TypedTable<T>
}

impl<'n, T> TypedTable<'n, T> {
    /// Refers to the same table without the struct, for example to change its columns.
    pub const fn dynamic(self) -> Table<'n> {
        Table::from_bytes(self.name).in_keyspace(self.keyspace)
    }
}

impl<T: TableRow> Collection for TypedTable<'_, T> {
    type Handle<S: Source> = TypedTableHandle<T, S>;

    fn open_in<S: Source>(self, source: S) -> Result<Self::Handle<S>> {
        let table = match TableHandle::try_open(Handle::open(source, self.dynamic().target())?)? {
            Ok(table) => table,
            Err(raw) => {
                let Origin::Transaction(transaction) = raw.source.origin() else {
                    return Ok(TypedTableHandle { found: Err(raw.target.name), row: PhantomData });
                };
                transaction.create_table(self.dynamic(), &T::schema())?;
                self.dynamic().open_in(raw.source)?
            }
        };
        let binding = Binding::new(T::DECLARATION, &table.opened.layout, &table.raw.target.name)?;
        Ok(TypedTableHandle { found: Ok((table, Arc::new(binding))), row: PhantomData })
    }
}

/// An open [`TypedTable`]. A handle opened in a snapshot owns a clone of the snapshot, and is
/// `Send + 'static`. A handle opened in a transaction can also write.
///
/// Its methods have the costs and the errors of those of [`TableHandle`]. A read also fails with
/// [`Codec`](crate::ErrorKind::Codec) if another writer has stored a cell that its field cannot hold.
pub struct TypedTableHandle<T, S = Snapshot> {
    /// The table with its schema as it was opened, or the name of one that a snapshot does not have.
    found: Result<(TableHandle<S>, Arc<Binding>), Name>,
    row: PhantomData<fn() -> T>,
}

impl<T: TableRow, S: Source> TypedTableHandle<T, S> {
    /// The number of rows, in O(1).
    pub fn len(&self) -> Result<u64> {
        self.found.as_ref().map_or(Ok(0), |(table, _)| table.len())
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// The row with `key`, in O(log n).
    pub fn get<'k>(&self, key: impl RowKey<'k, T::Key>) -> Result<Option<T>> {
        let Ok((table, _)) = &self.found else { return Ok(None) };
        let binding = self.current()?.1;
        let key = binding.layout.encode_key(key.into_cells()?.into_iter())?;
        Self::find(table, &binding, &key)
    }

    /// Iterates over every row, in insertion order.
    pub fn iter(&self) -> Result<TypedRowIter<'_, T>> {
        self.query(&T::query())
    }

    /// Returns a lazy iterator over the rows that match `query`.
    #[inline]
    pub fn query(&self, query: &TypedQuery<'_, T>) -> Result<TypedRowIter<'_, T>> {
        let query = query.checked()?;
        let Ok((handle, _)) = &self.found else { return Ok(TypedRowIter(Cursor::empty())) };
        let run = handle.read::<RunOf<_>>(Read::Type, |table| {
            handle.start(table, query, self.decoder(&table.layout)?, identity)
        })?;
        handle.cursor(run).map(TypedRowIter)
    }

    /// The first row that matches `query`, as when looking one up by a unique field.
    pub fn first(&self, query: &TypedQuery<'_, T>) -> Result<Option<T>> {
        let limit = query.checked()?.limit.map_or(1, |limit| limit.min(1));
        self.query(&query.clone().limit(limit))?.next().transpose()
    }

    /// Reads the rows that match `query` and come after `cursor`, up to the query's limit. See
    /// [`TableHandle::page`].
    pub fn page(&self, query: &TypedQuery<'_, T>, cursor: &PageCursor) -> Result<Page<T>> {
        let query = query.checked()?;
        let Ok((handle, _)) = &self.found else {
            return Ok(Page { rows: Vec::new(), cursor: cursor.clone(), has_more: false });
        };
        handle.read::<PageOf<Plain<T>>>(Read::Type, |table| {
            read_page(table, (query, cursor), &self.decoder(&table.layout)?, |plan| {
                handle.note_plan(plan);
            })
        })
    }

    /// Counts the rows that [`query`](Self::query) would return.
    pub fn count(&self, query: &TypedQuery<'_, T>) -> Result<u64> {
        let query = query.checked()?;
        if self.found.is_err() { Ok(0) } else { self.current()?.0.count(query) }
    }

    /// Computes `aggregates` over the rows that match `query`, which cannot have an order or a limit.
    pub fn aggregate<A: Aggregates<T>>(
        &self,
        query: &TypedQuery<'_, T>,
        aggregates: A,
    ) -> Result<A::Output> {
        let (query, mut list, mut cells) = (query.checked()?, Vec::new(), Vec::new());
        aggregates.list(&mut list);
        if self.found.is_ok() {
            cells = self.current()?.0.aggregate(query, &list)?.into_cells();
        }
        A::read(&mut cells.into_iter())
    }

    /// Computes `aggregates` for each group of the rows that match `query`. The query's order and
    /// limit apply to the groups. See [`TableHandle::aggregate_by`].
    pub fn aggregate_by<G: GroupBy<T>, A: Aggregates<T>>(
        &self,
        query: &TypedQuery<'_, T>,
        by: G,
        aggregates: A,
    ) -> Result<GroupIter<'_, G::Output, A::Output>> {
        let (query, mut columns, mut list) = (query.checked()?, Vec::new(), Vec::new());
        by.list(&mut columns);
        aggregates.list(&mut list);
        let rows = match self.found {
            Ok(_) => self.current()?.0.aggregate_by(query, &columns, &list)?,
            Err(_) => RowIter::new(Cursor::empty()),
        };
        Ok(GroupIter { rows, read: |cells| Ok((G::read(cells)?, A::read(cells)?)) })
    }

    /// Returns the plan that [`query`](Self::query) would use.
    ///
    /// # Errors
    /// [`NotFound`](crate::ErrorKind::NotFound) if the table is absent.
    pub fn explain(&self, query: &TypedQuery<'_, T>) -> Result<Plan> {
        self.current()?.0.explain(query.checked()?)
    }

    #[inline]
    fn find(table: &TableHandle<S>, binding: &Binding, key: &[u8]) -> Result<Option<T>> {
        table.read::<Plain<_>>(Read::Key(key), |table| {
            table.find(key)?.map(|(_, row)| binding.decode(&row)).transpose()
        })
    }

    /// The table and its present schema, which a transaction may have changed since it was opened.
    #[inline]
    fn current(&self) -> Result<(&TableHandle<S>, Cow<'_, Arc<Binding>>)> {
        let (table, _) = self.found.as_ref().map_err(absent)?;
        Ok((table, self.binding(&*table.layout()?)?))
    }

    #[inline]
    fn binding(&self, layout: &Arc<Layout>) -> Result<Cow<'_, Arc<Binding>>> {
        let (table, binding) = self.found.as_ref().map_err(absent)?;
        if binding.is_for(layout) {
            return Ok(Cow::Borrowed(binding));
        }
        Ok(Cow::Owned(Arc::new(Binding::new(T::DECLARATION, layout, &table.raw.target.name)?)))
    }

    #[inline]
    fn decoder(&self, layout: &Arc<Layout>) -> Result<Typed<T>> {
        Ok(Typed(self.binding(layout)?.into_owned(), PhantomData))
    }
}

/// A write also fails, and changes nothing, with [`Codec`](crate::ErrorKind::Codec) if a field could
/// not be read back as its own type.
impl<T: TableRow> TypedTableHandle<T, &Transaction> {
    /// Adds a row.
    pub fn insert(&self, row: &T) -> Result<()> {
        let (table, binding) = self.current()?;
        table.insert_encoded(&binding.encode(row)?)
    }

    /// Adds a row to a table that has no primary key, and returns the new row's number.
    pub fn append(&self, row: &T) -> Result<i64> {
        let (table, binding) = self.current()?;
        table.append_encoded(&binding.layout, &binding.encode(row)?)
    }

    /// Adds a row, or replaces the row that has the same key. Returns whether the key is new. The
    /// table must have a primary key.
    pub fn upsert(&self, row: &T) -> Result<bool> {
        let (table, binding) = self.current()?;
        table.upsert_encoded(&binding.layout, &binding.encode(row)?)
    }

    /// Calls `change` on the row with `key` and stores the result, which may have another key.
    /// Returns whether there is such a row.
    pub fn update<'k>(
        &self,
        key: impl RowKey<'k, T::Key>,
        change: impl FnOnce(&mut T),
    ) -> Result<bool> {
        let (table, binding) = self.current()?;
        let key = binding.layout.encode_key(key.into_cells()?.into_iter())?;
        let Some(mut row) = Self::find(table, &binding, &key)? else { return Ok(false) };
        change(&mut row);
        // The closure can reach the transaction, so the schema is looked at again.
        table.replace_encoded(&key, &self.current()?.1.encode(&row)?)
    }

    /// Removes the row with `key`, and says whether there was one.
    pub fn remove<'k>(&self, key: impl RowKey<'k, T::Key>) -> Result<bool> {
        self.current()?.0.remove(key.into_cells()?)
    }

    /// Removes the rows that match `query`, and returns how many it removed.
    pub fn remove_all(&self, query: &TypedQuery<'_, T>) -> Result<u64> {
        self.current()?.0.remove_all(query.checked()?)
    }
}

impl<T, S: Clone> Clone for TypedTableHandle<T, S> {
    fn clone(&self) -> Self {
        Self { found: self.found.clone(), row: PhantomData }
    }
}

impl<T, S> fmt::Debug for TypedTableHandle<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.found.as_ref().map_or_else(identity, |(table, _)| &table.raw.target.name);
        write!(f, "TypedTableHandle({name})")
    }
}

/// An iterator over the rows that match a [`TypedQuery`].
///
/// In a transaction, the iterator sees the data as it was when the iterator was created. Later writes
/// do not affect it.
#[must_use = "iterators are lazy"]
pub struct TypedRowIter<'a, T: TableRow>(Cursor<'a, Box<Decoded<Typed<T>>>>);

impl<T: TableRow> TypedRowIter<'_, T> {
    /// Converts this into an iterator that is `Send + 'static`, and keeps its snapshot alive.
    pub fn into_owned(self) -> TypedRowIter<'static, T> {
        TypedRowIter(self.0.into_owned())
    }
}

impl<T: TableRow> Iterator for TypedRowIter<'_, T> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        self.0.step(End::Front)
    }
}

impl<T: TableRow> fmt::Debug for TypedRowIter<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TypedRowIter").finish_non_exhaustive()
    }
}
