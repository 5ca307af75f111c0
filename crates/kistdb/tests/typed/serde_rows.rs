//! A serde value that a dynamic table accepts reads back as its own type.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::net::IpAddr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use kistdb::table::{Cell, Column, ColumnType, Date, Query, Schema, Timestamp, TimestampNs};
use kistdb::{ErrorKind, Result, Table};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{all, database, fails};

const TABLE: Table = Table::new("t");
const TYPES: &str = "bool int8 int16 int32 int64 uint64 float32 float64 date timestamp timestamp_ns text bytes uuid json";

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct One<V> {
    value: V,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Dot,
    Circle { radius: f32 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Either {
    Number(i32),
    Host(IpAddr),
}

/// Tries `value` in a column of every type. Exactly those in `accepted` take it, and give it back.
#[track_caller]
fn fits<V: Serialize + DeserializeOwned + Debug + PartialEq>(value: V, accepted: &str) {
    let (db, row, mut found) = (database(), One { value }, Vec::new());
    let tx = db.begin().unwrap();
    for name in TYPES.split(' ') {
        let schema = Schema::new([Column::new("value", name.parse().unwrap()).nullable()]);
        let table = tx.create_table(Table::new(name), &schema).unwrap();
        if let Err(error) = table.insert(&row) {
            fails(Err::<(), _>(error), ErrorKind::InvalidInput, &["\"value\""]);
            continue;
        }
        found.push(name);
        // A row can be copied as it is, or as its cells.
        let stored = all(table.iter()).remove(0);
        table.insert(&stored).and(table.insert(stored.cells())).unwrap();
        for copy in all(table.iter()) {
            assert_eq!(copy.cells(), stored.cells(), "{name}");
            assert_eq!(
                copy.to::<One<V>>().unwrap_or_else(|error| panic!("{name}: {error}")),
                row,
                "{name}"
            );
            assert_eq!(copy.to::<(V,)>().unwrap().0, row.value, "{name}");
        }
    }
    assert_eq!(found.join(" "), accepted);
}

#[test]
fn whatever_a_column_accepts_reads_back() {
    let integers = "int8 int16 int32 int64 uint64 float32 float64 date timestamp json";
    fits(7_u8, integers);
    fits(7_i128, integers);
    fits(Either::Number(7), integers);
    fits(u64::MAX, "uint64 json");
    fits(1_u64 << 63, "uint64 float32 float64 json");
    fits(0.5_f32, "float32 float64 json");
    fits(true, "bool json");
    fits((), TYPES);
    fits(None::<Uuid>, TYPES);
    fits('é', "text bytes json");
    fits(Uuid::from_u128(7), "text bytes uuid json");
    fits([7_u8; 16], "bytes uuid json");
    fits(vec![7_u8; 3], "bytes json");
    fits(Either::Host("2001:db8::1:2:34".parse().unwrap()), "text bytes json");
    fits(Shape::Dot, "text bytes json");
    fits(Shape::Circle { radius: 0.1 }, "json");
    fits(BTreeMap::from([(1, vec![Some("a".to_owned()), None])]), "json");
    fits(vec![f64::NAN], "");
    fits(Date::from_days(3), "date json");
    fits(Timestamp::from_micros(-3), "timestamp timestamp_ns json");
    fits(TimestampNs::from_nanos(-3000).unwrap(), "timestamp timestamp_ns json");
    fits(UNIX_EPOCH + Duration::new(5, 7000), "timestamp timestamp_ns json");
}

#[test]
fn a_uuid_is_read_from_its_bytes_and_a_time_keeps_its_nanoseconds() -> Result<()> {
    let (db, now) = (database(), SystemTime::now());
    let tx = db.begin()?;
    let columns =
        [("id", ColumnType::Bytes), ("at", ColumnType::TimestampNs), ("more", ColumnType::Json)];
    let table =
        tx.create_table(TABLE, &Schema::new(columns.map(|(name, of)| Column::new(name, of))))?;
    // These bytes are also valid text.
    table.insert(&(Uuid::nil().as_bytes(), now, Cell::Json("{\"b\": 1, \"a\": []}".into())))?;
    let row = all(table.query(&Query::new().eq("at", now))).remove(0);
    assert_eq!(
        row.to::<(Uuid, SystemTime, serde::de::IgnoredAny)>().map(|row| (row.0, row.1))?,
        (Uuid::nil(), now)
    );
    assert_eq!(serde_json::to_string(row.get("more")?).unwrap(), "{\"a\":[],\"b\":1}");
    fails(
        table.update([1], [("more", Cell::Json("{".into()))]),
        ErrorKind::InvalidInput,
        &["\"more\""],
    );
    Ok(())
}

#[test]
fn a_default_covers_a_null_that_its_field_cannot_hold() -> Result<()> {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Later {
        #[serde(default)]
        count: u32,
        #[serde(default = "nine")]
        optional: Option<u32>,
        #[serde(default)]
        tags: Vec<String>,
        name: String,
    }

    #[expect(clippy::unnecessary_wraps, reason = "it is the default of an option")]
    fn nine() -> Option<u32> {
        Some(9)
    }

    let db = database();
    let tx = db.begin()?;
    let table =
        tx.create_table(TABLE, &Schema::new([Column::new("name", ColumnType::Text).nullable()]))?;
    table.insert(&("ada",)).and(table.insert(&(Cell::Null,)))?;
    for (name, of) in
        [("count", ColumnType::Int64), ("optional", ColumnType::Int64), ("tags", ColumnType::Json)]
    {
        table.add_column(Column::new(name, of).nullable())?;
    }
    table.insert(&("bo", Cell::Null, Cell::Null, 5))?;
    let rows = all(table.iter());
    assert_eq!(
        rows[0].to::<Later>()?,
        Later { count: 0, optional: None, tags: vec![], name: "ada".into() }
    );
    fails(rows[1].to::<Later>(), ErrorKind::Codec, &["column \"name\""]);
    fails(rows[2].to::<Later>(), ErrorKind::Codec, &["column \"tags\""]);
    fails(rows[0].to::<One<u8>>(), ErrorKind::Codec, &["missing field `value`"]);
    fails(rows[0].to::<(String, u32, u32, u32)>(), ErrorKind::Codec, &["column \"count\""]);
    Ok(())
}
