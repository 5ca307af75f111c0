//! The bytes of the catalog, a record, a list, a schema and a row. Files in use depend on each.

use fmt_btree_index::BytesTreeRef;
use kist_pager::{Pager, SpaceId};
use kistdb::table::{Column, ColumnType, Date, Index, Schema};
use kistdb::{List, Map, Set, SortedMap, SortedSet, Table, Value};

use crate::support::{MAIN, OTHER, TestDb, at, keyspace_spaces, record, space_bytes, spaces};

fn entries(pager: &Pager, id: SpaceId) -> Vec<(Vec<u8>, Vec<u8>)> {
    let snapshot = pager.snapshot();
    let tree = BytesTreeRef::open(snapshot.space(id).unwrap()).unwrap();
    let entries = tree.iter().map(Result::unwrap);
    entries.map(|entry| (entry.key().unwrap().into(), entry.value().unwrap().into())).collect()
}

#[test]
fn the_catalog_and_a_deadline() {
    let mut db = TestDb::new();
    db.run(|tx| {
        tx.open(Value::<u16>::new("port"))?.set(&443)?;
        tx.keyspace(MAIN).set_deadline("port", Some(at(0x0102_0304)))?;
        tx.keyspace(OTHER).replace::<str>("other", "", None)
    });
    let pager = db.pager();
    // No cleared keyspace; none for compaction; then names and deadlines of keyspaces 0 and 1.
    let links = [0_u64, 0, 0, 1, 2, 3, 0].map(u64::to_le_bytes);
    assert_eq!(
        space_bytes(&pager, SpaceId::FIRST),
        [b"kistcat\x01", links.as_flattened()].concat()
    );
    assert_eq!(record(&pager, "port"), b"\x01\x00\x03\x04\x03\x02\x01\0\0\0\0\x00\x03u16\x01\xBB");
    let listed = (b"\0\0\0\0\x01\x02\x03\x04port".to_vec(), Vec::new());
    assert_eq!(entries(&pager, keyspace_spaces(&pager)[1]), [listed]);
}

#[test]
fn inline_records() {
    let mut db = TestDb::new();
    db.run(|tx| {
        tx.open(Value::<str>::new("value"))?.set("hi")?;
        tx.open(Map::<str, str>::new("map"))?.insert("k", "7")?;
        tx.open(Set::<i16>::new("set"))?.insert(&-2)?;
        let sorted = tx.open(SortedMap::<str, str>::new("sorted"))?;
        sorted.insert("k", "7").and(sorted.insert("a", ""))?;
        tx.open(SortedSet::<str>::new("scores"))?.insert("m", 1.5)
    });
    let pager = db.pager();
    assert_eq!(record(&pager, "value"), b"\x01\0\0hi");
    assert_eq!(record(&pager, "map"), b"\x02\0\0\x10\0\0\0\x0D\0\0\0\x02\0\0\x01k\x03\xF8\xFF");
    assert_eq!(record(&pager, "set"), b"\x03\x01\x02\x03i16\0\x02\0\0\0\x01\0\0\0\xFE\xFF");
    let sorted = b"\x05\0\0\x15\0\0\0\x12\0\0\0\x04\0\0\x01a\x03\0\x02\x01k\x03\xF8\xFF";
    assert_eq!(record(&pager, "sorted"), sorted);
    let scores = b"\x06\0\0\x19\0\0\0\x0D\0\0\0\x02\0\0\x01m\x03\x09f\xBF\xF8\0\0\0\0\0\0\xFF";
    assert_eq!(record(&pager, "scores"), scores);
}

#[test]
fn the_pages_of_a_list() {
    let (mut db, long) = (TestDb::new(), "l".repeat(7000));
    db.run(|tx| {
        let list = tx.open(List::<str>::new("list"))?;
        list.push_back("short").and(list.push_back(&long))
    });
    let pager = db.pager();
    let links = [2_u64, 3, 4].map(u64::to_le_bytes);
    assert_eq!(record(&pager, "list"), [b"\x04\x02\0", links.as_flattened()].concat());
    let ids = spaces(&pager, "list");
    let bytes = space_bytes(&pager, ids[0]);
    // One link, level 1 and two elements; then the link: page 1 has two.
    assert_eq!(bytes[..24], *b"\x01\0\x01\0\x02\0\0\0\0\0\0\0\x01\0\0\0\x02\0\0\0\0\0\0\0");
    assert_eq!(bytes.len(), 2 * 4096);
    let segment = fmt_list::ListRef::open(&bytes[4096..]).unwrap();
    let cells = segment.iter().map(|cell| cell.unwrap().into_owned()).collect::<Vec<_>>();
    assert_eq!(cells, [&b"\0short"[..], b"\x01\0\0\0\0\0\0\0\0\x58\x1B\0\0"]);
    assert_eq!(entries(&pager, ids[1]), [(vec![0; 8], long.into_bytes())]);
    assert_eq!(space_bytes(&pager, ids[2]), b"");
}

#[test]
fn a_schema_a_row_a_key_and_a_posting_list() {
    let schema = Schema::new([
        Column::new("k", ColumnType::Text),
        Column::new("n", ColumnType::Int32).nullable(),
        Column::new("f", ColumnType::Float32).with_decimals(2),
        Column::new("d", ColumnType::Date).nullable(),
        Column::new("b", ColumnType::Bytes),
    ]);
    let schema = schema.with_key(["k"]).with_index(Index::on("b").ordered());
    let mut db = TestDb::new();
    db.run(|tx| {
        let table = tx.create_table(Table::new("t"), &schema)?;
        table.insert(&("a", -200, 1.0, None::<Date>, b"x"))?;
        table.insert(&("b", (), 0.0, Date::from_days(1), b"x"))
    });
    let pager = db.pager();
    let ids = spaces(&pager, "t");
    let columns =
        b"\x05\x01k\x09\0\0\x01n\x03\x01\0\x01f\x05\0\x01\x02\x01d\x07\x01\0\x01b\x0A\0\0";
    let header = [&3_u64.to_le_bytes()[..], columns, b"\x01\0", b"\x01\x04\0\x01"].concat();
    assert_eq!((record(&pager, "t")[0], ids.len(), space_bytes(&pager, ids[0])), (7, 5, header));

    let [one, two] = [1_u64, 2].map(|id| id.to_be_bytes().to_vec());
    let first = b"\x05\x01a\x01\x8F\x03\0\0\x80\x3F\0\x01x".to_vec();
    let second = b"\x05\x01b\0\0\0\0\0\x01\x02\x01x".to_vec();
    assert_eq!(entries(&pager, ids[1]), [(one.clone(), first), (two.clone(), second)]);
    let keys = [(b"a\0\0".to_vec(), one.clone()), (b"b\0\0".to_vec(), two.clone())];
    assert_eq!(entries(&pager, ids[2]), keys);
    assert_eq!(entries(&pager, ids[3]), [(b"x".to_vec(), two)]);
    let rows = b"\x02\0\0\0\x02\0\0\0\x01\0\x02\0".to_vec();
    assert_eq!(entries(&pager, ids[4]), [([one, vec![0xFF; 8]].concat(), rows)]);
}
