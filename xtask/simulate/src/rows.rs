//! The workload's table, whose every cell follows from a row's key and note.

use kistdb::table::{Cell, Column, ColumnType, Index, Schema};

/// The column whose index is created and dropped.
pub(crate) const EXTRA: &str = "medium";

/// A large table has an index of each layout.
pub(crate) fn schema(is_large: bool) -> Schema {
    let schema = Schema::new([
        Column::new("key", ColumnType::Bytes),
        Column::new("note", ColumnType::Bytes),
        Column::new("tag", ColumnType::Text),
        Column::new("small", ColumnType::Int8),
        Column::new(EXTRA, ColumnType::Int16).nullable(),
        Column::new("float", ColumnType::Float32),
        Column::new("wide", ColumnType::Int64),
    ]);
    let schema = schema.with_key(["key"]).with_index(Index::on("small"));
    let more = [
        Index::on("note").ordered(),
        Index::on("tag").unique(),
        Index::on("float"),
        Index::on("wide"),
    ];
    more.into_iter().filter(|_| is_large).fold(schema, Schema::with_index)
}

pub(crate) fn cells<'a>(key: &'a [u8], note: &'a [u8]) -> [Cell<'a>; 7] {
    let number = note.first().copied().unwrap_or(0);
    [
        Cell::Bytes(key.into()),
        Cell::Bytes(note.into()),
        Cell::Text(String::from_utf8_lossy(key)),
        Cell::Int8((number % 3) as i8),
        if number.is_multiple_of(5) { Cell::Null } else { Cell::Int16(i16::from(number) * 99) },
        Cell::Float32(f32::from(number) / 4.0),
        Cell::Int64(i64::from(number) << 40),
    ]
}
