//! Order keys, which are cells encoded so that their bytes sort as their values do, and the primary
//! keys that are built by concatenating them.
//!
//! An order key and a primary key have the same bytes that the codecs produce for the corresponding
//! Rust values and tuples. Compound values are in the module `compound`.

use std::ops::Deref;

use super::compound::push_nullable_part;
use super::layout::{IndexSpec, Layout};
use super::read::RowId;
use crate::model::error::{Error, Result};
use crate::model::order::{Ordered, escape};
use crate::model::table::calendar::{Date, Timestamp, TimestampNs};
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::Column;

/// The order-preserving bytes of one cell. A number is a buffer and the length that is in use.
#[derive(Clone, Copy, Debug)]
pub(crate) enum OrderKey<'a> {
    Number([u8; 16], u8),
    String(&'a [u8]),
}

impl<'a> OrderKey<'a> {
    /// The order key of `cell`, or `None` if the cell is null.
    #[inline]
    pub(crate) fn of(cell: &'a Cell<'_>) -> Option<Self> {
        match cell {
            Cell::Text(text) | Cell::Json(text) => Some(Self::String(text.as_bytes())),
            Cell::Bytes(bytes) => Some(Self::String(bytes)),
            scalar => Self::of_scalar(scalar),
        }
    }

    /// The order key of a cell of fixed width, or `None` for any other cell.
    #[expect(clippy::inline_always, reason = "most callers know the cell's type")]
    #[inline(always)]
    pub(super) fn of_scalar(cell: &Cell<'_>) -> Option<Self> {
        match cell {
            Cell::Null | Cell::Text(_) | Cell::Bytes(_) | Cell::Json(_) => None,
            Cell::Bool(value) => Self::number(*value),
            Cell::Int8(value) => Self::number(*value),
            Cell::Int16(value) => Self::number(*value),
            Cell::Int32(value) => Self::number(*value),
            Cell::Int64(value) => Self::number(*value),
            Cell::UInt64(value) => Self::number(*value),
            Cell::Float32(value) => Self::number(*value),
            Cell::Float64(value) => Self::number(*value),
            Cell::Date(date) => Self::number(date.days()),
            Cell::Timestamp(moment) => Self::number(moment.micros()),
            Cell::TimestampNs(moment) => {
                let ((seconds, nanos), mut bytes) = (moment.parts(), [0; 16]);
                bytes[..8].copy_from_slice(&seconds.to_ordered());
                bytes[8..12].copy_from_slice(&nanos.to_ordered());
                Some(Self::Number(bytes, 12))
            }
            Cell::Uuid(bytes) => Some(Self::Number(*bytes, 16)),
        }
    }

    #[inline]
    fn number(number: impl Ordered) -> Option<Self> {
        let (encoded, mut bytes) = (number.to_key()?, [0; 16]);
        let encoded = encoded.as_ref();
        bytes[..encoded.len()].copy_from_slice(encoded);
        Some(Self::Number(bytes, encoded.len() as u8))
    }
}

/// The cell whose order key is `key`, or `None` if no value of the type has that key.
#[inline]
pub(crate) fn cell_of(column_type: ColumnType, key: &[u8]) -> Option<Cell<'_>> {
    Some(match column_type {
        ColumnType::Bool => bool::from_slice(key).filter(|_| key[0] < 2)?.into(),
        ColumnType::Int8 => i8::from_slice(key)?.into(),
        ColumnType::Int16 => i16::from_slice(key)?.into(),
        ColumnType::Int32 => i32::from_slice(key)?.into(),
        ColumnType::Int64 => i64::from_slice(key)?.into(),
        ColumnType::UInt64 => u64::from_slice(key)?.into(),
        ColumnType::Float32 => f32::from_slice(key).filter(|float| !float.is_nan())?.into(),
        ColumnType::Float64 => f64::from_slice(key).filter(|float| !float.is_nan())?.into(),
        ColumnType::Date => Date::from_days(i32::from_slice(key)?).into(),
        ColumnType::Timestamp => Timestamp::from_micros(i64::from_slice(key)?).into(),
        ColumnType::TimestampNs => {
            let (seconds, nanos) = key.split_at_checked(8)?;
            TimestampNs::from_parts(i64::from_slice(seconds)?, u32::from_slice(nanos)?)?.into()
        }
        ColumnType::Uuid => Cell::Uuid(key.try_into().ok()?),
        ColumnType::Text => str::from_utf8(key).ok()?.into(),
        ColumnType::Json => Cell::Json(str::from_utf8(key).ok()?.into()),
        ColumnType::Bytes => key.into(),
    })
}

