//! What the file takes, and that it stays bounded.

use std::ops::Range;

use kistdb::table::{Column, ColumnType, Index, Query, Schema};
use kistdb::{Kind, List, Map, Result, Set, SortedMap, SortedSet, Table, Transaction, Value};
use kistdb::{Stream, StreamId};

use crate::support::{MAIN, TestDb};

pub(crate) const KINDS: [Kind; 8] = [
    Kind::Value,
    Kind::Map,
    Kind::Set,
    Kind::List,
    Kind::SortedMap,
    Kind::SortedSet,
    Kind::Stream,
    Kind::Table,
];

/// A hundred bytes that name their collection, and that do not order as `number` does.
pub(crate) fn item(name: &str, number: u32) -> String {
    format!("{:.<100}", format!("{:08x} of {name} ", number.wrapping_mul(0x9E37_79B9)))
}

fn id(number: u32) -> StreamId {
    StreamId::new(1, number.into())
}

/// Adds an [`item`] for each of `numbers` to a collection of any kind.
pub(crate) fn fill(tx: &Transaction, kind: Kind, name: &str, numbers: Range<u32>) -> Result<()> {
    if kind == Kind::Table && !tx.keyspace(MAIN).contains(name)? {
        let schema = Schema::new([
            Column::new("name", ColumnType::Text),
            Column::new("tag", ColumnType::Int64).nullable(),
            Column::new("group", ColumnType::Int8),
        ]);
        let schema = schema.with_key(["name"]).with_index(Index::on("tag").unique());
        tx.create_table(Table::new(name), &schema.with_index(Index::on("group")))?;
    }
    numbers.into_iter().try_for_each(|number| {
        let item = item(name, number);
        match kind {
            Kind::Value => tx.open(Value::<[u8]>::new(name))?.append(item.as_bytes()).map(drop),
            Kind::Map => tx.open(Map::<str, str>::new(name))?.insert(&item[..8], &item).map(drop),
            Kind::Set => tx.open(Set::<str>::new(name))?.insert(&item).map(drop),
            Kind::List => tx.open(List::<str>::new(name))?.push_back(&item),
            Kind::SortedMap => {
                tx.open(SortedMap::<str, str>::new(name))?.insert(&item[..8], &item).map(drop)
            }
            Kind::SortedSet => {
                tx.open(SortedSet::<str>::new(name))?.insert(&item, (number % 99).into()).map(drop)
            }
            Kind::Stream => {
                let stream = tx.open(Stream::<str>::new(name))?;
                stream.append_at(id(number), &item)?;
                if number.is_multiple_of(7) {
                    stream.create_group("group", StreamId::MIN)?;
                    stream.group("group")?.set_pending(id(number), "consumer", tx.now(), 1)?;
                }
                Ok(())
            }
            _ => tx.open(Table::new(name))?.insert(&(item, number, number % 10)),
        }
    })
}

/// Takes the item of `number` out of what [`fill`] made. A list loses the one at that position.
pub(crate) fn take(tx: &Transaction, kind: Kind, name: &str, number: u32) -> Result<()> {
    let item = item(name, number);
    let removed = match kind {
        Kind::Value => unreachable!("a value has no items to take"),
        Kind::Map => tx.open(Map::<str, str>::new(name))?.remove(&item[..8])?,
        Kind::Set => tx.open(Set::<str>::new(name))?.remove(&item)?,
        Kind::List => tx.open(List::<str>::new(name))?.remove(number.into())? == item,
        Kind::SortedMap => tx.open(SortedMap::<str, str>::new(name))?.remove(&item[..8])?,
        Kind::SortedSet => tx.open(SortedSet::<str>::new(name))?.remove(&item)?,
        Kind::Stream => {
            let stream = tx.open(Stream::<str>::new(name))?;
            stream.group("group")?.acknowledge(id(number))?;
            stream.remove(id(number))?
        }
        _ => tx.open(Table::new(name))?.remove_all(&Query::new().eq("tag", number))? == 1,
    };
    assert!(removed, "{kind} {number}");
    Ok(())
}

#[test]
fn a_new_database_is_one_small_file() {
    let mut db = TestDb::new();
    db.run(|tx| tx.open(Value::<str>::new("greeting"))?.set("hello"));
    db.shut();
    assert!(db.file_bytes() <= 64 << 10 && db.files() == 1, "{} bytes", db.file_bytes());
    db.reopen();
}

#[test]
fn small_maps_take_under_250_bytes_each() {
    let db = TestDb::new();
    db.run(|tx| {
        (0..50_000).try_for_each(|user| {
            let map = tx.open(Map::<str, str>::new(&format!("user:{user:07}")))?;
            let fields = ["name", "email", "city", "plan", "visits"];
            fields.iter().try_for_each(|field| map.insert(field, "ten bytes.").map(drop))
        })
    });
    assert!(db.live_bytes() < 250 * 50_000, "{} bytes", db.live_bytes());
}

