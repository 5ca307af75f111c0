//! Files and arguments that are refused by name, and change nothing.

use std::fs;

use kistdb::table::{Column, ColumnType, Index, Query, Schema};
use kistdb::{Access, Database, ErrorKind, Kind, List, MAX_BYTES, Map, Options, Set};
use kistdb::{SortedMap, SortedSet, Table, Value};

use crate::model::contents;
use crate::space::{KINDS, fill};
use crate::support::{MAIN, START, TestDb, at, fails};

#[test]
fn what_is_not_a_database_is_named_and_left_untouched() {
    use fmt_space::{Offset, Space};
    let db = TestDb::new();
    let pager_file = |name: &str, catalog: &[u8]| {
        let pager = kist_pager::Pager::open(db.beside(name)).unwrap();
        let mut tx = pager.begin().unwrap();
        let mut space = tx.space_mut(kist_pager::SpaceId::FIRST).unwrap();
        space.resize(16).and_then(|()| space.write(Offset::ZERO, catalog)).unwrap();
        tx.commit().unwrap();
    };
    fs::write(db.beside("letter"), "Dear reader,\n".repeat(2000)).unwrap();
    pager_file("foreign", b"not ours");
    pager_file("newer", b"kistcat\x02");
    fs::create_dir(db.beside("folder")).unwrap();
    for (name, kind) in [
        ("letter", ErrorKind::WrongFormat),
        ("foreign", ErrorKind::WrongFormat),
        ("newer", ErrorKind::NewerFormat),
        ("folder", ErrorKind::Io),
        ("missing/file", ErrorKind::Io),
    ] {
        let (path, before) = (db.beside(name), fs::read(db.beside(name)).ok());
        fails(Database::open(&path), kind, &[path.to_str().unwrap()]);
        assert!(fs::read(&path).ok() == before, "{name} was changed");
    }
    fs::write(db.beside("empty"), "").unwrap();
    assert_eq!(db.open_beside("empty").snapshot().keyspaces().unwrap(), []);
}

#[test]
fn a_file_with_an_unknown_feature_is_refused_or_only_read() {
    use kist_pager::Features;
    const MOTTO: Value<str> = Value::new("motto");
    let db = TestDb::new();
    db.run(|tx| tx.open(MOTTO)?.set("kept"));
    for (name, flag, can_read) in
        [("read", Features::read(47), false), ("write", Features::write(47), true)]
    {
        let path = db.beside(name);
        db.backup(&path).unwrap();
        let pager = kist_pager::Options::new().known_features(flag).open(&path).unwrap();
        let mut tx = pager.begin().unwrap();
        tx.require(flag).and_then(|()| tx.commit()).and_then(|()| pager.close()).unwrap();
        let before = fs::read(&path).unwrap();

        fails(Database::open(&path), ErrorKind::NewerFormat, &[path.to_str().unwrap(), "newer"]);
        let reader = Options::new().access(Access::Read).open(&path);
        if can_read {
            let motto = reader.unwrap().snapshot().open(MOTTO).unwrap();
            assert_eq!(motto.get().unwrap().as_deref(), Some("kept"));
        } else {
            fails(reader, ErrorKind::NewerFormat, &["newer"]);
        }
        assert!(fs::read(&path).unwrap() == before, "the file with a {name} feature was changed");
    }
}

#[test]
fn the_lock_lasts_exactly_as_long_as_the_handle() {
    let mut db = TestDb::with(|options| options.sweeper(true));
    db.run(|tx| tx.keyspace(MAIN).replace::<str>("starts the sweeper", "", Some(at(START + 1))));
    let (path, reading) = (db.file(), Options::new().access(Access::Read));
    let name = path.to_str().unwrap();
    fails(Database::open(&path), ErrorKind::Locked, &[name, "writ"]);
    fails(reading.open(&path), ErrorKind::Locked, &[name, "writ"]);
    db.shut();
    (0..1000).for_each(|_| drop(db.open_beside("test.kist")));

    let readers = [reading.open(&path).unwrap(), reading.open(&path).unwrap()];
    fails(Database::open(&path), ErrorKind::Locked, &[name, "read"]);
    fails(readers[0].begin(), ErrorKind::ReadOnly, &[name]);
    fails(readers[0].begin_optimistic(), ErrorKind::ReadOnly, &[name]);
    fails(readers[0].compact(), ErrorKind::ReadOnly, &[name]);
    drop(readers);
    db.reopen();
}

