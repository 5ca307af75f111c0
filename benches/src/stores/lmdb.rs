use std::hint::black_box;
use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use heed::types::Bytes;
use heed::{CommitOrAbort, CompactionOption, Database, Env, EnvFlags, EnvOpenOptions, FlagSetMode};

use super::{Store, Syncing, scan_each};
use crate::data::{Entry, verify};

pub(super) struct Lmdb(Env, Database<'static, Bytes, Bytes>);

impl Lmdb {
    #[expect(unsafe_code, reason = "heed has no safe way to open")]
    pub(super) fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        let flags = if syncing == Syncing::Later { EnvFlags::NO_SYNC } else { EnvFlags::empty() };
        // SAFETY: each process opens the folder once at a time, and only LMDB, under its own locks,
        // changes the mapped file. What `NO_SYNC` risks in a power cut is scratch data.
        let env = unsafe { EnvOpenOptions::new().map_size(64 << 30).flags(flags).open(folder) }?;
        let table = env.create_databases_and_commit(env.write_txn()?, |opener, tx| {
            opener.create_database(tx, None).map(CommitOrAbort::<_, ()>::Commit)
        })?;
        Ok(Self(env, table.unwrap_commit()))
    }
}

impl Store for Lmdb {
    fn insert(&self, entries: &[Entry]) -> Result<()> {
        let mut tx = self.0.write_txn()?;
        entries.iter().try_for_each(|entry| self.1.put(&mut tx, &entry.key, entry.value()))?;
        Ok(tx.commit()?)
    }

    fn remove(&self, entries: &[Entry]) -> Result<()> {
        let mut tx = self.0.write_txn()?;
        entries.iter().try_for_each(|entry| self.1.delete(&mut tx, &entry.key).map(drop))?;
        Ok(tx.commit()?)
    }

    fn get(&self, entries: &[Entry]) -> Result<()> {
        let tx = self.0.read_txn()?;
        entries.iter().try_for_each(|entry| entry.verify(self.1.get(&tx, &entry.key)?))
    }

    fn scan(&self, entries: &[Entry]) -> Result<u64> {
        let tx = self.0.read_txn()?;
        let seek = |key| self.1.range(&tx, &(Bound::Included(key), Bound::Unbounded));
        scan_each(entries, seek, |(key, found)| verify(key, Some(found)))
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| Ok(black_box(self.0.read_txn()).map(drop)?))
    }

    #[expect(unsafe_code, reason = "heed has no safe way to set a flag")]
    fn set_syncing(&mut self, syncing: Syncing) -> Result<()> {
        let mode =
            if syncing == Syncing::Later { FlagSetMode::Enable } else { FlagSetMode::Disable };
        // SAFETY: no other thread uses the store, and the data is scratch data.
        Ok(unsafe { self.0.set_flags(EnvFlags::NO_SYNC, mode) }?)
    }

    fn settle(&self) -> Result<()> {
        Ok(self.0.force_sync()?)
    }

    fn compact(self: Box<Self>) -> Result<()> {
        let (copy, data) = (self.0.path().join("copy"), self.0.path().join("data.mdb"));
        self.0.copy_to_path(&copy, CompactionOption::Enabled)?;
        drop(self);
        Ok(std::fs::rename(copy, data)?)
    }
}
