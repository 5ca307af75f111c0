//! The application's version, and the steps that raise it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{fs, thread};

use fmt_hashmap::HashMap;
use kist_pager::{Features, SpaceId};
use kistdb::table::{Column, ColumnType, Schema};
use kistdb::{
    Access, BackupOptions, Database, Error, ErrorKind, List, Map, Migrations, Options, Postcard,
    Result, Source, Table, Topic, Transaction, Value,
};
use serde::{Deserialize, Serialize};

use crate::support::{MAIN, OTHER, TestDb, all, assert_sound, fails, links, space_bytes};

/// The numbers of the steps that have committed, in order.
const RAN: List<u64> = List::new("ran");

fn note(tx: &Transaction, version: u64) -> Result<()> {
    tx.open(RAN)?.push_back(&version)
}

fn steps(versions: &[u64]) -> Migrations<'static> {
    let add = |all: Migrations<'static>, &version| all.step(version, move |tx| note(tx, version));
    versions.iter().fold(Migrations::new(), add)
}

/// The version, and the steps that have run.
#[expect(clippy::needless_pass_by_value, reason = "by value, it takes every kind of source")]
fn state(source: impl Source) -> (u64, Vec<u64>) {
    (source.app_version().unwrap(), all(source.open(RAN).unwrap().iter()))
}

#[test]
fn each_step_runs_once_and_in_order_across_openings() {
    let mut db = TestDb::new();
    assert_eq!(state(db.snapshot()), (0, vec![]));
    db.migrate(&steps(&[1, 2])).unwrap();
    db.reopen();
    let before = db.snapshot();
    let seen = AtomicU64::new(0);
    let later = steps(&[1, 2, 10]).step(u64::MAX, |tx| {
        seen.store(tx.app_version()?, Ordering::SeqCst);
        Ok(())
    });
    db.migrate(&later).and_then(|()| db.migrate(&later)).unwrap();
    assert_eq!(db.run(|tx| Ok(state(tx))), (u64::MAX, vec![1, 2, 10]));
    assert_eq!(state(&before), (2, vec![1, 2]));
    assert_eq!((seen.load(Ordering::SeqCst), db.stats().commits), (10, 4));
}

#[test]
fn numbers_that_do_not_rise_are_refused_before_any_step() {
    let db = TestDb::new();
    fails(db.migrate(&steps(&[0, 1])), ErrorKind::InvalidInput, &["number 0"]);
    fails(db.migrate(&steps(&[1, 2, 2])), ErrorKind::InvalidInput, &["step 2 follows step 2"]);
    fails(db.migrate(&steps(&[1, 5, 3])), ErrorKind::InvalidInput, &["step 3 follows step 5"]);
    db.migrate(&steps(&[])).unwrap();
    assert_eq!(db.stats().commits, 0);
}

#[test]
fn an_error_or_a_panic_leaves_the_step_before() {
    let db = TestDb::new();
    let wrong =
        |tx: &Transaction| note(tx, 2).and_then(|()| tx.open(Value::<u8>::new("ran")).map(drop));
    let failing = steps(&[1]).step(2, wrong).step(3, |tx| note(tx, 3));
    fails(db.migrate(&failing), ErrorKind::WrongType, &["migration step 2: ", "\"ran\" holds"]);
    assert_eq!(state(db.snapshot()), (1, vec![1]));

    let panicking = steps(&[1]).step(2, |tx| note(tx, 2).map(|()| panic!("in a step")));
    assert!(catch_unwind(AssertUnwindSafe(|| db.migrate(&panicking))).is_err());
    assert_eq!(state(db.snapshot()), (1, vec![1]));

    let nested = steps(&[1]).step(2, |_| db.migrate(&steps(&[1, 7])));
    fails(db.migrate(&nested), ErrorKind::Deadlock, &["migration step 2"]);
    db.migrate(&steps(&[1, 2, 3])).unwrap();
    assert_eq!(state(db.snapshot()), (3, vec![1, 2, 3]));
}

#[test]
fn a_full_disk_refuses_a_step_that_adds_and_takes_one_that_removes() {
    const BLOBS: List<[u8]> = List::new("blobs");
    let db = TestDb::with(|options| options.max_size(1 << 20));
    let add = |tx: &Transaction| tx.open(BLOBS)?.push_back(&[1; 10_000]);
    while db.write(add).is_ok() {}
    let error = db.migrate(&Migrations::new().step(4, add)).unwrap_err();
    assert!(error.is_disk_full() && error.to_string().contains("migration step 4"), "{error}");
    assert_eq!(db.snapshot().app_version().unwrap(), 0);
    db.migrate(&Migrations::new().step(4, |tx| tx.open(BLOBS)?.clear())).unwrap();
    assert_eq!(db.snapshot().app_version().unwrap(), 4);
}

