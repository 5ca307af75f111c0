//! Writing rows, and changing a table's schema.

use serde::Serialize;

use super::from_serde::encode_row;
use super::handle::{Table, TableHandle};
use super::query::Query;
use crate::api::transaction::Transaction;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::lent::Plain;
use crate::model::table::cell::Cell;
use crate::model::table::schema::{Column, Index, Schema};
use crate::store::kinds::Edit;
use crate::store::kinds::table::edit::TableEdit;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::row::decode_row;
use crate::tracking::read_set::Read;

impl Transaction {
    /// Creates a table, and opens it.
    ///
    /// # Errors
    /// [`Duplicate`](ErrorKind::Duplicate) if the name is already in use, and
    /// [`InvalidInput`](ErrorKind::InvalidInput), [`NotFound`](ErrorKind::NotFound) or
    /// [`TooLarge`](ErrorKind::TooLarge) for a schema that breaks a rule of [`Schema`].
    pub fn create_table(&self, table: Table<'_>, schema: &Schema) -> Result<TableHandle<&Self>> {
        let (layout, target) = (Layout::new(schema.clone())?, table.target());
        let name = &target.name;
        if let Some(kind) = self.keyspace(name.keyspace).kind(&name.bytes)? {
            return Err(Error::new(
                ErrorKind::Duplicate,
                format_args!("{name} is a {kind} already"),
            ));
        }
        self.edit(&target, &Edit::Table(TableEdit::Define(&layout.encoded)))?;
        self.open(table)
    }
}

/// A **row** is passed as a serde value. The fields of a struct or a map are matched to the columns
/// by name, and nullable columns may be left out. A tuple or a slice of [`Cell`]s must have one
/// value for each column, in order. An encoded row can be at most [`MAX_BYTES`](crate::MAX_BYTES)
/// long.
///
/// Writing a row takes O(log n) for the row and for each index. A write fails, and changes nothing,
/// with [`InvalidInput`](ErrorKind::InvalidInput) for a value that its column cannot hold,
/// [`NotFound`](ErrorKind::NotFound) for a field that matches no column, and
/// [`Duplicate`](ErrorKind::Duplicate) if another row has the same key, or the same value in a
/// unique index.
impl TableHandle<&Transaction> {
    /// Adds a row.
    pub fn insert(&self, row: &(impl Serialize + ?Sized)) -> Result<()> {
        let row = encode_row(&self.layout()?.schema, row)?;
        // An optimistic commit replays the insert, which checks for duplicates again. So the
        // absence of a duplicate need not go into the read set.
        self.raw.edit(Read::Type, &Edit::Table(TableEdit::Insert(&row))).map(drop)
    }

    /// Adds a row to a table that has no primary key, and returns the new row's number.
    pub fn append(&self, row: &(impl Serialize + ?Sized)) -> Result<i64> {
        if !self.layout()?.key.is_empty() {
            return Err(Error::invalid(format_args!(
                "{} has a primary key, and no row numbers",
                self.raw.target.name
            )));
        }
        let id = self.read::<Plain<_>>(Read::Type, |table| table.next_row())?;
        self.raw.note(Read::Key(&id.key()));
        self.insert(row).map(|()| id.number())
    }

    /// Adds a row, or replaces the row that has the same key. Returns whether the key is new. The
    /// table must have a primary key.
    pub fn upsert(&self, row: &(impl Serialize + ?Sized)) -> Result<bool> {
        let layout = self.layout()?;
        if layout.key.is_empty() {
            return Err(Error::invalid(format_args!(
                "{} has no primary key to find a row by",
                self.raw.target.name
            )));
        }
        let (row, mut cells) = (encode_row(&layout.schema, row)?, Vec::new());
        decode_row(&layout, row.as_slice().into(), &mut cells)?;
        let key = layout.key_of(&cells);
        if self.raw.edit_key(&key, &Edit::Table(TableEdit::Replace(&key, &row)))? {
            return Ok(false);
        }
        self.raw.edit(Read::Type, &Edit::Table(TableEdit::Insert(&row))).map(|_| true)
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
        self.raw.edit_key(
            &key,
            &Edit::Table(TableEdit::Replace(&key, &encode_row(&layout.schema, row)?)),
        )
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
        self.raw.edit_key(
            &key,
            &Edit::Table(TableEdit::Replace(&key, &encode_row(&layout.schema, &cells)?)),
        )
    }

