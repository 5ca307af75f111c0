//! The stored form of a table's schema, in postcard's encoding. `docs/format/tables.md` describes it.
//!
//! The *basic* form is all that format 1 has, and is used whenever it is enough. The *extended* form
//! starts with a zero, which no basic form does, and adds an [`Extension`] after the basic part.

use super::layout::{ColumnId, Layout, Slot, Slots};
use super::row::{decode_cell, encode_cell};
use crate::model::error::{Error, Result};
use crate::model::table::cell::ColumnType;
use crate::model::table::schema::{Column, Index, Schema};

/// An upper bound on the encoded size of any valid schema.
pub(super) const MAX_BYTES: u64 = 16 << 20;

pub(crate) const EXTENDED_MARK: u8 = 0;

/// The columns (name, number of the type, nullable, decimals), the key (positions of columns), and
/// the indexes (position of the first column, unique, ordered).
type Basic<'a> = (Vec<(&'a str, u8, bool, Option<u8>)>, Vec<u16>, Vec<(u16, bool, bool)>);

/// The next column id, the id of each column, the dropped slots (number of the slot, number of the
/// type, nullable), the defaults (position of the column, cell), and the later columns of each index.
type Extension = (u32, Vec<u32>, Vec<(u16, u8, bool)>, Vec<(u16, Vec<u8>)>, Vec<Vec<u16>>);

pub(super) fn is_extended(encoded: &[u8]) -> bool {
    encoded.first() == Some(&EXTENDED_MARK)
}

fn needs_extension(Layout { schema, slots, indexes, .. }: &Layout) -> bool {
    let is_basic =
        |column: &Column| column.column_type <= ColumnType::Bytes && column.default.0.is_null();
    // Dropping or converting a column leaves an id unused.
    slots.next_id.0 as usize != schema.columns.len()
        || !schema.columns.iter().all(is_basic)
        || indexes.iter().any(|index| index.columns.len() > 1)
}

fn narrow(positions: &[usize]) -> Vec<u16> {
    positions.iter().map(|&position| position as u16).collect()
}

pub(super) fn encode(layout: &Layout) -> Result<Vec<u8>> {
    let Layout { schema, key, indexes, slots, .. } = layout;
    let columns = schema.columns.iter();
    let specs = indexes.iter().zip(&schema.indexes);
    let basic: Basic<'_> = (
        columns.map(|c| (c.name.as_str(), c.column_type as u8, c.nullable, c.decimals)).collect(),
        narrow(key),
        specs.map(|(spec, index)| (spec.columns[0] as u16, index.unique, index.ordered)).collect(),
    );
    if !needs_extension(layout) {
        return postcard::to_allocvec(&basic).map_err(Error::codec);
    }
    let mut defaults = Vec::new();
    for (position, column) in (0..).zip(&schema.columns) {
        if !column.default.0.is_null() {
            let mut cell = Vec::new();
            encode_cell(column, &column.default.0, &mut cell)?;
            defaults.push((position, cell));
        }
    }
    let dropped = (0..).zip(&slots.list).filter(|(_, slot)| slot.id.is_none());
    let extension: Extension = (
        slots.next_id.0,
        slots.ids().map(|id| id.0).collect(),
        dropped.map(|(at, slot)| (at, slot.column_type as u8, slot.nullable)).collect(),
        defaults,
        indexes.iter().map(|spec| narrow(&spec.columns[1..])).collect(),
    );
    postcard::to_allocvec(&(EXTENDED_MARK, basic, extension)).map_err(Error::codec)
}

/// Parses either form. The caller validates the result, and checks that it encodes to `bytes`.
pub(super) fn parse(bytes: &[u8]) -> Option<(Schema, Slots)> {
    if !is_extended(bytes) {
        return Some((parse_basic(&postcard::from_bytes(bytes).ok()?)?, Slots::default()));
    }
    let (basic, extension): (Basic<'_>, Extension) = postcard::from_bytes(&bytes[1..]).ok()?;
    let (mut schema, (next_id, ids, dropped, defaults, later)) = (parse_basic(&basic)?, extension);
    for (position, cell) in defaults {
        let column = schema.columns.get_mut(usize::from(position))?;
        column.default.0 = decode_cell(column, &cell)?.into_owned();
    }
    for (index, later) in schema.indexes.iter_mut().zip(later) {
        index.later_columns = names(&basic, &later)?;
    }
    let slots = parse_slots(&schema.columns, next_id, &ids, &dropped)?;
    Some((schema, slots))
}

fn column_type(number: u8) -> Option<ColumnType> {
    ColumnType::ALL.get(usize::from(number)).map(|&(column_type, _)| column_type)
}

/// The names of the columns of a key or an index. A reference to a column takes only a few bytes, so
/// the count is checked first, or a damaged schema could cause very many copies of a long name.
fn names((columns, ..): &Basic<'_>, positions: &[u16]) -> Option<Vec<String>> {
    (positions.len() <= Schema::MAX_KEY_COLUMNS).then_some(())?;
    let name = |&at: &u16| columns.get(usize::from(at)).map(|&(name, ..)| name.to_owned());
    positions.iter().map(name).collect()
}

fn parse_basic(basic @ (columns, key, indexes): &Basic<'_>) -> Option<Schema> {
    let is_short = |(name, ..): &(&str, _, _, _)| name.len() <= Schema::MAX_NAME_BYTES;
    let fits = columns.len() <= Schema::MAX_COLUMNS && indexes.len() <= Schema::MAX_INDEXES;
    (fits && columns.iter().all(is_short)).then_some(())?;
    let column = |&(name, number, nullable, decimals): &(&str, u8, bool, _)| {
        Some(Column { nullable, decimals, ..Column::new(name, column_type(number)?) })
    };
    let index = |&(column, unique, ordered): &(u16, bool, bool)| {
        Some(Index { unique, ordered, ..Index::on(names(basic, &[column])?.pop()?) })
    };
    Some(Schema {
        columns: columns.iter().map(column).collect::<Option<_>>()?,
        key: names(basic, key)?,
        indexes: indexes.iter().map(index).collect::<Option<_>>()?,
    })
}

fn parse_slots(
    columns: &[Column],
    next_id: u32,
    ids: &[u32],
    dropped: &[(u16, u8, bool)],
) -> Option<Slots> {
    let mut sorted = ids.to_vec();
    sorted.sort_unstable();
    let are_distinct = sorted.is_sorted_by(|one, next| one < next) && *sorted.last()? < next_id;
    (are_distinct && dropped.len() <= Schema::MAX_COLUMNS).then_some(())?;
    let slot = |(column, &id): (&Column, &u32)| Slot {
        column_type: column.column_type,
        nullable: column.nullable,
        id: Some(ColumnId(id)),
    };
    let mut list: Vec<_> = columns.iter().zip(ids).map(slot).collect();
    for &(at, number, nullable) in dropped {
        (usize::from(at) <= list.len()).then_some(())?;
        list.insert(at.into(), Slot { column_type: column_type(number)?, nullable, id: None });
    }
    Some(Slots { list, next_id: ColumnId(next_id) })
}
