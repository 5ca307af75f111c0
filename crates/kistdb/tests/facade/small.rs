//! Collections that lie in their record: what they take, what they log, and the flag of one form.

use std::ops::Range;

use kist_pager::Pager;
use kistdb::simulate::{Event, SimulatedDisk};
use kistdb::{
    Database, Encoding, ErrorKind, Kind, List, Map, Options, Result, ScanCursor, Set, SortedMap,
    SortedSet, Topic, Transaction,
};

use crate::model::contents;
use crate::space::{fill, take};
use crate::support::{MAIN, OTHER, TestDb, all, fails};

const KINDS: [Kind; 5] = [Kind::Map, Kind::Set, Kind::List, Kind::SortedMap, Kind::SortedSet];
const SET: Set<str> = Set::new("set");
const SORTED: SortedMap<str, str> = SortedMap::new("sorted");

pub(crate) type Work<'a> = &'a dyn Fn(&Transaction) -> Result<()>;

/// Each kind of transaction that writes.
pub(crate) const WAYS: [fn(&Database, Work<'_>) -> Result<()>; 4] = [
    |db, work| db.write(work),
    |db, work| db.write(|tx| tx.nested(work)),
    |db, work| db.write_optimistic(work),
    |db, work| db.write_optimistic(|tx| tx.nested(work)),
];

/// The bytes that a commit appends to the log, without the zeros that the log is grown with.
fn logged(disk: &SimulatedDisk, commit: impl FnOnce() -> Result<()>) -> usize {
    let start = disk.events();
    commit().unwrap();
    let lengths = disk.history().into_iter().skip(start).map(|event| match event {
        // The first two pages are the superblocks.
        Event::Write { offset, bytes } if offset.get() >= 8192 => {
            bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)
        }
        _ => 0,
    });
    lengths.sum()
}

