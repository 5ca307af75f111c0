//! What the model leaves out of the deadlines of a map's entries: limits, sweeping, conflicts and
//! damage.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use fmt_btree_index::BytesTree;
use kistdb::{BackupOptions, ErrorKind, Map, Merged, Notice, Result, Transaction};

use crate::check::{named_after, put};
use crate::conflicts::race;
use crate::model::contents;
use crate::small::has_flag;
use crate::support::{
    MAIN, OTHER, START, TestDb, assert_sound, at, eventually, fails, links, record,
};

const SESSIONS: Map<str, str> = Map::new("sessions");
const SIZES: [u64; 2] = [4, 2000];

/// Adds an entry for each number, which expires that many milliseconds after `START + 1`.
fn add(tx: &Transaction, numbers: impl IntoIterator<Item = u64>) -> Result<()> {
    let (sessions, value) = (tx.open(SESSIONS)?, ".".repeat(100));
    numbers.into_iter().try_for_each(|number| {
        let deadline = Some(at(START + 1 + number));
        sessions.insert_with_deadline(&number.to_string(), &value, deadline).map(drop)
    })
}

fn filled(len: u64) -> TestDb {
    let db = TestDb::new();
    db.run(|tx| add(tx, 0..len));
    db
}

#[test]
fn a_deadline_out_of_range_is_named_and_changes_nothing() {
    let (db, latest) = (filled(1), (1 << 48) - 1);
    db.run(|tx| {
        let (sessions, late) = (tx.open(SESSIONS)?, Some(at(latest + 1)));
        let words = ["out of range", "281474976710655"];
        fails(sessions.set_deadline("0", late), ErrorKind::InvalidInput, &words);
        fails(sessions.insert_with_deadline("1", "", late), ErrorKind::InvalidInput, &words);
        assert_eq!((sessions.len()?, sessions.deadline("0")?), (1, Some(at(START + 1))));
        sessions.set_deadline("0", Some(at(latest)))
    });
    assert_eq!(db.snapshot().open(SESSIONS).unwrap().deadline("0").unwrap(), Some(at(latest)));
}

#[test]
fn a_map_without_deadlines_is_stored_as_ever_and_sets_no_flag() {
    for len in SIZES {
        let mut db = TestDb::new();
        db.run(|tx| {
            let sessions = tx.open(SESSIONS)?;
            (0..len).try_for_each(|n| {
                sessions.insert_with_deadline(&n.to_string(), "value", None).map(drop)
            })?;
            sessions
                .set_deadline("0", None)
                .and(sessions.set_deadline("absent", Some(at(START + 1))))
        });
        let plain = record(&db.pager(), "sessions");
        assert!(!has_flag(&db.file()));
        for deadline in [Some(at(START + 1)), None] {
            db.reopen();
            db.run(|tx| tx.open(SESSIONS)?.set_deadline("0", deadline));
            assert_eq!(record(&db.pager(), "sessions") == plain, deadline.is_none());
            assert!(has_flag(&db.file()));
        }
        db.reopen();
    }
}

#[test]
fn sweeping_tells_subscribers_the_keys() {
    for len in SIZES {
        let db = filled(len);
        let changes = db.subscribe(SESSIONS.topic());
        for (millis, keys) in [(2, Some(vec![b"0".to_vec(), b"1".to_vec()])), (len, None)] {
            db.set_clock(START + millis);
            db.sweep().unwrap();
            let Some(Notice::Changed(told)) = changes.try_recv() else { panic!("no notice") };
            assert_eq!((&told[0].keys, changes.try_recv()), (&keys, None));
        }
    }
}

#[test]
fn entries_that_go_with_their_map_or_in_a_compaction_are_reported_too() {
    let keys = |changes: &kistdb::Subscription| -> Vec<_> {
        let keys_of = |notice| {
            if let Notice::Changed(mut told) = notice { told.remove(0).keys } else { panic!() }
        };
        std::iter::from_fn(|| changes.try_recv()).map(keys_of).collect()
    };
    for len in SIZES {
        let db = filled(len);
        let changes = db.subscribe(SESSIONS.topic());
        db.set_clock(START + len - 1);
        assert!(db.run(|tx| tx.open(SESSIONS)?.remove(&(len - 1).to_string())));
        assert_eq!(keys(&changes), [None]);
    }

    // Each look at this clock moves it on, so entries expire at every stage of the compaction.
    let time = std::sync::Arc::new(AtomicU64::new(START));
    let db = TestDb::with(|options| options.clock(move || at(time.fetch_add(1, Ordering::SeqCst))));
    db.run(|tx| add(tx, (0..20_000).map(|number| 10 + 5 * number)));
    let changes = db.subscribe(SESSIONS.topic());
    db.compact().and(db.sweep()).unwrap();
    let mut told: Vec<u64> = keys(&changes)
        .into_iter()
        .flatten()
        .flatten()
        .map(|key| String::from_utf8(key).unwrap().parse().unwrap())
        .collect();
    told.sort_unstable();
    told.dedup();
    assert!(
        told.len() > 2 && told.iter().copied().eq((10..).step_by(5).take(told.len())),
        "{told:?}"
    );
}

