//! The generated parts of `docs/format/tables.md`.

use fmt_btree_index::IndexRef;
use kist_spec::{Dump, constants, table};
use serde::Serialize;

use super::show::{contents, database, hex, record, record_dump, spaces, tree_rows};
use crate::api::database::Database;
use crate::api::table::handle::Table;
use crate::model::error::Result;
use crate::model::table::calendar::{Date, Timestamp, TimestampNs};
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::{Column, Index, Schema};
use crate::store::kinds::table::compound::{NULL_TAG, VALUE_TAG, ZERO_TAG};
use crate::store::kinds::table::key::OrderKey;
use crate::store::kinds::table::layout::{EXTENDED_TABLES_BIT, IndexKind, Layout};
use crate::store::kinds::table::postings::{CHUNK_ROWS, ListId};
use crate::store::kinds::table::read::SCHEMA_AT;
use crate::store::kinds::table::row::{decode_row, encode_cell};
use crate::store::kinds::table::stored_schema::EXTENDED_MARK;
use crate::store::view::View;

const NAME: &str = "peaks";

fn sample(column_type: ColumnType) -> Cell<'static> {
    match column_type {
        ColumnType::Bool => Cell::Bool(true),
        ColumnType::Int8 => Cell::Int8(-2),
        ColumnType::Int16 => Cell::Int16(-2),
        ColumnType::Int32 => Cell::Int32(300),
        ColumnType::Int64 => Cell::Int64(-300),
        ColumnType::Float32 => Cell::Float32(1.5),
        ColumnType::Float64 => Cell::Float64(-1.5),
        ColumnType::Date => Cell::Date(Date::from_days(1)),
        ColumnType::Timestamp => Cell::Timestamp(Timestamp::from_micros(1_000_000)),
        ColumnType::Text => "hi".into(),
        ColumnType::Bytes => b"ab"[..].into(),
        ColumnType::UInt64 => Cell::UInt64(300),
        ColumnType::TimestampNs => TimestampNs::from_nanos(1_000_000_005).unwrap().into(),
        ColumnType::Uuid => Cell::Uuid(std::array::from_fn(|at| at as u8)),
        ColumnType::Json => Cell::Json("[1]".into()),
    }
}

fn type_table() -> Result<String> {
    let mut rows = Vec::new();
    for (number, (column_type, name)) in ColumnType::ALL.into_iter().enumerate() {
        let (column, cell) = (Column::new("c", column_type), sample(column_type));
        let mut stored = Vec::new();
        encode_cell(&column, &cell, &mut stored)?;
        let layout = Layout::new(Schema::new([column]).with_key(["c"]).with_index(Index::on("c")))?;
        let key = layout.key_of(std::slice::from_ref(&cell));
        let index = if column_type.is_string() {
            assert_eq!(OrderKey::of(&cell).as_deref(), Some(&stored[1..]));
            "bytes".into()
        } else if layout.indexes[0].kind == IndexKind::Ordered {
            "bytes, ordered".into()
        } else {
            format!("`{:?}`", layout.indexes[0].kind).to_lowercase()
        };
        let shown = format!("`{cell}`");
        rows.push([number.to_string(), name.into(), shown, hex(&stored), hex(&key), index]);
    }
    Ok(table(["Number", "Type", "Example", "In a row", "In a primary key", "Index key"], rows))
}

fn schema() -> Schema {
    Schema::new([
        Column::new("name", ColumnType::Text),
        Column::new("metres", ColumnType::Int16).with_decimals(0),
        Column::new("land", ColumnType::Text).nullable(),
    ])
    .with_key(["name"])
    .with_index(Index::on("metres").unique())
    .with_index(Index::on("land"))
    .with_index(Index::on("name").ordered())
}

