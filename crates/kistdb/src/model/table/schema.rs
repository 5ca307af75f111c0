//! The schema of a table: its columns, its primary key and its indexes.

use std::collections::HashSet;
use std::fmt;
use std::iter::once;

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
    pub(crate) default: DefaultCell,
}

/// The default of a column, which is null if it has none.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct DefaultCell(pub(crate) Cell<'static>);

// Only NaN is unequal to itself, and no table accepts it as a default.
impl Eq for DefaultCell {}

impl Column {
    /// A column that is not nullable, so every row must have a value for it.
    pub fn new(name: impl Into<String>, column_type: ColumnType) -> Self {
        let default = DefaultCell::default();
        Self { name: name.into(), column_type, nullable: false, decimals: None, default }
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

    /// Sets the value of the column in a row that leaves it out, and in the rows that are older than
    /// the column. A string can be up to 1,024 bytes long.
    #[must_use]
    pub fn with_default<'a>(self, value: impl Into<Cell<'a>>) -> Self {
        Self { default: DefaultCell(value.into().into_owned()), ..self }
    }

    /// The value that [`with_default`](Self::with_default) has set, or else null.
    pub fn default_value(&self) -> &Cell<'static> {
        &self.default.0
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

/// An index on one column, or a compound index on several.
///
/// A compound index is sorted by its first column, then by its second, and so on. It serves `=` and
/// `IN` on its leading columns, followed by a range on the next column or an order by the next ones.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Index {
    /// The name of the first column.
    pub column: String,
    /// Whether each value may occur in only one row. Any number of rows can still be null, in any
    /// of the index's columns.
    pub unique: bool,
    /// Whether an index of text or bytes is kept sorted, which serves ranges, prefixes and sorting.
    /// Otherwise it is hashed, and serves only `=`. Indexes of all other types, and compound
    /// ones, are always sorted.
    pub ordered: bool,
    pub(crate) later_columns: Vec<String>,
}

impl Index {
    /// An index that is neither unique nor, for text and bytes, ordered.
    pub fn on(column: impl Into<String>) -> Self {
        Self { column: column.into(), unique: false, ordered: false, later_columns: Vec::new() }
    }

    /// Adds a column, which makes this a compound index.
    #[must_use]
    pub fn and(mut self, column: impl Into<String>) -> Self {
        self.later_columns.push(column.into());
        self
    }

    /// The names of all its columns, in order.
    pub fn columns(&self) -> impl Iterator<Item = &str> + Clone {
        once(&self.column).chain(&self.later_columns).map(String::as_str)
    }

    pub(crate) fn columns_mut(&mut self) -> impl Iterator<Item = &mut String> {
        once(&mut self.column).chain(&mut self.later_columns)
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
/// to 16 columns, none of them nullable. It has up to 64 indexes of up to 16 columns each, and no
/// two of them have the same columns in the same order.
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
    pub(crate) const MAX_DEFAULT_BYTES: usize = 1024;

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
        let widest_index = self.indexes.iter().map(|index| index.columns().count()).max();
        for (what, count, limit) in [
            ("columns", self.columns.len(), Self::MAX_COLUMNS),
            ("bytes in a column's name", longest_name, Self::MAX_NAME_BYTES),
            ("columns in a key", self.key.len(), Self::MAX_KEY_COLUMNS),
            ("indexes", self.indexes.len(), Self::MAX_INDEXES),
            ("columns in an index", widest_index.unwrap_or(0), Self::MAX_KEY_COLUMNS),
        ] {
            check_count(what, count, limit)?;
        }
        if self.columns.is_empty() || self.columns.iter().any(|column| column.name.is_empty()) {
            return Err(Error::invalid("a table needs a column, and each column a name"));
        }
        once_each(self.columns.iter().map(|column| &*column.name), "is declared twice")?;
        once_each(self.key.iter().map(String::as_str), "is in the key twice")?;
        for (at, index) in self.indexes.iter().enumerate() {
            once_each(index.columns(), "is in one index twice")?;
            if self.indexes[..at].iter().any(|other| other.columns().eq(index.columns())) {
                let (noun, verb) = if index.later_columns.is_empty() {
                    ("column", "has")
                } else {
                    ("columns", "have")
                };
                let names = Listed(index.columns());
                return Err(Error::invalid(format_args!("{noun} {names} {verb} an index already")));
            }
        }
        for name in &self.key {
            if self.columns[self.position(name)?].nullable {
                return Err(Error::invalid(format_args!(
                    "column {name:?} is in the key, and cannot be nullable"
                )));
            }
        }
        self.indexes
            .iter()
            .flat_map(Index::columns)
            .try_for_each(|name| self.position(name).map(drop))
    }
}

/// Fails if there are more than `limit` of `what`, which is a plural noun.
pub(crate) fn check_count(what: &str, count: usize, limit: usize) -> Result<()> {
    if count <= limit {
        return Ok(());
    }
    Err(Error::new(
        ErrorKind::TooLarge,
        format_args!("{count} {what} are over the limit of {limit}"),
    ))
}

fn once_each<'a>(mut names: impl Iterator<Item = &'a str>, complaint: &str) -> Result<()> {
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
