//! Creating a table, and changing its schema.

use std::sync::Arc;

use super::handle::{Table, TableHandle};
use super::query::Query;
use super::row::Row;
use crate::api::collections::handle::Handle;
use crate::api::transaction::Transaction;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::table::cell::Cell;
use crate::model::table::schema::{Column, Index, Schema};
use crate::store::kinds::Edit;
use crate::store::kinds::table::edit::TableEdit;
use crate::store::kinds::table::layout::{Layout, Slots};
use crate::store::kinds::table::row::encode_cells;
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

    /// Runs `change` on a table if it exists, and returns whether it does. This is for a migration,
    /// which also runs on files in which the table was never created. If `change` fails, everything
    /// that it did is undone.
    pub fn alter_table(
        &self,
        table: Table<'_>,
        change: impl FnOnce(&TableHandle<&Self>) -> Result<()>,
    ) -> Result<bool> {
        let Ok(table) = TableHandle::try_open(Handle::open(self, table.target())?)? else {
            return Ok(false);
        };
        self.nested(|_| change(&table)).map(|()| true)
    }
}

/// A change to the schema that fails leaves the table as it was. An unknown column fails with
/// [`NotFound`](ErrorKind::NotFound), and a result that breaks a rule of [`Schema`] as in
/// [`create_table`](Transaction::create_table).
impl TableHandle<&Transaction> {
    /// Adds a column after the last one, in O(1). Existing rows have its
    /// [default](Column::with_default) in it, or else null, for which it must be nullable.
    pub fn add_column(&self, column: Column) -> Result<()> {
        if !column.nullable && column.default_value().is_null() {
            return Err(Error::invalid(format_args!(
                "column {:?} must be nullable to be added, or have a default",
                column.name
            )));
        }
        let mut schema = self.schema()?;
        schema.columns.push(column);
        self.define(schema)
    }

    /// Renames a column, in O(1). Its indexes, and cursors that sort by it, stay valid.
    pub fn rename_column(&self, from: &str, to: &str) -> Result<()> {
        let mut schema = self.schema()?;
        schema.position(from)?;
        let Schema { columns, key, indexes } = &mut schema;
        let names = columns.iter_mut().map(|column| &mut column.name).chain(key);
        for name in names
            .chain(indexes.iter_mut().flat_map(Index::columns_mut))
            .filter(|name| *name == from)
        {
            to.clone_into(name);
        }
        self.define(schema)
    }

