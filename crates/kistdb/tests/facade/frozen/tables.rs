//! Tables with every type of column, and so every layout of index.

use kistdb::table::{Cell, Column, ColumnType, Date, Index, Query, Row, Schema, Timestamp};
use kistdb::{KeyspaceId, Result, Snapshot, Table};

use super::Pass;

type Cells = Vec<Cell<'static>>;

fn every_type(number: i16) -> Cells {
    let wide = i64::from(number) << 33;
    vec![
        Cell::Bool(number > 0),
        if number % 9 == 0 { Cell::Null } else { Cell::Int8((number / 4) as i8) },
        Cell::Int16(number * 300),
        Cell::Int32(i32::from(number / 2) << 17),
        Cell::Int64(wide),
        Cell::Float32(f32::from(number % 7) / 2.0),
        Cell::Float64(f64::from(number) / 10.0),
        Cell::Date(Date::from_days(i32::from(number) * 400)),
        Cell::Timestamp(Timestamp::from_micros(wide * 999)),
        Cell::Text(format!("{number}é").repeat(if number == 3 { 1500 } else { 1 }).into()),
        Cell::Bytes(vec![0, (number / 3) as u8].into()),
    ]
}

fn every_type_schema() -> Schema {
    use ColumnType::{
        Bool, Bytes, Date, Float32, Float64, Int8, Int16, Int32, Int64, Text, Timestamp,
    };
    let types = [Bool, Int8, Int16, Int32, Int64, Float32, Float64, Date, Timestamp, Text, Bytes];
    let columns = types.map(|of| match (Column::new(of.to_string(), of), of) {
        (column, Int8) => column.nullable(),
        (column, Float64) => column.with_decimals(1),
        (column, _) => column,
    });
    let indexes = types.map(|of| match (Index::on(of.to_string()), of) {
        (index, Int64 | Text) => index.unique(),
        (index, Bytes) => index.ordered(),
        (index, _) => index,
    });
    indexes.into_iter().fold(Schema::new(columns).with_key(["bytes", "int16"]), Schema::with_index)
}

fn cells(rows: impl Iterator<Item = Result<Row<'static>>>) -> Vec<Cells> {
    rows.map(|row| row.unwrap().into_cells()).collect()
}

/// Compares the rows, and what each index finds for each of their cells.
fn compare(snapshot: &Snapshot, table: Table<'_>, schema: &Schema, rows: &[Cells]) -> Result<()> {
    let table = snapshot.open(table)?;
    assert_eq!(table.schema()?, *schema);
    assert_eq!(cells(table.iter()?.into_owned()), rows);
    for Index { column, .. } in schema.indexes() {
        let at = schema.position(column)?;
        for row in rows {
            let expected: Vec<_> =
                rows.iter().filter(|other| other[at] == row[at]).cloned().collect();
            let query = Query::new().eq(column, row[at].clone());
            assert_eq!(cells(table.query(&query)?.into_owned()), expected, "{column}");
        }
    }
    Ok(())
}

pub(super) fn three(pass: Pass<'_>, keyspace: KeyspaceId) -> Result<()> {
    let [typed, notes, empty] =
        ["every type", "notes", "empty"].map(|name| Table::new(name).in_keyspace(keyspace));
    let schema = every_type_schema();
    let rows: Vec<_> = (-70..70).map(every_type).collect();
    let (note, seen) =
        (Column::new("note", ColumnType::Text), Column::new("seen", ColumnType::Bool).nullable());
    let plain = Schema::new([note.clone()]);
    match pass {
        Pass::Write(db) => db.write(|tx| {
            let typed = tx.create_table(typed, &schema)?;
            rows.iter().try_for_each(|row| typed.insert(row))?;
            let notes = tx.create_table(notes, &plain)?;
            notes.insert(&("gone",))?;
            notes.insert(&("short",))?;
            notes.remove([1])?;
            notes.add_column(seen)?;
            notes.insert(&("whole", true))?;
            tx.create_table(empty, &plain).map(drop)
        }),
        Pass::Compare(snapshot) => {
            compare(snapshot, typed, &schema, &rows)?;
            let typed = snapshot.open(typed)?;
            for row in &rows {
                assert_eq!(typed.get([row[10].clone(), row[2].clone()])?.unwrap().cells(), row);
            }
            let rows = [vec!["short".into(), Cell::Null], vec!["whole".into(), true.into()]];
            compare(snapshot, notes, &Schema::new([note, seen]), &rows)?;
            assert_eq!(snapshot.open(notes)?.get([3])?.unwrap().cells(), rows[1]);
            compare(snapshot, empty, &plain, &[])
        }
    }
}
