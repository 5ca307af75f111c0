use std::hint::black_box;
use std::path::Path;

use anyhow::{Context, Result};
use canopydb::{Database, DbOptions, EnvOptions, Tree};

use super::{MEMORY_BYTES, Store, Syncing, scan_each};
use crate::data::{Entry, verify};

const ENTRIES: &[u8] = b"entries";

pub(super) struct Canopydb(Database, Syncing);

impl Canopydb {
    pub(super) fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        let (mut environment, mut options) = (EnvOptions::new(folder), DbOptions::default());
        environment.page_cache_size = MEMORY_BYTES as usize;
        options.write_txn_memory_limit = MEMORY_BYTES as usize;
        Ok(Self(Database::with_options(environment, options)?, syncing))
    }

    fn write(
        &self,
        entries: &[Entry],
        edit: impl Fn(&mut Tree<'_>, &Entry) -> Result<(), canopydb::Error>,
    ) -> Result<()> {
        let tx = self.0.begin_write()?;
        let mut tree = tx.get_or_create_tree(ENTRIES)?;
        entries.iter().try_for_each(|entry| edit(&mut tree, entry))?;
        drop(tree);
        Ok(tx.commit_with(self.1 == Syncing::EachCommit).map(drop)?)
    }

    fn read<T>(&self, read: impl FnOnce(&Tree<'_>) -> Result<T>) -> Result<T> {
        read(&self.0.begin_read()?.get_tree(ENTRIES)?.context("no tree")?)
    }
}

impl Store for Canopydb {
    fn insert(&self, entries: &[Entry]) -> Result<()> {
        self.write(entries, |tree, entry| tree.insert(&entry.key, entry.value()))
    }

    fn remove(&self, entries: &[Entry]) -> Result<()> {
        self.write(entries, |tree, entry| tree.delete(&entry.key).map(drop))
    }

    fn get(&self, entries: &[Entry]) -> Result<()> {
        self.read(|tree| {
            entries.iter().try_for_each(|entry| entry.verify(tree.get(&entry.key)?.as_deref()))
        })
    }

    fn scan(&self, entries: &[Entry]) -> Result<u64> {
        self.read(|tree| {
            scan_each(entries, |key| tree.range(key..), |(key, found)| verify(&key, Some(&found)))
        })
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| Ok(black_box(self.0.begin_read()).map(drop)?))
    }

    fn set_syncing(&mut self, syncing: Syncing) -> Result<()> {
        self.1 = syncing;
        Ok(())
    }

    fn settle(&self) -> Result<()> {
        Ok(self.0.checkpoint()?)
    }

    fn compact(self: Box<Self>) -> Result<()> {
        Ok(self.0.compact()?)
    }
}
