//! Ten times the entries beside the usual number.
//!
//! Writes come in durable commits of 1,000.

use std::fs;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use kistdb::{Database, List, Map, SortedSet, StreamId, Transaction};

use super::Child;
use super::queues::{GROUP, JOBS, job};
use crate::data::{self, Cut, Entry, VALUE_BYTES};
use crate::harness::{Harness, rate};
use crate::stores::kistdb::HASHED;
use crate::suite::Base::{Fixed, Own};
use crate::suite::{Engine, Row, Suite, Unit};

const TABLE: &str = "Scale";
const COMMIT_ENTRIES: u64 = 1000;
const HEAP_LIMIT: f64 = ((256 + 64) << 20) as f64;
const STREAM_ROWS: [&str; 4] =
    ["stream-append", "stream-claim", "stream-acknowledge", "stream-trim"];

pub(super) fn suites() -> Vec<Suite> {
    // Each row at the usual size, and then at ten times that.
    let suite = |rows: &[(&'static str, Unit)], run: fn(&Path, u64) -> Result<Vec<f64>>| {
        let pair = |&(name, unit)| {
            let tenfold = Row::new(format!("{name}-tenfold"), unit);
            let tenfold = match unit {
                Unit::Rate => tenfold.must(0.5, Own(name)),
                Unit::Seconds => tenfold.must(2.0, Own(name)),
                Unit::Bytes | Unit::Times => tenfold.must(1.0, Fixed(HEAP_LIMIT, "320 MiB")),
            };
            [Row::new(name, unit), tenfold]
        };
        Suite::new(
            TABLE,
            &[Engine::Kistdb],
            rows.iter().flat_map(pair).collect::<Vec<_>>(),
            move |harness, _| {
                let usual = run(harness.folder()?.path(), harness.entries)?;
                let tenfold = run(harness.folder()?.path(), harness.entries * 10)?;
                Ok(usual.into_iter().zip(tenfold).flat_map(<[f64; 2]>::from).collect::<Vec<_>>())
            },
        )
    };
    let map = [
        ("map-insert", Unit::Rate),
        ("map-get", Unit::Rate),
        ("map-slowest-commit", Unit::Seconds),
        ("map-heap", Unit::Bytes),
    ];
    let small_maps = Row::new("small-maps", Unit::Bytes).must(1.0, Fixed(250e6, "250 MB"));
    vec![
        suite(&map, |folder, entries| Child::Map.spawn(folder, entries)),
        suite(&[("list-push", Unit::Rate), ("list-pop", Unit::Rate)], list),
        suite(&STREAM_ROWS.map(|name| (name, Unit::Rate)), stream),
        suite(&[("sorted-set-rank", Unit::Rate)], sorted_set),
        Suite::new(TABLE, &[Engine::Kistdb], [small_maps], five_fields),
    ]
}

/// Does `step` for each number below `count`, and returns the rate and the slowest commit.
fn in_commits(
    db: &Database,
    count: u64,
    mut step: impl FnMut(&Transaction, u64) -> Result<()>,
) -> Result<(f64, f64)> {
    let mut slowest = 0.0_f64;
    let rate = rate(count, || {
        for first in (0..count).step_by(COMMIT_ENTRIES as usize) {
            let start = Instant::now();
            db.try_write(|tx| {
                (first..count.min(first + COMMIT_ENTRIES)).try_for_each(|n| step(tx, n))
            })?;
            slowest = slowest.max(start.elapsed().as_secs_f64());
        }
        Ok(db.checkpoint()?)
    })?;
    Ok((rate, slowest))
}

/// The resident memory that no file backs: the heap with its waste, and the stacks.
fn heap_bytes() -> Result<f64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let line =
        status.lines().find_map(|line| line.strip_prefix("RssAnon:")).context("no RssAnon")?;
    Ok(line.trim().trim_end_matches(" kB").parse::<f64>()? * 1024.0)
}

