//! Computing one aggregate of one group, a row at a time.

use std::cmp::Ordering;

use super::Aggregate;
use crate::model::error::{Error, Result};
use crate::model::order::Ordered;
use crate::model::range::KeyBuf;
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::Column;
use crate::store::kinds::table::key::cell_of;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::row::{RowKeys, invalid_cell};

/// An aggregate, resolved against a table.
#[derive(Clone, Debug)]
pub(super) struct Measure {
    /// The position and the type of the column that it reads. A count reads none.
    input: Option<(usize, ColumnType)>,
    is_average: bool,
    /// Its state before the first row.
    pub(super) start: Total,
    /// The column of its result.
    pub(super) output: Column,
}

/// The state of an aggregate. Each `count` is of the values so far.
#[derive(Clone, Debug)]
pub(super) enum Total {
    Count(u64),
    /// There are fewer than 2^63 rows, so the sum cannot overflow.
    Integers {
        sum: i128,
        count: u64,
    },
    /// `lost` is what rounding has taken from `sum`, as in Neumaier's summation.
    Floats {
        sum: f64,
        lost: f64,
        count: u64,
    },
    /// The order key of the best value so far, which a better one compares to as `better`.
    Extreme {
        best: Option<KeyBuf>,
        better: Ordering,
    },
}

impl Measure {
    pub(super) fn new(layout: &Layout, aggregate: Aggregate<'_>) -> Result<Self> {
        use ColumnType::{Float32, Float64, Int8, Int16, Int32, Int64, UInt64};

        let is_average = matches!(aggregate, Aggregate::Average(_));
        let name = match aggregate {
            Aggregate::Count => {
                let output = Column::new(aggregate.to_string(), UInt64);
                return Ok(Self { input: None, is_average, start: Total::Count(0), output });
            }
            Aggregate::Sum(name)
            | Aggregate::Min(name)
            | Aggregate::Max(name)
            | Aggregate::Average(name) => name,
        };
        let position = layout.schema.position(name)?;
        let Column { column_type, decimals, .. } = layout.schema.columns[position];
        let (start, result) = match (aggregate, column_type) {
            (Aggregate::Min(_), _) => {
                (Total::Extreme { best: None, better: Ordering::Less }, column_type)
            }
            (Aggregate::Max(_), _) => {
                (Total::Extreme { best: None, better: Ordering::Greater }, column_type)
            }
            (_, Int8 | Int16 | Int32 | Int64) => (Total::Integers { sum: 0, count: 0 }, Int64),
            (_, UInt64) => (Total::Integers { sum: 0, count: 0 }, UInt64),
            (_, Float32 | Float64) => (Total::Floats { sum: 0.0, lost: 0.0, count: 0 }, Float64),
            _ => {
                return Err(Error::invalid(format_args!(
                    "{aggregate} needs numbers, and column {name:?} is {column_type}"
                )));
            }
        };
        let output = Column {
            decimals: decimals.filter(|_| !is_average),
            ..Column::new(aggregate.to_string(), if is_average { Float64 } else { result })
                .nullable()
        };
        Ok(Self { input: Some((position, column_type)), is_average, start, output })
    }

    /// How many of a row's leading columns it needs.
    pub(super) fn columns(&self) -> usize {
        self.input.map_or(0, |(position, _)| position + 1)
    }

    /// Adds a row to `total`. Returns by how many bytes that has grown, at most.
    #[inline]
    pub(super) fn add(&self, total: &mut Total, row: &RowKeys<'_>) -> usize {
        let value = self.input.and_then(|(position, of)| Some((row[position].as_deref()?, of)));
        match (total, value) {
            (Total::Count(count), _) => *count += 1,
            (_, None) => {}
            (Total::Integers { sum, count }, Some((key, of))) => {
                *sum += integer(of, key).unwrap_or(0);
                *count += 1;
            }
            (Total::Floats { sum, lost, count }, Some((key, _))) => {
                let float = f64::from_slice(key).or_else(|| f32::from_slice(key).map(f64::from));
                let (before, float) = (*sum, float.unwrap_or(0.0));
                *sum += float;
                let (larger, smaller) =
                    if before.abs() >= float.abs() { (before, float) } else { (float, before) };
                *lost += (larger - *sum) + smaller;
                *count += 1;
            }
            (Total::Extreme { best, better }, Some((key, _))) => {
                if best.as_ref().is_none_or(|best| key.cmp(best) == *better) {
                    let before = best.replace(KeyBuf::from_slice(key));
                    return key.len().saturating_sub(before.map_or(0, |before| before.len()));
                }
            }
        }
        0
    }

    pub(super) fn result(&self, total: &Total) -> Result<Cell<'static>> {
        let Column { name, column_type, .. } = &self.output;
        match *total {
            Total::Count(count) => Ok(count.into()),
            Total::Integers { count: 0, .. }
            | Total::Floats { count: 0, .. }
            | Total::Extreme { best: None, .. } => Ok(Cell::Null),
            Total::Integers { sum, count } if self.is_average => {
                Ok((sum as f64 / count as f64).into())
            }
            Total::Integers { sum, .. } => {
                let fitted = match column_type {
                    ColumnType::UInt64 => u64::try_from(sum).map(Cell::from),
                    _ => i64::try_from(sum).map(Cell::from),
                };
                fitted.map_err(|_| {
                    Error::invalid(format_args!("{name} is {sum}, which {column_type} cannot hold"))
                })
            }
            Total::Floats { sum, .. } if sum.is_nan() => {
                Err(Error::invalid(format_args!("{name} has no value, as it adds both infinities")))
            }
            Total::Floats { sum, lost, count } => {
                let sum = if lost.is_finite() { sum + lost } else { sum };
                Ok(if self.is_average { sum / count as f64 } else { sum }.into())
            }
            Total::Extreme { best: Some(ref key), .. } => {
                cell_of(*column_type, key).map(Cell::into_owned).ok_or_else(invalid_cell)
            }
        }
    }
}

/// The integer that has the order key `key`.
#[inline]
fn integer(column_type: ColumnType, key: &[u8]) -> Option<i128> {
    match column_type {
        ColumnType::Int8 => i8::from_slice(key).map(i128::from),
        ColumnType::Int16 => i16::from_slice(key).map(i128::from),
        ColumnType::Int32 => i32::from_slice(key).map(i128::from),
        ColumnType::UInt64 => u64::from_slice(key).map(i128::from),
        _ => i64::from_slice(key).map(i128::from),
    }
}

impl Total {
    pub(super) fn heap_bytes(&self) -> usize {
        if let Self::Extreme { best: Some(key), .. } = self { key.len() } else { 0 }
    }
}
