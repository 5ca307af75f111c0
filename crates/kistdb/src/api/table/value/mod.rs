//! The Rust types that a column can hold.

#[cfg(feature = "chrono")]
mod chrono;
#[cfg(feature = "jiff")]
mod jiff;
mod standard;
#[cfg(feature = "uuid")]
mod uuid;

use crate::model::error::{Error, Result};
use crate::model::table::cell::{Cell, ColumnType};

/// A Rust type that is stored in one column.
///
/// | Type | Column |
/// |---|---|
/// | `bool`, `i8` to `i64`, `f32`, `f64` | The same |
/// | `u8`, `u16`, `u32` | The next wider signed integer |
/// | `u64`, `usize` | `uint64` |
/// | `String` | `text` |
/// | `Vec<u8>`, `[u8; N]` | `bytes` |
/// | `SystemTime` | `timestamp_ns` |
/// | [`Date`](super::Date), [`Timestamp`](super::Timestamp), [`TimestampNs`](super::TimestampNs) | The same |
/// | `Uuid`, with the feature `uuid` | `uuid` |
/// | `Timestamp`, `civil::DateTime` and `civil::Date`, with the feature `jiff` | `timestamp_ns` or `date` |
/// | `DateTime<Utc>`, `NaiveDateTime` and `NaiveDate`, with the feature `chrono` | `timestamp_ns` or `date` |
///
/// With the feature `derive`, `#[derive(ColumnValue)]` implements it for an enum, a newtype or a
/// nested value. Any other type needs three items:
///
/// ```
/// use kistdb::table::{Cell, ColumnType};
/// use kistdb::{ColumnValue, Error, Result};
///
/// struct Host(std::net::IpAddr);
///
/// impl ColumnValue for Host {
///     const COLUMN_TYPE: ColumnType = ColumnType::Text;
///
///     fn to_cell(&self) -> Result<Cell<'_>> {
///         Ok(self.0.to_string().into())
///     }
///
///     fn from_cell(cell: Cell<'_>) -> Result<Self> {
///         String::from_cell(cell)?.parse().map(Self).map_err(Error::codec)
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be stored in a column",
    note = "put `#[derive(kistdb::ColumnValue)]` on the type, or implement that trait"
)]
pub trait ColumnValue: Sized {
    /// The type of its column.
    const COLUMN_TYPE: ColumnType;

    /// Whether `from_cell` is known to accept whatever `to_cell` returns. Unless it is, a typed table
    /// tries that before it stores the cell.
    #[doc(hidden)]
    const ALWAYS_READS_BACK: bool = false;

    /// The cell to store, which must not be null. Rows compare and sort as these cells do.
    fn to_cell(&self) -> Result<Cell<'_>>;

    /// The value that `cell` stands for.
    fn from_cell(cell: Cell<'_>) -> Result<Self>;
}

/// A numeric [`ColumnValue`], which can be summed and averaged. A derived newtype of one is one too,
/// and is its own sum.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a number, so it has no sum or average")]
pub trait Summable: ColumnValue {
    /// The type of a sum of these.
    type Sum: ColumnValue;
}

/// The type of a field of a typed table: a [`ColumnValue`], or an `Option` of one for a nullable
/// column. It is not for other types to implement.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be stored in a column",
    label = "this is not a `ColumnValue` or an `Option` of one",
    note = "mark the field `#[kist(json)]` to store a nested value as JSON",
    note = "for a type of your own, use `#[derive(kistdb::ColumnValue)]`"
)]
pub trait FieldValue: Sized {
    /// The type of a value that is not null.
    type Present: ColumnValue;

    #[doc(hidden)]
    const NULLABLE: bool;

    #[doc(hidden)]
    const STORED_AS: ColumnType = Self::Present::COLUMN_TYPE;

    #[doc(hidden)]
    fn present(&self) -> Option<&Self::Present>;

    /// The cell to store, once it is known to read back.
    #[doc(hidden)]
    #[inline]
    fn to_field(&self) -> Result<Cell<'_>> {
        let Some(value) = self.present() else { return Ok(Cell::Null) };
        let cell = value.to_cell()?;
        if !Self::Present::ALWAYS_READS_BACK {
            // What is read is the cell as its column stores it.
            let stored = cell.convert(Self::STORED_AS).ok_or_else(|| {
                Error::invalid(format_args!("{cell} is not a value of type {}", Self::STORED_AS))
            })?;
            Self::Present::from_cell(stored).map_err(Error::not_read_back)?;
        }
        Ok(cell)
    }

    #[doc(hidden)]
    fn from_field(cell: Cell<'_>) -> Result<Self>;
}

#[diagnostic::do_not_recommend]
impl<V: ColumnValue> FieldValue for V {
    type Present = V;

    const NULLABLE: bool = false;

    #[inline]
    fn present(&self) -> Option<&V> {
        Some(self)
    }

    #[inline]
    fn from_field(cell: Cell<'_>) -> Result<Self> {
        V::from_cell(cell)
    }
}

#[diagnostic::do_not_recommend]
impl<V: ColumnValue> FieldValue for Option<V> {
    type Present = V;

    const NULLABLE: bool = true;

    #[inline]
    fn present(&self) -> Option<&V> {
        self.as_ref()
    }

    #[inline]
    fn from_field(cell: Cell<'_>) -> Result<Self> {
        if cell.is_null() { Ok(None) } else { V::from_cell(cell).map(Some) }
    }
}

/// The error for a cell that is not a value of `V`.
#[cold]
pub fn unreadable<V>(cell: &Cell<'_>) -> Error {
    Error::codec(format_args!("{cell} is not a value of {}", std::any::type_name::<V>()))
}
