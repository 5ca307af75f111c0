//! Compaction keeps the contents, beside writers too, and gives the space back.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use kistdb::{Encoding, Kind, Map, ScanCursor, Set, SortedSet};

use crate::check::one_of_each;
use crate::model::contents;
use crate::space::{KINDS, fill, take};
use crate::support::{MAIN, START, TestDb, at, eventually};

#[test]
fn contents_and_deadlines_stay_and_nobody_is_disturbed() {
    let mut db = one_of_each();
    db.run(|tx| {
        (2..1000).try_for_each(|number| take(tx, Kind::Map, "map", number))?;
        tx.keyspace(MAIN).set_deadline("set", Some(at(START + 9)))
    });
    db.set_clock(START + 1);
    db.sweep().unwrap();
    let (old, subscription) = (db.snapshot(), db.subscribe(kistdb::Topic::prefix("")));
    let (before, tx) = (contents(&old), db.begin_optimistic().unwrap());
    assert!(contents(&tx.snapshot().unwrap()) == before);
    take(&tx, Kind::Table, "table", 5).unwrap();

    assert_eq!(db.compact().unwrap().busy_collections, 0);
    assert!(contents(&db.snapshot()) == before && contents(&old) == before);
    assert_eq!((db.encoding("map"), subscription.try_recv()), (Some(Encoding::Ziplist), None));
    let after = contents(&tx.snapshot().unwrap());
    tx.commit().unwrap();
    drop(old);
    db.reopen();
    assert!(contents(&db.snapshot()) == after);
}

#[test]
fn a_scan_goes_on_across_a_compaction() {
    let db = one_of_each();
    let step = |kind, cursor| {
        let now = db.snapshot();
        macro_rules! keys {
            ($collection:expr, $key:expr) => {{
                let open = now.open($collection).unwrap();
                let (items, next) = open.scan(cursor, 500).unwrap();
                (items.into_iter().map($key).map(String::from).collect::<Vec<_>>(), next)
            }};
        }
        match kind {
            Kind::Map => keys!(Map::<str, str>::new("map"), |(key, _)| key),
            Kind::Set => keys!(Set::<str>::new("set"), |member| member),
            _ => keys!(SortedSet::<str>::new("sorted set"), |(member, _)| member),
        }
    };
    for kind in [Kind::Map, Kind::Set, Kind::SortedSet] {
        let (mut seen, mut cursor) = step(kind, ScanCursor::START);
        db.compact().unwrap();
        while cursor != ScanCursor::START {
            let more;
            (more, cursor) = step(kind, cursor);
            seen.extend(more);
        }
        assert_eq!(BTreeSet::from_iter(seen).len(), 1000, "{kind}");
    }
}

#[test]
fn collections_that_take_many_steps_are_rebuilt_beside_their_writers() {
    const LEN: u32 = 20_000;
    for kind in KINDS {
        let (db, twin, done) = (TestDb::new(), TestDb::new(), AtomicBool::new(false));
        let (name, keyed) = (kind.to_string(), !matches!(kind, Kind::Value | Kind::List));
        // Each round moves a window of items by one, so the twin can do the same afterwards.
        let round = |db: &TestDb, number: u32| {
            let work = |tx: &_| {
                fill(tx, kind, &name, LEN + number..LEN + number + 1)?;

                if keyed { take(tx, kind, &name, number) } else { Ok(()) }
            };
            if number.is_multiple_of(2) { db.write(work) } else { db.write_optimistic(work) }
                .unwrap();
        };
        for db in [&db, &twin] {
            db.run(|tx| fill(tx, kind, &name, 0..LEN));
        }
        let rounds = std::thread::scope(|threads| {
            let writer = threads.spawn(|| {
                (0..u32::MAX)
                    .take_while(|_| !done.load(Ordering::SeqCst))
                    .map(|n| round(&db, n))
                    .count()
            });
            eventually(|| db.stats().commits > 1);
            let report = db.compact();
            done.store(true, Ordering::SeqCst);
            assert!(report.unwrap().busy_collections == 0 || !keyed, "{kind} was given up");
            writer.join().unwrap() as u32
        });
        (0..rounds).for_each(|number| round(&twin, number));
        assert!(contents(&db.snapshot()) == contents(&twin.snapshot()), "{kind}");
    }
}

#[track_caller]
fn compacts_to_a_fresh_copy(mut db: TestDb, what: &str) {
    let before = contents(&db.snapshot());
    let (report, fresh) = (db.compact().unwrap(), db.backup(db.beside("copy")).unwrap().file_bytes);

    assert_eq!(report.bytes_after, db.file_bytes());
    assert!(report.bytes_after * 10 <= fresh * 13, "{what}: {report:?}, beside a copy of {fresh}");
    assert!(report.bytes_before > 4 * report.bytes_after, "{what}: {report:?}");
    db.reopen();
    assert!(contents(&db.snapshot()) == before, "{what}");
}

#[test]
fn after_nine_tenths_of_a_collection_go_the_file_is_near_a_fresh_copy() {
    for kind in KINDS.into_iter().filter(|&kind| kind != Kind::Value) {
        let (db, len) = (TestDb::new(), if kind == Kind::Table { 60_000 } else { 120_000 });
        db.run(|tx| fill(tx, kind, "it", 0..len));
        db.checkpoint().unwrap();
        db.run(|tx| {
            (0..len).rev().filter(|n| n % 10 > 0).try_for_each(|n| take(tx, kind, "it", n))
        });
        compacts_to_a_fresh_copy(db, &kind.to_string());
    }
}

fn without_nine_tenths_of_the_names(count: u64, len: usize, expire: bool) -> TestDb {
    let db = TestDb::new();
    db.run(|tx| {
        (0..count).try_for_each(|n| {
            let (value, deadline) = (format!("{n:.<len$}"), expire.then(|| at(START + 1 + n)));
            tx.keyspace(MAIN).replace::<str>(n.to_string(), &value, deadline)
        })
    });
    db.checkpoint().unwrap();
    let mut doomed = (0..count).filter(|n| n % 10 > 0).map(|n| n.to_string());
    db.run(|tx| doomed.try_for_each(|name| tx.keyspace(MAIN).remove(name).map(drop)));
    db
}

#[test]
fn after_nine_tenths_of_the_names_go_the_file_is_near_a_fresh_copy() {
    compacts_to_a_fresh_copy(without_nine_tenths_of_the_names(150_000, 100, true), "inline");
    compacts_to_a_fresh_copy(without_nine_tenths_of_the_names(3000, 10_000, true), "in pages");
}

#[test]
fn so_it_is_where_spare_buckets_are_a_large_share() {
    compacts_to_a_fresh_copy(without_nine_tenths_of_the_names(150_000, 10, false), "tiny");
    compacts_to_a_fresh_copy(without_nine_tenths_of_the_names(100_000, 100, true), "just sparse");
}