#[test]
fn the_background_thread_frees_entries_also_after_reopening() {
    let mut db = TestDb::with(|options| options.sweeper(true));
    db.run(|tx| add(tx, (0..1000).chain([9000])));
    db.reopen();
    db.set_clock(START + 1000);
    // Entries that are only hidden come back when the clock does.
    let commits = db.stats().commits;
    eventually(|| db.stats().commits >= commits + 4);
    db.set_clock(START);
    assert_eq!(db.snapshot().open(SESSIONS).unwrap().len().unwrap(), 1);
}

#[test]
fn writers_alone_keep_a_map_of_short_lived_entries_small() {
    let db = TestDb::new();
    let run = |rounds: std::ops::Range<u64>| {
        for round in rounds {
            db.set_clock(START + round * 500);
            db.run(|tx| add(tx, round * 500 + 1000..round * 500 + 1500));
        }
        db.live_bytes()
    };
    let (early, late) = (run(0..20), run(20..200));
    assert!(late < early * 3 / 2, "{late} after {early}");
}

#[test]
fn expiry_makes_room_on_a_full_disk() {
    let db = TestDb::with(|options| options.max_size(4 << 20));
    let fill_from = |first: u64| {
        let refused = (first..).step_by(50).find(|&next| {
            let outcome = db.write(|tx| add(tx, next..next + 50));
            outcome.inspect_err(|error| assert!(error.is_disk_full(), "{error}")).is_err()
        });
        refused.unwrap() - first
    };
    db.run(|tx| tx.open(SESSIONS)?.insert("lasting", ""));
    let count = fill_from(0);
    db.set_clock(START + count);
    let more = fill_from(count);
    assert!(count > 5000 && more > count / 2, "{more} after {count}");
}

#[test]
fn an_entry_that_expires_meanwhile_conflicts_only_with_reads_of_it() {
    type Work = fn(&Transaction) -> Result<()>;
    let cases: [(Work, bool); 7] = [
        (|tx| tx.open(SESSIONS)?.get("1").map(drop), false),
        (|tx| tx.open(SESSIONS)?.len().map(drop), false),
        (|tx| tx.open(SESSIONS)?.insert("1", "").map(drop), false),
        (|tx| tx.open(SESSIONS)?.set_deadline("3", Some(at(START + 2))).map(drop), false),
        (|tx| tx.open(SESSIONS)?.get("0").map(drop), true),
        (|tx| tx.open(SESSIONS)?.set_deadline("2", None).map(drop), true),
        (|tx| tx.keyspace(MAIN).len().map(drop), true),
    ];
    for (len, sweeps) in SIZES.into_iter().flat_map(|len| [(len, false), (len, true)]) {
        for (number, (mine, commits)) in cases.into_iter().enumerate() {
            let db = filled(len);
            db.set_clock(START + 1);
            let wait = |tx: &Transaction| {
                mine(tx)?;
                db.set_clock(START + 2);
                if sweeps { db.sweep() } else { Ok(()) }
            };
            match race(&db, wait, |_| Ok(())) {
                outcome if commits => {
                    outcome.unwrap_or_else(|error| panic!("case {number}: {error}"));
                }
                outcome => fails(outcome, ErrorKind::Conflict, &["\"sessions\"", "deadline"]),
            }
        }
    }
}

#[test]
fn a_map_that_an_earlier_transaction_revives_or_ends_changes_the_names() {
    for revives in [true, false] {
        let db = filled(1);
        if !revives {
            db.run(|tx| tx.open(SESSIONS)?.insert("lasting", ""));
        }
        let earlier = db.begin().unwrap();
        db.set_clock(START + 1);
        let later = db.begin_optimistic().unwrap();
        assert_eq!(later.keyspace(MAIN).len().unwrap(), u64::from(!revives));
        later.keyspace(MAIN).replace::<str>("count", "", None).unwrap();
        let sessions = earlier.open(SESSIONS).unwrap();
        if revives { sessions.insert("lasting", "") } else { sessions.remove("lasting") }.unwrap();
        earlier.commit().unwrap();
        fails(later.commit(), ErrorKind::Conflict, &["\"sessions\""]);
    }
}

