//! Random cells, and how cells compare.

use std::cmp::Ordering;

use fastrand::Rng;

use super::facade::table::{Cell, ColumnType, Comparison, Date, Timestamp, TimestampNs};

pub(super) type Cells = Vec<Cell<'static>>;

pub(super) const TYPES: [ColumnType; 15] = [
    ColumnType::Bool,
    ColumnType::Int8,
    ColumnType::Int16,
    ColumnType::Int32,
    ColumnType::Int64,
    ColumnType::UInt64,
    ColumnType::Float32,
    ColumnType::Float64,
    ColumnType::Date,
    ColumnType::Timestamp,
    ColumnType::TimestampNs,
    ColumnType::Uuid,
    ColumnType::Text,
    ColumnType::Bytes,
    ColumnType::Json,
];

/// Which values a column gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spread {
    /// Three or so, which makes long posting lists.
    Few,
    /// Hundreds, so that a key or a unique index admits many rows.
    Many,
    /// The ends of the type, a few small values, and arbitrary ones.
    Extreme,
}

impl Spread {
    pub(super) fn any(random: &mut Rng) -> Self {
        random.choice([Self::Few, Self::Few, Self::Many, Self::Extreme]).unwrap()
    }
}

/// A cell that is not null.
pub(super) fn value(random: &mut Rng, column_type: ColumnType, spread: Spread) -> Cell<'static> {
    let number = match spread {
        Spread::Many => random.i64(-400..400),
        Spread::Extreme if random.bool() => random.i64(..),
        Spread::Few | Spread::Extreme => random.i64(-1..=1),
    };
    let is_edge = spread == Spread::Extreme && random.bool();
    macro_rules! number {
        ($type:ty, $usual:expr $(, $edge:expr)*) => {
            if is_edge { random.choice([<$type>::MIN, <$type>::MAX $(, $edge)*]).unwrap() } else { $usual }
        };
    }
    match column_type {
        ColumnType::Bool => (number > 0).into(),
        ColumnType::Int8 => number!(i8, number as i8).into(),
        ColumnType::Int16 => number!(i16, number as i16).into(),
        ColumnType::Int32 => number!(i32, number as i32).into(),
        ColumnType::Int64 => number!(i64, number).into(),
        ColumnType::UInt64 => number!(u64, number.wrapping_add(400) as u64, 1 << 63).into(),
        ColumnType::Float32 => {
            number!(f32, number as f32 / 2.0, -0.0, 1e-45, f32::INFINITY, f32::NEG_INFINITY).into()
        }
        ColumnType::Float64 => {
            number!(f64, number as f64 / 2.0, -0.0, 5e-324, f64::INFINITY, f64::NEG_INFINITY).into()
        }
        ColumnType::Date => Date::from_days(number!(i32, number as i32)).into(),
        ColumnType::Timestamp => Timestamp::from_micros(number!(i64, number)).into(),
        ColumnType::TimestampNs => {
            let seconds = i128::from(number!(i64, number >> 1));
            let nanos = seconds * 1_000_000_000 + i128::from(number & 1) * 999_999_999;
            TimestampNs::from_nanos(nanos).unwrap().into()
        }
        ColumnType::Uuid => Cell::Uuid(number!(u128, i128::from(number) as u128).to_be_bytes()),
        ColumnType::Text => String::from_utf8(string(random, *b"\0ab\x7F", spread)).unwrap().into(),
        ColumnType::Bytes => string(random, [0, 1, 0xFE, 0xFF], spread).into(),
        _ if is_edge => {
            Cell::Json(random.choice(["null", "[]", " [ ]", r#"{"b":1,"a":2}"#]).unwrap().into())
        }
        _ => Cell::Json(number.to_string().into()),
    }
}

fn string(random: &mut Rng, alphabet: [u8; 4], spread: Spread) -> Vec<u8> {
    let is_long = spread == Spread::Extreme && random.u8(..12) == 0;
    let start = vec![b'a'; if is_long { 3000 } else { 0 }];
    let len = match spread {
        Spread::Few => random.u8(..2),
        Spread::Many => random.u8(3..6),
        Spread::Extreme => random.u8(..4),
    };
    [start, (0..len).map(|_| random.choice(alphabet).unwrap()).collect()].concat()
}

/// Compares two cells of one column. Nulls come first.
pub(super) fn compare(one: &Cell<'_>, other: &Cell<'_>) -> Ordering {
    match (one, other) {
        (Cell::Null, _) | (_, Cell::Null) => other.is_null().cmp(&one.is_null()),
        (Cell::Bool(one), Cell::Bool(other)) => one.cmp(other),
        (Cell::UInt64(one), Cell::UInt64(other)) => one.cmp(other),
        (Cell::Date(one), Cell::Date(other)) => one.days().cmp(&other.days()),
        (Cell::Timestamp(one), Cell::Timestamp(other)) => one.micros().cmp(&other.micros()),
        (Cell::TimestampNs(one), Cell::TimestampNs(other)) => one.nanos().cmp(&other.nanos()),
        (Cell::Uuid(one), Cell::Uuid(other)) => one.cmp(other),
        (Cell::Json(one), Cell::Json(other)) => one.cmp(other),
        _ => (one.as_i64(), one.as_f64(), one.as_bytes())
            .partial_cmp(&(other.as_i64(), other.as_f64(), other.as_bytes()))
            .unwrap(),
    }
}

/// Compares two rows by the cells at some positions, each descending if its flag is set.
pub(super) fn compare_by(by: &[(usize, bool)], one: &[Cell<'_>], other: &[Cell<'_>]) -> Ordering {
    let mut orders = by.iter().map(|&(at, is_descending)| {
        let order = compare(&one[at], &other[at]);
        if is_descending { order.reverse() } else { order }
    });
    orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

pub(super) fn ascending(positions: impl IntoIterator<Item = usize>) -> Vec<(usize, bool)> {
    positions.into_iter().map(|at| (at, false)).collect()
}

pub(super) fn holds(cell: &Cell<'_>, comparison: Comparison, value: &Cell<'_>) -> bool {
    let order = compare(cell, value);
    match comparison {
        Comparison::Equal => order.is_eq(),
        _ if cell.is_null() => false,
        Comparison::NotEqual => order.is_ne(),
        Comparison::Less => order.is_lt(),
        Comparison::LessOrEqual => order.is_le(),
        Comparison::Greater => order.is_gt(),
        Comparison::GreaterOrEqual => order.is_ge(),
        _ => cell.as_bytes().unwrap().starts_with(value.as_bytes().unwrap()),
    }
}
