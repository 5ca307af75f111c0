//! What a table is made of.

use std::collections::HashSet;
use std::fmt;

use super::cell::{Cell, ColumnType};
use crate::model::error::{Error, ErrorKind, Result};

/// A column of a [`Schema`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Column {
    /// Its name, which is compared exactly.
    pub name: String,
    /// What it holds.
    pub column_type: ColumnType,
    /// Whether it can also hold [`Cell::Null`].
    pub nullable: bool,
    /// How many decimals its numbers are written with as text, such as 2 for prices. It is a note
    /// for whoever shows them, and changes no value.
    pub decimals: Option<u8>,
}

impl Column {
    /// A column that every row has a value for.
    pub fn new(name: impl Into<String>, column_type: ColumnType) -> Self {
        Self { name: name.into(), column_type, nullable: false, decimals: None }
    }

    /// The same column, with null allowed.
    #[must_use]
    pub fn nullable(self) -> Self {
        Self { nullable: true, ..self }
    }

    /// The same column, with a note of its [decimals](Self::decimals).
    #[must_use]
    pub fn with_decimals(self, decimals: u8) -> Self {
        Self { decimals: Some(decimals), ..self }
    }

    /// `cell` as this column stores it.
    #[inline]
    pub(crate) fn fit<'a>(&self, cell: &'a Cell<'a>) -> Result<Cell<'a>> {
        let fitted = cell.convert(self.column_type);
        fitted
            .or_else(|| (self.nullable && cell.is_null()).then_some(Cell::Null))
            .ok_or_else(|| self.refusal(cell))
    }

    #[cold]
    pub(crate) fn refusal(&self, value: impl fmt::Display) -> Error {
        let Self { name, column_type, .. } = self;
        Error::invalid(format_args!("column {name:?} is {column_type}, and cannot hold {value}"))
    }
}

/// An index on one column, whose type picks the layout.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Index {
    /// The column's name.
    pub column: String,
    /// Whether a value can be in one row only. Any number of rows can be null.
    pub unique: bool,
    /// Whether text or bytes are kept in order, for ranges, prefixes and sorting. If not they are
    /// hashed, and serve only `=`. Every other type is in order anyway.
    pub ordered: bool,
}

impl Index {
    /// An index that is neither unique nor, for text and bytes, ordered.
    pub fn on(column: impl Into<String>) -> Self {
        Self { column: column.into(), unique: false, ordered: false }
    }

    /// The same index, refusing a second row with the same value.
    #[must_use]
    pub fn unique(self) -> Self {
        Self { unique: true, ..self }
    }

    /// The same index, keeping text or bytes in order.
    #[must_use]
    pub fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }
}

/// The columns, the primary key and the indexes of a table. It is checked when a table is given it.
///
/// A table has 1 to 4,096 columns, with distinct names of 1 to 1,024 bytes; up to 16 of them, none
/// nullable, in its key; and up to 64 indexes, each on a column of its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schema {
    pub(crate) columns: Vec<Column>,
    pub(crate) key: Vec<String>,
    pub(crate) indexes: Vec<Index>,
}

impl Schema {
    pub(crate) const MAX_COLUMNS: usize = 4096;
    pub(crate) const MAX_NAME_BYTES: usize = 1024;
    pub(crate) const MAX_KEY_COLUMNS: usize = 16;
    pub(crate) const MAX_INDEXES: usize = 64;

    /// A schema without indexes, whose key is a row number that counts from 1 and is never reused.
    pub fn new(columns: impl IntoIterator<Item = Column>) -> Self {
        Self { columns: columns.into_iter().collect(), key: Vec::new(), indexes: Vec::new() }
    }

    /// The same schema, with these columns as its primary key. The key is in order, and so is an
    /// index of its first column, and of each later one where those before it are fixed.
    #[must_use]
    pub fn with_key(self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { key: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// The same schema, with one more index.
    #[must_use]
    pub fn with_index(mut self, index: Index) -> Self {
        self.indexes.push(index);
        self
    }

    /// The columns, in order.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The names of the key's columns. Empty if the key is the row number.
    pub fn key(&self) -> &[String] {
        &self.key
    }

    /// The indexes.
    pub fn indexes(&self) -> &[Index] {
        &self.indexes
    }

    /// Where `column` is among the columns.
    ///
    /// # Errors
    /// [`NotFound`](ErrorKind::NotFound), listing those that exist.
    pub fn position(&self, column: &str) -> Result<usize> {
        self.columns.iter().position(|known| known.name == column).ok_or_else(|| {
            let known = Listed(self.columns.iter().map(|column| &column.name));
            Error::new(
                ErrorKind::NotFound,
                format_args!("no column {column:?}; the columns are {known}"),
            )
        })
    }

    /// Refuses a schema that breaks a rule.
    pub(crate) fn validate(&self) -> Result<()> {
        let longest_name = self.columns.iter().map(|column| column.name.len()).max().unwrap_or(0);
        for (what, count, limit) in [
            ("columns", self.columns.len(), Self::MAX_COLUMNS),
            ("bytes in a column's name", longest_name, Self::MAX_NAME_BYTES),
            ("columns in a key", self.key.len(), Self::MAX_KEY_COLUMNS),
            ("indexes", self.indexes.len(), Self::MAX_INDEXES),
        ] {
            if count > limit {
                let message = format_args!("{count} {what} are over the limit of {limit}");
                return Err(Error::new(ErrorKind::TooLarge, message));
            }
        }
        if self.columns.is_empty() || self.columns.iter().any(|column| column.name.is_empty()) {
            return Err(Error::invalid("a table needs a column, and each column a name"));
        }
        once_each(self.columns.iter().map(|column| &column.name), "is declared twice")?;
        once_each(self.key.iter(), "is in the key twice")?;
        once_each(self.indexes.iter().map(|index| &index.column), "has an index already")?;
        for name in &self.key {
            if self.columns[self.position(name)?].nullable {
                return Err(Error::invalid(format_args!(
                    "column {name:?} is in the key, and cannot be nullable"
                )));
            }
        }
        self.indexes.iter().try_for_each(|index| self.position(&index.column).map(drop))
    }
}

fn once_each<'a>(mut names: impl Iterator<Item = &'a String>, complaint: &str) -> Result<()> {
    let mut seen = HashSet::new();
    let twice = names.find(|&name| !seen.insert(name));
    twice.map_or(Ok(()), |name| Err(Error::invalid(format_args!("column {name:?} {complaint}"))))
}

/// Names in quotes for a message, up to a hundred.
pub(crate) struct Listed<I>(pub(crate) I);

impl<I: Iterator<Item: fmt::Debug> + Clone> fmt::Display for Listed<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut names = self.0.clone();
        for (index, name) in names.by_ref().take(100).enumerate() {
            write!(f, "{}{name:?}", if index == 0 { "" } else { ", " })?;
        }
        names.next().map_or(Ok(()), |_| f.write_str(", ..."))
    }
}
