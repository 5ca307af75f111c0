//! Giving free space back to the file system.

use fmt_hashmap::ScanCursor;

use crate::api::database::Database;
use crate::engine::rebuild::{Rebuilt, STEP_BYTES, Steps};
use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Name};
use crate::store::edit::NameEdit;
use crate::store::kinds;
use crate::store::kinds::HashMapUse;
use crate::store::pack::Packable;

/// A step of packing passes over at least this much of a hash map, counting its buckets.
const LEAST_PACKED_BYTES: u64 = 256;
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
    /// How many were not rebuilt, because the disk had no room for a copy.
    pub crowded_collections: u64,
}

impl Database {
    /// Frees what has expired, packs each large collection tightly, and shortens the file. It works
    /// in short transactions, so others read and write meanwhile, and it is safe to interrupt.
    ///
    /// It takes time linear in the data. Names, maps and sets are packed in place, within the file's
    /// reserve, so that works on a full disk. A collection of another kind is rebuilt if there is
    /// room for a copy of it. Unless others write, the file ends no longer than it was, even after a
    /// failure.
    ///
    /// The pages of open snapshots stay where they are. The deadlines of a keyspace are rebuilt in
    /// one transaction, for which other writers wait.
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
        let mut report = CompactReport {
            bytes_before,
            bytes_after: 0,
            busy_collections: 0,
            crowded_collections: 0,
        };
        let repacked = self.repack(&mut report).map_err(|error| error.located(self.path(), None));
        let cleared = if repacked.is_ok() { Ok(()) } else { self.clear_and_sweep() };
        let shrunk = engine.pager.shrink_to(bytes_before);
        repacked.and(cleared).and_then(|()| Ok(shrunk?))?;
        Ok(CompactReport { bytes_after: self.stats().file_bytes, ..report })
    }

    fn repack(&self, report: &mut CompactReport) -> Result<()> {
        // An interrupted compaction may have left a copy.
        self.clear_and_sweep()?;
        // What is packed in place comes first, as it makes room for copies.
        self.pack_names()?;
        self.for_each_large(|name| self.pack(&Packable::Collection(name.clone())))?;
        let mut steps = Steps::new(self.engine());
        let rebuilt = self.for_each_large(|name| {
            match self.rebuild(&mut steps, name)? {
                Rebuilt::Done => {}
                Rebuilt::Busy => report.busy_collections += 1,
                Rebuilt::Crowded => report.crowded_collections += 1,
            }
            Ok(())
        });
        drop(steps);
        rebuilt?;
        self.pack_names()?;
        let keyspaces = self.snapshot().view().keyspaces()?;
        for (keyspace, _) in keyspaces {
            match self.engine().step(|editor| editor.repack_deadlines(keyspace)) {
                Err(error) if error.is_disk_full() => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Frees any unfinished copy, and all else that is unreachable.
    fn clear_and_sweep(&self) -> Result<()> {
        let clear = NameEdit::Clear(KeyspaceId::SCRATCH);
        self.engine().step(|editor| editor.edit_names(&clear))?;
        self.sweep().map(drop)
    }

    fn for_each_large(&self, mut visit: impl FnMut(&Name) -> Result<()>) -> Result<()> {
        let keyspaces = self.snapshot().keyspaces()?;
        for keyspace in keyspaces {
            let mut cursor = ScanCursor::START;
            loop {
                let names: Vec<Name>;
                (names, cursor) =
                    self.snapshot().view().scan_large(keyspace, cursor, SCAN_NAMES)?;
                for name in names {
                    visit(&name).map_err(|error| error.located(self.path(), Some(&name)))?;
                }
                if cursor == ScanCursor::START {
                    break;
                }
            }
        }
        Ok(())
    }

    fn pack_names(&self) -> Result<()> {
        let keyspaces = self.snapshot().view().keyspaces()?;
        keyspaces.into_iter().try_for_each(|(keyspace, _)| self.pack(&Packable::Names(keyspace)))
    }

    fn pack(&self, packable: &Packable) -> Result<()> {
        let Some(stats) = self.snapshot().view().stats_if_loose(packable)? else { return Ok(()) };
        // Enough for a few passes. Writers could keep a loop without a bound going for ever.
        for _ in 0..8 + 4 * stats.used_bytes / LEAST_PACKED_BYTES {
            match self.engine().step(|editor| editor.pack_step(packable)) {
                Ok(true) => std::thread::yield_now(),
                // An entry that is larger than the room cannot move.
                Err(error) if error.is_disk_full() => break,
                outcome => return outcome.map(drop),
            }
        }
        Ok(())
    }

    fn rebuild(&self, steps: &mut Steps<'_>, name: &Name) -> Result<Rebuilt> {
        let snapshot = self.snapshot();
        let kind = snapshot.view().with_record(name, |record| Ok(record.holds.kind))?;
        let hashed = snapshot.view().hashed_stats(&Packable::Collection(name.clone()))?;
        drop(snapshot);
        // It has been packed. Only a small one can gain more, by going back into its record.
        if kind.is_some_and(|kind| kinds::of(kind).properties().hash_map == HashMapUse::Whole)
            && hashed.is_some_and(|(_, stats)| stats.used_bytes > STEP_BYTES)
        {
            return Ok(Rebuilt::Done);
        }
        match steps.rebuild(name).and_then(|rebuilt| steps.pause().map(|()| rebuilt)) {
            Err(error) if error.is_disk_full() => {
                steps.abandon();
                self.clear_and_sweep().map(|()| Rebuilt::Crowded)
            }
            outcome => outcome,
        }
    }
}
