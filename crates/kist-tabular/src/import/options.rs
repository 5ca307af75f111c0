//! The builder that configures an import.

use kistdb::table::{ColumnType, Index};

use super::Import;
use super::design::{Deferred, Design};
use crate::cells::{DateOrder, DecimalMark};
use crate::error::Result;
use crate::event::{Event, Listener};
use crate::format::Format;
use crate::infer::CellOptions;
use crate::input::Input;
use crate::read::{Encoding, Quoting, ReadOptions};

/// What an import does if the table exists already.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IfExists {
    /// The import fails with [`NameTaken`](crate::ErrorKind::NameTaken).
    #[default]
    Fail,
    /// The rows are added to the table. Columns are matched by name, or by position if the file has
    /// no header. They keep their types, unless an import made them text for want of any values.
    /// A column that a row leaves out gets its default.
    Append,
    /// The table is dropped, with its key and indexes, and a new one is created.
    Replace,
}

/// How to read a file, and what table to make of it. Whatever is not set is detected.
///
/// Columns are named as [`find_column`](crate::find_column) describes, so `unit_price` finds
/// `Unit Price`.
///
/// ```
/// use kist_tabular::{DateOrder, ImportOptions, Input};
/// use kistdb::table::ColumnType;
///
/// # let folder = tempfile::tempdir()?;
/// # let db = kistdb::Database::open(folder.path().join("db"))?;
/// let csv = "Zip Code,Opened\n5003,01/02/2024\n7010,never\n";
/// let report = ImportOptions::new()
///     .column_type("zip_code", ColumnType::Text)
///     .date_order(DateOrder::Dmy)
///     .null("never")
///     .open(Input::from_reader(csv.as_bytes())?)?
///     .load(&db, "shops")?;
/// assert_eq!(report.schema.columns()[1].column_type, ColumnType::Date);
/// # Ok::<(), kist_tabular::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ImportOptions {
    pub(super) reading: ReadOptions,
    pub(super) cells: CellOptions,
    pub(super) design: Design,
    pub(super) if_exists: IfExists,
    pub(super) listener: Listener,
}

impl ImportOptions {
    /// Options that detect everything, and create a table with no key and no index.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the format. By default the content decides, and then the file's extension.
    pub fn format(mut self, format: Format) -> Self {
        self.reading.format = Some(format);
        self
    }

    /// Sets the text encoding, which a byte-order mark overrides. By default UTF-8, UTF-16 and
    /// Windows-1252 are detected.
    pub fn encoding(mut self, encoding: Encoding) -> Self {
        self.reading.encoding = Some(encoding);
        self
    }

    /// Sets the delimiter of CSV. It must be ASCII, and not a double quote or a line end, or else
    /// [`open`](Self::open) fails. By default commas, semicolons, bars and tabs are detected.
    pub fn delimiter(mut self, delimiter: u8) -> Self {
        self.reading.delimiter = Some(delimiter);
        self
    }

    /// Sets what a `"` means in CSV. By default the reading under which the whole file fits its
    /// header is used, with a warning unless it is [`Quoting::Double`].
    pub fn quoting(mut self, quoting: Quoting) -> Self {
        self.reading.quoting = Some(quoting);
        self
    }

    /// Leaves out the lines of CSV that start with `prefix`, or none if that is empty. By default
    /// lines that start with `#` are left out where the table fits better without them.
    pub fn comment(mut self, prefix: impl Into<String>) -> Self {
        self.reading.comment = Some(prefix.into());
        self
    }

    /// Sets whether the first row of CSV names the columns, as it does by default. Without a header
    /// the columns are `c1`, `c2` and so on.
    pub fn header(mut self, has_header: bool) -> Self {
        self.reading.no_header = !has_header;
        self
    }

    /// Sets the number of lines of CSV that come before the table. By default a title is detected
    /// and left out, with a warning.
    pub fn skip_lines(mut self, lines: u64) -> Self {
        self.reading.skip_lines = Some(lines);
        self
    }

    /// Sets how `01/02/2024` is read, and allows years of two digits, which are taken to lie in
    /// 1969 to 2068. By default the file's other dates decide.
    pub fn date_order(mut self, order: DateOrder) -> Self {
        self.cells.date_order = Some(order);
        self
    }

    /// Sets how `1,234` is read. By default the file's other numbers decide.
    pub fn decimal_mark(mut self, mark: DecimalMark) -> Self {
        self.cells.decimal = Some(mark);
        self
    }

    /// Adds a text that means a null in any column, as an empty cell does. Among numbers or dates,
    /// the usual ones such as `NA` do so anyway.
    pub fn null(mut self, text: impl Into<String>) -> Self {
        self.cells.nulls.push(text.into());
        self
    }

    /// Sets whether a cell that is not of its column's given type becomes a null. By default it
    /// fails the import.
    pub fn null_invalid(mut self, is_null: bool) -> Self {
        self.cells.null_invalid = is_null;
        self
    }

    /// Sets a column's type instead of inferring it. A numeric type also accepts `0042`, `$5`, `45%`,
    /// `(5)` and `5-`.
    pub fn column_type(mut self, column: impl Into<String>, column_type: ColumnType) -> Self {
        self.design.types.push((column.into(), column_type));
        self
    }

    /// Sets the columns of the primary key. By default the key is a hidden row number.
    pub fn key(self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        let columns: Vec<String> = columns.into_iter().map(Into::into).collect();
        self.key_with(move |_| columns.clone())
    }

    /// Like [`key`](Self::key), for a key that depends on the names of the columns, which a JSON
    /// file reveals only once it has been read. `choose` may be called several times.
    pub fn key_with(
        mut self,
        choose: impl Fn(&[&str]) -> Vec<String> + Send + Sync + 'static,
    ) -> Self {
        self.design.key = Some(Deferred::new(choose));
        self
    }

    /// Adds an index, which may be a compound one such as `Index::on("shop").and("day")`. Several on
    /// the same columns are merged, with each other and with one that the table has already, so the
    /// result is unique or ordered if any of them is.
    pub fn index(self, index: Index) -> Self {
        self.indexes_with(move |_| vec![index.clone()])
    }

    /// Like [`index`](Self::index), for indexes that depend on the names of the columns. `choose`
    /// may be called several times.
    pub fn indexes_with(
        mut self,
        choose: impl Fn(&[&str]) -> Vec<Index> + Send + Sync + 'static,
    ) -> Self {
        self.design.indexes.push(Deferred::new(choose));
        self
    }

    /// Sets what happens if the table exists. By default the import fails.
    pub fn if_exists(mut self, action: IfExists) -> Self {
        self.if_exists = action;
        self
    }

    /// Sets a callback for progress and warnings. It runs on the importing thread, at times within
    /// the import's transaction, so it must not write to the database.
    pub fn on_event(mut self, callback: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        self.listener = Listener::new(callback);
        self
    }

    /// Validates the encoding of `input`, which takes a pass over it, and finds its format and its
    /// header. No database is involved until [`Import::load`].
    pub fn open(&self, input: Input) -> Result<Import> {
        Import::open(input, self.clone())
    }
}