#[test]
fn a_step_can_fail_with_an_error_of_its_own() {
    #[derive(Debug, PartialEq)]
    enum Own {
        Refused,
        Database(ErrorKind),
    }
    impl From<Error> for Own {
        fn from(error: Error) -> Self {
            Self::Database(error.kind())
        }
    }
    let db = TestDb::new();
    let migrations = Migrations::new().step(1, |tx| Ok(note(tx, 1)?)).step(2, |tx| {
        note(tx, 2)?;
        Err(Own::Refused)
    });
    assert_eq!(db.try_migrate(&migrations), Err(Own::Refused));
    assert_eq!(state(db.snapshot()), (1, vec![1]));
    assert_eq!(db.try_migrate(&Migrations::new()), Err(Own::Database(ErrorKind::NewerAppVersion)));
}

#[test]
fn threads_that_migrate_at_once_run_each_step_once() {
    let (db, runs, start) = (TestDb::new(), AtomicU64::new(0), Barrier::new(4));
    let migrations = (1..=50).fold(Migrations::new(), |all, version| {
        let runs = &runs;
        all.step(version, move |tx| {
            runs.fetch_add(1, Ordering::SeqCst);
            thread::yield_now();
            note(tx, version)
        })
    });
    thread::scope(|threads| {
        for _ in 0..4 {
            threads.spawn(|| {
                start.wait();
                db.migrate(&migrations).unwrap();
                assert_eq!(state(db.snapshot()), (50, (1..=50).collect()));
            });
        }
    });
    assert_eq!(runs.load(Ordering::SeqCst), 50);
}

#[test]
fn a_newer_or_a_current_file_is_left_as_it_is() {
    let mut db = TestDb::new();
    db.migrate(&steps(&[1, 7])).unwrap();
    db.reopen();
    let before = fs::read(db.file()).unwrap();
    let words = ["test.kist", "from version 7", "up to 3"];
    fails(db.migrate(&steps(&[1, 3])), ErrorKind::NewerAppVersion, &words);
    db.migrate(&steps(&[1, 7])).unwrap();
    db.shut();
    assert!(fs::read(db.file()).unwrap() == before);
}

#[test]
fn readers_check_the_version_and_a_live_one_follows_it() {
    let mut db = TestDb::new();
    let live = Options::new().access(Access::ReadLive).open(db.file()).unwrap();
    fails(live.migrate(&steps(&[1, 2])), ErrorKind::ReadOnly, &["version 0", "version 2"]);
    db.migrate(&steps(&[1, 2])).unwrap();
    assert_eq!(state(live.snapshot()), (2, vec![1, 2]));
    db.shut();
    for reader in [live, Options::new().access(Access::Read).open(db.file()).unwrap()] {
        reader.migrate(&steps(&[1, 2])).unwrap();
        fails(reader.migrate(&steps(&[1])), ErrorKind::NewerAppVersion, &["version 2", "to 1"]);
        fails(reader.migrate(&steps(&[1, 2, 3])), ErrorKind::ReadOnly, &["version 2", "version 3"]);
    }
}

#[test]
fn only_an_optimistic_transaction_that_read_the_version_conflicts_with_a_step() {
    let db = TestDb::new();
    for version in 1..3 {
        let (reads, blind) = (db.begin_optimistic().unwrap(), db.begin_optimistic().unwrap());
        assert_eq!(reads.app_version().unwrap(), version - 1);
        note(&reads, 0).and(note(&blind, 0)).unwrap();
        db.migrate(&Migrations::new().step(version, |_| Ok(()))).unwrap();
        fails(reads.commit(), ErrorKind::Conflict, &["app version"]);
        blind.commit().unwrap();
    }
}

#[test]
fn the_version_is_no_name_and_outlasts_clearing_compaction_backup_and_a_crash() {
    let db = TestDb::new();
    let changes = db.subscribe(Topic::all());
    db.migrate(&Migrations::new().step(9, |_| Ok(()))).unwrap();
    assert!(changes.try_recv().is_none() && db.snapshot().keyspaces().unwrap().is_empty());
    fs::copy(db.file(), db.beside("crashed")).unwrap();
    assert_eq!(db.check().unwrap().collections, 0);

    db.run(|tx| tx.open(List::<[u8]>::new("app version"))?.push_back(&[1; 10_000]));
    db.compact().unwrap();
    db.run(|tx| tx.keyspace(MAIN).swap(OTHER));
    db.run(|tx| tx.keyspace(MAIN).clear().and(tx.keyspace(OTHER).clear()));
    db.compact().unwrap();
    assert_eq!(db.snapshot().app_version().unwrap(), 9);
    assert_eq!(db.backup(db.beside("copy")).unwrap().collections, 0);
    db.backup_with(db.beside("salvaged"), &BackupOptions::new().salvage(true)).unwrap();
    for name in ["crashed", "copy", "salvaged"] {
        let other = db.open_beside(name);
        assert_eq!(other.snapshot().app_version().unwrap(), 9, "{name}");
        assert_eq!(other.stats().recovered_commits, u64::from(name == "crashed"));
        assert_sound(&other);
    }
}

