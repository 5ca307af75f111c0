//! The workload's table, whose every cell follows from a row's key and note, and from the table's
//! [`Stage`].

use kistdb::table::{Cell, Column, ColumnType, Index, Schema, TimestampNs};
use kistdb::{Result, TableHandle, Transaction};

/// The column whose index is created and dropped.
const EXTRA: &str = "medium";
/// The names of the column that is added, renamed, converted and dropped.
const ADDED: &str = "added";
const RENAMED: &str = "renamed";

/// How far a table has come in a cycle of changes to its schema.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    #[default]
    Plain,
    Indexed,
    Added,
    AddedAndIndexed,
    Renamed,
    Converted,
}

impl Stage {
    pub(crate) const ALL: [Self; 6] = [
        Self::Plain,
        Self::Indexed,
        Self::Added,
        Self::AddedAndIndexed,
        Self::Renamed,
        Self::Converted,
    ];

    /// Takes `table` from this stage to the next, and returns that.
    pub(crate) fn advance(self, table: &TableHandle<&Transaction>) -> Result<Self> {
        let next = Self::ALL[(self as usize + 1) % Self::ALL.len()];
        match next {
            Self::Plain => {
                table.drop_column(RENAMED).and_then(|()| table.drop_index(EXTRA)).map(drop)
            }
            Self::Indexed => table.create_index(Index::on(EXTRA)),
            Self::Added => table.add_column(next.last_column()),
            Self::AddedAndIndexed => table.create_index(Index::on(ADDED).and(EXTRA)),
            Self::Renamed => table.rename_column(ADDED, RENAMED),
            Self::Converted => table.convert_column(next.last_column(), |row| {
                Ok(next.last_cell(row.get("note")?.as_bytes().unwrap_or_default()))
            }),
        }?;
        Ok(next)
    }

    /// The added column, from [`Added`](Self::Added) on.
    fn last_column(self) -> Column {
        match self {
            Self::Converted => Column::new(RENAMED, ColumnType::Uuid),
            Self::Renamed => Column::new(RENAMED, ColumnType::UInt64).with_default(u64::MAX),
            _ => Column::new(ADDED, ColumnType::UInt64).with_default(u64::MAX),
        }
    }

    fn last_cell(self, note: &[u8]) -> Cell<'static> {
        if self == Self::Converted { Cell::Uuid([number(note); 16]) } else { u64::MAX.into() }
    }
}

/// A large table has an index of each layout.
pub(crate) fn schema(is_large: bool, stage: Stage) -> Schema {
    let columns = [
        Column::new("key", ColumnType::Bytes),
        Column::new("note", ColumnType::Bytes),
        Column::new("tag", ColumnType::Text),
        Column::new("small", ColumnType::Int8),
        Column::new(EXTRA, ColumnType::Int16).nullable(),
        Column::new("float", ColumnType::Float32),
        Column::new("wide", ColumnType::Int64),
        Column::new("moment", ColumnType::TimestampNs),
        Column::new("json", ColumnType::Json),
    ];
    let last = stage.last_column();
    let later = [
        (stage >= Stage::Indexed).then(|| Index::on(EXTRA)),
        (stage >= Stage::AddedAndIndexed).then(|| Index::on(&last.name).and(EXTRA)),
    ];
    let schema = Schema::new(columns.into_iter().chain((stage >= Stage::Added).then_some(last)));
    let schema = schema.with_key(["key"]).with_index(Index::on("small"));
    let more = [
        Index::on("note").ordered(),
        Index::on("tag").unique(),
        Index::on("float"),
        Index::on("wide"),
        Index::on("moment").and("json"),
    ];
    let indexes = more.into_iter().filter(|_| is_large).chain(later.into_iter().flatten());
    indexes.fold(schema, Schema::with_index)
}

fn number(note: &[u8]) -> u8 {
    note.first().copied().unwrap_or(0)
}

pub(crate) fn cells<'a>(key: &'a [u8], note: &'a [u8], stage: Stage) -> Vec<Cell<'a>> {
    let number = number(note);
    let mut cells = vec![
        Cell::Bytes(key.into()),
        Cell::Bytes(note.into()),
        Cell::Text(String::from_utf8_lossy(key)),
        Cell::Int8((number % 3) as i8),
        if number.is_multiple_of(5) { Cell::Null } else { Cell::Int16(i16::from(number) * 99) },
        Cell::Float32(f32::from(number) / 4.0),
        Cell::Int64(i64::from(number) << 40),
        TimestampNs::from_nanos(i128::from(number % 4) << 30).into(),
        Cell::Json(format!("[{}]", number % 7).into()),
    ];
    cells.extend((stage >= Stage::Added).then(|| stage.last_cell(note)));
    cells
}
