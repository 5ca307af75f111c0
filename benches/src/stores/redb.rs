use std::hint::black_box;
use std::path::Path;

use anyhow::Result;
use redb::{
    CompactionMode, Database, Durability, ReadableDatabase, ReadableTable, Table, TableDefinition,
};

use super::{MEMORY_BYTES, Store, Syncing, scan_each};
use crate::data::{Entry, verify};

const ENTRIES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("entries");

pub(super) struct Redb(Database, Syncing);

impl Redb {
    pub(super) fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        Ok(Self(
            Database::builder()
                .set_cache_size(MEMORY_BYTES as usize)
                .create(folder.join("data"))?,
            syncing,
        ))
    }

    fn write(
        &self,
        entries: &[Entry],
        edit: impl Fn(&mut Table<&[u8], &[u8]>, &Entry) -> redb::Result,
    ) -> Result<()> {
        let mut tx = self.0.begin_write()?;
        if self.1 == Syncing::Later {
            tx.set_durability(Durability::None)?;
        }
        let mut table = tx.open_table(ENTRIES)?;
        entries.iter().try_for_each(|entry| edit(&mut table, entry))?;
        drop(table);
        Ok(tx.commit()?)
    }
}

impl Store for Redb {
    fn insert(&self, entries: &[Entry]) -> Result<()> {
        self.write(entries, |table, entry| table.insert(&entry.key[..], entry.value()).map(drop))
    }

    fn remove(&self, entries: &[Entry]) -> Result<()> {
        self.write(entries, |table, entry| table.remove(&entry.key[..]).map(drop))
    }

    fn get(&self, entries: &[Entry]) -> Result<()> {
        let table = self.0.begin_read()?.open_table(ENTRIES)?;
        entries.iter().try_for_each(|entry| {
            entry.verify(table.get(&entry.key[..])?.as_ref().map(|found| found.value()))
        })
    }

    fn scan(&self, entries: &[Entry]) -> Result<u64> {
        let table = self.0.begin_read()?.open_table(ENTRIES)?;
        scan_each(
            entries,
            |key| table.range(key..),
            |(key, found)| verify(key.value(), Some(found.value())),
        )
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| Ok(black_box(self.0.begin_read()).map(drop)?))
    }

    fn set_syncing(&mut self, syncing: Syncing) -> Result<()> {
        self.1 = syncing;
        Ok(())
    }

    fn settle(&self) -> Result<()> {
        Ok(self.0.begin_write()?.commit()?)
    }

    fn compact(mut self: Box<Self>) -> Result<()> {
        Ok(self.0.compact(CompactionMode::Maximum).map(drop)?)
    }
}
