//! The handle to an open file: opening it, beginning transactions, taking snapshots, and upkeep.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use fmt_space::Result;

use crate::api::opening;
use crate::api::options::Options;
use crate::api::patience::repeat;
use crate::api::shared::{Shared, Source, WriteLock};
use crate::api::snapshot::Snapshot;
use crate::api::transaction::Transaction;
use crate::commit::upkeep;
use crate::disk::Disk;
use crate::file::readers::{self, LiveReader};
use crate::file::stats::Stats;
use crate::frames::frame::Owner;
use crate::ids::{CommitNumber, PAGE_LEN, PageNumber};
use crate::memory::version::Version;
use crate::stored::check::{self, CheckReport};
use crate::stored::page_writer::Placement;

/// A live reader's check gives the writer this long to finish writing a copy of the superblock.
const TORN_COPY_PATIENCE: Duration = Duration::from_millis(500);

/// An open file. Clones share it, and dropping the last one closes it.
///
/// It belongs to the process that opened it. In a forked child, every call of it and of its
/// snapshots and transactions that can fail does, with [`Locked`](crate::ErrorKind::Locked), and dropping
/// them leaves the file and its lock alone.
#[derive(Clone)]
pub struct Pager(Arc<Shared>);

impl Pager {
    /// Opens or creates the file with the default [`Options`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    pub(crate) fn open_disk(disk: Box<dyn Disk>, options: &Options) -> Result<Self> {
        opening::open(disk, options).map(|shared| Self(Arc::new(shared)))
    }

    /// The file's path. For a pager in memory it is `(in memory)`, which names no file.
    pub fn path(&self) -> &Path {
        self.0.store.file.path()
    }

    /// Whether it was [opened in memory](Options::open_in_memory).
    pub fn is_in_memory(&self) -> bool {
        self.0.store.file.is_in_memory
    }

    /// Takes a snapshot of the latest commit that is visible, in O(1).
    ///
    /// A [live reader](crate::Access::ReadLive) first reads the commits that were made since its
    /// last snapshot. If that fails, every read from the snapshot returns the error.
    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        let Shared { store, source, blank, .. } = &*self.0;
        Snapshot(match source {
            _ if !store.file.opener.is_this_process() => blank.clone(),
            Source::Own { commits, .. } => commits.published(),
            Source::Live(follower) => {
                let mut follower = follower.lock();
                let latest = follower.latest();
                latest
                    .unwrap_or_else(|error| Version::failed(store, follower.commit(), error).into())
            }
        })
    }

    /// Waits up to `timeout` for a commit after `seen` to become visible, and takes a snapshot. It
    /// asks at intervals of up to 10 ms.
    pub fn snapshot_after(
        &self,
        seen: CommitNumber,
        timeout: Duration,
    ) -> Result<Option<Snapshot>> {
        self.0.store.file.ensure_own()?;
        let attempt = || {
            let snapshot = self.snapshot();
            snapshot.0.epoch.ensure_opened()?;
            Ok(Some(snapshot).filter(|snapshot| snapshot.commit_number() > seen))
        };
        repeat(timeout, attempt, |found| !matches!(found, Ok(None)))
    }

    /// Begins a transaction, waiting for the one before it.
    ///
    /// # Errors
    /// [`Deadlock`](crate::ErrorKind::Deadlock) if that one is this thread's own;
    /// [`ReadOnly`](crate::ErrorKind::ReadOnly) if the file is open for reading.
    pub fn begin(&self) -> Result<Transaction> {
        let (lock, draft) = WriteLock::acquire(&self.0)?;
        Ok(Transaction::new(draft, Some(lock)))
    }

    /// Like [`begin`](Self::begin), but returns `None` if another writer keeps the lock for `timeout`.
    pub fn begin_within(&self, timeout: Duration) -> Result<Option<Transaction>> {
        let acquired = WriteLock::acquire_within(&self.0, timeout)?;
        Ok(acquired.map(|(lock, draft)| Transaction::new(draft, Some(lock))))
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
        match &self.0.source {
            Source::Own { commits, .. } => commits.sync(),
            Source::Live(_) => self.0.store.file.ensure_own(),
        }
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
    ///
    /// A [live reader](crate::Access::ReadLive) should call it a few times a second. It then keeps
    /// no old checkpoint but those of its snapshots.
    pub fn tidy(&self) -> Result<bool> {
        let Source::Live(follower) = &self.0.source else { return upkeep::tidy(self.0.writer()?) };
        self.0.store.file.ensure_own()?;
        follower.lock().tidy()?;
        self.0.store.frames(Owner::Others).release_unused();
        Ok(false)
    }

    /// Verifies the superblock, every page of the last checkpoint, and that each page of the file
    /// is used once or is free. Others read and write meanwhile.
    pub fn check(&self) -> Result<CheckReport> {
        let file = &self.0.store.file;
        file.ensure_own()?;
        let ((epoch, superblock), copies) = match &self.0.source {
            Source::Own { anchor, .. } => {
                let anchor = anchor.lock();
                let checkpoint = (anchor.epoch().clone(), anchor.superblock().clone());
                (checkpoint, check::superblock_copies(file)?)
            }
            Source::Live(follower) => {
                let is_sound = |found: &Result<Vec<_>>| found.as_ref().is_ok_and(Vec::is_empty);
                let copies =
                    repeat(TORN_COPY_PATIENCE, || check::superblock_copies(file), is_sound)?;
                (follower.lock().checkpoint()?, copies)
            }
        };
        let mut account = check::account(&epoch, &superblock)?;
        account.damage.splice(..0, copies);
        Ok(account)
    }

    /// Sizes and counts, in O(1). It waits for no sync.
    pub fn stats(&self) -> Stats {
        self.0.store.stats()
    }

    /// The processes that read the file through other pagers, with
    /// [`Access::ReadLive`](crate::Access::ReadLive). It takes a few system calls for each.
    pub fn live_readers(&self) -> Result<Vec<LiveReader>> {
        self.0.store.file.ensure_own()?;
        readers::list(&self.0.store.file, self.snapshot().commit_number())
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
    use crate::checkpoint::anchor::Anchor;
    use crate::commit::commits::{Commits, Durability};
    use crate::disk::simulated::SimulatedDisk;

    fn parts(pager: &Pager) -> (&parking_lot::Mutex<Anchor>, &Commits) {
        let Source::Own { anchor, commits } = &pager.0.source else { panic!("a live reader") };
        (anchor, commits)
    }

    #[test]
    fn stats_need_none_of_the_locks_that_are_held_across_syncs() {
        let pager = SimulatedDisk::new(Vec::new()).unwrap().open(&Options::new()).unwrap();
        let mut tx = pager.begin().unwrap();
        tx.create_space().unwrap();
        tx.commit().unwrap();
        let _held = (pager.begin().unwrap(), parts(&pager).0.lock());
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
        let replaced = Arc::downgrade(&parts(&pager).1.published());
        let holders = thread::scope(|scope| {
            let _held = pager.0.store.file.hold_syncs();
            scope.spawn(|| pager.sync().unwrap());
            while !parts(&pager).1.is_syncing() {
                thread::yield_now();
            }
            commit();
            replaced.strong_count()
        });
        assert_eq!(holders, 0);
    }
}
