//! What a database in memory takes from the system. The measures are those of the whole process, so
//! this is the only test of its program.
#![cfg(target_os = "linux")]

use std::fs;

use kistdb::{Database, Map, Options};

const BLOBS: Map<u32, [u8]> = Map::new("blobs");
const MIB: i64 = 1 << 20;

fn resident_bytes() -> i64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<i64>().unwrap() << 10
}

fn open_files() -> usize {
    fs::read_dir("/proc/self/fd").unwrap().count()
}

/// Stores 128 MiB.
fn fill(db: &Database) {
    let blob = vec![7; 64 << 10];
    db.write(|tx| (0..2048).try_for_each(|key| tx.open(BLOBS)?.insert(&key, &blob).map(drop)))
        .unwrap();
}

#[test]
fn it_opens_no_file_and_returns_its_memory_when_it_shrinks_or_is_dropped() {
    let (start, files) = (resident_bytes(), open_files());
    let grown = || (resident_bytes() - start) / MIB;
    let db = Options::new().memory_budget(4 << 20).open_in_memory().unwrap();
    assert!(grown() < 16, "{} MiB when empty", grown());
    fill(&db);
    assert!((128..170).contains(&grown()), "{} MiB when full", grown());
    assert_eq!(open_files(), files);

    db.write(|tx| tx.open(BLOBS)?.clear()).unwrap();
    db.compact().unwrap();
    assert!(grown() < 24, "{} MiB after compacting", grown());

    fill(&db);
    let snapshot = db.snapshot();
    drop(db);
    assert!(grown() >= 128, "{} MiB for a snapshot", grown());
    drop(snapshot);
    assert!(grown() < 24, "{} MiB after dropping", grown());
}
