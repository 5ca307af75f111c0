use std::hint::black_box;
use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use heed::types::Bytes;
use heed::{CommitOrAbort, CompactionOption, Database, Env, EnvFlags, EnvOpenOptions};

use super::{Store, Syncing, scan_each};
use crate::data::{Key, value, verify};

pub(super) struct Lmdb(Env, Database<'static, Bytes, Bytes>);

impl Lmdb {
    #[expect(unsafe_code, reason = "heed has no safe way to open")]
    pub(super) fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        let flags = if syncing == Syncing::Later { EnvFlags::NO_SYNC } else { EnvFlags::empty() };
        // SAFETY: the folder is this process's own and is opened once at a time, so nothing else
        // changes the mapped file. What `NO_SYNC` risks in a power cut is scratch data.
        let env = unsafe { EnvOpenOptions::new().map_size(64 << 30).flags(flags).open(folder) }?;
        let table = env.create_databases_and_commit(env.write_txn()?, |opener, tx| {
            opener.create_database(tx, None).map(CommitOrAbort::<_, ()>::Commit)
        })?;
        Ok(Self(env, table.unwrap_commit()))
    }
}

impl Store for Lmdb {
    fn insert(&self, keys: &[Key]) -> Result<()> {
        let mut tx = self.0.write_txn()?;
        keys.iter().try_for_each(|key| self.1.put(&mut tx, key, value(key)))?;
        Ok(tx.commit()?)
    }

    fn remove(&self, keys: &[Key]) -> Result<()> {
        let mut tx = self.0.write_txn()?;
        keys.iter().try_for_each(|key| self.1.delete(&mut tx, key).map(drop))?;
        Ok(tx.commit()?)
    }

    fn get(&self, keys: &[Key]) -> Result<()> {
        let tx = self.0.read_txn()?;
        keys.iter().try_for_each(|key| verify(key, self.1.get(&tx, key)?))
    }

    fn scan(&self, keys: &[Key]) -> Result<u64> {
        let tx = self.0.read_txn()?;
        let seek = |key| self.1.range(&tx, &(Bound::Included(key), Bound::Unbounded));
        scan_each(keys, seek, |(key, found)| verify(key, Some(found)))
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| Ok(black_box(self.0.read_txn()).map(drop)?))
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