#[test]
fn a_merge_keeps_the_deadline_and_does_not_excuse_reading_it() {
    let db = filled(4);
    let merging = |tx: &Transaction| {
        tx.open(SESSIONS)?.merge_with("3", |_, _, _| Merged::Set("merged"))?;
        tx.open(SESSIONS)?.insert("3", "mine")
    };
    race(&db, merging, |tx| {
        tx.open(SESSIONS)?.insert_with_deadline("3", "theirs", Some(at(START + 9)))
    })
    .unwrap();
    let sessions = db.snapshot().open(SESSIONS).unwrap();
    assert_eq!(sessions.get("3").unwrap().as_deref(), Some("merged"));
    assert_eq!(sessions.deadline("3").unwrap(), Some(at(START + 9)));
    let expiring = |tx: &Transaction| merging(tx).inspect(|_| db.set_clock(START + 9));
    db.run(|tx| add(tx, [50]));
    fails(race(&db, expiring, |_| Ok(())), ErrorKind::Conflict, &["deadline"]);
    db.run(|tx| tx.open(SESSIONS)?.insert_with_deadline("3", "", Some(at(START + 20))));
    let reading = |tx: &Transaction| merging(tx).and(tx.open(SESSIONS)?.deadline("3"));
    fails(
        race(&db, reading, |tx| tx.open(SESSIONS)?.set_deadline("3", None)),
        ErrorKind::Conflict,
        &["\"3\""],
    );
}

#[test]
fn a_map_is_rebuilt_beside_its_writer_while_its_entries_expire() {
    const LEN: u64 = 30_000;
    let (db, twin, done) = (filled(LEN), filled(LEN), AtomicBool::new(false));
    let round = |db: &TestDb, number: u64| {
        db.set_clock(START + number.min(LEN / 2));
        db.run(|tx| {
            add(tx, [LEN + number])?;
            let deadline = number.is_multiple_of(2).then(|| at(START + 3 * LEN));
            tx.open(SESSIONS)?.set_deadline(&(number * 7919 % LEN).to_string(), deadline)
        });
    };
    let rounds = std::thread::scope(|threads| {
        let running = (0..u64::MAX).take_while(|_| !done.load(Ordering::SeqCst));
        let writer = threads.spawn(|| running.map(|number| round(&db, number)).count());
        eventually(|| db.stats().commits > 1);
        let report = db.compact();
        done.store(true, Ordering::SeqCst);
        assert_eq!(report.unwrap().busy_collections, 0);
        writer.join().unwrap() as u64
    });
    (0..rounds).for_each(|number| round(&twin, number));
    assert!(contents(&db.snapshot()) == contents(&twin.snapshot()));
}

#[test]
fn compaction_returns_the_room_of_expired_entries_and_their_deadlines() {
    let db = filled(60_000);
    db.set_clock(START + 54_000);
    let (report, fresh) = (db.compact().unwrap(), db.backup(db.beside("copy")).unwrap().file_bytes);
    assert!(report.bytes_after * 10 <= fresh * 13, "{report:?}, beside a copy of {fresh}");
    assert_eq!(db.snapshot().open(SESSIONS).unwrap().count_deadlines().unwrap(), 6000);
}

#[test]
fn a_wrong_summary_or_schedule_is_found_and_removes_no_live_entry() {
    for len in SIZES {
        let mut db = filled(len);
        // The first and the last deadline follow the record's head.
        for at in [3, 11] {
            let named = named_after(&mut db, |pager, tx| {
                let mut bytes = record(pager, "sessions");
                bytes[at] ^= 2;
                put(pager, tx, "sessions", &bytes);
            });
            assert_eq!(named, ["sessions"]);
        }
    }
    let mut db = filled(2000);
    let named = named_after(&mut db, |pager, tx| {
        let schedule = tx.space_mut(links(&record(pager, "sessions")[19..])[1]).unwrap();
        let mut schedule = BytesTree::open(schedule).unwrap();
        let listing = |millis: u64| [&[1][..], &millis.to_be_bytes(), b"1500"].concat();
        assert!(schedule.remove(&listing(START + 1501)).unwrap());
        schedule.insert(&listing(START + 1), b"").unwrap();
    });
    assert_eq!(named, ["sessions"]);
    db.set_clock(START + 1);
    let damaged = db.open_beside("damaged");
    fails(damaged.sweep(), ErrorKind::Corrupt, &["listed deadline", "\"sessions\""]);
    damaged.backup_with(db.beside("saved"), &BackupOptions::new().salvage(true)).unwrap();
    let saved = db.open_beside("saved");
    assert_sound(&saved);
    db.reopen();
    assert!(contents(&saved.snapshot()) == contents(&db.snapshot()));

    // The damaged map holds up no other sweeping, in its keyspace or in a later one.
    let others = [MAIN, OTHER].map(|keyspace| Map::<str, str>::new("other").in_keyspace(keyspace));
    for other in others {
        let fill = |tx: &Transaction| {
            tx.open(other)?.insert("lasting", "")?;
            tx.open(other)?.insert_with_deadline("fleeting", "", Some(at(START + 2)))
        };
        damaged.write(fill).unwrap();
    }
    db.set_clock(START + 2);
    fails(damaged.sweep(), ErrorKind::Corrupt, &["\"sessions\""]);
    db.set_clock(START + 1);
    assert_eq!(others.map(|other| damaged.snapshot().open(other).unwrap().len().unwrap()), [1, 1]);
}