    /// Removes the row with `key`, and says whether there was one.
    pub fn remove<'k>(&self, key: impl IntoIterator<Item: Into<Cell<'k>>>) -> Result<bool> {
        self.remove_encoded(&self.layout()?.encode_key(key.into_iter().map(Into::into))?)
    }

    /// Removes the rows that match `query`, and returns how many it removed.
    pub fn remove_all(&self, query: &Query<'_>) -> Result<u64> {
        self.raw.for_all(self.query(query)?, |row| {
            let row = row?;
            self.remove_encoded(&row.layout.key_of_row(row.id, &row.cells))
        })
    }

    /// Adds a nullable column after the last one, in O(1). Existing rows have null in it.
    pub fn add_column(&self, column: Column) -> Result<()> {
        if !column.nullable {
            return Err(Error::invalid(format_args!(
                "column {:?} must be nullable to be added",
                column.name
            )));
        }
        let mut schema = self.schema()?;
        schema.columns.push(column);
        self.define(schema)
    }

    /// Changes the type or the decimals of a column that holds no value yet, to those of `column`,
    /// which has its name. It reads the whole table, unless an index shows that there is no value.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) if some row has a value in the column, or if
    /// `column` differs in whether it is nullable.
    pub fn redefine_column(&self, column: Column) -> Result<()> {
        let (mut schema, name) = (self.schema()?, &column.name);
        let position = schema.position(name)?;
        if schema.columns[position].nullable != column.nullable {
            return Err(Error::invalid(format_args!(
                "column {name:?} must stay as nullable as it is"
            )));
        }
        // A null is stored in the same way for every type, so no row has to be rewritten.
        if self.count(&Query::new().ne(name, Cell::Null).limit(1))? > 0 {
            return Err(Error::invalid(format_args!(
                "column {name:?} holds values, and keeps its type"
            )));
        }
        schema.columns[position] = column;
        self.define(schema)
    }

    /// Adds an index, and fills it from the existing rows in sorted batches. For a bulk load,
    /// creating the index afterwards is faster than maintaining it during the load.
    ///
    /// # Errors
    /// [`Duplicate`](ErrorKind::Duplicate) if the index is unique and two rows share a value.
    pub fn create_index(&self, index: Index) -> Result<()> {
        self.define(self.schema()?.with_index(index))
    }

    /// Removes the index on `column`, in O(1), and says whether there was one.
    pub fn drop_index(&self, column: &str) -> Result<bool> {
        let mut schema = self.schema()?;
        schema.position(column)?;
        let Some(at) = schema.indexes.iter().position(|index| index.column == column) else {
            return Ok(false);
        };
        schema.indexes.remove(at);
        self.define(schema).map(|()| true)
    }

    fn remove_encoded(&self, key: &[u8]) -> Result<bool> {
        self.raw.edit_key(key, &Edit::Table(TableEdit::Remove(key)))
    }

    /// Changes the table's schema. This runs in a child transaction, because building a unique
    /// index can fail halfway.
    ///
    /// The whole table counts as read. Concurrent transactions record their writes against the old
    /// indexes, while this transaction's later queries record their reads against the new ones, so
    /// the two could not be compared.
    fn define(&self, schema: Schema) -> Result<()> {
        let layout = Layout::new(schema)?;
        self.raw
            .source
            .nested(|_| {
                self.raw.edit(Read::Whole, &Edit::Table(TableEdit::Define(&layout.encoded)))
            })
            .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use crate::api::database::Database;
    use crate::api::table::handle::Table;
    use crate::api::table::query::Query;
    use crate::model::error::ErrorKind;
    use crate::model::table::cell::ColumnType;
    use crate::model::table::schema::{Column, Index, Schema};

    /// In unit tests an index is filled in batches of 1 KiB, so these small tables need many.
    #[test]
    fn an_index_of_many_batches_has_every_row() {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::open(folder.path().join("db")).unwrap();
        let tx = db.begin().unwrap();
        let columns =
            ["few", "once_twice"].map(|name| Column::new(name, ColumnType::Int32).nullable());
        let table = tx.create_table(Table::new("t"), &Schema::new(columns)).unwrap();
        (0..1000).for_each(|n| table.insert(&((n % 4 > 0).then_some(n % 4), n % 999)).unwrap());

        table.create_index(Index::on("few")).unwrap();
        for ordered in [false, true] {
            let schema = Schema::new([Column::new("word", ColumnType::Text)]);
            let words = tx.create_table(Table::new(&ordered.to_string()), &schema).unwrap();
            (0..1000).for_each(|n| words.insert(&(format!("a common start {}", n % 7),)).unwrap());
            words.create_index(Index { ordered, ..Index::on("word") }).unwrap();
            assert_eq!(words.count(&Query::new().eq("word", "a common start 6")).unwrap(), 142);
        }
        assert_eq!(table.count(&Query::new().eq("few", 3)).unwrap(), 250);
        let refusal = table.create_index(Index::on("once_twice").unique()).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Duplicate);
        tx.commit().unwrap();
        assert!(db.check().unwrap().damage.is_empty());
    }
}
