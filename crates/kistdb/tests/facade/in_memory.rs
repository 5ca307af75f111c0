//! A database in memory. The model tests of `collections` and `histories` run on one too.

use std::os::unix::fs::PermissionsExt;
use std::{fs, thread};

use kistdb::{Access, Database, Durability, ErrorKind, Kind, List, Map, Notice, Options, Topic};

use crate::model::contents;
use crate::space::{KINDS, fill};
use crate::support::{MAIN, PATIENCE, START, TestDb, assert_sound, at, eventually, fails};

const BLOBS: Map<u32, [u8]> = Map::new("blobs");

fn add_blobs(db: &Database, keys: std::ops::Range<u32>, byte: u8) -> kistdb::Result<()> {
    db.write(|tx| {
        keys.into_iter().try_for_each(|key| tx.open(BLOBS)?.insert(&key, &[byte; 10_000]).map(drop))
    })
}

#[expect(clippy::needless_pass_by_value, reason = "by value, it takes every kind of source")]
fn count_blobs(source: impl kistdb::Source, byte: u8) -> usize {
    let blobs = source.open(BLOBS).unwrap();
    blobs.iter().unwrap().filter(|entry| *entry.as_ref().unwrap().1 == [byte; 10_000]).count()
}

#[test]
fn each_is_separate_and_a_snapshot_outlives_it() {
    let (one, other) = (Database::in_memory().unwrap(), Database::in_memory().unwrap());
    add_blobs(&one, 0..10, 1).unwrap();
    one.checkpoint().unwrap();
    add_blobs(&one, 10..20, 1).unwrap();
    add_blobs(&other, 0..5, 2).unwrap();
    let snapshot = one.snapshot();
    one.close().unwrap();
    assert_eq!((count_blobs(&snapshot, 1), count_blobs(other.snapshot(), 2)), (20, 5));
    assert_eq!(other.write(|tx| Ok(count_blobs(tx, 1))).unwrap(), 0);
}

#[test]
fn it_names_no_file_and_cannot_be_opened_only_for_reading() {
    let db = Options::new().access(Access::Write).open_in_memory().unwrap();
    assert_eq!((db.path().to_str(), db.is_in_memory()), (Some("(in memory)"), true));
    assert!(!TestDb::new().is_in_memory());
    let _open = db.begin().unwrap();
    fails(db.begin(), ErrorKind::Deadlock, &["(in memory): "]);
    for access in [Access::Read, Access::ReadLive] {
        let opened = Options::new().access(access).open_in_memory();
        fails(opened, ErrorKind::InvalidInput, &["in memory", "reading"]);
    }
}

#[test]
fn a_commit_is_visible_without_a_sync_at_either_durability() {
    for durability in [Durability::Synced, Durability::EverySecond] {
        let db = TestDb::in_memory(|options| options.durability(durability));
        let tx = db.begin().unwrap();
        tx.open(BLOBS).unwrap().insert(&0, &[1; 10_000]).unwrap();
        let pending = tx.submit().unwrap();
        assert_eq!(count_blobs(db.snapshot(), 1), 1);
        pending.wait().and_then(|()| db.sync()).and_then(|()| db.checkpoint()).unwrap();
        assert_eq!((db.stats().syncs, db.stats().commits), (0, 1));
    }
}

#[test]
fn threads_wait_for_each_other_and_subscribers_hear_of_commits() {
    const JOBS: List<u32> = List::new("jobs");
    let db = Database::in_memory().unwrap();
    let changes = db.subscribe(Topic::name("jobs"));
    let mut taken: Vec<_> = thread::scope(|threads| {
        for first in [0, 100] {
            let db = &db;
            threads.spawn(move || {
                for job in first..first + 100 {
                    db.write_optimistic(|tx| tx.open(JOBS)?.push_back(&job)).unwrap();
                }
            });
        }
        (0..200).map(|_| db.wait_pop_front(JOBS, PATIENCE).unwrap().unwrap()).collect()
    });
    taken.sort_unstable();
    assert_eq!(taken, (0..200).collect::<Vec<_>>());
    assert!(matches!(changes.try_recv(), Some(Notice::Changed(_))));
    assert_sound(&db);
}

