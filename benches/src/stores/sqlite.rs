use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result};
use rusqlite::{Connection, Statement};

use super::{MEMORY_BYTES, SCAN_ENTRIES, Store, Syncing};
use crate::data::{Entry, verify};

/// A mapping is the operating system's cache, which kistdb and LMDB also use without a limit.
const MAPPED_BYTES: i64 = 1 << 30;

/// In WAL mode, with a mapping that holds all of the data.
pub(crate) fn connect(folder: &Path, syncing: Syncing) -> Result<Connection> {
    let connection = Connection::open(folder.join("data"))?;
    connection.pragma_update(None, "journal_mode", "WAL")?;
    set_syncing(&connection, syncing)?;
    connection.pragma_update(None, "cache_size", -((MEMORY_BYTES >> 10) as i64))?;
    connection.pragma_update(None, "mmap_size", MAPPED_BYTES)?;
    connection.pragma_update(None, "temp_store", "MEMORY")?;
    Ok(connection)
}

fn set_syncing(connection: &Connection, syncing: Syncing) -> Result<()> {
    let synchronous = if syncing == Syncing::Later { "NORMAL" } else { "FULL" };
    Ok(connection.pragma_update(None, "synchronous", synchronous)?)
}

pub(crate) fn checkpoint(connection: &Connection) -> Result<()> {
    Ok(connection.pragma_update(None, "wal_checkpoint", "TRUNCATE")?)
}

/// Runs `work` in one transaction.
pub(crate) fn transact<T>(connection: &Connection, work: impl FnOnce() -> Result<T>) -> Result<T> {
    connection.prepare_cached("BEGIN")?.execute([])?;
    let outcome = work();
    connection.prepare_cached(if outcome.is_ok() { "COMMIT" } else { "ROLLBACK" })?.execute([])?;
    outcome
}

pub(super) struct Sqlite(Mutex<Connection>);

impl Sqlite {
    pub(super) fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        let connection = connect(folder, syncing)?;
        connection.execute_batch(
            "CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID",
        )?;
        Ok(Self(Mutex::new(connection)))
    }

    fn connection(&self) -> std::sync::MutexGuard<'_, Connection> {
        self.0.lock().expect("a workload does not panic")
    }

    fn for_each(
        &self,
        sql: &str,
        entries: &[Entry],
        mut run: impl FnMut(&mut Statement<'_>, &Entry) -> Result<()>,
    ) -> Result<()> {
        let connection = self.connection();
        let mut statement = connection.prepare_cached(sql)?;
        transact(&connection, || entries.iter().try_for_each(|entry| run(&mut statement, entry)))
    }
}

impl Store for Sqlite {
    fn insert(&self, entries: &[Entry]) -> Result<()> {
        self.for_each("INSERT OR REPLACE INTO entries VALUES (?, ?)", entries, |insert, entry| {
            Ok(insert.execute([&entry.key[..], entry.value()]).map(drop)?)
        })
    }

    fn remove(&self, entries: &[Entry]) -> Result<()> {
        self.for_each("DELETE FROM entries WHERE key = ?", entries, |delete, entry| {
            Ok(delete.execute([&entry.key[..]]).map(drop)?)
        })
    }

    fn get(&self, entries: &[Entry]) -> Result<()> {
        self.for_each("SELECT value FROM entries WHERE key = ?", entries, |select, entry| {
            entry.verify(
                select
                    .query([&entry.key[..]])?
                    .next()?
                    .context("no row")?
                    .get_ref(0)?
                    .as_blob()
                    .ok(),
            )
        })
    }

    fn scan(&self, entries: &[Entry]) -> Result<u64> {
        let sql = format!(
            "SELECT key, value FROM entries WHERE key >= ? ORDER BY key LIMIT {SCAN_ENTRIES}"
        );
        let mut count = 0;
        self.for_each(&sql, entries, |select, entry| {
            let mut rows = select.query([&entry.key[..]])?;
            while let Some(row) = rows.next()? {
                verify(row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob().ok())?;
                count += 1;
            }
            Ok(())
        })?;
        Ok(count)
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        // `BEGIN` alone takes none: a statement has to read.
        let connection = self.connection();
        let mut statement = connection.prepare("SELECT 1 FROM entries LIMIT 0")?;
        (0..count).try_for_each(|_| Ok(statement.exists([]).map(drop)?))
    }

    fn set_syncing(&mut self, syncing: Syncing) -> Result<()> {
        set_syncing(&self.connection(), syncing)
    }

    fn settle(&self) -> Result<()> {
        checkpoint(&self.connection())
    }

    fn compact(self: Box<Self>) -> Result<()> {
        self.connection().execute_batch("VACUUM")?;
        self.settle()
    }
}
