use std::hint::black_box;
use std::path::Path;

use anyhow::{Context, Result};
use canopydb::{Database, DbOptions, EnvOptions, Tree};

use super::{MEMORY_BYTES, Store, Syncing, scan_each};
use crate::data::{Key, value, verify};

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
        keys: &[Key],
        edit: impl Fn(&mut Tree<'_>, &[u8]) -> Result<(), canopydb::Error>,
    ) -> Result<()> {
        let tx = self.0.begin_write()?;
        let mut tree = tx.get_or_create_tree(ENTRIES)?;
        keys.iter().try_for_each(|key| edit(&mut tree, key))?;
        drop(tree);
        Ok(tx.commit_with(self.1 == Syncing::EachCommit).map(drop)?)
    }

    fn read<T>(&self, read: impl FnOnce(&Tree<'_>) -> Result<T>) -> Result<T> {
        read(&self.0.begin_read()?.get_tree(ENTRIES)?.context("no tree")?)
    }
}

impl Store for Canopydb {
    fn insert(&self, keys: &[Key]) -> Result<()> {
        self.write(keys, |tree, key| tree.insert(key, value(key)))
    }

    fn remove(&self, keys: &[Key]) -> Result<()> {
        self.write(keys, |tree, key| tree.delete(key).map(drop))
    }

    fn get(&self, keys: &[Key]) -> Result<()> {
        self.read(|tree| keys.iter().try_for_each(|key| verify(key, tree.get(key)?.as_deref())))
    }

    fn scan(&self, keys: &[Key]) -> Result<u64> {
        self.read(|tree| {
            scan_each(keys, |key| tree.range(key..), |(key, found)| verify(&key, Some(&found)))
        })
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| Ok(black_box(self.0.begin_read()).map(drop)?))
    }

    fn settle(&self) -> Result<()> {
        Ok(self.0.checkpoint()?)
    }

    fn compact(self: Box<Self>) -> Result<()> {
        Ok(self.0.compact()?)
    }
}
