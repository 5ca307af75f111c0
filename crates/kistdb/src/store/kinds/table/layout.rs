//! A table's layout, which is its schema with column names resolved to positions, together with what
//! earlier schemas have left in its rows.
//!
//! A row is a sequence of *slots*. Each column has one, and so has each column that was dropped,
//! because dropping a column does not rewrite the rows.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use kist_pager::Features;
use smallvec::SmallVec;

use super::key::OrderKey;
use super::stored_schema;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::table::cell::ColumnType;
use crate::model::table::schema::{Column, Schema, check_count};

/// The flag of a file in which a table may have an extended schema. Format 1 takes one for damage.
pub(crate) const EXTENDED_TABLES: Features = Features::read(EXTENDED_TABLES_BIT);
pub(crate) const EXTENDED_TABLES_BIT: u8 = 4;

const RECENT_LAYOUTS: usize = 16;
/// A longer schema is parsed every time, so that the cache stays small.
const MAX_RECENT_BYTES: usize = 2048;

thread_local! {
    /// The layouts that were parsed last. A program opens its tables in every snapshot and every
    /// transaction, and parsing a schema takes longer than finding a row.
    static RECENT: RefCell<VecDeque<Arc<Layout>>> = const { RefCell::new(VecDeque::new()) };
}

#[derive(Debug)]
pub(crate) struct Layout {
    pub(crate) schema: Schema,
    /// The positions of the key's columns.
    pub(crate) key: Vec<usize>,
    pub(crate) indexes: Vec<IndexSpec>,
    pub(crate) slots: Slots,
    pub(crate) encoded: Vec<u8>,
}

/// Identifies a column within its table. A column keeps its id when it is renamed or moves to
/// another position, and no other column ever gets it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ColumnId(pub(crate) u32);

/// How one cell of a row is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot {
    pub(crate) column_type: ColumnType,
    pub(crate) nullable: bool,
    /// It is `None` if the column was dropped.
    pub(crate) id: Option<ColumnId>,
}

/// The slots of a row, in order. Those with an id are the columns, in the order of the schema.
#[derive(Clone, Debug, Default)]
pub(crate) struct Slots {
    pub(crate) list: Vec<Slot>,
    pub(crate) next_id: ColumnId,
}

impl Slots {
    /// The ids of the columns, by position.
    pub(crate) fn ids(&self) -> impl Iterator<Item = ColumnId> {
        self.list.iter().filter_map(|slot| slot.id)
    }

    fn of_column(&mut self, position: usize) -> &mut Slot {
        let mut live = self.list.iter_mut().filter(|slot| slot.id.is_some());
        live.nth(position).expect("each column has a slot")
    }

    fn take_id(&mut self) -> Result<ColumnId> {
        let next =
            self.next_id.0.checked_add(1).ok_or_else(|| {
                Error::new(ErrorKind::TooLarge, "the table has used every column id")
            });
        Ok(std::mem::replace(&mut self.next_id, ColumnId(next?)))
    }

    /// The slots once the column at `position` is dropped.
    pub(crate) fn without(&self, position: usize) -> Self {
        let mut slots = self.clone();
        slots.of_column(position).id = None;
        slots
    }

    /// The slots once every row is rewritten with other values in the column at `position`. That
    /// makes it a new column, and frees the slots of dropped ones.
    pub(crate) fn rewritten(&self, position: usize) -> Result<Self> {
        let mut slots = self.clone();
        slots.list.retain(|slot| slot.id.is_some());
        slots.list[position].id = Some(slots.take_id()?);
        Ok(slots)
    }

    /// Gives each slot its column's type, and appends a slot for each column that has none.
    fn adapt(&mut self, columns: &[Column]) -> Result<()> {
        let mut columns = columns.iter();
        for slot in self.list.iter_mut().filter(|slot| slot.id.is_some()) {
            let column = columns.next().ok_or_else(|| Error::corrupt("a column for each slot"))?;
            (slot.column_type, slot.nullable) = (column.column_type, column.nullable);
        }
        for &Column { column_type, nullable, .. } in columns {
            let id = Some(self.take_id()?);
            self.list.push(Slot { column_type, nullable, id });
        }
        check_count("columns, with the dropped ones,", self.list.len(), Schema::MAX_COLUMNS)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct IndexSpec {
    /// The positions of its columns.
    pub(crate) columns: SmallVec<[usize; 2]>,
    pub(crate) unique: bool,
    pub(crate) kind: IndexKind,
}

/// The key type of an index, which determines the data structure that stores it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IndexKind {
    Bool,
    I8,
    I16,
    I32,
    F32,
    I64,
    F64,
    Hashed,
    Ordered,
}

impl IndexKind {
    pub(crate) fn of(column_type: ColumnType, ordered: bool) -> Self {
        match column_type {
            ColumnType::Bool => Self::Bool,
            ColumnType::Int8 => Self::I8,
            ColumnType::Int16 => Self::I16,
            ColumnType::Int32 | ColumnType::Date => Self::I32,
            ColumnType::Float32 => Self::F32,
            // An index is given order keys. Those of a `u64`, read as an `i64`, keep their order.
            ColumnType::Int64 | ColumnType::Timestamp | ColumnType::UInt64 => Self::I64,
            ColumnType::Float64 => Self::F64,
            ColumnType::Text | ColumnType::Bytes | ColumnType::Json if !ordered => Self::Hashed,
            ColumnType::Text
            | ColumnType::Bytes
            | ColumnType::Json
            | ColumnType::TimestampNs
            | ColumnType::Uuid => Self::Ordered,
        }
    }
}

impl fmt::Display for IndexKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool | Self::I8 => "8-bit",
            Self::I16 => "16-bit",
            Self::I32 | Self::F32 => "32-bit",
            Self::I64 | Self::F64 => "64-bit",
            Self::Hashed => "hashed",
            Self::Ordered => "ordered",
        })
    }
}

