//! The key, indexes and types that the user asked for, resolved against the actual columns.

use std::fmt;
use std::sync::Arc;

use kistdb::table::{Column, ColumnType, Index, Schema};

use crate::advice::Advice;
use crate::error::{Error, ErrorKind, Result};
use crate::infer::FileColumn;
use crate::names::{self, find_column};
use crate::text::quote;

type Choose<T> = dyn Fn(&[&str]) -> Vec<T> + Send + Sync;

/// A list that is computed from the names of the columns, once those are known.
#[derive(Clone)]
pub(super) struct Deferred<T>(Arc<Choose<T>>);

impl<T> Deferred<T> {
    pub(super) fn new(choose: impl Fn(&[&str]) -> Vec<T> + Send + Sync + 'static) -> Self {
        Self(Arc::new(choose))
    }

    fn get(&self, columns: &[impl AsRef<str>]) -> Vec<T> {
        (self.0)(&columns.iter().map(AsRef::as_ref).collect::<Vec<_>>())
    }
}

impl<T> fmt::Debug for Deferred<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Deferred").finish_non_exhaustive()
    }
}

/// The options that shape the table. Column names are as the user gave them, and may be inexact.
#[derive(Debug, Clone, Default)]
pub(super) struct Design {
    pub(super) key: Option<Deferred<String>>,
    pub(super) indexes: Vec<Deferred<Index>>,
    pub(super) types: Vec<(String, ColumnType)>,
}

impl Design {
    /// The type that the user gave to the column at `position`. The last setting wins.
    pub(super) fn type_of(
        &self,
        columns: &[impl AsRef<str>],
        position: usize,
    ) -> Option<ColumnType> {
        let mut typings = self.types.iter().rev();
        typings
            .find(|(name, _)| names::position(columns, name) == Some(position))
            .map(|&(_, found)| found)
    }

    /// Whether the column at `position` is to be in the key.
    pub(super) fn is_key(&self, columns: &[impl AsRef<str>], position: usize) -> bool {
        self.key(columns).is_ok_and(|key| key.iter().any(|name| name == columns[position].as_ref()))
    }

    /// Fails if an option names a column that is not among `columns`.
    pub(super) fn check_names(&self, columns: &[impl AsRef<str>]) -> Result<()> {
        self.types.iter().try_for_each(|(name, _)| find_column(columns, name).map(drop))?;
        self.key(columns)?;
        self.indexes(columns).map(drop)
    }

    /// Builds the schema, without indexes. Columns outside the key are nullable even if this file
    /// has no nulls, so that a later file with nulls can be appended.
    pub(super) fn schema(&self, columns: &[FileColumn]) -> Result<Schema> {
        let key = self.key(&columns.iter().map(|column| &column.name).collect::<Vec<_>>())?;
        let declare = |found: &FileColumn| {
            let column = found.describe(Column::new(&found.name, ColumnType::Text));
            if key.contains(&found.name) { column } else { column.nullable() }
        };
        Ok(Schema::new(columns.iter().map(declare)).with_key(key))
    }

    /// Fails if the options contradict the table that is being appended to. `types` has the type of
    /// each of its columns, unless that is still open.
    pub(super) fn check_agrees(&self, schema: &Schema, types: &[Option<ColumnType>]) -> Result<()> {
        let columns = names::of(schema);
        self.check_names(&columns)?;
        let key = self.key(&columns)?;
        if !key.is_empty() && key != schema.key() {
            let message = "the given key is not the table's key";
            return Err(Error::new(ErrorKind::SchemaMismatch, message).advise(Advice::KeepKey));
        }
        for (position, name) in columns.iter().enumerate() {
            if let Some(column_type) = types[position]
                && self.type_of(&columns, position).is_some_and(|asked| asked != column_type)
            {
                let message = format!("column {} is {column_type}", quote(name));
                return Err(Error::new(ErrorKind::SchemaMismatch, message).advise(Advice::KeepType));
            }
        }
        Ok(())
    }

    /// Returns the requested indexes with exact column names, merged into one for each list of
    /// columns.
    pub(super) fn indexes(&self, columns: &[impl AsRef<str>]) -> Result<Vec<Index>> {
        let mut indexes: Vec<Index> = Vec::new();
        for asked in self.indexes.iter().flat_map(|deferred| deferred.get(columns)) {
            let mut index = Index::on(exact_name(columns, &asked.column)?);
            for name in asked.columns().skip(1) {
                index = index.and(exact_name(columns, name)?);
            }
            (index.unique, index.ordered) = (asked.unique, asked.ordered);
            if let Some(earlier) =
                indexes.iter_mut().find(|other| other.columns().eq(index.columns()))
            {
                earlier.unique |= index.unique;
                earlier.ordered |= index.ordered;
            } else {
                indexes.push(index);
            }
        }
        Ok(indexes)
    }

    fn key(&self, columns: &[impl AsRef<str>]) -> Result<Vec<String>> {
        let wanted = self.key.iter().flat_map(|deferred| deferred.get(columns));
        wanted.map(|name| exact_name(columns, &name)).collect()
    }
}

fn exact_name(columns: &[impl AsRef<str>], wanted: &str) -> Result<String> {
    Ok(columns[find_column(columns, wanted)?].as_ref().to_owned())
}