/// Runs `round` many times, and asserts that the file stops growing after the first quarter.
#[track_caller]
fn levels_off(db: &TestDb, rounds: u32, mut round: impl FnMut(u32)) {
    let sizes = (0..rounds)
        .map(|number| {
            round(number);
            db.file_bytes()
        })
        .collect::<Vec<_>>();
    let (early, late) = sizes.split_at(sizes.len() / 4);
    let [early, late] = [early, late].map(|sizes| *sizes.iter().max().unwrap());
    assert!(late <= early * 3 / 2 + (1 << 20), "from {early} to {late} bytes");
}

fn small_budget() -> TestDb {
    TestDb::with(|options| options.memory_budget(1 << 20))
}

#[test]
fn a_queue_that_is_filled_and_drained_stays_bounded() {
    const QUEUE: List<[u8]> = List::new("queue");
    for left in [0, 500] {
        let db = small_budget();
        levels_off(&db, 80, |_| {
            let element =
                |number: usize| vec![1; if number.is_multiple_of(50) { 3000 } else { 300 }];
            db.run(|tx| (0..1000).try_for_each(|n| tx.open(QUEUE)?.push_back(&element(n))));
            db.run(|tx| {
                let queue = tx.open(QUEUE)?;
                (left..queue.len()?).try_for_each(|_| queue.pop_front().map(drop))
            });
        });
    }
}

#[test]
fn a_map_that_is_overwritten_stays_bounded_even_under_an_old_snapshot() {
    const MAP: Map<u32, [u8]> = Map::new("map");
    let (db, mut random) = (small_budget(), fastrand::Rng::with_seed(1));
    db.run(|tx| (0..2000).try_for_each(|key| tx.open(MAP)?.insert(&key, b"first").map(drop)));
    db.checkpoint().unwrap();
    let old = db.snapshot().open(MAP).unwrap();
    levels_off(&db, 1000, |round| {
        db.run(|tx| {
            (0..100).try_for_each(|_| {
                let value = vec![round as u8; random.usize(..400)];
                tx.open(MAP)?.insert(&random.u32(..2000), &value).map(drop)
            })
        });
    });
    assert!((0..2000).all(|key| *old.get(&key).unwrap().unwrap() == *b"first"));
}

#[test]
fn a_hundred_thousand_unsynced_commits_stay_bounded() {
    let db = small_budget();
    levels_off(&db, 100, |_| {
        for key in 0..1000_u32 {
            db.run(|tx| tx.open(Map::<u32, u64>::new("counts"))?.add(&(key % 5), 1));
        }
    });
    assert_eq!(db.stats().conflict_history, 0);
}

#[test]
fn a_transaction_and_a_scan_work_at_ten_times_the_budget_while_a_value_is_borrowed() {
    const MAP: SortedMap<u32, [u8]> = SortedMap::new("map");
    for (count, len) in [(100_000, 110), (7, 3 << 20)] {
        let mut db = small_budget();
        db.run(|tx| tx.open(Value::<str>::new("small"))?.set("still here"));
        db.reopen();
        let (small, before) =
            (db.snapshot().open(Value::<str>::new("small")).unwrap(), db.file_bytes());
        let borrowed = small.get().unwrap().unwrap();
        assert!(matches!(borrowed, std::borrow::Cow::Borrowed(_)));
        let value = |key: u32| vec![key as u8 | 1; len];
        db.run(|tx| {
            (0..count).try_for_each(|key| tx.open(MAP)?.insert(&key, &value(key)).map(drop))
        });
        assert!(db.stats().spills > 0 && db.file_bytes() > (10 << 20).max(300 * before));
        assert_eq!(borrowed, "still here");

        let map = db.snapshot().open(MAP).unwrap();
        let entries = map.iter().unwrap().map(Result::unwrap);
        assert!(entries.eq((0..count).map(|key| (key, value(key).into()))));
    }
}

#[test]
fn an_empty_database_grows_a_thousandfold_in_one_transaction() {
    let db = small_budget();
    let before = db.file_bytes();
    db.run(|tx| tx.open(Value::<[u8]>::new("large"))?.set(&vec![1; 1000 * before as usize]));
    assert!(before > 0 && db.file_bytes() > 1000 * before);
}

#[test]
fn the_gap_in_a_value_takes_no_room_not_even_after_compaction_or_a_backup() {
    const BITS: Value<[u8]> = Value::new("bits");
    let db = TestDb::new();
    db.run(|tx| {
        tx.open(BITS)?.set_range(20 << 20, b"middle")?;
        tx.open(BITS)?.set_range(40 << 20, &[0])?;
        tx.keyspace(MAIN).copy("bits", "copy")
    });
    let (compacted, copied) = (db.compact().unwrap(), db.backup(db.beside("copy")).unwrap());
    assert!(compacted.bytes_after.max(copied.file_bytes) < 1 << 20, "{compacted:?} {copied:?}");
    for snapshot in [db.snapshot(), db.open_beside("copy").snapshot()] {
        let bits = snapshot.open(BITS).unwrap();
        assert_eq!(bits.len().unwrap(), (40 << 20) + 1);
        assert_eq!(*bits.get_range((20 << 20) - 1..(20 << 20) + 7).unwrap(), *b"\0middle\0");
    }
}
