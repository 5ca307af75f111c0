//! Writing rows.

use serde::Serialize;

use super::handle::TableHandle;
use super::query::Query;
use super::serde::write::encode_row;
use crate::api::transaction::Transaction;
use crate::model::error::{Error, Result};
use crate::model::lent::Plain;
use crate::model::table::cell::Cell;
use crate::store::kinds::Edit;
use crate::store::kinds::table::edit::TableEdit;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::row::{decode_row, encode_cells};
use crate::tracking::read_set::Read;

/// A **row** is passed as a serde value. The fields of a struct or a map are matched to the columns
/// by name, and those that are nullable or have a default may be left out. A tuple or a slice of [`Cell`]s must have one
/// value for each column, in order. An encoded row can be at most [`MAX_BYTES`](crate::MAX_BYTES)
/// long.
///
/// Writing a row takes O(log n) for the row and for each index. A write fails, and changes nothing,
/// with [`InvalidInput`](crate::ErrorKind::InvalidInput) for a value that its column cannot hold,
/// [`NotFound`](crate::ErrorKind::NotFound) for a field that matches no column, and
/// [`Duplicate`](crate::ErrorKind::Duplicate) if another row has the same key, or the same value in a
/// unique index.
impl TableHandle<&Transaction> {
    /// Adds a row.
    pub fn insert(&self, row: &(impl Serialize + ?Sized)) -> Result<()> {
        self.insert_encoded(&encode_row(&*self.layout()?, row)?)
    }

    /// Adds a row to a table that has no primary key, and returns the new row's number.
    pub fn append(&self, row: &(impl Serialize + ?Sized)) -> Result<i64> {
        let layout = self.layout()?;
        self.append_encoded(&layout, &encode_row(&layout, row)?)
    }

    /// Adds a row, or replaces the row that has the same key. Returns whether the key is new. The
    /// table must have a primary key.
    pub fn upsert(&self, row: &(impl Serialize + ?Sized)) -> Result<bool> {
        let layout = self.layout()?;
        self.upsert_encoded(&layout, &encode_row(&layout, row)?)
    }

    /// Replaces the row with `key`, and returns whether that row existed. If it did not, nothing is
    /// written. The new row may have a different key.
    pub fn replace<'k>(
        &self,
        key: impl IntoIterator<Item: Into<Cell<'k>>>,
        row: &(impl Serialize + ?Sized),
    ) -> Result<bool> {
        let layout = self.layout()?;
        let key = layout.encode_key(key.into_iter().map(Into::into))?;
        self.replace_encoded(&key, &encode_row(&layout, row)?)
    }

    /// Sets the given columns of the row with `key`, and returns whether that row exists.
    pub fn update<'k, 'c>(
        &self,
        key: impl IntoIterator<Item: Into<Cell<'k>>>,
        changes: impl IntoIterator<Item = (&'c str, impl Into<Cell<'c>>)>,
    ) -> Result<bool> {
        let layout = self.layout()?;
        let key = layout.encode_key(key.into_iter().map(Into::into))?;
        let mut row = self.row(&key)?.map(super::Row::into_cells);
        for (column, cell) in changes {
            let (position, cell) = (layout.schema.position(column)?, cell.into());
            let cell = layout.schema.columns[position].fit(&cell)?;
            if let Some(cells) = &mut row {
                cells[position] = cell.into_owned();
            }
        }
        let Some(cells) = row else { return Ok(false) };
        self.replace_encoded(&key, &encode_cells(&layout, &cells)?)
    }

    /// Removes the row with `key`, and says whether there was one.
    pub fn remove<'k>(&self, key: impl IntoIterator<Item: Into<Cell<'k>>>) -> Result<bool> {
        self.remove_encoded(&self.layout()?.encode_key(key.into_iter().map(Into::into))?)
    }

    /// Removes the rows that match `query`, and returns how many it removed.
    pub fn remove_all(&self, query: &Query<'_>) -> Result<u64> {
        self.raw.for_all(self.query(query)?, |row| {
            let row = row?;
            self.remove_encoded(&row.layout.key_of_row(row.stored_id(), &row.cells))
        })
    }

    pub(super) fn insert_encoded(&self, row: &[u8]) -> Result<()> {
        // An optimistic commit replays the insert, which checks for duplicates again. So the
        // absence of a duplicate need not go into the read set.
        self.raw.edit(Read::Type, &Edit::Table(TableEdit::Insert(row))).map(drop)
    }

    pub(super) fn append_encoded(&self, layout: &Layout, row: &[u8]) -> Result<i64> {
        if !layout.key.is_empty() {
            return Err(Error::invalid(format_args!(
                "{} has a primary key, and no row numbers",
                self.raw.target.name
            )));
        }
        let id = self.read::<Plain<_>>(Read::Type, |table| table.next_row())?;
        self.raw.note(Read::Key(&id.key()));
        self.insert_encoded(row).map(|()| id.number())
    }

    pub(super) fn upsert_encoded(&self, layout: &Layout, row: &[u8]) -> Result<bool> {
        if layout.key.is_empty() {
            return Err(Error::invalid(format_args!(
                "{} has no primary key to find a row by",
                self.raw.target.name
            )));
        }
        let mut cells = Vec::new();
        decode_row(layout, row.into(), &mut cells)?;
        if self.replace_encoded(&layout.key_of(&cells), row)? {
            return Ok(false);
        }
        self.insert_encoded(row).map(|()| true)
    }

    pub(super) fn replace_encoded(&self, key: &[u8], row: &[u8]) -> Result<bool> {
        self.raw.edit_key(key, &Edit::Table(TableEdit::Replace(key, row)))
    }

    fn remove_encoded(&self, key: &[u8]) -> Result<bool> {
        self.raw.edit_key(key, &Edit::Table(TableEdit::Remove(key)))
    }
}