#[test]
fn many_edits_of_a_small_collection_log_it_once() {
    for (kind, way) in KINDS.into_iter().flat_map(|kind| WAYS.map(|way| (kind, way))) {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let db = Options::new().open_simulated(&disk).unwrap();
        db.write(|tx| fill(tx, kind, "first", 0..1)).unwrap();
        let add =
            |numbers: Range<u32>| move |tx: &Transaction| fill(tx, kind, "it", numbers.clone());
        let remove = |tx: &Transaction| (20..40).rev().try_for_each(|at| take(tx, kind, "it", at));
        // An item has about a hundred bytes. The last step passes the inline limit.
        let steps: [(Work<'_>, usize); 4] =
            [(&add(0..20), 3000), (&add(20..40), 5500), (&remove, 3000), (&add(20..90), 40_000)];
        for (step, (work, most)) in steps.into_iter().enumerate() {
            let bytes = logged(&disk, || way(&db, work));
            assert!((1..=most).contains(&bytes), "{kind}, step {step}: {bytes} bytes");
        }
        let it = db.snapshot().keyspace(MAIN).describe("it").unwrap().unwrap();
        assert!(it.len == 90 && it.encoding != Encoding::Ziplist, "{it:?}");
    }
}

#[test]
fn a_push_onto_either_end_of_a_large_list_logs_little() {
    const NUMBERS: List<u32> = List::new("numbers");
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let db = Options::new().open_simulated(&disk).unwrap();
    let push = |numbers: Range<u32>| {
        db.write(|tx| {
            let list = tx.open(NUMBERS)?;
            numbers.clone().try_for_each(|n| list.push_front(&n).and_then(|()| list.push_back(&n)))
        })
    };
    push(0..2000).unwrap();
    let bytes = logged(&disk, || push(2000..4000));
    assert!(bytes < 4000 * 110, "{bytes} bytes");
    let found = all(db.snapshot().open(NUMBERS).unwrap().iter());
    assert!(found.into_iter().eq((0..4000).rev().chain(0..4000)));
    assert!(db.check().unwrap().damage.is_empty());
}

#[test]
fn retaining_a_part_of_a_small_map_logs_it_once() {
    const MAP: Map<u32, u32> = Map::new("map");
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let db = Options::new().open_simulated(&disk).unwrap();
    db.write(|tx| (0..400).try_for_each(|key| tx.open(MAP)?.insert(&key, &key).map(drop))).unwrap();
    let retain = |tx: &Transaction| tx.open(MAP)?.retain(|key, _| key % 2 == 0).map(drop);
    let bytes = logged(&disk, || db.write(retain));
    assert!(bytes <= 3000, "{bytes} bytes");
}

#[test]
fn whatever_follows_an_edit_sees_it() {
    let followers: [fn(&Transaction) -> Result<bool>; 10] = [
        |tx| Ok(tx.keyspace(MAIN).len()? == 1),
        |tx| Ok(all(tx.keyspace(MAIN).names()) == [&b"set"[..]]),
        |tx| Ok(tx.keyspace(MAIN).scan(ScanCursor::START, 99)?.0 == [&b"set"[..]]),
        |tx| Ok(tx.keyspace(MAIN).random()?.is_some()),
        |tx| Ok(!tx.keyspace(MAIN).contains("absent")?),
        |tx| tx.snapshot()?.open(SET)?.contains("a"),
        |tx| tx.open(SET.in_keyspace(OTHER))?.insert("b"),
        |tx| {
            tx.keyspace(MAIN)
                .copy("set", "copy")
                .and(tx.open(Set::<str>::new("copy"))?.contains("a"))
        },
        |tx| tx.keyspace(OTHER).clear().map(|()| true),
        |tx| {
            let undone = tx.nested(|tx| {
                tx.open(SET)?.insert("b").and(Err::<(), _>(kistdb::Error::codec("undone")))
            });
            Ok(undone.is_err())
        },
    ];
    for (number, follower) in followers.into_iter().enumerate() {
        for way in WAYS {
            let db = TestDb::new();
            way(&db, &|tx| {
                tx.open(SET)?.insert("a")?;
                assert!(follower(tx)?, "follower {number}");
                Ok(())
            })
            .unwrap();
            assert_eq!(all(db.snapshot().open(SET).unwrap().iter()), ["a"], "follower {number}");
        }
    }
}

#[test]
fn a_collection_that_comes_and_goes_in_one_transaction_is_still_a_change() {
    let db = TestDb::new();
    db.run(|tx| fill(tx, Kind::Map, "first", 0..1));
    let subscription = db.subscribe(Topic::name("set"));
    for way in WAYS {
        way(&db, &|tx| tx.open(SET)?.insert("a").and(tx.open(SET)?.remove("a")).map(drop)).unwrap();
        assert!(subscription.try_recv().is_some() && db.encoding("set").is_none());
    }
}

#[test]
fn an_optimistic_transaction_fails_when_its_last_record_passes_the_limit() {
    let db = TestDb::with(|options| options.optimistic_limit(64 << 10));
    // The records are larger than the edits, so the changed pages pass the limit first.
    db.run(|tx| (0..40).try_for_each(|name| fill(tx, Kind::Set, &name.to_string(), 0..50)));
    let tx = db.begin_optimistic().unwrap();
    let outcome = (0..40).try_for_each(|name| {
        fill(&tx, Kind::Set, &name.to_string(), 50..51)?;
        tx.snapshot().map(drop)
    });
    fails(outcome, ErrorKind::TooLarge, &["optimistic", "65536"]);
    fails(tx.commit(), ErrorKind::TooLarge, &["optimistic"]);
}

/// The bytes that each of `collections` takes, which `add` fills.
fn bytes_each(collections: u64, add: impl Fn(&Transaction, &str) -> Result<()>) -> u64 {
    let db = TestDb::new();
    db.run(|tx| fill(tx, Kind::Map, "first", 0..1));
    let before = db.live_bytes();
    (0..collections).for_each(|number| db.run(|tx| add(tx, &format!("name:{number:04}"))));
    (db.live_bytes() - before) / collections
}

#[test]
fn a_sorted_collection_of_a_few_kilobytes_takes_under_twice_its_data() {
    for (count, len) in [(50, 12), (200, 12), (300, 12), (40, 92), (70, 92)] {
        let key = |number: u32| format!("{:.<len$x}", number.wrapping_mul(0x9E37_79B9));
        let set = bytes_each(16, |tx, name| {
            let set = tx.open(SortedSet::<str>::new(name))?;
            (0..count).try_for_each(|at| set.insert(&key(at), f64::from(at) / 7.0).map(drop))
        });
        let map = bytes_each(16, |tx, name| {
            let map = tx.open(SortedMap::<str, u64>::new(name))?;
            (0..count).try_for_each(|at| map.insert(&key(at), &at.into()).map(drop))
        });
        let data = u64::from(count) * (len as u64 + 8);
        assert!(set.max(map) < 2 * data, "{set} and {map} bytes for {data}");
    }
}

#[test]
fn a_sorted_map_of_one_entry_takes_under_twice_its_data() {
    let (key, value) = ("k".repeat(24), "v".repeat(150));
    let bytes = bytes_each(500, |tx, name| {
        tx.open(SortedMap::<str, str>::new(name))?.insert(&key, &value).map(drop)
    });
    assert!(bytes < 2 * (24 + 150), "{bytes} bytes");
}

/// Whether a program that knows no feature flag refuses the file, which must then be as newer.
pub(crate) fn has_flag(path: &std::path::Path) -> bool {
    let refusal = Pager::open(path).err();
    refusal.inspect(|error| assert_eq!(error.kind(), kist_pager::ErrorKind::NewerFormat)).is_some()
}

#[test]
fn only_a_stored_small_sorted_map_sets_the_flag() {
    for way in WAYS {
        let mut db = TestDb::new();
        way(&db, &|tx| {
            fill(tx, Kind::SortedSet, "scores", 0..60)?;
            fill(tx, Kind::SortedMap, "large", 0..200)?;
            let undone = tx.nested(|tx| {
                tx.open(SORTED)?.insert("a", "").and(tx.keyspace(MAIN).len())?;
                Err::<(), _>(kistdb::Error::codec("undone"))
            });
            assert!(undone.is_err());
            Ok(())
        })
        .unwrap();
        db.compact().and(db.backup(db.beside("plain"))).unwrap();
        db.shut();
        assert!(!has_flag(&db.file()) && !has_flag(&db.beside("plain")));

        db.reopen();
        way(&db, &|tx| tx.open(SORTED)?.insert("a", "").map(drop)).unwrap();
        db.backup(db.beside("flagged")).unwrap();
        assert!(contents(&db.open_beside("flagged").snapshot()) == contents(&db.snapshot()));
        db.shut();
        assert!(has_flag(&db.file()) && has_flag(&db.beside("flagged")));
        db.reopen();
    }
}

#[test]
fn a_sorted_map_that_has_shrunk_moves_into_its_record_in_a_backup_or_a_compaction() {
    let mut db = TestDb::new();
    db.run(|tx| fill(tx, Kind::SortedMap, "it", 0..200));
    db.run(|tx| (3..200).try_for_each(|number| take(tx, Kind::SortedMap, "it", number)));
    let before = contents(&db.snapshot());
    assert_eq!(db.encoding("it"), Some(Encoding::Tree));
    assert_eq!(db.backup(db.beside("copy")).unwrap().collections, 1);
    db.compact().unwrap();
    assert_eq!(db.encoding("it"), Some(Encoding::Ziplist));
    assert!(contents(&db.snapshot()) == before);
    assert!(contents(&db.open_beside("copy").snapshot()) == before);
    db.shut();
    assert!(has_flag(&db.file()) && has_flag(&db.beside("copy")));
    db.reopen();
}

#[test]
fn edits_that_cancel_out_are_announced_and_edits_that_change_nothing_are_not() {
    const FIELDS: kistdb::Map<str, str> = kistdb::Map::new("fields");
    let folder = tempfile::tempdir().unwrap();
    let db = kistdb::Database::open(folder.path().join("db")).unwrap();
    let set = |values: [&str; 2]| {
        db.write(|tx| values.iter().try_for_each(|it| tx.open(FIELDS)?.insert("key", it).map(drop)))
    };
    set(["old", "old"]).unwrap();
    let changes = db.subscribe(kistdb::Topic::prefix("fields"));
    set(["old", "old"]).unwrap();
    assert!(changes.try_recv().is_none());
    set(["new", "old"]).unwrap();
    assert!(matches!(changes.try_recv(), Some(kistdb::Notice::Changed(_))));
}