impl Layout {
    /// The layout of a new table.
    pub(crate) fn new(schema: Schema) -> Result<Self> {
        Self::with_slots(schema, Slots::default())
    }

    /// The layout of a table whose rows have `slots`. Columns beyond those get new slots.
    pub(crate) fn with_slots(mut schema: Schema, mut slots: Slots) -> Result<Self> {
        schema.validate()?;
        slots.adapt(&schema.columns)?;
        for column in schema.columns.iter_mut().filter(|column| !column.default.0.is_null()) {
            column.default.0 = column.fit(&column.default.0)?.into_owned();
            let bytes = OrderKey::of(&column.default.0).map_or(0, |key| key.len());
            check_count("bytes in a default", bytes, Schema::MAX_DEFAULT_BYTES)?;
        }
        let key = schema.key.iter().map(|name| schema.position(name)).collect::<Result<_>>()?;
        let mut indexes = Vec::new();
        for index in &schema.indexes {
            let columns: SmallVec<[usize; 2]> =
                index.columns().map(|name| schema.position(name)).collect::<Result<_>>()?;
            let kind = match columns[..] {
                [column] => IndexKind::of(schema.columns[column].column_type, index.ordered),
                _ => IndexKind::Ordered,
            };
            indexes.push(IndexSpec { columns, unique: index.unique, kind });
        }
        let mut layout = Self { schema, key, indexes, slots, encoded: Vec::new() };
        layout.encoded = stored_schema::encode(&layout)?;
        Ok(layout)
    }

    /// The layout of rows that are computed and never stored. Their columns may share a name.
    pub(crate) fn of_results(columns: Vec<Column>) -> Self {
        let (key, indexes, slots, encoded) = Default::default();
        Self { schema: Schema::new(columns), key, indexes, slots, encoded }
    }

    /// Parses a stored schema, unless this thread has done so lately.
    pub(super) fn parse(bytes: &[u8]) -> Result<Arc<Self>> {
        let find = |recent: &RefCell<VecDeque<Arc<Self>>>| {
            recent.borrow().iter().find(|layout| layout.encoded == bytes).cloned()
        };
        // The cache is gone if the thread is ending.
        if let Ok(Some(layout)) = RECENT.try_with(find) {
            return Ok(layout);
        }
        let layout = stored_schema::parse(bytes)
            .and_then(|(schema, slots)| Self::with_slots(schema, slots).ok())
            .filter(|layout| layout.encoded == bytes)
            .map(Arc::new)
            .ok_or_else(|| Error::corrupt("the schema of a table"))?;
        if bytes.len() <= MAX_RECENT_BYTES {
            _ = RECENT.try_with(|recent| {
                let mut recent = recent.borrow_mut();
                recent.truncate(RECENT_LAYOUTS - 1);
                recent.push_front(Arc::clone(&layout));
            });
        }
        Ok(layout)
    }

    #[inline]
    pub(crate) fn column_type(&self, column: usize) -> ColumnType {
        self.schema.columns[column].column_type
    }

    /// Whether rows have slots of dropped columns.
    #[inline]
    pub(crate) fn has_dropped(&self) -> bool {
        self.slots.list.len() > self.schema.columns.len()
    }

    /// Whether index `at` has the same entries as index `other_at` of `other`, which is another
    /// layout of the same table.
    pub(super) fn has_index_of(&self, at: usize, other: &Self, other_at: usize) -> bool {
        let (index, other_index) = (&self.indexes[at], &other.indexes[other_at]);
        let ids = |layout: &Self, index: &IndexSpec| -> Vec<_> {
            index.columns.iter().map(|&column| layout.slots.ids().nth(column)).collect()
        };
        (index.kind, index.unique) == (other_index.kind, other_index.unique)
            && ids(self, index) == ids(other, other_index)
    }
}

#[cfg(test)]
mod tests {
    use super::{Column, ColumnId, ColumnType, ErrorKind, Layout, Schema, Slots};

    #[test]
    fn running_out_of_column_ids_is_not_damage() {
        let schema = Schema::new([Column::new("last", ColumnType::Bool)]);
        let slots = Slots { list: Vec::new(), next_id: ColumnId(u32::MAX - 1) };
        let layout = Layout::parse(&Layout::with_slots(schema, slots).unwrap().encoded).unwrap();
        assert_eq!(layout.slots.rewritten(0).unwrap_err().kind(), ErrorKind::TooLarge);
    }
}