pub(super) fn map(folder: &Path, entries: u64) -> Result<Vec<f64>> {
    let (db, mut heap) = (Database::open(folder.join("data"))?, 0.0_f64);
    let mut put = |tx: &Transaction, n: u64, entry: Entry| {
        if (n + 1).is_multiple_of(4 * COMMIT_ENTRIES) {
            heap = heap.max(heap_bytes()?);
        }
        Ok(tx.open(HASHED)?.insert(&entry.key, entry.value()).map(drop)?)
    };
    let (insert, slowest) = in_commits(&db, entries, |tx, n| put(tx, n, data::entry(n)))?;
    let (map, keys) = (db.snapshot().open(HASHED)?, data::picks(1_000_000, entries));
    let get = || keys.iter().try_for_each(|entry| entry.verify(map.get(&entry.key)?.as_deref()));
    let get = get().and_then(|()| rate(keys.len() as u64, get))?;
    drop((map, keys));
    // Overwrites hold memory in another way than inserts do.
    let mut random = fastrand::Rng::with_seed(1);
    in_commits(&db, entries / 4, |tx, n| {
        let cut = Cut::random(&mut random, VALUE_BYTES..=VALUE_BYTES);
        put(tx, n, Entry { cut, ..data::entry(random.u64(..entries)) })
    })?;
    Ok(vec![insert, get, slowest, heap])
}

fn list(folder: &Path, entries: u64) -> Result<Vec<f64>> {
    const QUEUE: List<u64> = List::new("queue");
    let db = Database::open(folder.join("data"))?;
    let (push, _) = in_commits(&db, entries, |tx, n| Ok(tx.open(QUEUE)?.push_back(&n)?))?;
    let (pop, _) = in_commits(&db, entries, |tx, n| {
        ensure!(tx.open(QUEUE)?.pop_front()? == Some(n), "the wrong element");
        Ok(())
    })?;
    Ok(vec![push, pop])
}

/// Every entry is claimed before any is acknowledged, so the pending entries grow tenfold too. Each
/// trim takes a hundred entries.
fn stream(folder: &Path, entries: u64) -> Result<Vec<f64>> {
    let (db, id) =
        (Database::open(folder.join("data"))?, |n: u64| StreamId::new(n / 100 + 1, n % 100));
    db.write(|tx| tx.open(JOBS)?.create_group(GROUP, StreamId::MIN))?;
    let (append, _) =
        in_commits(&db, entries, |tx, n| Ok(tx.open(JOBS)?.append_at(id(n), &job(n))?))?;
    let (claim, _) = in_commits(&db, entries, |tx, n| {
        let claimed = tx.open(JOBS)?.group(GROUP)?.claim("worker", 1)?;
        ensure!(claimed.first().is_some_and(|first| *first.value == job(n)), "the wrong job");
        Ok(())
    })?;
    let (acknowledge, _) = in_commits(&db, entries, |tx, n| {
        ensure!(tx.open(JOBS)?.group(GROUP)?.acknowledge(id(n))?, "the job was not pending");
        Ok(())
    })?;
    let (trim, _) = in_commits(&db, entries / 100, |tx, n| {
        ensure!(tx.open(JOBS)?.trim_before(id(100 * (n + 1)))? == 100, "the wrong trim");
        Ok(())
    })?;
    Ok(vec![append, claim, acknowledge, trim])
}

fn sorted_set(folder: &Path, entries: u64) -> Result<Vec<f64>> {
    const SCORES: SortedSet<[u8]> = SortedSet::new("scores");
    let db = Database::open(folder.join("data"))?;
    db.write(|tx| {
        let scores = tx.open(SCORES)?;
        (0..entries).try_for_each(|n| scores.insert(&data::entry(n).key[..12], n as f64).map(drop))
    })?;
    db.checkpoint()?;
    let (scores, mut random) = (db.snapshot().open(SCORES)?, fastrand::Rng::with_seed(1));
    let picks: Vec<_> = (0..1_000_000).map(|_| random.u64(..entries)).collect();
    let ranks = || {
        picks.iter().try_for_each(|&n| {
            ensure!(scores.rank(&data::entry(n).key[..12])? == Some(n), "the wrong rank");
            Ok(())
        })
    };
    Ok(vec![ranks().and_then(|()| rate(picks.len() as u64, ranks))?])
}

/// The pages that a map of five short fields for each entry takes, with no compaction.
fn five_fields(harness: &Harness, _: Engine) -> Result<[f64; 1]> {
    let folder = harness.folder()?;
    let db = Database::open(folder.path().join("data"))?;
    in_commits(&db, harness.entries, |tx, n| {
        let (name, address) = (format!("user:{n}"), format!("user{n}@example.com"));
        let map = tx.open(Map::<str, str>::new(&name))?;
        let fields = [
            ("name", &name[..]),
            ("email", &address),
            ("plan", "basic"),
            ("age", "42"),
            ("city", "Lisbon"),
        ];
        fields.into_iter().try_for_each(|(field, value)| Ok(map.insert(field, value).map(drop)?))
    })?;
    Ok([db.stats().live_bytes as f64])
}
