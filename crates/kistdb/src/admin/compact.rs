//! Compaction, which returns free space to the file system, like SQLite's `VACUUM`.
//!
//! It first sweeps, which frees expired names and cleared keyspaces. It then *packs* each hash map,
//! which moves its entries together in place and so needs no room for a copy. Next it
//! [rebuilds](crate::engine::rebuild) the large collections that can gain more from being copied.
//! Last, the pager moves pages from the end of the file into the gaps, and truncates the file.

use fmt_hashmap::ScanCursor;

use crate::api::database::Database;
use crate::engine::rebuild::{Rebuilt, STEP_BYTES, Steps};
use crate::model::error::Result;
use crate::model::name::Name;
use crate::store::editor::Editor;
use crate::store::kinds;
use crate::store::kinds::HashMapUse;
use crate::store::pack::Packable;

/// Packing gives up on a hash map after four times its bytes, and this many more.
const SPARE_PACKED_BYTES: u64 = 64 << 10;
/// How many names are scanned in one snapshot. Each snapshot is dropped before the next is taken.
const SCAN_NAMES: usize = 1024;

/// What [`Database::compact`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CompactReport {
    /// The length of the file before the compaction.
    pub bytes_before: u64,
    /// The length of the file after the compaction.
    pub bytes_after: u64,
    /// How many collections were left as they were, because other writers changed them too much
    /// during their rebuild. For a list or a value, any change has that effect. For other kinds it
    /// takes a change to the collection as a whole, to its deadline, or to very many keys.
    pub busy_collections: u64,
    /// How many collections were not rebuilt, because the disk had no room for a copy.
    pub crowded_collections: u64,
}

impl Database {
    /// Frees expired data, removes the dead space from each large collection, and truncates the
    /// file. It works in short transactions, so other threads can read and write meanwhile, and it
    /// is safe to interrupt.
    ///
    /// It takes time linear in the size of the data. Maps, sets and each keyspace's names are
    /// packed in place, using only the free pages that the file keeps in reserve, so that part
    /// works on a full disk. A collection of another kind is rebuilt if there is room for a copy of
    /// it. Unless other threads write, the file ends up no longer than it was, even after a
    /// failure.
    ///
    /// Pages that open snapshots use are not moved. Each keyspace's index of deadlines is rebuilt
    /// in a single transaction, which blocks other writers while it runs.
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
        // Fail now if this thread already holds the write lock. Another compaction may be waiting
        // for that lock, and waiting for that compaction below would then deadlock.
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
        // Pack in place first, because that frees room for the copies that rebuilding makes.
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
        // The scratch keyspace's map of names takes a page even when it is empty.
        self.clear_and_sweep()?;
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

    /// Frees any unfinished copy in the scratch keyspace, along with all expired and cleared names.
    fn clear_and_sweep(&self) -> Result<()> {
        self.engine().step(Editor::discard_copy)?;
        self.sweep().map(drop)
    }

    /// Calls `visit` for each collection that is stored outside its record.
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
        // This bound allows a few passes over the map. Without one, concurrent writers could keep
        // the loop going for ever.
        let mut left_bytes = 4 * stats.used_bytes + SPARE_PACKED_BYTES;
        while left_bytes > 0 {
            match self.engine().step(|editor| editor.measured_pack_step(packable)) {
                Ok(Some(passed_bytes)) => left_bytes = left_bytes.saturating_sub(passed_bytes),
                // An entry that is larger than the remaining free space cannot be moved.
                Err(error) if error.is_disk_full() => break,
                outcome => return outcome.map(drop),
            }
            std::thread::yield_now();
        }
        Ok(())
    }

    fn rebuild(&self, steps: &mut Steps<'_>, name: &Name) -> Result<Rebuilt> {
        let snapshot = self.snapshot();
        let is_only_hashed = snapshot.view().with_record(name, |record| {
            let hash_map = kinds::of(record.holds.kind).properties().hash_map;
            Ok(hash_map == HashMapUse::Whole && record.deadlines.entries.is_none())
        })?;
        let hashed = snapshot.view().hashed_stats(&Packable::Collection(name.clone()))?;
        drop(snapshot);
        // A collection that is only a hash map has already been packed. A rebuild helps only if it
        // is small, since it may then fit inline in its record again.
        if is_only_hashed == Some(true)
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
