use std::hint::black_box;
use std::path::Path;

use anyhow::Result;
use kistdb::{Access, Database, Durability, Map, Options, SortedMap};

use super::{Shape, Store, Syncing, scan_each};
use crate::data::{Entry, verify};

pub(crate) const HASHED: Map<[u8], [u8]> = Map::new("entries");
const SORTED: SortedMap<[u8], [u8]> = SortedMap::new("entries");
const BATCH_KEYS: usize = 32;

fn durability(syncing: Syncing) -> Durability {
    if syncing == Syncing::Later { Durability::EverySecond } else { Durability::Synced }
}

/// With the default options, but for the durability.
pub(crate) fn database(folder: &Path, syncing: Syncing) -> Result<Database> {
    Ok(Options::new().durability(durability(syncing)).open(folder.join("data"))?)
}

pub(super) struct Kistdb(Database, Shape, Syncing);

impl Kistdb {
    pub(super) fn open(folder: &Path, shape: Shape, syncing: Syncing) -> Result<Self> {
        database(folder, syncing).map(|db| Self(db, shape, syncing))
    }

    pub(super) fn open_reader(folder: &Path) -> Result<Self> {
        let db = Options::new().access(Access::ReadLive).open(folder.join("data"))?;
        Ok(Self(db, Shape::Hashed, Syncing::EachCommit))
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
    fn insert(&self, entries: &[Entry]) -> Result<()> {
        Ok(self.0.write(|tx| {
            tx.set_durability(durability(self.2));
            with_map!(self.1, tx, |map| entries
                .iter()
                .try_for_each(|entry| map.insert(&entry.key, entry.value()).map(drop)))
        })?)
    }

    fn remove(&self, entries: &[Entry]) -> Result<()> {
        Ok(self.0.write(|tx| {
            tx.set_durability(durability(self.2));
            with_map!(self.1, tx, |map| entries
                .iter()
                .try_for_each(|entry| map.remove(&entry.key).map(drop)))
        })?)
    }

    fn get(&self, entries: &[Entry]) -> Result<()> {
        with_map!(self.1, self.0.snapshot(), |map| entries
            .iter()
            .try_for_each(|entry| entry.verify(map.get(&entry.key)?.as_deref())))
    }

    fn get_many(&self, entries: &[Entry]) -> Result<()> {
        let map = self.0.snapshot().open(HASHED)?;
        for batch in entries.chunks(BATCH_KEYS) {
            batch
                .iter()
                .zip(map.get_many(batch)?)
                .try_for_each(|(entry, found)| entry.verify(found.as_deref()))?;
        }
        Ok(())
    }

    fn scan(&self, entries: &[Entry]) -> Result<u64> {
        let map = self.0.snapshot().open(SORTED)?;
        scan_each(entries, |key| map.range(key..), |(key, found)| verify(&key, Some(&found)))
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        (0..count).for_each(|_| drop(black_box(self.0.snapshot())));
        Ok(())
    }

    fn set_syncing(&mut self, syncing: Syncing) -> Result<()> {
        self.2 = syncing;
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