/// Appends an order key as one part of a primary key.
#[inline]
pub(super) fn push_part(column_type: ColumnType, part: &[u8], key: &mut Vec<u8>) {
    if column_type.is_string() {
        escape(part, key);
    } else {
        key.extend_from_slice(part);
    }
}

/// What an index lists a row under.
pub(super) enum IndexValue<'a> {
    One(OrderKey<'a>),
    Compound(Vec<u8>),
}

impl Deref for IndexValue<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::One(key) => key,
            Self::Compound(bytes) => bytes,
        }
    }
}

impl IndexSpec {
    /// The value of `row` in this index. It is `None` for null, which a compound value never is.
    #[inline]
    pub(super) fn value_of<'a>(
        &self,
        layout: &Layout,
        row: &'a [Cell<'_>],
    ) -> Option<IndexValue<'a>> {
        self.value_with(layout, |column| OrderKey::of(&row[column]))
    }

    /// The same for a row whose order keys `key_of` gives.
    #[inline]
    pub(super) fn value_with<'a>(
        &self,
        layout: &Layout,
        key_of: impl Fn(usize) -> Option<OrderKey<'a>>,
    ) -> Option<IndexValue<'a>> {
        if let [column] = self.columns[..] {
            return key_of(column).map(IndexValue::One);
        }
        let mut value = Vec::with_capacity(32);
        for &column in &self.columns {
            push_nullable_part(layout.column_type(column), key_of(column).as_deref(), &mut value);
        }
        Some(IndexValue::Compound(value))
    }

    /// Whether no other row may have the value of `row`.
    #[inline]
    pub(super) fn is_exclusive_to(&self, row: &[Cell<'_>]) -> bool {
        self.unique && self.columns.iter().all(|&column| !row[column].is_null())
    }
}

impl Deref for OrderKey<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Number(bytes, len) => &bytes[..usize::from(*len)],
            Self::String(bytes) => bytes,
        }
    }
}

impl Layout {
    /// The primary key of a row.
    pub(crate) fn key_of(&self, row: &[Cell<'_>]) -> Vec<u8> {
        let mut key = Vec::new();
        for &column in &self.key {
            self.push_cell(column, &row[column], &mut key);
        }
        key
    }

    /// The primary key of a row, or its encoded row number if the table has no key columns.
    pub(crate) fn key_of_row(&self, id: RowId, row: &[Cell<'_>]) -> Vec<u8> {
        if self.key.is_empty() { id.key().to_vec() } else { self.key_of(row) }
    }

    /// Encodes a key that a caller gives as `cells`: one for each key column, or else the row
    /// number.
    pub(crate) fn encode_key<'c>(&self, cells: impl Iterator<Item = Cell<'c>>) -> Result<Vec<u8>> {
        let (mut key, mut given, parts) = (Vec::new(), 0, self.key.len().max(1));
        for cell in cells {
            match self.key.get(given) {
                Some(&column) => {
                    self.push_cell(column, &self.schema.columns[column].fit(&cell)?, &mut key);
                }
                None if given > 0 => {}
                None => {
                    let number = cell
                        .as_i64()
                        .ok_or_else(|| Column::new("row number", ColumnType::Int64).refusal(&cell));
                    key.extend(number?.to_be_bytes());
                }
            }
            given += 1;
        }
        if given == parts {
            Ok(key)
        } else {
            Err(Error::invalid(format_args!(
                "a key of {given} cells, where the table's has {parts}"
            )))
        }
    }

    fn push_cell(&self, column: usize, cell: &Cell<'_>, key: &mut Vec<u8>) {
        push_part(self.column_type(column), OrderKey::of(cell).as_deref().unwrap_or(&[]), key);
    }
}
