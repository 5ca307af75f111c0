//! The simulation at the size of a test, and single faults through the public API.

mod crashes;
mod damage;
mod simulation;

use kistdb::simulate::SimulatedDisk;
use kistdb::{Database, Map, Options, Result};

const ITEMS: Map<u64, [u8]> = Map::new("items");
const PAGE: usize = 4096;

fn open(disk: &SimulatedDisk) -> Result<Database> {
    Options::new().memory_budget(1 << 20).open_simulated(disk)
}

fn disk(image: Vec<u8>) -> SimulatedDisk {
    SimulatedDisk::new(image).unwrap()
}

fn value(key: u64) -> Vec<u8> {
    format!("value {key:0494}").into()
}

/// Commits `count` more items.
fn add(database: &Database, count: u64) -> Result<()> {
    database.write(|tx| {
        let items = tx.open(ITEMS)?;
        let first = items.len()?;
        (first..first + count).try_for_each(|key| items.insert(&key, &value(key)).map(drop))
    })
}

/// How many items there are. Each must be right, and the check must pass.
#[track_caller]
fn count(database: &Database) -> u64 {
    let items = database.snapshot().open(ITEMS).unwrap();
    let len = items.len().unwrap();
    assert!((0..len).all(|key| *items.get(&key).unwrap().unwrap() == value(key)));
    let damage = database.check().unwrap().damage;
    assert!(damage.is_empty(), "{damage:?}");
    len
}

/// The counts that power cuts after `events` events leave.
fn counts_after_cut(cut: &SimulatedDisk, events: usize) -> impl Iterator<Item = u64> {
    let mut cuts = cut.power_cuts();
    (0..4).map(move |seed| {
        count(&open(&disk(cuts.image_after(events, events as u64 * 4 + seed))).unwrap())
    })
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    bytes.windows(part.len()).position(|window| window == part)
}
