//! Each engine as a store of keys and values, set up as its own documentation advises.

mod canopydb;
mod fjall;
pub(crate) mod kistdb;
mod lmdb;
mod redb;
pub(crate) mod rocksdb;
pub(crate) mod sqlite;

use std::path::Path;

use anyhow::{Result, bail};

use crate::data::Entry;
use crate::suite::Engine;

/// What each peer may use for its cache or its changed pages: kistdb's default budget.
pub(crate) const MEMORY_BYTES: u64 = 256 << 20;
/// How many entries a scan reads after each seek.
pub(crate) const SCAN_ENTRIES: usize = 10;

/// Which of kistdb's maps is used. Every peer has only a sorted one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Hashed,
    Sorted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syncing {
    EachCommit,
    /// A commit does not wait for the disk.
    Later,
}

/// Each call is one transaction, and each read verifies its values.
pub(crate) trait Store: Sync {
    fn insert(&self, entries: &[Entry]) -> Result<()>;

    fn remove(&self, entries: &[Entry]) -> Result<()>;

    fn get(&self, entries: &[Entry]) -> Result<()>;

    /// In batches, where the engine has them.
    fn get_many(&self, entries: &[Entry]) -> Result<()> {
        self.get(entries)
    }

    /// Reads [`SCAN_ENTRIES`] from each key on, and returns how many in all.
    fn scan(&self, entries: &[Entry]) -> Result<u64>;

    /// Begins and ends `count` read transactions.
    fn snapshots(&self, count: u64) -> Result<()>;

    /// Applies to later commits.
    fn set_syncing(&mut self, syncing: Syncing) -> Result<()>;

    /// Does what earlier commits have put off: syncing, checkpointing, flushing.
    fn settle(&self) -> Result<()>;

    /// Makes the folder as small as the engine can, and closes.
    fn compact(self: Box<Self>) -> Result<()>;
}

pub(crate) fn open(
    engine: Engine,
    shape: Shape,
    folder: &Path,
    syncing: Syncing,
) -> Result<Box<dyn Store>> {
    Ok(match engine {
        Engine::Kistdb => Box::new(kistdb::Kistdb::open(folder, shape, syncing)?),
        Engine::Lmdb => Box::new(lmdb::Lmdb::open(folder, syncing)?),
        Engine::Redb => Box::new(redb::Redb::open(folder, syncing)?),
        Engine::Fjall => Box::new(fjall::Fjall::open(folder, syncing)?),
        Engine::Rocksdb => Box::new(rocksdb::Rocksdb::open(folder, syncing)?),
        Engine::Canopydb => Box::new(canopydb::Canopydb::open(folder, syncing)?),
        Engine::Sqlite => Box::new(sqlite::Sqlite::open(folder, syncing)?),
        Engine::Redis | Engine::Floor => bail!("{engine} is not an embedded store"),
    })
}

/// Opens a hashed store for reading, beside its writer in another process.
pub(crate) fn open_reader(engine: Engine, folder: &Path) -> Result<Box<dyn Store>> {
    Ok(match engine {
        Engine::Kistdb => Box::new(kistdb::Kistdb::open_reader(folder)?),
        // Any process may open an LMDB environment, and holds the write lock only in a transaction.
        Engine::Lmdb => Box::new(lmdb::Lmdb::open(folder, Syncing::EachCommit)?),
        _ => bail!("{engine} has no reader in another process"),
    })
}

/// Sums the entries that `verify` accepts among the first few that `seek` gives for each key.
#[inline]
fn scan_each<'k, I: Iterator<Item = Result<T, E>>, T, E>(
    entries: &'k [Entry],
    mut seek: impl FnMut(&'k [u8]) -> Result<I, E>,
    verify: impl Fn(T) -> Result<()>,
) -> Result<u64>
where
    anyhow::Error: From<E>,
{
    let mut count = 0;
    for entry in entries {
        for found in seek(&entry.key)?.take(SCAN_ENTRIES) {
            verify(found?)?;
            count += 1;
        }
    }
    Ok(count)
}
