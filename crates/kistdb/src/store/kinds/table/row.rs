//! The stored form of a row: the number of its [slots](super::layout) and then each slot's cell, in
//! postcard's encoding.
//!
//! Counts, lengths and integers wider than a byte are therefore varints. A cell of a nullable
//! column starts with a byte that says whether a value follows. A column that was added after the
//! row was written reads as its default.

use std::borrow::Cow;

use postcard::Deserializer;
use postcard::de_flavors::Slice;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::key::OrderKey;
use super::layout::{Layout, Slot};
use crate::model::error::{Error, Result, check_size};
use crate::model::table::calendar::{Date, Timestamp, TimestampNs};
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::Column;

type Input<'a> = Deserializer<'a, Slice<'a>>;

/// The order keys of a row's leading columns, with `None` for null.
pub(crate) type RowKeys<'a> = SmallVec<[Option<OrderKey<'a>>; 12]>;

#[inline]
fn put(value: &impl Serialize, bytes: &mut Vec<u8>) {
    let mut room = [0; 16];
    bytes.extend_from_slice(postcard::to_slice(value, &mut room).expect("no number takes more"));
}

pub(crate) fn start_row(slots: usize, bytes: &mut Vec<u8>) {
    put(&slots, bytes);
}

/// Converts `cell` to the type of `column`, and appends its encoding to `bytes`.
#[inline]
pub(crate) fn encode_cell(column: &Column, cell: &Cell<'_>, bytes: &mut Vec<u8>) -> Result<()> {
    let cell = column.fit(cell)?;
    if column.nullable {
        bytes.push(u8::from(!cell.is_null()));
    }
    let string = match &cell {
        Cell::Text(text) | Cell::Json(text) => text.as_bytes(),
        Cell::Bytes(string) => string,
        scalar => {
            match scalar {
                Cell::Null => {}
                Cell::Uuid(uuid) => bytes.extend_from_slice(uuid),
                Cell::TimestampNs(moment) => put(&moment.parts(), bytes),
                number => put(number, bytes),
            }
            return Ok(());
        }
    };
    check_size("a row", (bytes.len() + string.len()) as u64)?;
    put(&string.len(), bytes);
    bytes.extend_from_slice(string);
    Ok(())
}

/// Builds a row. `append` is given each column and its position, and appends the encoded cell.
#[inline]
pub(crate) fn assemble_row(
    layout: &Layout,
    mut append: impl FnMut(&Column, usize, &mut Vec<u8>) -> Result<()>,
) -> Result<Vec<u8>> {
    let (mut row, mut position) = (Vec::with_capacity(128), 0);
    start_row(layout.slots.list.len(), &mut row);
    for slot in &layout.slots.list {
        if slot.id.is_some() {
            append(&layout.schema.columns[position], position, &mut row)?;
            position += 1;
            continue;
        }
        // A dropped column gets its shortest value, which is all zeros in every type.
        let zeros = match slot.column_type {
            _ if slot.nullable => 1,
            ColumnType::TimestampNs => 2,
            ColumnType::Float32 => 4,
            ColumnType::Float64 => 8,
            ColumnType::Uuid => 16,
            _ => 1,
        };
        row.resize(row.len() + zeros, 0);
    }
    Ok(row)
}

/// Encodes a row of one cell for each column.
pub(crate) fn encode_cells(layout: &Layout, cells: &[Cell<'_>]) -> Result<Vec<u8>> {
    assemble_row(layout, |column, position, row| encode_cell(column, &cells[position], row))
}

/// The error for a stored cell that is well formed, but is not a value of its type.
#[cold]
pub(crate) fn invalid_cell() -> Error {
    Error::corrupt("valid cells in a row")
}

#[cold]
fn malformed() -> Error {
    Error::corrupt("a row of the table's schema")
}

/// Decodes `row` into `cells`, replacing their contents with one cell for each column.
#[inline]
pub(crate) fn decode_row<'a>(
    layout: &Layout,
    row: Cow<'a, [u8]>,
    cells: &mut Vec<Cell<'a>>,
) -> Result<()> {
    cells.clear();
    cells.resize_with(layout.schema.columns.len(), || Cell::Null);
    match row {
        Cow::Borrowed(row) => decode_into(layout, row, cells),
        Cow::Owned(row) => decode_owned(layout, &row, cells),
    }
}

