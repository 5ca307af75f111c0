//! [`ColumnValue`] for the standard library's types and this crate's.

use std::time::SystemTime;

use super::{ColumnValue, Summable, unreadable};
use crate::model::error::Result;
use crate::model::table::calendar::{Date, Timestamp, TimestampNs};
use crate::model::table::cell::{Cell, ColumnType};

/// Implements the trait for `Copy` types, given the variant of `Cell` that holds each.
macro_rules! scalars {
    ($($variant:ident: $($type:ty),+;)*) => {$($(
        #[diagnostic::do_not_recommend]
        impl ColumnValue for $type {
            const COLUMN_TYPE: ColumnType = ColumnType::$variant;
            const ALWAYS_READS_BACK: bool = true;

            #[inline]
            fn to_cell(&self) -> Result<Cell<'_>> {
                Ok((*self).into())
            }

            #[inline]
            fn from_cell(cell: Cell<'_>) -> Result<Self> {
                let value = match cell {
                    Cell::$variant(value) => Some(value),
                    _ => match cell.convert(Self::COLUMN_TYPE) {
                        Some(Cell::$variant(value)) => Some(value),
                        _ => None,
                    },
                };
                value.and_then(|value| Self::try_from(value).ok()).ok_or_else(|| unreadable::<Self>(&cell))
            }
        }
    )+)*};
}

scalars! {
    Bool: bool;
    Int8: i8;
    Int16: i16, u8;
    Int32: i32, u16;
    Int64: i64, u32;
    UInt64: u64;
    Float32: f32;
    Float64: f64;
    Date: Date;
    Timestamp: Timestamp;
    TimestampNs: TimestampNs;
}

macro_rules! sums {
    ($($sum:ty: $($type:ty),+;)*) => {$($(
        #[diagnostic::do_not_recommend]
        impl Summable for $type {
            type Sum = $sum;
        }
    )+)*};
}

sums! {
    i64: i8, i16, i32, i64;
    u64: u8, u16, u32, u64, usize;
    f64: f32, f64;
}

#[diagnostic::do_not_recommend]
impl ColumnValue for usize {
    const COLUMN_TYPE: ColumnType = ColumnType::UInt64;
    const ALWAYS_READS_BACK: bool = true;

    #[inline]
    fn to_cell(&self) -> Result<Cell<'_>> {
        Ok((*self as u64).into())
    }

    #[inline]
    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        u64::from_cell((&cell).into())?.try_into().map_err(|_| unreadable::<Self>(&cell))
    }
}

#[diagnostic::do_not_recommend]
impl ColumnValue for SystemTime {
    const COLUMN_TYPE: ColumnType = ColumnType::TimestampNs;
    const ALWAYS_READS_BACK: bool = true;

    #[inline]
    fn to_cell(&self) -> Result<Cell<'_>> {
        Ok((*self).into())
    }

    #[inline]
    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        let moment = TimestampNs::from_cell(cell)?;
        moment.to_system_time().ok_or_else(|| unreadable::<Self>(&moment.into()))
    }
}

#[diagnostic::do_not_recommend]
impl ColumnValue for String {
    const COLUMN_TYPE: ColumnType = ColumnType::Text;
    const ALWAYS_READS_BACK: bool = true;

    #[inline]
    fn to_cell(&self) -> Result<Cell<'_>> {
        Ok(self.into())
    }

    #[inline]
    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        if let Cell::Text(text) = cell {
            Ok(text.into_owned())
        } else {
            Err(unreadable::<Self>(&cell))
        }
    }
}

#[diagnostic::do_not_recommend]
impl ColumnValue for Vec<u8> {
    const COLUMN_TYPE: ColumnType = ColumnType::Bytes;
    const ALWAYS_READS_BACK: bool = true;

    #[inline]
    fn to_cell(&self) -> Result<Cell<'_>> {
        Ok(self[..].into())
    }

    #[inline]
    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        cell.as_bytes().map(Self::from).ok_or_else(|| unreadable::<Self>(&cell))
    }
}

#[diagnostic::do_not_recommend]
impl<const N: usize> ColumnValue for [u8; N] {
    const COLUMN_TYPE: ColumnType = ColumnType::Bytes;
    const ALWAYS_READS_BACK: bool = true;

    #[inline]
    fn to_cell(&self) -> Result<Cell<'_>> {
        Ok(self[..].into())
    }

    #[inline]
    fn from_cell(cell: Cell<'_>) -> Result<Self> {
        cell.as_bytes()
            .and_then(|bytes| bytes.try_into().ok())
            .ok_or_else(|| unreadable::<Self>(&cell))
    }
}