fn example() -> Result<Database> {
    let database = database()?;
    database.write(|tx| {
        let peaks = tx.create_table(Table::new(NAME), &schema())?;
        peaks.insert(&("Dom", 4546, Some("CH")))?;
        peaks.insert(&("Eiger", 3967, Some("CH")))?;
        peaks.insert(&("K2", 8611, None::<&str>))
    })?;
    Ok(database)
}

/// Annotates the next bytes of `dump` with `text`, and asserts that they are `value` in postcard's
/// encoding.
fn note(dump: &mut Dump<'_>, bytes: &[u8], value: &impl Serialize, text: &str) {
    let encoded = postcard::to_allocvec(value).unwrap();
    assert!(bytes[dump.position()..].starts_with(&encoded), "{text}");
    dump.note(encoded.len(), text);
}

fn header_dump(bytes: &[u8], layout: &Layout) -> String {
    let Schema { columns, indexes, .. } = &layout.schema;
    let mut dump = Dump::new(bytes);
    dump.note(SCHEMA_AT.get() as usize, "the id of the next row");
    note(&mut dump, bytes, &columns.len(), "the count of columns");
    for Column { name, column_type, nullable, decimals, .. } in columns {
        let text = format!("{name:?}, {column_type}, nullable {nullable}, decimals {decimals:?}");
        note(&mut dump, bytes, &(name, *column_type as u8, nullable, decimals), &text);
    }
    note(&mut dump, bytes, &layout.key, &format!("the key: columns {:?}", layout.key));
    note(&mut dump, bytes, &indexes.len(), "the count of indexes");
    for (Index { unique, ordered, .. }, spec) in indexes.iter().zip(&layout.indexes) {
        let text = format!("column {}, unique {unique}, ordered {ordered}", spec.columns[0]);
        note(&mut dump, bytes, &(spec.columns[0], unique, ordered), &text);
    }
    dump.to_string()
}

fn row_dump(row: &[u8], layout: &Layout) -> Result<String> {
    let (mut dump, mut cells) = (Dump::new(row), Vec::new());
    decode_row(layout, row.into(), &mut cells)?;
    note(&mut dump, row, &cells.len(), "the count of cells");
    for (column, cell) in layout.schema.columns.iter().zip(&cells) {
        if column.nullable {
            note(&mut dump, row, &!cell.is_null(), &format!("{}: not null", column.name));
        }
        note(&mut dump, row, cell, &format!("{}: {cell}", column.name));
    }
    Ok(dump.to_string())
}

fn index_table(view: View<'_>) -> Result<String> {
    let (ids, mut rows) = (spaces(view, NAME)?, Vec::new());
    for entry in &IndexRef::<i16, _>::open(view.space(ids[3])?)? {
        let (metres, pointer) = entry?;
        rows.push(["values of `metres`".into(), metres.to_string(), pointer.to_string()]);
    }
    rows.extend(tree_rows(view, "postings of `metres`", ids[4])?);
    for entry in &IndexRef::<[u8], _>::open(view.space(ids[5])?)? {
        let (land, pointer) = entry?;
        rows.push(["values of `land`".into(), hex(&land), pointer.to_string()]);
    }
    rows.extend(tree_rows(view, "postings of `land`", ids[6])?);
    rows.extend(tree_rows(view, "values of `name`", ids[7])?);
    rows.extend(tree_rows(view, "postings of `name`", ids[8])?);
    Ok(table(["Space", "Key", "Value"], rows))
}

