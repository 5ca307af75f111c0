//! The memory that a database reports, beside what it takes. Counting replaces the allocator, so
//! these tests have a program of their own.

use kistdb::{Database, Durability, ErrorKind, Map, Options, Topic};

const MAP: Map<[u8], u32> = Map::new("map");
const MIB: i64 = 1 << 20;

fn open(folder: &tempfile::TempDir) -> Database {
    let options = Options::new().durability(Durability::EverySecond).sweeper(false);
    options.memory_budget(8 << 20).open(folder.path().join("db")).unwrap()
}

/// Commits one key of `key_bytes` each time, and returns by how much the heap grew.
fn commit(db: &Database, commits: u32, key_bytes: usize) -> i64 {
    let heap = allocation_counter::measure(|| {
        for number in 0..commits {
            let key = vec![number as u8; key_bytes];
            db.write(|tx| tx.open(MAP)?.insert(&key, &number)).unwrap();
        }
    });
    heap.bytes_current
}

#[test]
fn history_takes_what_is_reported_stays_within_its_limit_and_comes_back() {
    for (commits, key_bytes, is_remembered) in [(150_000, 8, true), (9000, 10_000, false)] {
        let folder = tempfile::tempdir().unwrap();
        let db = open(&folder);
        let forgotten = db.begin_optimistic().unwrap();
        forgotten.open(Map::<u8, u8>::new("other")).unwrap().add(&0, 1).unwrap();
        let grown = commit(&db, commits, key_bytes);
        let reported = db.stats().conflict_history_bytes as i64;
        assert!(grown < reported + MIB && reported <= 64 * MIB, "{grown} {reported}");

        let heap = allocation_counter::measure(|| {
            let refusal = forgotten.commit().err().map(|error| error.kind());
            assert_eq!(refusal, (!is_remembered).then_some(ErrorKind::Conflict));
        });
        assert!(grown + heap.bytes_current < MIB, "{grown} {heap:?}");
    }
}

#[test]
fn a_subscription_that_nobody_reads_stays_within_its_limit() {
    for key_bytes in [8, 100, 10_000] {
        let folder = tempfile::tempdir().unwrap();
        let db = open(&folder);
        let _unread = db.subscribe(Topic::prefix(""));
        let grown = commit(&db, 5000, key_bytes);
        assert!((4 * MIB..17 * MIB).contains(&grown), "{key_bytes}: {grown}");
    }
}