#[test]
fn the_background_thread_frees_what_expires_and_shrinks_it() {
    let db = TestDb::in_memory(|options| options.sweeper(true));
    add_blobs(&db, 0..1000, 1).unwrap();
    db.run(|tx| tx.keyspace(MAIN).set_deadline("blobs", Some(at(START + 1))));
    assert!(db.live_bytes() > 10_000_000);
    db.set_clock(START + 1);
    assert_eq!(count_blobs(db.snapshot(), 1), 0);
    eventually(|| db.stats().file_bytes < 3_000_000);
}

/// The data reaches past the first segment of the mapping, which has 64 MiB.
#[test]
fn transactions_and_old_snapshots_can_be_larger_than_the_budget() {
    let db = TestDb::in_memory(|options| options.memory_budget(1 << 20));
    add_blobs(&db, 0..7000, 1).unwrap();
    assert!(db.stats().spills > 0 && db.stats().file_bytes > 64 << 20);
    let old: Vec<_> = (2..100)
        .map(|byte| add_blobs(&db, 0..5, byte).map(|()| (db.snapshot(), byte)).unwrap())
        .collect();
    assert_eq!(db.stats().spilled_snapshot_bytes, 0);
    for (snapshot, byte) in old {
        assert_eq!(*snapshot.open(BLOBS).unwrap().get(&4).unwrap().unwrap(), [byte; 10_000]);
    }
    assert_eq!(count_blobs(db.snapshot(), 1), 6995);
    assert_sound(&db);

    db.run(|tx| tx.open(BLOBS)?.retain(|key, _| key >= 6990));
    assert!(db.compact().unwrap().bytes_after < 1 << 20);
    add_blobs(&db, 0..100, 1).unwrap();
    assert_eq!(count_blobs(db.snapshot(), 1), 110);
}

#[test]
fn its_limit_acts_as_a_full_disk() {
    const LIMIT: u64 = 4 << 20;
    let db = TestDb::in_memory(|options| options.max_size(LIMIT));
    let fill_up = |db: &TestDb| {
        (0..1000).find_map(|key| Some((key, add_blobs(db, key..key + 1, 1).err()?))).unwrap()
    };
    let (stored, error) = fill_up(&db);
    let (in_a_file, _) = fill_up(&TestDb::with(|options| options.max_size(LIMIT)));
    assert!(error.is_disk_full() && error.to_string().starts_with("(in memory): "), "{error}");
    assert!(stored.abs_diff(in_a_file) <= in_a_file / 10, "{stored} and {in_a_file}");
    assert!(db.stats().file_bytes <= LIMIT);
    assert_eq!(count_blobs(db.snapshot(), 1), stored as usize);

    db.run(|tx| tx.open(BLOBS)?.clear());
    add_blobs(&db, 0..100, 2).unwrap();
    assert_eq!(count_blobs(db.snapshot(), 2), 100);
}

#[test]
fn a_backup_is_an_ordinary_file() {
    let db = TestDb::in_memory(|options| options.max_size(32 << 20));
    for kind in KINDS.into_iter().filter(|&kind| kind != Kind::Table) {
        db.run(|tx| fill(tx, kind, &kind.to_string(), 0..1000));
    }
    assert_eq!(db.backup(db.beside("copy")).unwrap().collections, 7);
    assert_eq!(db.files(), 1);
    fs::write(db.beside("plain"), "").unwrap();
    let mode = |name| fs::metadata(db.beside(name)).unwrap().permissions().mode();
    assert_eq!(mode("copy"), mode("plain"));

    let copy = db.open_beside("copy");
    assert!(!copy.is_in_memory() && contents(&copy.snapshot()) == contents(&db.snapshot()));
    assert_sound(&copy);
}

#[test]
fn a_forked_child_cannot_use_it_or_harm_it() {
    let db = Database::in_memory().unwrap();
    add_blobs(&db, 0..100, 1).and_then(|()| db.checkpoint()).unwrap();
    let (db, child) = test_fork::fork(db, |db| {
        fails(db.snapshot().keyspaces(), ErrorKind::Locked, &["fork"]);
        fails(db.begin(), ErrorKind::Locked, &["fork"]);
    });
    child.run();
    assert_eq!(count_blobs(db.snapshot(), 1), 100);
    assert_sound(&db);
}
