//! The stored form of a row: the number of cells and then each cell, in postcard's encoding.
//!
//! Counts, lengths and integers wider than a byte are therefore varints. A cell of a nullable
//! column starts with a byte that says whether a value follows. Columns that were added after the
//! row was written read as null.

use std::borrow::Cow;

use postcard::Deserializer;
use postcard::de_flavors::Slice;
use serde::{Deserialize, Serialize};

use super::layout::Layout;
use crate::model::error::{Error, Result};
use crate::model::table::calendar::{Date, Timestamp};
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::Column;

#[inline]
fn put(value: &impl Serialize, bytes: &mut Vec<u8>) {
    let mut room = [0; 10];
    bytes.extend_from_slice(postcard::to_slice(value, &mut room).expect("no number takes more"));
}

pub(crate) fn start_row(cells: usize, bytes: &mut Vec<u8>) {
    put(&cells, bytes);
}

/// Converts `cell` to the type of `column`, and appends its encoding to `bytes`.
#[inline]
pub(crate) fn encode_cell(column: &Column, cell: &Cell<'_>, bytes: &mut Vec<u8>) -> Result<()> {
    let cell = column.fit(cell)?;
    if column.nullable {
        bytes.push(u8::from(!cell.is_null()));
    }
    if let Some(string) = cell.as_bytes() {
        crate::model::error::check_size("a row", (bytes.len() + string.len()) as u64)?;
        put(&string.len(), bytes);
        bytes.extend_from_slice(string);
    } else if !cell.is_null() {
        put(&cell, bytes);
    }
    Ok(())
}

/// Decodes `row` into `cells`, replacing their contents with one cell for each column.
#[inline]
pub(crate) fn decode_row<'a>(
    layout: &Layout,
    row: Cow<'a, [u8]>,
    cells: &mut Vec<Cell<'a>>,
) -> Result<()> {
    let columns = &layout.schema.columns;
    cells.clear();
    cells.resize_with(columns.len(), || Cell::Null);
    let decoded = match row {
        Cow::Borrowed(row) => decode(columns, row, cells),
        Cow::Owned(row) => decode_owned(columns, &row, cells),
    };
    decoded.ok_or_else(|| Error::corrupt("a row of the table's schema"))
}

fn decode_owned(columns: &[Column], row: &[u8], cells: &mut [Cell<'_>]) -> Option<()> {
    let mut lent = vec![Cell::Null; cells.len()];
    decode(columns, row, &mut lent)?;
    for (cell, lent) in cells.iter_mut().zip(lent) {
        *cell = lent.into_owned();
    }
    Some(())
}

/// Decodes `row` into `cells`, which must all be null. Returns `None` if the row is malformed.
#[inline]
fn decode<'a>(columns: &[Column], row: &'a [u8], cells: &mut [Cell<'a>]) -> Option<()> {
    let mut row = Deserializer::from_bytes(row);
    let (stored, added) = columns.split_at_checked(next(&mut row)?)?;
    for (column, place) in stored.iter().zip(cells) {
        // Each arm writes its cell in place, because copying a cell that was just built would stall
        // until the stores of its fields finish. The replaced cell is a null, which needs no drop.
        let mut take = |cell| std::mem::forget(std::mem::replace(place, cell));
        match column.column_type {
            _ if column.nullable && !next::<bool>(&mut row)? => {}
            ColumnType::Bool => take(Cell::Bool(next(&mut row)?)),
            ColumnType::Int8 => take(Cell::Int8(next(&mut row)?)),
            ColumnType::Int16 => take(Cell::Int16(next(&mut row)?)),
            ColumnType::Int32 => take(Cell::Int32(next(&mut row)?)),
            ColumnType::Int64 => take(Cell::Int64(next(&mut row)?)),
            ColumnType::Float32 => {
                take(Cell::Float32(next(&mut row).filter(|float: &f32| !float.is_nan())?));
            }
            ColumnType::Float64 => {
                take(Cell::Float64(next(&mut row).filter(|float: &f64| !float.is_nan())?));
            }
            ColumnType::Date => take(Cell::Date(Date::from_days(next(&mut row)?))),
            ColumnType::Timestamp => take(Cell::Timestamp(Timestamp::from_micros(next(&mut row)?))),
            ColumnType::Text => take(next::<&str>(&mut row)?.into()),
            ColumnType::Bytes => take(next::<&[u8]>(&mut row)?.into()),
        }
    }
    (added.iter().all(|column| column.nullable) && row.finalize().ok()?.is_empty()).then_some(())
}

#[inline]
fn next<'a, T: Deserialize<'a>>(row: &mut Deserializer<'a, Slice<'a>>) -> Option<T> {
    T::deserialize(row).ok()
}