#[test]
fn a_failed_operation_changes_nothing_and_the_transaction_goes_on() {
    let db = TestDb::new();
    db.run(|tx| KINDS.into_iter().try_for_each(|kind| fill(tx, kind, &kind.to_string(), 0..3)));
    let (before, huge) = (contents(&db.snapshot()), vec![0; MAX_BYTES + 1]);
    for tx in [db.begin_optimistic().unwrap(), db.begin().unwrap()] {
        let (invalid, nan) = (ErrorKind::InvalidInput, f64::NAN);
        fails(
            tx.open(Set::<str>::new("map")),
            ErrorKind::WrongType,
            &["\"map\"", "a map", "a set"],
        );
        fails(tx.open(List::<u8>::new("list")), ErrorKind::WrongType, &["of bytes", "of u8"]);
        fails(tx.open(Map::<f64, ()>::new("new")).unwrap().insert(&nan, &()), invalid, &["NaN"]);

        let scores = tx.open(SortedSet::<[u8]>::new("sorted set")).unwrap();
        fails(scores.insert(b"member", nan), invalid, &["NaN"]);
        fails(scores.remove_range_by_score(..nan), invalid, &["NaN"]);
        let list = tx.open(List::<[u8]>::new("list")).unwrap();
        fails(list.insert(4, b""), invalid, &["position 4", "3 elements"]);
        fails(list.set(3, b""), invalid, &["position 3"]);
        fails(list.remove(u64::MAX), invalid, &["out of range"]);

        let value = tx.open(Value::<[u8]>::new("value")).unwrap();
        let map = tx.open(Map::<[u8], [u8]>::new("map")).unwrap();
        let tree = tx.open(SortedMap::<[u8], [u8]>::new("sorted map")).unwrap();
        for (what, outcome) in [
            ("a value", value.set(&huge)),
            ("a value", value.set_range(MAX_BYTES as u64, b"!")),
            ("a value", value.set_range(u64::MAX, b"!")),
            ("a key", map.insert(&huge, b"").map(drop)),
            ("a value", tree.insert(b"", &huge).map(drop)),
            ("an element", list.push_back(&huge)),
            ("a member", scores.insert(&huge, 0.0).map(drop)),
            ("a member", tx.open(Set::<[u8]>::new("set")).unwrap().insert(&huge).map(drop)),
            ("a name", tx.keyspace(MAIN).rename("map", &huge).map(drop)),
        ] {
            fails(outcome, ErrorKind::TooLarge, &[what, "512 MiB"]);
        }
        assert_eq!(tx.changes(), []);
        tx.commit().unwrap();
    }
    assert!(contents(&db.snapshot()) == before);
}

#[test]
fn a_sum_out_of_range_or_an_element_that_does_not_decode_stays_as_it_is() {
    let db = TestDb::new();
    db.run(|tx| {
        let count = tx.open(Value::<i8>::new("count"))?;
        count.set(&100)?;
        fails(count.add(28), ErrorKind::InvalidInput, &["100 + 28", "i8"]);
        assert_eq!(count.add(27)?, 127);

        let bytes = tx.open(Set::<[u8]>::new("set"))?;
        bytes.insert(b"text").and(bytes.insert(b"\xFF"))?;
        fails(tx.open(Set::<str>::new("set"))?.retain(|_| false), ErrorKind::Codec, &[]);
        tx.open(List::<[u8]>::new("list"))?.push_back(b"\xFF")?;
        let text = tx.open(List::<str>::new("list"))?;
        fails(text.pop_front(), ErrorKind::Codec, &[]);
        assert_eq!((bytes.len()?, text.len()?), (2, 1));
        Ok(())
    });
}

#[test]
fn empty_and_long_names_keys_members_and_indexed_values_work() {
    let mut db = TestDb::new();
    let columns = ["key", "hashed", "ordered"].map(|name| Column::new(name, ColumnType::Text));
    let schema = Schema::new(columns).with_key(["key"]).with_index(Index::on("hashed").unique());
    let schema = schema.with_index(Index::on("ordered").ordered());
    db.run(|tx| tx.create_table(Table::new("table"), &schema).map(drop));
    let long = "\0long".repeat((1 << 20) / 5);
    let texts = [String::new(), "k".repeat(512), format!("{long}a"), format!("{long}b")];
    for writing in [true, false] {
        let tx = db.begin().unwrap();
        for text in &texts {
            let added = [
                tx.open(Map::<str, str>::new("map")).unwrap().insert(text, text),
                tx.open(Set::<str>::new(text)).unwrap().insert(text),
                tx.open(SortedMap::<str, str>::new("tree")).unwrap().insert(text, text),
                tx.open(SortedSet::<str>::new("scores")).unwrap().insert(text, 0.0),
                tx.open(Table::new("table")).unwrap().upsert(&[text; 3]),
            ];
            assert_eq!(added.map(Result::unwrap), [writing; 5]);
            assert!(tx.keyspace(MAIN).set_deadline(text, Some(at(START + 1))).unwrap());
            assert_eq!(tx.keyspace(MAIN).kind(text).unwrap(), Some(Kind::Set));
            for column in ["key", "hashed", "ordered"] {
                let table = tx.open(Table::new("table")).unwrap();
                assert_eq!(table.count(&Query::new().eq(column, text)).unwrap(), 1);
            }
        }
        tx.commit().unwrap();
        db.reopen();
    }
}