    /// Removes a column and every index that has it, in O(1).
    ///
    /// A row keeps the space of its old value until it is next written, and a backup leaves those
    /// values out. Dropped columns count towards the limit of 4,096 until a column is
    /// [converted](Self::convert_column).
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) for a column of the primary key, or the only column.
    pub fn drop_column(&self, column: &str) -> Result<()> {
        let layout = self.layout()?;
        let (position, mut schema) = (layout.schema.position(column)?, layout.schema.clone());
        if layout.key.contains(&position) {
            return Err(Error::invalid(format_args!(
                "column {column:?} is in the key, and cannot be dropped"
            )));
        }
        schema.columns.remove(position);
        schema.indexes.retain(|index| index.columns().all(|name| name != column));
        self.define_with(schema, layout.slots.without(position))
    }

    /// Replaces the column that has the name of `column` with `column`, which can have another type,
    /// default or nullability. `convert` is given each row as it was, and returns its new cell.
    ///
    /// It rewrites every row and rebuilds every index, in bounded memory. The file needs room for the
    /// table twice until the transaction has committed. Rows keep their numbers and their order.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Table;
    /// use kistdb::table::{Column, ColumnType, Schema};
    ///
    /// let tx = db.begin()?;
    /// let schema = Schema::new([Column::new("price", ColumnType::Float64)]);
    /// let items = tx.create_table(Table::new("items"), &schema)?;
    /// items.insert(&(19.99,))?;
    ///
    /// items.convert_column(Column::new("price", ColumnType::Int64), |row| {
    ///     Ok((row.value::<f64>("price")? * 100.0).round() as i64)
    /// })?;
    /// assert_eq!(items.get([1])?.unwrap().value::<i64>("price")?, 1999);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// Any error from `convert`, [`InvalidInput`](ErrorKind::InvalidInput) for a cell that `column`
    /// cannot hold, and [`Duplicate`](ErrorKind::Duplicate) if the new cells break the primary key or
    /// a unique index.
    pub fn convert_column<'c, C: Into<Cell<'c>>>(
        &self,
        column: Column,
        mut convert: impl FnMut(&Row<'_>) -> Result<C>,
    ) -> Result<()> {
        let old = Arc::clone(&*self.layout()?);
        let (position, mut schema) = (old.schema.position(&column.name)?, old.schema.clone());
        schema.columns[position] = column;
        let indexed = Layout::with_slots(schema.clone(), old.slots.rewritten(position)?)?;
        // Building the indexes afterwards is faster than maintaining them.
        schema.indexes.clear();
        let plain = Layout::with_slots(schema, indexed.slots.clone())?;
        let edit = |edit| self.raw.edit(Read::Whole, &Edit::Table(edit)).map(drop);
        self.raw.source.nested(|_| {
            let rows = self.iter()?;
            edit(TableEdit::Reset(&plain.encoded))?;
            for row in rows {
                let row = row?;
                let (cell, id) = (convert(&row)?.into().into_owned(), row.stored_id());
                let mut cells = row.into_cells();
                cells[position] = cell;
                let row = encode_cells(&plain, &cells)?;
                self.raw.edit(Read::Whole, &Edit::Table(TableEdit::Restore(id, &row)))?;
            }
            edit(TableEdit::Define(&indexed.encoded))
        })
    }

    /// Changes the type or the decimals of a column that holds no value yet, to those of `column`,
    /// which has its name. It reads the whole table, and rewrites nothing.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) if some row has a value in the column, or if
    /// `column` differs in its default, or in whether it is nullable.
    pub fn redefine_column(&self, column: Column) -> Result<()> {
        let (mut schema, name) = (self.schema()?, &column.name);
        let position = schema.position(name)?;
        if schema.columns[position].nullable != column.nullable {
            return Err(Error::invalid(format_args!(
                "column {name:?} must stay as nullable as it is"
            )));
        }
        // The stored default has its column's type, which the one in `column` need not have yet.
        let (old, new) = (schema.columns[position].default_value(), column.default_value());
        let to = column.column_type;
        if old.is_null() != new.is_null() || old.convert(to) != new.convert(to) {
            return Err(Error::invalid(format_args!("column {name:?} must keep its default")));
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

    /// Removes the index on `column` alone, in O(1), and says whether there was one.
    pub fn drop_index(&self, column: &str) -> Result<bool> {
        self.drop_index_on(&[column])
    }

    /// Removes the index that has exactly these columns in this order, in O(1), and says whether
    /// there was one.
    pub fn drop_index_on(&self, columns: &[&str]) -> Result<bool> {
        let mut schema = self.schema()?;
        columns.iter().try_for_each(|column| schema.position(column).map(drop))?;
        let is_it = |index: &Index| index.columns().eq(columns.iter().copied());
        let Some(at) = schema.indexes.iter().position(is_it) else { return Ok(false) };
        schema.indexes.remove(at);
        self.define(schema).map(|()| true)
    }

    /// Changes to a schema in which every column keeps its position.
    fn define(&self, schema: Schema) -> Result<()> {
        self.define_with(schema, self.layout()?.slots.clone())
    }

    /// Changes the table's schema. This runs in a child transaction, because building a unique
    /// index can fail halfway.
    ///
    /// The whole table counts as read. Concurrent transactions record their writes against the old
    /// indexes, while this transaction's later queries record their reads against the new ones, so
    /// the two could not be compared.
    fn define_with(&self, schema: Schema, slots: Slots) -> Result<()> {
        let layout = Layout::with_slots(schema, slots)?;
        let edit = Edit::Table(TableEdit::Define(&layout.encoded[..]));
        self.raw.source.nested(|_| self.raw.edit(Read::Whole, &edit)).map(drop)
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
