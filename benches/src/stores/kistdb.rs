use std::hint::black_box;
use std::path::Path;

use anyhow::Result;
use kistdb::{Database, Durability, Map, Options, SortedMap};

use super::{MEMORY_BYTES, Shape, Store, Syncing, scan_each};
use crate::data::{Key, value, verify};

pub(crate) const HASHED: Map<[u8], [u8]> = Map::new("entries");
const SORTED: SortedMap<[u8], [u8]> = SortedMap::new("entries");
const BATCH_KEYS: usize = 32;

pub(crate) fn database(folder: &Path, syncing: Syncing) -> Result<Database> {
    let durability =
        if syncing == Syncing::Later { Durability::EverySecond } else { Durability::Synced };
    Ok(Options::new()
        .memory_budget(MEMORY_BYTES)
        .durability(durability)
        .open(folder.join("data"))?)
}

pub(super) struct Kistdb(Database, Shape);

impl Kistdb {
    pub(super) fn open(folder: &Path, shape: Shape, syncing: Syncing) -> Result<Self> {
        database(folder, syncing).map(|db| Self(db, shape))
    }
}

/// Evaluates `$body` with the map of either shape open in `$source`.
macro_rules! with_map {
    ($shape:expr, $source:expr, |$map:ident| $body:expr) => {
        if $shape == Shape::Hashed {
            let $map = $source.open(HASHED)?;
            $body
        } else {
            let $map = $source.open(SORTED)?;
            $body
        }
    };
}

impl Store for Kistdb {
    fn insert(&self, keys: &[Key]) -> Result<()> {
        Ok(self.0.write(|tx| {
            with_map!(self.1, tx, |map| keys
                .iter()
                .try_for_each(|key| map.insert(key, value(key)).map(drop)))
        })?)
    }

    fn remove(&self, keys: &[Key]) -> Result<()> {
        Ok(self.0.write(|tx| {
            with_map!(self.1, tx, |map| keys.iter().try_for_each(|key| map.remove(key).map(drop)))
        })?)
    }

    fn get(&self, keys: &[Key]) -> Result<()> {
        with_map!(self.1, self.0.snapshot(), |map| keys
            .iter()
            .try_for_each(|key| verify(key, map.get(key)?.as_deref())))
    }

    fn get_many(&self, keys: &[Key]) -> Result<()> {
        let map = self.0.snapshot().open(HASHED)?;
        for batch in keys.chunks(BATCH_KEYS) {
            batch
                .iter()
                .zip(map.get_many(batch)?)
                .try_for_each(|(key, found)| verify(key, found.as_deref()))?;
        }
        Ok(())
    }

    fn scan(&self, keys: &[Key]) -> Result<u64> {
        let map = self.0.snapshot().open(SORTED)?;
        scan_each(keys, |key| map.range(key..), |(key, found)| verify(&key, Some(&found)))
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        (0..count).for_each(|_| drop(black_box(self.0.snapshot())));
        Ok(())
    }

    fn settle(&self) -> Result<()> {
        Ok(self.0.checkpoint()?)
    }

    fn compact(self: Box<Self>) -> Result<()> {
        self.0.compact()?;
        Ok(self.0.close()?)
    }
}