#[test]
fn only_a_stored_version_sets_the_flag() {
    let mut db = TestDb::new();
    db.run(|tx| note(tx, 0));
    db.migrate(&Migrations::new().step(1, |_| Err(Error::codec("no")))).unwrap_err();
    db.backup(db.beside("plain")).unwrap();
    assert_eq!(db.pager().snapshot().features(), Features::NONE);
    db.reopen();
    db.migrate(&steps(&[1])).unwrap();
    db.backup(db.beside("versioned")).unwrap();
    assert_eq!(db.pager().snapshot().features(), Features::read(5));
    kist_pager::Pager::open(db.beside("plain")).unwrap();
    let refusal = kist_pager::Pager::open(db.beside("versioned")).unwrap_err();
    assert_eq!(refusal.kind(), kist_pager::ErrorKind::NewerFormat);
}

#[test]
fn a_damaged_version_is_reported_and_runs_no_step() {
    let seven = 7_u64.to_le_bytes();
    let records: [&[&[u8]]; 5] = [
        &[&[1, 0, 0], &seven[..7]],
        &[&[1, 0, 0], &[0; 8]],
        &[&[2, 0, 0], &seven],
        // An expired version must not read as 0.
        &[&[1, 0, 1], &seven, &seven],
        &[&[1]],
    ];
    for record in records {
        let mut db = TestDb::new();
        db.migrate(&steps(&[7])).unwrap();
        let pager = db.pager();
        let scratch = links(&space_bytes(&pager, SpaceId::FIRST)[16..24])[0];
        let mut tx = pager.begin().unwrap();
        let mut names = HashMap::open(tx.space_mut(scratch).unwrap()).unwrap();
        names.insert(b"app version", &record.concat()).unwrap();
        tx.commit().and(pager.close()).unwrap();

        let damaged = db.open_beside("test.kist");
        fails(damaged.migrate(&steps(&[7])), ErrorKind::Corrupt, &["test.kist", "app version"]);
        let damage = damaged.check().unwrap().damage;
        assert!(damage.len() == 1 && damage[0].name.is_none(), "{damage:?}");
        fails(damaged.backup(db.beside("copy")), ErrorKind::Corrupt, &["app version"]);
        let salvage = BackupOptions::new().salvage(true);
        assert_eq!(damaged.backup_with(db.beside("copy"), &salvage).unwrap().damage.len(), 1);
        assert_eq!(state(db.open_beside("copy").snapshot()), (0, vec![7]));
    }
}

#[test]
fn a_step_changes_the_types_of_a_map_that_is_larger_than_the_budget() {
    #[derive(Serialize, Deserialize)]
    struct V1 {
        name: String,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct V2 {
        visits: u64,
        name: String,
    }
    const OLD: Map<u32, Postcard<V1>> = Map::new("users");
    const NEW: Map<str, Postcard<V2>> = Map::new("users");
    const USERS: u32 = 20_000;
    const BUDGET: u64 = 512 << 10;

    let (db, peak) = (TestDb::with(|options| options.memory_budget(BUDGET)), AtomicU64::new(0));
    let name = |id: u32| format!("{id:.<400}");
    let migrations = Migrations::new()
        .step(1, |tx| {
            (0..USERS)
                .try_for_each(|id| tx.open(OLD)?.insert(&id, &V1 { name: name(id) }).map(drop))
        })
        .step(2, |tx| {
            let (old, new) = (tx.open(OLD)?, tx.open(Map::<str, Postcard<V2>>::new("new"))?);
            for entry in old.iter()? {
                let (id, V1 { name }) = entry?;
                new.insert(&id.to_string(), &V2 { visits: id.into(), name })?;
                peak.fetch_max(db.stats().memory_bytes, Ordering::Relaxed);
            }
            tx.keyspace(MAIN).rename("new", "users").map(drop)
        });
    db.migrate(&migrations).unwrap();

    let peak = peak.load(Ordering::Relaxed);
    assert!(peak <= 3 * BUDGET && db.live_bytes() > 15 * BUDGET, "{peak}");
    fails(db.snapshot().open(OLD), ErrorKind::WrongType, &["users"]);
    let users = db.snapshot().open(NEW).unwrap();
    assert_eq!(users.len().unwrap(), u64::from(USERS));
    for id in 0..USERS {
        let expected = V2 { visits: id.into(), name: name(id) };
        assert_eq!(users.get(&id.to_string()).unwrap(), Some(expected));
    }
    assert_eq!(db.snapshot().keyspace(MAIN).len().unwrap(), 1);
}

#[test]
fn steps_create_and_fill_a_table_in_memory() {
    const CITIES: Table = Table::new("cities");
    let schema = Schema::new([Column::new("name", ColumnType::Text)]);
    let migrations = Migrations::new()
        .step(1, |tx| tx.create_table(CITIES, &schema).map(drop))
        .step(2, |tx| tx.open(CITIES)?.insert(&("Oslo",)).map(drop));
    let db = Database::in_memory().unwrap();
    db.migrate(&migrations).and_then(|()| db.migrate(&migrations)).unwrap();
    assert_eq!(db.snapshot().open(CITIES).unwrap().len().unwrap(), 1);
}
