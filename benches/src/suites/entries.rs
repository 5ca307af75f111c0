//! Keys and values.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::data::{self, Entry, Key, VALUE_BYTES};
use crate::harness::{Harness, Scratch, folder_bytes, rate, repeat_for};
use crate::stores::{self, SCAN_ENTRIES, Shape, Store, Syncing};
use crate::suite::Base::{BestPeer, Peer};
use crate::suite::Engine::{self, Canopydb, Fjall, Floor, Kistdb, Lmdb, Redb, Rocksdb, Sqlite};
use crate::suite::{Row, Suite, Unit};

const TABLE: &str = "Keys and values";
pub(super) const STORES: &[Engine] = &[Kistdb, Lmdb, Redb, Fjall, Rocksdb, Canopydb, Sqlite];

pub(super) fn suites() -> Vec<Suite> {
    let suite = |row: Row, run: fn(&Harness, Engine) -> Result<f64>| {
        Suite::new(TABLE, STORES, [row], move |harness, engine| Ok([run(harness, engine)?]))
    };
    let batch =
        Row::rate("batch").must(4.0, Peer(Lmdb)).must(4.0, Peer(Redb)).must(1.0, Peer(Canopydb));
    let commit = Row::rate("commit").must(0.85, Peer(Floor)).must(1.5, Peer(Lmdb));
    vec![
        suite(Row::rate("get").must(2.0, BestPeer), |h, engine| {
            reads(h, engine, Shape::Hashed, |store, keys| store.get(keys))
        }),
        suite(Row::rate("get-many").must(6.0, BestPeer), |h, engine| {
            reads(h, engine, Shape::Hashed, |store, keys| store.get_many(keys))
        }),
        suite(Row::rate("load").must(1.1, BestPeer), |h, engine| load(h, engine, Shape::Hashed)),
        Suite {
            engines: &[Kistdb, Floor, Lmdb, Redb, Fjall, Rocksdb, Canopydb, Sqlite],
            ..suite(commit, |h, engine| {
                if engine == Floor { floor(h) } else { commits(h, engine, 1, Syncing::EachCommit) }
            })
        },
        suite(batch, |h, engine| commits(h, engine, 1000, Syncing::EachCommit)),
        suite(
            Row::rate("commit-unsynced").must(3.0, Peer(Lmdb)).must(3.0, Peer(Redb)),
            |h, engine| commits(h, engine, 1, Syncing::Later),
        ),
        suite(Row::rate("remove").must(1.0, Peer(Lmdb)), remove),
        suite(Row::rate("sorted-get").must(1.0, Peer(Lmdb)), |h, engine| {
            reads(h, engine, Shape::Sorted, |store, keys| store.get(keys))
        }),
        suite(Row::rate("sorted-scan").must(1.0, Peer(Lmdb)), |h, engine| {
            reads(h, engine, Shape::Sorted, scan)
        }),
        suite(Row::rate("sorted-load").must(1.0, Peer(Lmdb)), |h, engine| {
            load(h, engine, Shape::Sorted)
        }),
        suite(Row::new("size", Unit::Bytes).must(1.0, Peer(Lmdb)), size),
    ]
}

/// Random keys, after every entry has been read once.
fn reads(
    harness: &Harness,
    engine: Engine,
    shape: Shape,
    read: fn(&dyn Store, &[Entry]) -> Result<()>,
) -> Result<f64> {
    let store = stores::open(engine, shape, &harness.loaded(engine, shape)?, Syncing::EachCommit)?;
    store.get(&data::entries(0..harness.entries))?;
    let keys = data::picks(harness.entries, harness.entries);
    rate(harness.entries, || read(&*store, &keys))
}

fn scan(store: &dyn Store, keys: &[Entry]) -> Result<()> {
    // Only a seek to one of the last few keys finds fewer.
    ensure!(store.scan(keys)? + 1000 > (keys.len() * SCAN_ENTRIES) as u64, "a scan ended early");
    Ok(())
}

fn load(harness: &Harness, engine: Engine, shape: Shape) -> Result<f64> {
    let (folder, keys) = (harness.folder()?, data::entries(0..harness.entries));
    let store = stores::open(engine, shape, folder.path(), Syncing::EachCommit)?;
    let rate = rate(harness.entries, || store.insert(&keys).and_then(|()| store.settle()))?;
    store.get(&data::picks(1000, harness.entries)).map(|()| rate)
}

/// New entries, `size` to a commit.
fn commits(harness: &Harness, engine: Engine, size: u64, syncing: Syncing) -> Result<f64> {
    let scratch = harness.copy(engine, syncing)?;
    let (first, start) = (harness.entries, Instant::now());
    let count = size
        * repeat_for(harness.time_limit, |n| {
            scratch.store.insert(&data::entries(first + n * size..first + (n + 1) * size))
        })?;
    scratch.store.settle()?;
    let rate = count as f64 / start.elapsed().as_secs_f64();
    scratch.store.get(&data::picks(1000, first + count)).map(|()| rate)
}

/// Overwrites an entry's worth of bytes after another in a file that is on the disk, and syncs.
pub(super) fn floor(harness: &Harness) -> Result<f64> {
    const FILE_BYTES: u64 = 4 << 20;
    let (folder, entry) = (harness.folder()?, [1; size_of::<Key>() + VALUE_BYTES as usize]);
    let file = File::create(folder.path().join("data"))?;
    (0..FILE_BYTES).step_by(4096).try_for_each(|at| file.write_all_at(&[2; 4096], at))?;
    file.sync_all()?;
    let (step, start) = (entry.len() as u64, Instant::now());
    let count = repeat_for(harness.time_limit, |n| {
        file.write_all_at(&entry, n * step % (FILE_BYTES - step))?;
        Ok(file.sync_data()?)
    })?;
    Ok(count as f64 / start.elapsed().as_secs_f64())
}

/// Half of the entries, in random order, in one transaction.
fn remove(harness: &Harness, engine: Engine) -> Result<f64> {
    let scratch = harness.copy(engine, Syncing::EachCommit)?;
    let (store, mut keys) = (&scratch.store, data::entries(0..harness.entries));
    fastrand::Rng::with_seed(1).shuffle(&mut keys);
    let (removed, kept) = keys.split_at(keys.len() / 2);
    let rate = rate(removed.len() as u64, || store.remove(removed).and_then(|()| store.settle()))?;
    ensure!(store.get(&removed[..1]).is_err(), "a removed key is still there");
    store.get(&kept[..1000]).map(|()| rate)
}

fn size(harness: &Harness, engine: Engine) -> Result<f64> {
    let Scratch { store, folder } = harness.copy(engine, Syncing::EachCommit)?;
    store.compact()?;
    Ok(folder_bytes(folder.path())? as f64)
}
