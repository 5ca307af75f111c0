//! Handles that a forked child inherits.

use std::time::Duration;

use kistdb::{Database, ErrorKind, Kind, List, Map, Topic};

use crate::space::fill;
use crate::support::{TestDb, assert_sound, fails};

const MAP: Map<str, str> = Map::new("map");

#[test]
fn a_child_that_only_drops_its_handle_harms_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let db = Database::open(&path).unwrap();
    db.write(|tx| fill(tx, Kind::Map, "map", 0..1)).unwrap();
    let (db, child) = test_fork::fork(db, drop);
    db.write(|tx| fill(tx, Kind::Map, "map", 1..10_000)).unwrap();
    db.checkpoint().unwrap();
    child.run();

    fails(Database::open(&path), ErrorKind::Locked, &["locked for writing"]);
    assert_eq!(db.snapshot().open(MAP).unwrap().iter().unwrap().flatten().count(), 10_000);
    drop(db);
    let db = Database::open(&path).unwrap();
    assert_eq!(db.snapshot().open(MAP).unwrap().len().unwrap(), 10_000);
    assert_sound(&db);
}

#[test]
fn every_call_of_a_child_fails_and_waits_for_nobody() {
    let db = TestDb::with(|options| options.sweeper(true));
    db.run(|tx| fill(tx, Kind::Map, "map", 0..1000));
    let (map, changes) = (db.snapshot().open(MAP).unwrap(), db.subscribe(Topic::prefix("")));
    let (optimistic, exclusive) = (db.begin_optimistic().unwrap(), db.begin().unwrap());
    for tx in [&optimistic, &exclusive] {
        tx.open(MAP).unwrap().insert("key", "value").unwrap();
    }
    let (copy, inherited) = (db.beside("copy"), (db.clone(), map, changes, optimistic, exclusive));
    let (inherited, child) = test_fork::fork(inherited, |(db, map, changes, one, other)| {
        let outcomes = [
            map.get("key").map(drop),
            db.snapshot().keyspaces().map(drop),
            one.commit(),
            other.commit(),
            db.begin().map(drop),
            db.begin_optimistic().map(drop),
            db.wait_pop_front(List::<str>::new("jobs"), Duration::MAX).map(drop),
            db.sync(),
            db.sweep(),
            db.checkpoint(),
            db.compact().map(drop),
            db.check().map(drop),
            db.backup(copy).map(drop),
            db.clone().close(),
        ];
        for outcome in outcomes {
            fails(outcome, ErrorKind::Locked, &["fork"]);
        }
        assert_eq!((changes.recv(), db.subscribe(Topic::prefix("")).recv()), (None, None));
        assert_eq!(db.stats().commits, 0);
    });
    child.run();
    inherited.4.commit().unwrap();
    assert_eq!((db.snapshot().open(MAP).unwrap().len().unwrap(), db.files()), (1001, 1));
}
