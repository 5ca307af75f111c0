//! Files that format 1 left open whole, and take new writes. They are never written again.
//!
//! Both hold all of `collections` and `tables` in the default keyspace, a name that has expired, and
//! a keyspace that was cleared but not yet freed.

mod collections;
mod tables;

use std::fs;

use kistdb::{Access, Database, KeyspaceId, Options, Snapshot};

use crate::support::{MAIN, OTHER, START, assert_sound, at};

const CLOSED: &[u8] = include_bytes!("1-closed.bin");
/// Its process was killed. The tables and the large collections are only in its log.
const CRASHED: &[u8] = include_bytes!("1-crashed.bin");

/// The contents are described once, both to write them and to compare a file with them.
#[derive(Clone, Copy)]
enum Pass<'a> {
    Write(&'a Database),
    Compare(&'a Snapshot),
}

fn contents(pass: Pass<'_>, keyspace: KeyspaceId, is_as_frozen: bool) {
    collections::small(pass, keyspace).unwrap();
    collections::large(pass, keyspace, is_as_frozen).unwrap();
    tables::three(pass, keyspace).unwrap();
}

fn options() -> Options {
    Options::new().sweeper(false).clock(|| at(START))
}

fn compare(db: &Database, keyspaces: &[KeyspaceId], as_frozen: Option<KeyspaceId>) {
    let snapshot = db.snapshot();
    assert_eq!(snapshot.keyspaces().unwrap(), keyspaces);
    for &keyspace in keyspaces {
        contents(Pass::Compare(&snapshot), keyspace, as_frozen == Some(keyspace));
        assert_eq!(snapshot.keyspace(keyspace).names().unwrap().count(), 39);
    }
    assert_sound(db);
}

#[test]
fn files_of_format_1_open_whole_and_take_writes() {
    for (bytes, has_log) in [(CLOSED, false), (CRASHED, true)] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        fs::write(&path, bytes).unwrap();

        let db = options().access(Access::Read).open(&path).unwrap();
        assert_eq!(db.stats().log_bytes > 0, has_log);
        compare(&db, &[MAIN], Some(MAIN));
        db.close().unwrap();
        assert!(fs::read(&path).unwrap() == bytes, "reading changed the file");

        let db = options().open(&path).unwrap();
        contents(Pass::Write(&db), OTHER, false);
        compare(&db, &[MAIN, OTHER], Some(MAIN));
        db.compact().unwrap();
        db.close().unwrap();
        compare(&options().open(&path).unwrap(), &[MAIN, OTHER], None);
    }
}
