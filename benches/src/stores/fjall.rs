use std::hint::black_box;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, OwnedWriteBatch, PersistMode, Readable};

use super::{MEMORY_BYTES, Store, Syncing, scan_each};
use crate::data::{Key, value, verify};

pub(super) struct Fjall {
    entries: Keyspace,
    db: Database,
    mode: PersistMode,
}

impl Fjall {
    pub(super) fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        let db = Database::builder(folder).cache_size(MEMORY_BYTES).open()?;
        let mode =
            if syncing == Syncing::Later { PersistMode::Buffer } else { PersistMode::SyncData };
        Ok(Self { entries: db.keyspace("entries", KeyspaceCreateOptions::default)?, db, mode })
    }

    fn write(&self, keys: &[Key], edit: impl Fn(&mut OwnedWriteBatch, &[u8])) -> Result<()> {
        let mut batch = self.db.batch().durability(Some(self.mode));
        for key in keys {
            edit(&mut batch, key);
        }
        Ok(batch.commit()?)
    }
}

impl Store for Fjall {
    fn insert(&self, keys: &[Key]) -> Result<()> {
        self.write(keys, |batch, key| batch.insert(&self.entries, key, value(key)))
    }

    fn remove(&self, keys: &[Key]) -> Result<()> {
        self.write(keys, |batch, key| batch.remove(&self.entries, key))
    }

    fn get(&self, keys: &[Key]) -> Result<()> {
        let snapshot = self.db.snapshot();
        keys.iter().try_for_each(|key| verify(key, snapshot.get(&self.entries, key)?.as_deref()))
    }

    fn scan(&self, keys: &[Key]) -> Result<u64> {
        let snapshot = self.db.snapshot();
        let seek = |key| {
            Ok(snapshot.range::<&[u8], _>(&self.entries, key..).map(fjall::Guard::into_inner))
        };
        scan_each(keys, seek, |(key, found)| verify(&key, Some(&found)))
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        (0..count).for_each(|_| drop(black_box(self.db.snapshot())));
        Ok(())
    }

    fn settle(&self) -> Result<()> {
        self.db.persist(PersistMode::SyncData)?;
        self.entries.rotate_memtable_and_wait()?;
        while self.entries.sealed_memtable_count() + self.db.active_compactions() > 0 {
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    }

    fn compact(self: Box<Self>) -> Result<()> {
        self.settle()?;
        Ok(self.entries.major_compact()?)
    }
}
