use std::hint::black_box;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, OwnedWriteBatch, PersistMode, Readable};

use super::{MEMORY_BYTES, Store, Syncing, scan_each};
use crate::data::{Entry, verify};

pub(super) struct Fjall {
    entries: Keyspace,
    db: Database,
    mode: PersistMode,
}

fn persist_mode(syncing: Syncing) -> PersistMode {
    if syncing == Syncing::Later { PersistMode::Buffer } else { PersistMode::SyncData }
}

impl Fjall {
    pub(super) fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        let db = Database::builder(folder).cache_size(MEMORY_BYTES).open()?;
        let mode = persist_mode(syncing);
        Ok(Self { entries: db.keyspace("entries", KeyspaceCreateOptions::default)?, db, mode })
    }

    fn write(&self, entries: &[Entry], edit: impl Fn(&mut OwnedWriteBatch, &Entry)) -> Result<()> {
        let mut batch = self.db.batch().durability(Some(self.mode));
        for entry in entries {
            edit(&mut batch, entry);
        }
        Ok(batch.commit()?)
    }
}

impl Store for Fjall {
    fn insert(&self, entries: &[Entry]) -> Result<()> {
        self.write(entries, |batch, entry| {
            batch.insert(&self.entries, &entry.key[..], entry.value());
        })
    }

    fn remove(&self, entries: &[Entry]) -> Result<()> {
        self.write(entries, |batch, entry| batch.remove(&self.entries, &entry.key[..]))
    }

    fn get(&self, entries: &[Entry]) -> Result<()> {
        let snapshot = self.db.snapshot();
        entries
            .iter()
            .try_for_each(|entry| entry.verify(snapshot.get(&self.entries, entry.key)?.as_deref()))
    }

    fn scan(&self, entries: &[Entry]) -> Result<u64> {
        let snapshot = self.db.snapshot();
        let seek = |key| {
            Ok(snapshot.range::<&[u8], _>(&self.entries, key..).map(fjall::Guard::into_inner))
        };
        scan_each(entries, seek, |(key, found)| verify(&key, Some(&found)))
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        (0..count).for_each(|_| drop(black_box(self.db.snapshot())));
        Ok(())
    }

    fn set_syncing(&mut self, syncing: Syncing) -> Result<()> {
        self.mode = persist_mode(syncing);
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