fn decode_owned(layout: &Layout, row: &[u8], cells: &mut [Cell<'_>]) -> Result<()> {
    let mut lent = vec![Cell::Null; cells.len()];
    decode_into(layout, row, &mut lent)?;
    for (cell, lent) in cells.iter_mut().zip(lent) {
        *cell = lent.into_owned();
    }
    Ok(())
}

/// Decodes `row` into `cells`, which must be one null for each column.
#[inline]
pub(crate) fn decode_into<'a>(
    layout: &Layout,
    row: &'a [u8],
    cells: &mut [Cell<'a>],
) -> Result<()> {
    let mut decode = || {
        let (mut input, mut position) = (Input::from_bytes(row), 0);
        for slot in layout.slots.list.get(..next(&mut input)?)? {
            if slot.id.is_none() {
                read_key(*slot, &mut input, drop)?;
                continue;
            }
            // The cell is written in place, because copying a cell that was just built would stall
            // until the stores of its fields finish. It replaces a null, which needs no drop.
            let place = &mut cells[position];
            read_cell(*slot, &mut input, |cell| std::mem::forget(std::mem::replace(place, cell)))?;
            position += 1;
        }
        for (column, place) in layout.schema.columns.iter().zip(&mut *cells).skip(position) {
            *place = absent_cell(column)?.clone();
        }
        input.finalize().ok()?.is_empty().then_some(())
    };
    decode().ok_or_else(malformed)
}

/// Decodes only the order keys of the first `columns` columns, which is all that filtering, sorting
/// and aggregating need. `keys` must be empty.
#[inline]
pub(crate) fn decode_keys<'a>(
    layout: &'a Layout,
    row: &'a [u8],
    columns: usize,
    keys: &mut RowKeys<'a>,
) -> Result<()> {
    let mut decode = || {
        let mut input = Input::from_bytes(row);
        for slot in layout.slots.list.get(..next(&mut input)?)? {
            if keys.len() == columns {
                return Some(());
            }
            read_key(*slot, &mut input, |key| {
                if slot.id.is_some() {
                    keys.push(key);
                }
            })?;
        }
        for column in &layout.schema.columns[keys.len()..columns] {
            keys.push(OrderKey::of(absent_cell(column)?));
        }
        Some(())
    };
    decode().ok_or_else(malformed)
}

/// Decodes what [`encode_cell`] wrote.
pub(super) fn decode_cell<'a>(column: &Column, bytes: &'a [u8]) -> Option<Cell<'a>> {
    let slot = Slot { column_type: column.column_type, nullable: column.nullable, id: None };
    let mut found = Cell::Null;
    read_cell(slot, &mut Input::from_bytes(bytes), |cell| found = cell).map(|()| found)
}

/// The cell of a column that is newer than its row, or `None` if no row can lack the column.
fn absent_cell(column: &Column) -> Option<&Cell<'static>> {
    Some(column.default_value()).filter(|cell| column.nullable || !cell.is_null())
}

/// Reads one cell and gives it to `take`, unless it is null. Returns `None` if it is malformed.
#[expect(clippy::inline_always, reason = "each arm must be merged with the caller's use of it")]
#[inline(always)]
fn read_cell<'a>(slot: Slot, input: &mut Input<'a>, take: impl FnOnce(Cell<'a>)) -> Option<()> {
    match slot.column_type {
        _ if slot.nullable && !next::<bool>(input)? => {}
        ColumnType::Bool => take(Cell::Bool(next(input)?)),
        ColumnType::Int8 => take(Cell::Int8(next(input)?)),
        ColumnType::Int16 => take(Cell::Int16(next(input)?)),
        ColumnType::Int32 => take(Cell::Int32(next(input)?)),
        ColumnType::Int64 => take(Cell::Int64(next(input)?)),
        ColumnType::UInt64 => take(Cell::UInt64(next(input)?)),
        ColumnType::Float32 => take(Cell::Float32(next(input).filter(|it: &f32| !it.is_nan())?)),
        ColumnType::Float64 => take(Cell::Float64(next(input).filter(|it: &f64| !it.is_nan())?)),
        ColumnType::Date => take(Cell::Date(Date::from_days(next(input)?))),
        ColumnType::Timestamp => take(Cell::Timestamp(Timestamp::from_micros(next(input)?))),
        ColumnType::TimestampNs => {
            take(Cell::TimestampNs(TimestampNs::from_parts(next(input)?, next(input)?)?));
        }
        ColumnType::Uuid => take(Cell::Uuid(next(input)?)),
        ColumnType::Text => take(next::<&str>(input)?.into()),
        ColumnType::Json => take(Cell::Json(next::<&str>(input)?.into())),
        ColumnType::Bytes => take(next::<&[u8]>(input)?.into()),
    }
    Some(())
}

/// Reads one cell and gives its order key to `take`. Text is not checked to be UTF-8.
#[inline]
fn read_key<'a>(
    slot: Slot,
    input: &mut Input<'a>,
    take: impl FnOnce(Option<OrderKey<'a>>),
) -> Option<()> {
    if slot.nullable && !next::<bool>(input)? {
        take(None);
    } else if slot.column_type.is_string() {
        take(Some(OrderKey::String(next(input)?)));
    } else {
        read_cell(Slot { nullable: false, ..slot }, input, |cell| {
            take(OrderKey::of_scalar(&cell));
        })?;
    }
    Some(())
}

#[inline]
fn next<'a, T: Deserialize<'a>>(input: &mut Input<'a>) -> Option<T> {
    T::deserialize(input).ok()
}
