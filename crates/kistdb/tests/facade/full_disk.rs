//! The ways out of a full disk, which a limit on the size stands for.

use std::io::ErrorKind::StorageFull;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use kistdb::{Durability, Kind, Map, Options, Result, Set, Transaction};

use crate::model::contents;
use crate::space::{KINDS, fill, take};
use crate::support::{MAIN, START, TestDb, at};

const LIMIT: u64 = 8 << 20;

fn limited() -> TestDb {
    TestDb::with(|options| options.max_size(LIMIT))
}

/// Commits batches of numbers from `first` on until one is refused, and returns the next number.
fn until_full(
    db: &TestDb,
    first: u32,
    add: impl Fn(&Transaction, Range<u32>) -> Result<()>,
) -> u32 {
    let refused = (first..).step_by(20).find(|&next| {
        let outcome = db.write(|tx| add(tx, next..next + 20));
        outcome
            .inspect_err(|error| assert_eq!(error.io_kind(), Some(StorageFull), "{error}"))
            .is_err()
    });
    assert!(db.stats().is_full && db.file_bytes() <= LIMIT, "{:?}", db.stats());
    refused.unwrap()
}

fn set_values(tx: &Transaction, numbers: Range<u32>, deadline: Option<u64>) -> Result<()> {
    numbers.into_iter().try_for_each(|number| {
        tx.keyspace(MAIN).replace::<[u8]>(number.to_string(), &[7; 1000], deadline.map(at))
    })
}

#[test]
fn removing_clearing_and_expiry_each_make_room_also_after_reopening() {
    let ways: [fn(&TestDb, u32); 4] = [
        |db, count| {
            for number in (0..count).step_by(2) {
                assert!(db.run(|tx| tx.keyspace(MAIN).remove(number.to_string())));
            }
        },
        |db, count| {
            for number in count / 2..count {
                let remove = |tx: &Transaction| tx.keyspace(MAIN).remove(number.to_string());
                assert!(db.write_optimistic(remove).unwrap());
            }
        },
        |db, _| db.run(|tx| tx.keyspace(MAIN).clear()),
        |db, _| db.set_clock(START + 1),
    ];
    for (index, way) in ways.into_iter().enumerate() {
        for reopens in [false, true] {
            let mut db = limited();
            let count = until_full(&db, 0, |tx, numbers| set_values(tx, numbers, Some(START + 1)));
            assert!(count > 5000, "{count}");
            if reopens {
                db.reopen();
            }
            way(&db, count);
            let more = until_full(&db, count, |tx, numbers| set_values(tx, numbers, None)) - count;
            assert!(more > count * 2 / 5, "way {index}, {reopens}: {more} after {count}");
            assert_eq!(db.stats().failed_checkpoints, 0);
            db.reopen();
        }
    }
}

#[test]
fn taking_elements_out_of_any_collection_works_and_makes_room() {
    for kind in KINDS.into_iter().filter(|&kind| kind != Kind::Value) {
        let db = TestDb::with(|options| options.max_size(LIMIT / 2));
        let add = |tx: &Transaction, numbers| fill(tx, kind, "it", numbers);
        let count = until_full(&db, 0, add);
        for number in (count / 4..count).rev() {
            db.run(|tx| take(tx, kind, "it", number));
        }
        let more = until_full(&db, count, add) - count;
        assert!(more > count / 4, "{kind}: {more} after {count}");
    }
}

#[test]
fn a_disk_that_fills_while_a_map_is_doubling_has_a_way_out() {
    const SEEN: Set<u32> = Set::new("seen");
    let add = |tx: &Transaction, mut numbers: Range<u32>| {
        numbers.try_for_each(|number| tx.open(SEEN)?.insert(&number).map(drop))
    };
    // At 196,609 members the array starts to grow by 4 MiB, which is twice the reserve.
    let roomy = TestDb::new();
    roomy.run(|tx| add(tx, 0..197_000));
    roomy.checkpoint().unwrap();
    std::fs::copy(roomy.path(), roomy.beside("copy")).unwrap();
    let options = Options::new().sweeper(false).durability(Durability::EverySecond);
    let db = options.max_size(roomy.live_bytes() + (3 << 20)).open(roomy.beside("copy")).unwrap();

    let refused = |&at: &u32| db.write(|tx| add(tx, at..at + 5)).is_err();
    let count = (197_000..).step_by(5).find(refused).unwrap();
    assert!(count < 202_000, "{count}");
    for first in (0..80_000).step_by(100) {
        let remove = |tx: &Transaction| {
            (first..first + 100).try_for_each(|at| tx.open(SEEN)?.remove(&at).map(drop))
        };
        db.write(remove).unwrap();
    }
    assert_eq!((count..count + 5000).step_by(5).find(refused), None);
    assert!(db.check().unwrap().damage.is_empty());
}

#[test]
fn removals_near_the_limit_are_not_refused_for_the_entries_that_they_would_move() {
    // At 49,153 names the array starts to double. Each removal may then relink twenty names, each
    // in a page of its own, which for a batch is more than the file has free.
    let roomy = TestDb::new();
    roomy.run(|tx| set_values(tx, 0..49_200, None));
    roomy.checkpoint().unwrap();
    let copy = roomy.beside("copy");
    std::fs::copy(roomy.path(), &copy).unwrap();
    let options = Options::new().sweeper(false).durability(Durability::EverySecond);
    let db = options.max_size(roomy.live_bytes() + (4600 << 10)).open(copy).unwrap();
    db.write(|tx| tx.keyspace(MAIN).remove("0")).unwrap();
    assert!(!db.stats().is_full, "{:?}", db.stats());

    for first in (1..1000).step_by(100) {
        let remove = |tx: &Transaction| {
            (first..first + 100)
                .try_for_each(|at| tx.keyspace(MAIN).remove(at.to_string()).map(drop))
        };
        db.write(remove).unwrap();
    }
    assert_eq!(db.snapshot().keyspace(MAIN).len().unwrap(), 48_199);
    assert!(db.check().unwrap().damage.is_empty());
}

