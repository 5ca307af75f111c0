//! What a database does by itself while it is left running, and as it closes.

use std::sync::mpsc;
use std::time::Duration;

use kistdb::{Database, Durability, ErrorKind, Kind, List, Map, Topic, Value};

use crate::space::fill;
use crate::support::{MAIN, START, TestDb, at, eventually, fails};

#[test]
fn writers_sweep_as_fast_as_they_add_without_the_thread() {
    for optimistic in [false, true] {
        let db = TestDb::new();
        for round in 0..200 {
            db.set_clock(START + round);
            let work = |tx: &kistdb::Transaction| {
                (0..300).try_for_each(|number| {
                    let (name, deadline) = (format!("{round} {number}"), at(START + round + 5));
                    tx.keyspace(MAIN).replace::<[u8]>(name, &[1; 100], Some(deadline))
                })
            };
            if optimistic { db.write_optimistic(work) } else { db.write(work) }.unwrap();
        }
        // Of 60,000 names, 1,500 are live.
        assert!(db.live_bytes() < 1 << 20, "{}", db.live_bytes());
        assert_eq!(db.snapshot().keyspace(MAIN).len().unwrap(), 1500);
    }
}

#[test]
fn short_lived_handles_free_what_has_expired_or_was_cleared() {
    let mut db = TestDb::with(|options| options.sweeper(true));
    for run in 0..40 {
        db.set_clock(START + run);
        let deadline = Some(at(START + run + 1));
        db.run(|tx| {
            tx.keyspace(MAIN).replace::<[u8]>(run.to_string(), &vec![1; 100_000], deadline)
        });
        db.reopen();
    }
    assert!(db.file_bytes() < 300_000, "{}", db.file_bytes());

    db.run(|tx| {
        (0..2000).try_for_each(|n| tx.open(Value::<[u8]>::new(&n.to_string()))?.set(&[1; 500]))
    });
    db.run(|tx| tx.keyspace(MAIN).clear());
    db.shut();
    assert!(db.file_bytes() < 64 << 10, "{}", db.file_bytes());
}

#[test]
fn an_idle_database_gives_back_its_memory_its_log_and_most_of_an_empty_file() {
    let db = TestDb::with(|options| options.sweeper(true));
    for first in (0..100_000).step_by(5000) {
        db.run(|tx| fill(tx, Kind::Map, "map", first..first + 5000));
    }
    db.run(|tx| fill(tx, Kind::List, "kept", 0..100));
    eventually(|| db.stats().live_bytes > 12 << 20 && db.stats().memory_bytes == 0);
    assert_eq!(db.stats().log_bytes, 0);

    db.run(|tx| tx.keyspace(MAIN).remove("map"));
    eventually(|| db.file_bytes() < 1 << 20 && db.stats().live_bytes < 100_000);
    assert_eq!(db.snapshot().open(List::<str>::new("kept")).unwrap().len().unwrap(), 100);
}

#[test]
fn a_transaction_that_saw_a_submitted_commit_does_not_conflict_with_it() {
    const COUNT: Value<u64> = Value::new("count");
    let db = TestDb::with(|options| options.durability(Durability::Synced));
    let (changes, tx) = (db.subscribe(Topic::name("count")), db.begin().unwrap());
    tx.open(COUNT).unwrap().set(&1).unwrap();
    let pending = tx.submit().unwrap();
    db.sync().unwrap();
    assert!(changes.try_recv().is_some());

    let tx = db.begin_optimistic().unwrap();
    assert_eq!(tx.open(COUNT).unwrap().get().unwrap(), Some(1));
    tx.open(COUNT).unwrap().set(&2).unwrap();
    tx.commit().and(pending.wait()).unwrap();
}

#[test]
fn a_transaction_is_checked_against_commits_that_were_packed_long_ago() {
    const MAP: Map<u32, u32> = Map::new("map");
    let db = TestDb::new();
    let write = |key: u32| db.run(|tx| tx.open(MAP)?.insert(&key, &key));
    let reading = |key: u32| {
        let tx = db.begin_optimistic().unwrap();
        tx.open(MAP).unwrap().get(&key).unwrap();
        tx.open(Value::<u32>::new("out")).unwrap().set(&key).unwrap();
        tx
    };
    write(0);
    let (untouched, overtaken) = (reading(0), reading(1));
    write(1);
    let later = reading(1);
    (2..5000).for_each(|key| assert!(write(key)));
    assert_eq!(db.stats().conflict_history, 4999);

    fails(overtaken.commit(), ErrorKind::Conflict, &["was changed"]);
    untouched.commit().and(later.commit()).unwrap();
    assert_eq!((db.stats().conflict_history, db.stats().conflict_history_bytes), (0, 0));
}

/// Starts a thread that waits for a job on a clone of `db`, and returns once it has looked for one.
fn waiter(db: &Database) -> std::thread::JoinHandle<kistdb::Result<Option<String>>> {
    let (db, (looked, has_looked)) = (db.clone(), mpsc::channel());
    let thread = std::thread::spawn(move || {
        db.write_when(Topic::name("jobs"), Duration::MAX, |tx| {
            let _ = looked.send(());
            Ok(tx.open(List::<str>::new("jobs"))?.pop_front()?.map(String::from))
        })
    });
    has_looked.recv().unwrap();
    thread
}

#[test]
fn closing_ends_the_waits_that_nobody_else_could_end() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let db = Database::open(&path).unwrap();
    let served = waiter(&db);
    db.clone().close().unwrap();
    db.write(|tx| tx.open(List::<str>::new("jobs"))?.push_back("job")).unwrap();
    assert_eq!(served.join().unwrap().unwrap().as_deref(), Some("job"));

    let waiters = [waiter(&db), waiter(&db)];
    db.close().unwrap();
    let db = Database::open(&path).unwrap();
    for waiter in waiters {
        fails(waiter.join().unwrap(), ErrorKind::Stopped, &["being closed"]);
    }

    let (kept, (looked, has_looked)) = (db.clone(), mpsc::channel());
    std::thread::scope(|threads| {
        let look = move |_: &_| Ok(looked.send(()).ok().and(None::<()>));
        threads.spawn(|| kept.write_when(Topic::name("jobs"), Duration::MAX, look));
        has_looked.recv().unwrap();
        fails(db.close(), ErrorKind::Locked, &["stays open"]);
    });
    assert_eq!(kept.wait_pop_front(List::<str>::new("jobs"), Duration::ZERO).unwrap(), None);
}
