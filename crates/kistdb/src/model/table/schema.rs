//! The schema of a table: its columns, its primary key and its indexes.

use std::collections::HashSet;
use std::fmt;

use super::cell::{Cell, ColumnType};
use crate::model::error::{Error, ErrorKind, Result};

/// A column of a [`Schema`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Column {
    /// The name of the column, which is case-sensitive.
    pub name: String,
    /// The type of the column's values.
    pub column_type: ColumnType,
    /// Whether the column can also hold [`Cell::Null`].
    pub nullable: bool,
    /// How many decimal places to show when the column's numbers are written as text, such as 2 for
    /// prices. It is only a hint for programs that display them, and changes no value.
    pub decimals: Option<u8>,
}

impl Column {
    /// A column that is not nullable, so every row must have a value for it.
    pub fn new(name: impl Into<String>, column_type: ColumnType) -> Self {
        Self { name: name.into(), column_type, nullable: false, decimals: None }
    }

    /// Allows null in the column.
    #[must_use]
    pub fn nullable(self) -> Self {
        Self { nullable: true, ..self }
    }

    /// Sets the number of [decimal places](Self::decimals) to display.
    #[must_use]
    pub fn with_decimals(self, decimals: u8) -> Self {
        Self { decimals: Some(decimals), ..self }
    }

    /// Converts `cell` to the column's type, or fails if the column cannot hold it.
    #[inline]
    pub(crate) fn fit<'a>(&self, cell: &'a Cell<'a>) -> Result<Cell<'a>> {
        let fitted = cell.convert(self.column_type);
        fitted
            .or_else(|| (self.nullable && cell.is_null()).then_some(Cell::Null))
            .ok_or_else(|| self.refusal(cell))
    }

    /// The error for a value that the column cannot hold.
    #[cold]
    pub(crate) fn refusal(&self, value: impl fmt::Display) -> Error {
        let Self { name, column_type, .. } = self;
        Error::invalid(format_args!("column {name:?} is {column_type}, and cannot hold {value}"))
    }
}

/// An index on one column. The column's type determines how the index is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Index {
    /// The column's name.
    pub column: String,
    /// Whether each value may occur in only one row. Any number of rows can still be null.
    pub unique: bool,
    /// Whether an index of text or bytes is kept sorted, which serves ranges, prefixes and sorting.
    /// Otherwise it is hashed, and serves only `=`. Indexes of all other types are always sorted.
    pub ordered: bool,
}

impl Index {
    /// An index that is neither unique nor, for text and bytes, ordered.
    pub fn on(column: impl Into<String>) -> Self {
        Self { column: column.into(), unique: false, ordered: false }
    }

    /// Makes the index refuse a second row with the same value.
    #[must_use]
    pub fn unique(self) -> Self {
        Self { unique: true, ..self }
    }

    /// Makes the index keep text or bytes sorted, instead of hashing them.
    #[must_use]
    pub fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }
}

/// The columns, the primary key and the indexes of a table. A schema is validated when it is given
/// to a table, not while it is being built.
///
/// A table has 1 to 4,096 columns, with distinct names of 1 to 1,024 bytes. Its primary key has up
/// to 16 columns, none of them nullable. It has up to 64 indexes, and at most one on each column.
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

    /// Makes these columns the primary key. Keys are kept sorted, so the key also serves as an
    /// index on its first column, and on each later column when a query fixes all the columns
    /// before it.
    #[must_use]
    pub fn with_key(self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { key: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Adds an index.
    #[must_use]
    pub fn with_index(mut self, index: Index) -> Self {
        self.indexes.push(index);
        self
    }

    /// The columns, in order.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The names of the primary key's columns. The list is empty if the key is the row number.
    pub fn key(&self) -> &[String] {
        &self.key
    }

    /// The indexes.
    pub fn indexes(&self) -> &[Index] {
        &self.indexes
    }

    /// The position of `column` among the columns, counted from 0.
    ///
    /// # Errors
    /// [`NotFound`](ErrorKind::NotFound) if there is no such column. The message lists the columns.
    pub fn position(&self, column: &str) -> Result<usize> {
        self.columns.iter().position(|known| known.name == column).ok_or_else(|| {
            let known = Listed(self.columns.iter().map(|column| &column.name));
            Error::new(
                ErrorKind::NotFound,
                format_args!("no column {column:?}; the columns are {known}"),
            )
        })
    }

    /// Fails if the schema breaks one of the rules that are listed on [`Schema`].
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

/// Displays up to a hundred names in quotes, for an error message.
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
