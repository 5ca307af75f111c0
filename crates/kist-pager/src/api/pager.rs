//! The handle to an open file: opening it, beginning transactions, taking snapshots, and upkeep.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use fmt_space::{Access, Error, ErrorKind, Result};
use parking_lot::Mutex;

use crate::api::options::Options;
use crate::api::shared::{Shared, WriteLock};
use crate::api::snapshot::Snapshot;
use crate::api::transaction::Transaction;
use crate::checkpoint::anchor::Anchor;
use crate::commit::commits::Commits;
use crate::commit::upkeep;
use crate::commit::writer::Writer;
use crate::disk::Disk;
use crate::file::length::Length;
use crate::file::page_file::PageFile;
use crate::file::stats::Stats;
use crate::ids::{PAGE_LEN, PageNumber};
use crate::memory::version::Version;
use crate::recovery::copies::{Copies, Found, read_superblock};
use crate::recovery::replay::replay;
use crate::stored::check;
use crate::stored::check::CheckReport;
use crate::stored::epoch::Epoch;
use crate::stored::page_writer::Placement;
use crate::stored::store::Store;
use crate::stored::superblock::Superblock;

/// An open file. Clones share it, and dropping the last one closes it.
///
/// It belongs to the process that opened it. In a forked child, every call of it and of its
/// snapshots and transactions that can fail does, with [`Locked`](ErrorKind::Locked), and dropping
/// them leaves the file and its lock alone.
#[derive(Clone)]
pub struct Pager(Arc<Shared>);

