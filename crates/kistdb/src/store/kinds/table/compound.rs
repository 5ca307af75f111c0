//! The parts of a compound value, which is the key of a compound index or a sort key.
//!
//! Parts sort as their cells do, and none is a prefix of another. Each starts with a *tag*, which is 0
//! for null. An integer is stored without the leading bytes that only repeat its sign, and its tag
//! holds its sign and its length. Most integers are small, so this about halves a key. It also brings
//! the bytes that differ together, and a tree can then tell most keys apart by their first few.

use super::key::{cell_of, push_part};
use crate::model::order::unescape;
use crate::model::table::cell::{Cell, ColumnType};

pub(crate) const NULL_TAG: u8 = 0;
/// The tag of any value that is not an integer. It is the lowest tag of a value.
pub(crate) const VALUE_TAG: u8 = 1;
/// The tag of 0. A positive integer adds its length. A negative one takes its length and one more off.
pub(crate) const ZERO_TAG: u8 = 0x80;

/// How the order keys of a type are made up.
#[derive(Clone, Copy)]
enum Form {
    String,
    /// It has this many bytes.
    Fixed(usize),
    /// An integer of `width` bytes, and then `rest` more.
    Integer {
        width: usize,
        is_signed: bool,
        rest: usize,
    },
}

#[inline]
fn form_of(column_type: ColumnType) -> Form {
    let signed = |width| Form::Integer { width, is_signed: true, rest: 0 };
    match column_type {
        ColumnType::Text | ColumnType::Bytes | ColumnType::Json => Form::String,
        ColumnType::Bool => Form::Fixed(1),
        ColumnType::Float32 => Form::Fixed(4),
        ColumnType::Float64 => Form::Fixed(8),
        ColumnType::Uuid => Form::Fixed(16),
        ColumnType::Int8 => signed(1),
        ColumnType::Int16 => signed(2),
        ColumnType::Int32 | ColumnType::Date => signed(4),
        ColumnType::Int64 | ColumnType::Timestamp => signed(8),
        ColumnType::UInt64 => Form::Integer { width: 8, is_signed: false, rest: 0 },
        ColumnType::TimestampNs => Form::Integer { width: 8, is_signed: true, rest: 4 },
    }
}

/// The amount by which an order key of `width` bytes exceeds its integer.
#[inline]
fn bias(width: usize, is_signed: bool) -> u64 {
    u64::from(is_signed) << (8 * width - 1)
}

/// Appends an order key of `column_type`, or null.
#[inline]
pub(crate) fn push_nullable_part(column_type: ColumnType, part: Option<&[u8]>, key: &mut Vec<u8>) {
    let Some(part) = part else { return key.push(NULL_TAG) };
    let Form::Integer { width, is_signed, .. } = form_of(column_type) else {
        key.push(VALUE_TAG);
        return push_part(column_type, part, key);
    };
    let (integer, rest) = part.split_at(width);
    let biased = match integer.try_into() {
        Ok(bytes) => u64::from_be_bytes(bytes),
        Err(_) => integer.iter().fold(0, |high, &byte| high << 8 | u64::from(byte)),
    };
    let (bits, is_negative) = biased.overflowing_sub(bias(width, is_signed));
    let len = 8 - (if is_negative { !bits } else { bits }).leading_zeros() as u8 / 8;
    key.push(if is_negative { ZERO_TAG - 1 - len } else { ZERO_TAG + len });
    // Appending all eight bytes and cutting some off is faster than a copy of varying length.
    key.extend_from_slice(&bits.unbounded_shl(64 - 8 * u32::from(len)).to_be_bytes());
    key.truncate(key.len() - usize::from(8 - len));
    if !rest.is_empty() {
        key.extend_from_slice(rest);
    }
}

/// Decodes the part at the start of `key`, and advances `key` past it. Returns `None` if
/// [`push_nullable_part`] cannot have written it.
pub(crate) fn take_nullable_part(
    column_type: ColumnType,
    key: &mut &[u8],
) -> Option<Cell<'static>> {
    let start = *key;
    let order_key = match (*key.split_off_first()?, form_of(column_type)) {
        (NULL_TAG, _) => return Some(Cell::Null),
        (_, Form::String) => unescape(key)?,
        (_, Form::Fixed(width)) => key.split_off(..width)?.to_vec(),
        (tag, Form::Integer { width, is_signed, rest }) => {
            let (sign, len) =
                if tag < ZERO_TAG { (u64::MAX, ZERO_TAG - 1 - tag) } else { (0, tag - ZERO_TAG) };
            let bits = key
                .split_off(..usize::from(len))?
                .iter()
                .fold(sign, |high, &byte| high << 8 | u64::from(byte));
            let biased = bits.wrapping_add(bias(width, is_signed)).to_be_bytes();
            [&biased[8 - width..], key.split_off(..rest)?].concat()
        }
    };
    // This refuses a wrong tag, and an integer that is longer than it need or can be.
    let mut again = Vec::new();
    push_nullable_part(column_type, Some(&order_key), &mut again);
    (again == start[..start.len() - key.len()]).then_some(())?;
    cell_of(column_type, &order_key).map(Cell::into_owned)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::kinds::table::key::OrderKey;

    #[test]
    fn integers_of_every_length_keep_their_order_and_come_back() {
        use ColumnType::{Int8, Int16, Int32, Int64, UInt64};

        let near_powers = (0..=64).flat_map(|bit| [-2, -1, 0, 1].map(|off| (1_i128 << bit) + off));
        let mut integers: Vec<_> = near_powers.flat_map(|integer| [integer, -integer]).collect();
        integers.sort_unstable();
        integers.dedup();
        for column_type in [Int8, Int16, Int32, Int64, UInt64] {
            let mut before = vec![NULL_TAG];
            for &integer in &integers {
                let wide = Cell::from_i128(integer);
                let Some(cell) = wide.as_ref().and_then(|wide| wide.convert(column_type)) else {
                    continue;
                };
                let mut part = Vec::new();
                push_nullable_part(column_type, OrderKey::of(&cell).as_deref(), &mut part);
                assert!(part > before && !part.starts_with(&before), "{column_type} {integer}");
                assert_eq!(take_nullable_part(column_type, &mut &part[..]), Some(cell));
                before = part;
            }
        }
        for malformed in
            [&[0x81, 0][..], &[0x82, 1, 0], &[0x81, 0x80], &[VALUE_TAG, 5], &[0x81], &[0xFF; 200]]
        {
            assert_eq!(take_nullable_part(Int8, &mut &malformed[..]), None, "{malformed:?}");
        }
    }
}
