//! A live reader beside the database's writer.

use std::thread;
use std::time::{Duration, Instant};

use kistdb::{Access, Database, ErrorKind, Map, Options};

use crate::support::{PATIENCE, TestDb, fails};

const BLOBS: Map<u32, [u8]> = Map::new("blobs");

fn reader_of(db: &TestDb) -> Database {
    Options::new().access(Access::ReadLive).open(db.file()).unwrap()
}

fn fill(db: &Database, byte: u8) {
    db.write(|tx| {
        (0..500).try_for_each(|key| tx.open(BLOBS)?.insert(&key, &[byte; 2000]).map(drop))
    })
    .unwrap();
}

#[test]
fn it_reads_checks_and_backs_up_but_does_not_write() {
    let db = TestDb::new();
    let reader = reader_of(&db);
    fill(&db, 1);
    db.checkpoint().unwrap();
    let old = reader.snapshot().open(BLOBS).unwrap();
    fill(&db, 2);
    db.compact().unwrap();
    fill(&db, 3);

    assert!(old.iter().unwrap().all(|entry| *entry.unwrap().1 == [1; 2000]));
    assert!(reader.check().unwrap().damage.is_empty());
    reader.backup(db.beside("copy")).unwrap();
    let copy = Database::open(db.beside("copy")).unwrap().snapshot().open(BLOBS).unwrap();
    assert_eq!(*copy.get(&499).unwrap().unwrap(), [3; 2000]);
    let refused = [
        reader.begin().map(drop),
        reader.begin_optimistic().map(drop),
        reader.compact().map(drop),
        reader.checkpoint(),
    ];
    for outcome in refused {
        fails(outcome, ErrorKind::ReadOnly, &["test.kist"]);
    }
    reader.close().unwrap();
}

#[test]
fn its_background_thread_lets_go_of_what_no_snapshot_needs() {
    let db = TestDb::new();
    fill(&db, 1);
    db.checkpoint().unwrap();
    let (_reader, start) = (reader_of(&db), Instant::now());
    fill(&db, 2);
    db.checkpoint().unwrap();
    while db.stats().live_readers[0].commits_behind.is_some_and(|commits| commits > 0) {
        assert!(start.elapsed() < PATIENCE);
        thread::sleep(Duration::from_millis(20));
    }
    // The reader may hold the latest checkpoint, until the first compaction has replaced that.
    while db.compact().unwrap().bytes_after >= 1_400_000 {
        assert!(start.elapsed() < PATIENCE);
        thread::sleep(Duration::from_millis(100));
    }
}