impl Pager {
    /// Opens or creates the file with the default [`Options`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    pub(crate) fn open_disk(disk: Box<dyn Disk>, options: &Options) -> Result<Self> {
        let file_bytes =
            disk.len().map_err(|cause| Error::io("read the file", cause).in_file(disk.path()))?;
        let file = PageFile::new(disk, Length::new(file_bytes, options.max_bytes));
        let store = Arc::new(Store::new(file, options.known_features));
        let may_write = options.access != Access::Read;
        let Found { superblock, doubtful, copies } =
            read_superblock(&store.file, file_bytes, options.known_features)?;
        if may_write && superblock.features.without(options.known_features).write != 0 {
            let message = "a newer kistdb gave the file features that this one can only read";
            return Err(store.file.error(ErrorKind::NewerFormat, message));
        }
        let anchor = Anchor::new(&store, superblock, doubtful);
        if may_write && copies == Copies::Missing {
            anchor.create()?;
        }
        let replayed = replay(&anchor, options.access, options.limits.replayed_pages())?;
        let commits = Arc::new(Commits::new(replayed));
        let anchor = Arc::new(Mutex::new(anchor));
        let mut unprepared = AtomicBool::new(false);
        let writer = may_write.then(|| {
            let mut writer =
                Writer::new(options.limits, options.threads, anchor.clone(), commits.clone());
            if writer.has_touched_file() || copies == Copies::Differ {
                // On a full disk the file still opens. The first write prepares it again, and
                // reports the error.
                unprepared = writer.prepare().is_err().into();
            }
            Arc::new(Mutex::new(writer))
        });
        let (writing_thread, durability) = (AtomicU64::new(0), options.durability);
        let empty = Superblock::empty();
        let blank = Arc::new(Version::stored(Epoch::unpinned(&store), &empty));
        let shared = Shared {
            store,
            anchor,
            commits,
            blank,
            writer,
            writing_thread,
            unprepared,
            durability,
        };
        Ok(Self(Arc::new(shared)))
    }

    /// The file's path.
    pub fn path(&self) -> &Path {
        self.0.store.file.path()
    }

    /// Takes a snapshot of the latest commit that is visible, in O(1).
    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        let Shared { store, commits, blank, .. } = &*self.0;
        Snapshot(if store.file.opener.is_this_process() {
            commits.published()
        } else {
            blank.clone()
        })
    }

    /// Begins a transaction, waiting for the one before it.
    ///
    /// # Errors
    /// [`Deadlock`](ErrorKind::Deadlock) if that one is this thread's own;
    /// [`ReadOnly`](ErrorKind::ReadOnly) if the file is open for reading.
    pub fn begin(&self) -> Result<Transaction> {
        let (lock, draft) = WriteLock::acquire(&self.0)?;
        Ok(Transaction::new(draft, Some(lock)))
    }

    /// Makes every commit so far durable.
    pub fn sync(&self) -> Result<()> {
        // A transaction can only have begun on a file that was prepared.
        if self.0.unprepared.load(Ordering::Relaxed)
            && self.0.writing_thread.load(Ordering::Relaxed) == 0
        {
            self.0.writer()?.lock().prepare()?;
            self.0.unprepared.store(false, Ordering::Relaxed);
        }
        self.0.commits.sync()
    }

    /// Stores every commit so far in pages, which frees their memory and their part of the log.
    /// This happens by itself as needed. Writers wait meanwhile.
    pub fn checkpoint(&self) -> Result<()> {
        let mut writer = self.0.writer()?.lock();
        let log = writer.log_resumes();
        writer.checkpoint_whole(log, Placement::Runs)
    }

    /// Stores every commit so far as a full disk would allow: with all patches carried.
    #[cfg(test)]
    pub(super) fn checkpoint_without_folding(&self) -> Result<()> {
        use crate::commit::writer::folding::Folding;
        let mut writer = self.0.writer()?.lock();
        let log = writer.log_resumes();
        writer.checkpoint_with(log, Placement::Runs, Folding::None)
    }

    /// Moves pages from the end of the file to free pages, and gives the end back to the file
    /// system. Others read and write meanwhile; pages that their snapshots reach stay.
    pub fn shrink(&self) -> Result<()> {
        self.shrink_to(u64::MAX)
    }

    /// Like [`shrink`](Self::shrink). If the data fits in `bytes`, it also tries for longer, and
    /// gives up some of the reserve, so that the file ends no longer than that.
    pub fn shrink_to(&self, bytes: u64) -> Result<()> {
        upkeep::shrink(self.0.writer()?, PageNumber(bytes / PAGE_LEN))
    }

    /// Does one bounded step of upkeep, for a time when writers are quiet, and says whether another
    /// would do more. It stores the commits so far, ends a long log, shortens a file that is mostly
    /// free, and frees unused memory. Others read and write meanwhile. With nothing to do, it
    /// writes nothing.
    pub fn tidy(&self) -> Result<bool> {
        upkeep::tidy(self.0.writer()?)
    }

    /// Verifies the superblock, every page of the last checkpoint, and that each page of the file
    /// is used once or is free. Others read and write meanwhile.
    pub fn check(&self) -> Result<CheckReport> {
        self.0.store.file.ensure_own()?;
        let anchor = self.0.anchor.lock();
        let (epoch, superblock) = (anchor.epoch().clone(), anchor.superblock().clone());
        let copies = check::superblock_copies(&self.0.store.file)?;
        drop(anchor);
        let mut account = check::account(&epoch, &superblock)?;
        account.damage.splice(..0, copies);
        Ok(account)
    }

    /// Sizes and counts, in O(1). It waits for no sync.
    pub fn stats(&self) -> Stats {
        self.0.store.stats()
    }

    /// [`Stats::is_full`], at the cost of one load.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.0.store.is_short()
    }

    /// Closes the file as dropping does, but reports a failure. While clones or a transaction
    /// remain, it only syncs.
    pub fn close(self) -> Result<()> {
        let synced = self.sync();
        Arc::into_inner(self.0).map_or(Ok(()), |mut shared| shared.close()).and(synced)
    }
}

impl fmt::Debug for Pager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pager").field("path", &self.path()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;
    use crate::commit::commits::Durability;
    use crate::disk::simulated::SimulatedDisk;

    #[test]
    fn stats_need_none_of_the_locks_that_are_held_across_syncs() {
        let pager = SimulatedDisk::new(Vec::new()).unwrap().open(&Options::new()).unwrap();
        let mut tx = pager.begin().unwrap();
        tx.create_space().unwrap();
        tx.commit().unwrap();
        let _held = (pager.begin().unwrap(), pager.0.anchor.lock());
        assert_eq!(pager.stats().log_bytes, 64 << 10);
    }

    /// A version pins its checkpoint, and a full disk needs those pages back for the next removal.
    #[test]
    fn a_slow_sync_keeps_no_replaced_version_alive() {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let pager = disk.open(&Options::new().durability(Durability::EverySecond)).unwrap();
        let commit = || {
            let mut tx = pager.begin().unwrap();
            tx.create_space().unwrap();
            tx.commit().unwrap();
        };
        commit();
        let replaced = Arc::downgrade(&pager.0.commits.published());
        let holders = thread::scope(|scope| {
            let _held = pager.0.store.file.hold_syncs();
            scope.spawn(|| pager.sync().unwrap());
            while !pager.0.commits.is_syncing() {
                thread::yield_now();
            }
            commit();
            replaced.strong_count()
        });
        assert_eq!(holders, 0);
    }
}