#[test]
fn an_entry_that_cannot_move_keeps_no_other_map_from_being_packed() {
    let db = TestDb::with(|options| options.max_size(11 << 20));
    db.run(|tx| fill(tx, Kind::Map, "first", 0..3000));
    db.run(|tx| tx.open(Map::<[u8], [u8]>::new("first"))?.insert(b"large", &vec![7; 5 << 20]));
    let add = |tx: &Transaction, numbers| fill(tx, Kind::Map, "second", numbers);
    let refused = |&at: &u32| db.write(|tx| add(tx, at..at + 20)).is_err();
    let count = (0..).step_by(20).find(refused).unwrap();
    for number in 0..2000 {
        db.run(|tx| take(tx, Kind::Map, "first", number));
    }
    for number in (0..count).step_by(4) {
        db.run(|tx| take(tx, Kind::Map, "second", number));
    }
    db.tidy_simulated().unwrap();
    let more = (count..).step_by(20).find(refused).unwrap() - count;
    assert!(more > count / 8, "{more} after {count}");
}

#[test]
fn a_transaction_that_also_adds_is_refused_whole() {
    let db = limited();
    let count = until_full(&db, 0, |tx, numbers| set_values(tx, numbers, None));
    let outcome = db.write(|tx| {
        tx.keyspace(MAIN).remove("0")?;
        set_values(tx, count..count + 100, None)
    });
    assert_eq!(outcome.unwrap_err().io_kind(), Some(StorageFull));
    assert_eq!(db.snapshot().keyspace(MAIN).len().unwrap(), u64::from(count));
}

#[test]
fn compaction_works_in_the_reserve_and_gives_back_what_removals_left() {
    let mut db = limited();
    let count = until_full(&db, 0, |tx, numbers| set_values(tx, numbers, None));
    db.reopen();
    let full = db.compact().unwrap();
    assert!(full.bytes_after <= full.bytes_before, "{full:?}");
    for number in (0..count).step_by(4) {
        db.run(|tx| tx.keyspace(MAIN).remove(number.to_string()));
    }
    let before = contents(&db.snapshot());
    db.compact().unwrap();
    assert!(db.stats().live_bytes < u64::from(count) * 850, "{:?}", db.stats());
    assert!(contents(&db.snapshot()) == before);
    let more = until_full(&db, count, |tx, numbers| set_values(tx, numbers, None)) - count;
    assert!(more > count / 5, "{more} after {count}");
}

#[test]
fn compaction_never_leaves_a_file_larger_with_or_without_room_for_a_copy() {
    for (kind, limit) in KINDS.into_iter().flat_map(|kind| [(kind, LIMIT), (kind, u64::MAX)]) {
        let mut db = TestDb::with(|options| options.max_size(limit));
        for first in (0..).step_by(100).take_while(|_| db.live_bytes() < 4 << 20) {
            db.run(|tx| fill(tx, kind, "it", first..first + 100));
        }
        let before = contents(&db.snapshot());
        for _ in 0..2 {
            db.reopen();
            let report = db.compact().unwrap();
            let needs_copy = limit == LIMIT && !matches!(kind, Kind::Map | Kind::Set);
            assert!(report.crowded_collections <= needs_copy.into(), "{kind}: {report:?}");
            assert!(report.crowded_collections == 1 || !needs_copy || kind != Kind::List);
            assert!(report.bytes_after <= report.bytes_before, "{kind}: {report:?}");
        }
        assert!(contents(&db.snapshot()) == before, "{kind}");
        db.run(|tx| fill(tx, Kind::List, "more", 0..1000));
    }
}

#[test]
fn a_backup_is_not_held_to_the_limit_of_its_source() {
    let db = TestDb::with(|options| options.max_size(1 << 20));
    until_full(&db, 0, |tx, numbers| set_values(tx, numbers, None));
    db.backup(db.beside("copy")).unwrap();
    assert!(contents(&db.open_beside("copy").snapshot()) == contents(&db.snapshot()));
}

#[test]
fn a_slow_background_thread_keeps_no_room_from_removals() {
    let must_dawdle = Arc::new(AtomicBool::new(false));
    let asked = must_dawdle.clone();
    let clock = move || {
        if thread::current().name() == Some("kist-sweep") && asked.swap(false, Ordering::SeqCst) {
            thread::sleep(Duration::from_secs(1));
        }
        at(START)
    };
    let db = TestDb::with(|options| options.max_size(LIMIT).sweeper(true).clock(clock));
    let count = until_full(&db, 0, |tx, numbers| set_values(tx, numbers, None));
    must_dawdle.store(true, Ordering::SeqCst);
    while must_dawdle.load(Ordering::SeqCst) {
        thread::sleep(Duration::from_millis(1));
    }
    for number in (0..count).step_by(3) {
        assert!(db.run(|tx| tx.keyspace(MAIN).remove(number.to_string())));
    }
}
