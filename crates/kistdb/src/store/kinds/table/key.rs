//! Order keys, which are cells encoded so that their bytes sort as their values do, and the primary
//! keys that are built by concatenating them.
//!
//! Both have the same bytes that the codecs produce for the corresponding Rust values and tuples.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::Deref;

use super::layout::Layout;
use super::read::RowId;
use crate::model::error::{Error, Result};
use crate::model::order::{Ordered, escape};
use crate::model::range::SpanBuf;
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::Column;

/// The order-preserving bytes of one cell. A number is a buffer and the length that is in use.
#[derive(Clone, Copy, Debug)]
pub(crate) enum OrderKey<'a> {
    Number([u8; 8], usize),
    String(&'a [u8]),
}

impl<'a> OrderKey<'a> {
    /// The order key of `cell`, or `None` if the cell is null.
    #[inline]
    pub(crate) fn of(cell: &'a Cell<'_>) -> Option<Self> {
        match cell {
            Cell::Null => None,
            Cell::Bool(value) => Self::number(*value),
            Cell::Int8(value) => Self::number(*value),
            Cell::Int16(value) => Self::number(*value),
            Cell::Int32(value) => Self::number(*value),
            Cell::Int64(value) => Self::number(*value),
            Cell::Float32(value) => Self::number(*value),
            Cell::Float64(value) => Self::number(*value),
            Cell::Date(date) => Self::number(date.days()),
            Cell::Timestamp(moment) => Self::number(moment.micros()),
            Cell::Text(text) => Some(Self::String(text.as_bytes())),
            Cell::Bytes(bytes) => Some(Self::String(bytes)),
        }
    }

    #[inline]
    fn number(number: impl Ordered) -> Option<Self> {
        let (encoded, mut bytes) = (number.to_key()?, [0; 8]);
        let encoded = encoded.as_ref();
        bytes[..encoded.len()].copy_from_slice(encoded);
        Some(Self::Number(bytes, encoded.len()))
    }
}

impl Deref for OrderKey<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Number(bytes, len) => &bytes[..*len],
            Self::String(bytes) => bytes,
        }
    }
}

impl Layout {
    /// The primary key of a row.
    pub(crate) fn key_of(&self, row: &[Cell<'_>]) -> Vec<u8> {
        let mut key = Vec::new();
        for &column in &self.key {
            self.push_part(column, OrderKey::of(&row[column]).as_deref().unwrap_or(&[]), &mut key);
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
                    let cell = self.schema.columns[column].fit(&cell)?;
                    self.push_part(column, OrderKey::of(&cell).as_deref().unwrap_or(&[]), &mut key);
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

    fn push_part(&self, column: usize, part: &[u8], key: &mut Vec<u8>) {
        if self.schema.columns[column].column_type.is_string() {
            escape(part, key);
        } else {
            key.extend_from_slice(part);
        }
    }
}

/// The range of primary keys whose leading columns lie in `spans`, which has one span for each such
/// column. Every span but the last must be a single value.
pub(crate) fn key_span(layout: &Layout, spans: &[&SpanBuf]) -> SpanBuf {
    let Some((SpanBuf(start, end), fixed)) = spans.split_last() else { return SpanBuf::ALL };
    let mut prefix = Vec::new();
    for (&column, span) in layout.key.iter().zip(fixed) {
        layout.push_part(column, span.point().unwrap_or(&[]), &mut prefix);
    }
    // No encoded column value is a prefix of another, so the keys that share a value are exactly
    // the keys that share a prefix.
    let keys_at = |bound: &Bound<Vec<u8>>| {
        let mut key = prefix.clone();
        if let Included(part) | Excluded(part) = bound {
            layout.push_part(layout.key[fixed.len()], part, &mut key);
        }
        SpanBuf::starting_with(key)
    };
    let start = match (start, keys_at(start)) {
        (Excluded(_), SpanBuf(_, Excluded(after))) => Included(after),
        // No key sorts after a prefix whose bytes are all `FF`, so the range is empty.
        (Excluded(_), _) => return SpanBuf(Unbounded, Excluded(Vec::new())),
        (_, SpanBuf(first, _)) => first,
    };
    let end = match (end, keys_at(end)) {
        (Excluded(_), SpanBuf(Included(first), _)) => Excluded(first),
        (_, SpanBuf(_, after)) => after,
    };
    SpanBuf(start, end)
}

/// The *place* of an indexed value, by which read and write sets detect conflicts. It is the
/// index's number, a byte that is 0 for null, and the value, so that all of a table's indexes share
/// one order.
pub(super) fn index_place(index: usize, value: Option<&[u8]>) -> Vec<u8> {
    [&[index as u8, value.is_some().into()], value.unwrap_or(&[])].concat()
}

/// The ranges of places that a read of an index covers: its nulls if `nulls` is set, and `values`.
pub(crate) fn index_places(
    index: usize,
    nulls: bool,
    values: Option<&SpanBuf>,
) -> impl Iterator<Item = SpanBuf> {
    let place =
        |bound: &Bound<Vec<u8>>| bound.as_ref().map(|value| index_place(index, Some(value)));
    let all = SpanBuf::starting_with(index_place(index, Some(&[])));
    let values = values.map(|values| all.intersection(SpanBuf(place(&values.0), place(&values.1))));
    nulls.then(|| SpanBuf::starting_with(index_place(index, None))).into_iter().chain(values)
}
