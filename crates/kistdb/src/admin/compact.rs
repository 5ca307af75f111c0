//! Giving free space back to the file system.

use fmt_hashmap::ScanCursor;

use super::rebuild::{STEP_BYTES, Steps};
use crate::name::Name;
use crate::store::edit::NameEdit;
use crate::{Database, KeyspaceId, Result};

/// How many names are looked at in one snapshot, which is let go before the next.
const SCAN_NAMES: usize = 1024;

/// What [`Database::compact`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CompactReport {
    /// The length of the file before.
    pub bytes_before: u64,
    /// The length of the file after.
    pub bytes_after: u64,
    /// How many collections were left as they were, because they changed too much while they were
    /// being rebuilt: a list or a value in any way, another kind as a whole or in its deadline.
    pub busy_collections: u64,
}

impl Database {
    /// Frees what has expired, rebuilds each large collection tightly, and shortens the file. It
    /// works in short transactions, so others read and write meanwhile, and it is safe to interrupt.
    ///
    /// It takes time linear in the data, and room for a second copy of the largest collection. The
    /// pages of open snapshots stay where they are. The deadlines of a keyspace are rebuilt in one
    /// transaction, for which other writers wait.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Value;
    ///
    /// const SCAN: Value<[u8]> = Value::new("scan");
    /// db.write(|tx| tx.open(SCAN)?.set(&vec![1; 1 << 20]))?;
    /// db.write(|tx| tx.open(SCAN)?.remove())?;
    /// assert!(db.compact()?.bytes_after < 1 << 20);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    pub fn compact(&self) -> Result<CompactReport> {
        let (engine, bytes_before) = (self.engine(), self.stats().file_bytes);
        // Fails in a transaction of this thread, which another compaction may be waiting for.
        engine.roll_back(engine.edit()?)?;
        let _alone = engine.compaction.lock();
        let busy_collections = self.repack().map_err(|error| error.located(self.path(), None))?;
        engine.pager.shrink()?;
        Ok(CompactReport { bytes_before, bytes_after: self.stats().file_bytes, busy_collections })
    }

    fn repack(&self) -> Result<u64> {
        let (mut steps, mut busy) = (Steps::new(self.engine()), 0);
        // An interrupted compaction may have left a copy.
        steps.editor()?.edit_names(&NameEdit::Clear(KeyspaceId::SCRATCH))?;
        steps.pause()?;
        self.sweep()?;
        let keyspaces = self.snapshot().keyspaces()?;
        for keyspace in keyspaces {
            let mut cursor = ScanCursor::START;
            loop {
                let names: Vec<Name>;
                (names, cursor) =
                    self.snapshot().view().scan_large(keyspace, cursor, SCAN_NAMES)?;
                for name in names {
                    let rebuilt = steps
                        .rebuild(&name)
                        .map_err(|error| error.located(self.path(), Some(&name)));
                    busy += u64::from(!rebuilt?);
                }
                steps.pause()?;
                if cursor == ScanCursor::START {
                    break;
                }
            }
        }
        let keyspaces = self.snapshot().view().keyspaces()?;
        for (keyspace, _) in keyspaces {
            // Enough for a few passes. Writers could keep a loop without a bound going for ever.
            let bytes =
                steps.editor()?.view().names(keyspace)?.map_or(0, |names| names.stats().used_bytes);
            for _ in 0..8 + 4 * bytes / STEP_BYTES {
                if !steps.editor()?.compact_names(keyspace, STEP_BYTES)? {
                    break;
                }
                steps.pause()?;
            }
            steps.editor()?.repack_deadlines(keyspace)?;
        }
        steps.pause().map(|()| busy)
    }
}
