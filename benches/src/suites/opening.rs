//! Opening a loaded file, and reading from it while the operating system has none of it cached.

use std::fs::File;
use std::path::Path;

use anyhow::Result;
use kistdb::{Database, Durability, Options};
use rustix::fs::{Advice, fadvise};

use super::Child;
use super::entries::STORES;
use crate::data;
use crate::harness::{Harness, Scratch, files, rate, seconds};
use crate::stores::kistdb::HASHED;
use crate::stores::{self, Shape, Syncing};
use crate::suite::{Engine, Row, Suite, Unit};

const TABLE: &str = "Opening";
const COLD_READS: u64 = 10_000;

pub(super) fn suites() -> Vec<Suite> {
    vec![
        Suite::new(TABLE, STORES, [Row::new("open", Unit::Seconds), Row::rate("get-cold")], cold),
        Suite::new(
            TABLE,
            &[Engine::Kistdb],
            [Row::new("open-after-crash", Unit::Seconds)],
            recover,
        ),
    ]
}

fn forget_cache(folder: &Path) -> Result<()> {
    for path in files(folder)? {
        let file = File::open(path)?;
        file.sync_all()?;
        fadvise(&file, 0, None, Advice::DontNeed)?;
    }
    Ok(())
}

/// Opening includes the first read.
fn cold(harness: &Harness, engine: Engine) -> Result<[f64; 2]> {
    let (folder, mut store) = (harness.loaded(engine, Shape::Hashed)?, None);
    forget_cache(&folder)?;
    let open = seconds(|| {
        store
            .insert(stores::open(engine, Shape::Hashed, &folder, Syncing::EachCommit)?)
            .get(&[data::entry(0)])
    })?;
    let keys = data::picks(COLD_READS, harness.entries);
    Ok([open, rate(COLD_READS, || store.iter().try_for_each(|store| store.get(&keys)))?])
}

fn recover(harness: &Harness, engine: Engine) -> Result<[f64; 1]> {
    let Scratch { store, folder } = harness.copy(engine, Syncing::EachCommit)?;
    drop(store);
    Child::Crash.spawn(folder.path(), harness.entries)?;
    forget_cache(folder.path())?;
    let (mut db, last) = (None, data::entry(harness.entries * 11 / 10 - 1));
    let open = seconds(|| {
        let map = db.insert(Database::open(folder.path().join("data"))?).snapshot().open(HASHED)?;
        last.verify(map.get(&last.key)?.as_deref())
    })?;
    Ok([open])
}

/// Adds a tenth more entries, one to a commit, and leaves the file unclosed.
pub(super) fn crash(folder: &Path, entries: u64) -> Result<Vec<f64>> {
    let db = Options::new().durability(Durability::EverySecond).open(folder.join("data"))?;
    for entry in (entries..entries * 11 / 10).map(data::entry) {
        db.write(|tx| tx.open(HASHED)?.insert(&entry.key, entry.value()))?;
    }
    std::mem::forget(db);
    Ok(Vec::new())
}