/// The header and the compound index of a table that has had a column dropped and one added.
fn extended_example() -> Result<(String, String)> {
    let database = database()?;
    database.write(|tx| {
        let columns = [("shop", ColumnType::Text), ("old", ColumnType::Bool)];
        let schema = Schema::new(columns.map(|(name, of)| Column::new(name, of)));
        let sales = tx.create_table(Table::new(NAME), &schema)?;
        sales.insert(&("a", true))?;
        sales.drop_column("old")?;
        sales.add_column(Column::new("day", ColumnType::Int8).nullable().with_default(7))?;
        sales.insert(&("b", None::<i8>))?;
        sales.create_index(Index::on("shop").and("day"))
    })?;
    let snapshot = database.snapshot();
    let (view, ids) = (snapshot.view(), spaces(snapshot.view(), NAME)?);
    let bytes = contents(view, ids[0])?;
    let mut dump = Dump::new(&bytes);
    dump.note(SCHEMA_AT.get() as usize, "the id of the next row");
    note(&mut dump, &bytes, &EXTENDED_MARK, "EXTENDED_MARK");
    let columns = [("shop", 9_u8, false, None::<u8>), ("day", 1, true, None)];
    note(&mut dump, &bytes, &&columns[..], "columns: \"shop\", text, and \"day\", nullable int8");
    note(&mut dump, &bytes, &0_u8, "no key");
    note(&mut dump, &bytes, &vec![(0_u16, false, false)], "an index that starts with column 0");
    note(&mut dump, &bytes, &3_u32, "the next column id");
    note(&mut dump, &bytes, &vec![0_u32, 2], "the ids of the columns");
    note(&mut dump, &bytes, &vec![(1_u16, 0_u8, false)], "slot 1 is dropped, and was bool");
    note(&mut dump, &bytes, &vec![(1_u16, vec![1_u8, 7])], "column 1 has the default 7");
    note(&mut dump, &bytes, &vec![vec![1_u16]], "the index goes on with column 1");
    assert_eq!(dump.position(), bytes.len());
    let trees = [tree_rows(view, "rows", ids[1])?, tree_rows(view, "values", ids[3])?].concat();
    Ok((dump.to_string(), table(["Space", "Key", "Value"], trees)))
}

#[test]
fn the_page_is_current() -> Result<()> {
    let constants = constants! {
        SCHEMA_AT = (SCHEMA_AT.get()): "Where the schema starts in the header",
        MAX_COLUMNS = (Schema::MAX_COLUMNS): "The most columns, with the dropped ones",
        MAX_NAME_BYTES = (Schema::MAX_NAME_BYTES): "The longest name of a column",
        MAX_KEY_COLUMNS = (Schema::MAX_KEY_COLUMNS): "The most columns of a primary key or an index",
        MAX_INDEXES = (Schema::MAX_INDEXES): "The most indexes",
        MAX_DEFAULT_BYTES = (Schema::MAX_DEFAULT_BYTES): "The longest default of a column",
        EXTENDED_MARK: "The first byte of an extended schema",
        EXTENDED_TABLES_BIT: "The bit of `read_features` that allows an extended schema",
        NULL_TAG: "The part of a compound value that is null",
        VALUE_TAG: "The first byte of a part that is not an integer",
        ZERO_TAG: "The part that is the integer 0",
        NULLS = (ListId::NULLS.0): "The id of the posting list of the rows whose cell is null",
        CHUNK_ROWS: "The most row ids in a chunk of a posting list",
    };
    let (snapshot, layout) = (example()?.snapshot(), Layout::new(schema())?);
    let view = snapshot.view();
    let ids = spaces(view, NAME)?;
    let row = view.tree(ids[1])?.get(&1_u64.to_be_bytes())?.unwrap();
    let trees = [tree_rows(view, "rows", ids[1])?, tree_rows(view, "keys", ids[2])?].concat();
    let (extended, compound) = extended_example()?;
    kist_spec::page(
        "tables",
        &[
            ("constants", &constants),
            ("record", &record_dump(&record(view, NAME)?)?),
            ("header", &header_dump(&contents(view, ids[0])?, &layout)),
            ("extended", &extended),
            ("compound", &compound),
            ("types", &type_table()?),
            ("row", &row_dump(&row, &layout)?),
            ("trees", &table(["Space", "Key", "Value"], trees)),
            ("indexes", &index_table(view)?),
        ],
    );
    Ok(())
}
