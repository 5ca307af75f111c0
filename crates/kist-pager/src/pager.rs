//! The handle to an open file, and the write lock.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use fmt_space::{Access, Error, ErrorKind, Result};
use parking_lot::{ArcMutexGuard, Mutex, RawMutex};

use crate::anchor::Anchor;
use crate::commits::Commits;
use crate::disk::Disk;
use crate::draft::Draft;
use crate::epoch::Epoch;
use crate::length::Length;
use crate::page::{PAGE_LEN, PageNumber};
use crate::page_writer::Placement;
use crate::recovery::{Copies, Found};
use crate::room::Leave;
use crate::store::Store;
use crate::superblock::Superblock;
use crate::version::Version;
use crate::writer::Writer;
use crate::{CheckReport, CommitNumber, Durability, Options, PendingCommit};
use crate::{Snapshot, Stats, Transaction, check, recovery, upkeep};

/// An open file. Clones share it, and dropping the last one closes it.
///
/// It belongs to the process that opened it. In a forked child, every call of it and of its
/// snapshots and transactions that can fail does, with [`Locked`](ErrorKind::Locked), and dropping
/// them leaves the file and its lock alone.
#[derive(Clone)]
pub struct Pager(Arc<Shared>);

struct Shared {
    store: Arc<Store>,
    anchor: Arc<Mutex<Anchor>>,
    commits: Arc<Commits>,
    /// What a forked child gets for a snapshot, as it may not take the lock of `commits`.
    blank: Arc<Version>,
    /// `None` if the file is open for reading, or closed.
    writer: Option<Arc<Mutex<Writer>>>,
    /// The thread that holds `writer` for a transaction, or 0.
    writing_thread: AtomicU64,
    /// The opening failed to make what it read durable, and no sync has made up for that.
    unprepared: AtomicBool,
    durability: Durability,
}

impl Pager {
    /// Opens or creates the file with the default [`Options`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    pub(crate) fn open_disk(disk: Box<dyn Disk>, options: &Options) -> Result<Self> {
        let file_bytes =
            disk.len().map_err(|cause| Error::io("read the file", cause).in_file(disk.path()))?;
        let store = Arc::new(Store::new(disk, Length::new(file_bytes, options.max_bytes)));
        let may_write = options.access != Access::Read;
        let Found { superblock, doubtful, copies } = recovery::read_superblock(&store, file_bytes)?;
        if may_write && superblock.read_only {
            let message = "a newer kistdb gave the file features that this one can only read";
            return Err(store.error(ErrorKind::NewerFormat, message));
        }
        let anchor = Anchor::new(&store, superblock, doubtful);
        if may_write && copies == Copies::Missing {
            anchor.create()?;
        }
        let commits = Arc::new(Commits::new(recovery::replay(&anchor, options.access)?));
        let anchor = Arc::new(Mutex::new(anchor));
        let mut unprepared = AtomicBool::new(false);
        let writer = may_write.then(|| {
            let mut writer = Writer::new(options, anchor.clone(), commits.clone());
            if writer.has_touched_file() || copies == Copies::Differ {
                // On a full disk the file still opens. The first write tries again, and reports.
                unprepared = writer.prepare().is_err().into();
            }
            Arc::new(Mutex::new(writer))
        });
        let (writing_thread, durability) = (AtomicU64::new(0), options.durability);
        let empty = Superblock::empty();
        let blank = Arc::new(Version::stored(Epoch::unprotected(&store, &empty.roots), &empty));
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
        self.0.store.path()
    }

    /// The latest published commit, in O(1).
    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        let Shared { store, commits, blank, .. } = &*self.0;
        Snapshot(if store.opener.is_this_process() { commits.published() } else { blank.clone() })
    }

    /// Begins a transaction, waiting for the one before it.
    ///
    /// # Errors
    /// [`Deadlock`](ErrorKind::Deadlock) if that one is this thread's own;
    /// [`ReadOnly`](ErrorKind::ReadOnly) if the file is open for reading.
    pub fn begin(&self) -> Result<Transaction> {
        let mut writer = self.0.writer()?.lock_arc();
        let draft = writer.begin()?;
        self.0.writing_thread.store(this_thread(), Ordering::Relaxed);
        let (shared, durability) = (self.0.clone(), self.0.durability);
        let (writer, leave) = (Some(writer), Leave::All);
        let lock = WriteLock { writer, shared, durability, leave, _not_send: PhantomData };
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
        writer.checkpoint(log, Placement::Runs)
    }

    /// Moves pages from the end of the file to free places, and gives the end back to the file
    /// system. Others read and write meanwhile; pages that their snapshots reach stay.
    pub fn shrink(&self) -> Result<()> {
        self.shrink_to(u64::MAX)
    }

    /// Like [`shrink`](Self::shrink). If the data fits in `bytes`, it also tries for longer, and
    /// gives up some of the reserve, so that the file ends no longer than that.
    pub fn shrink_to(&self, bytes: u64) -> Result<()> {
        upkeep::shrink(self.0.writer()?, PageNumber(bytes / PAGE_LEN))
    }

    /// Does a bounded step of what a quiet file needs, and says whether another would do more. It
    /// stores the commits so far, ends a long log, shortens a file that is mostly free, and frees
    /// unused memory. Others read and write meanwhile. With nothing to do, it writes nothing.
    pub fn tidy(&self) -> Result<bool> {
        upkeep::tidy(self.0.writer()?)
    }

    /// Verifies the superblock, every page of the last checkpoint, and that each page of the file
    /// is used once or is free. Others read and write meanwhile.
    pub fn check(&self) -> Result<CheckReport> {
        self.0.store.ensure_own()?;
        let anchor = self.0.anchor.lock();
        let (epoch, superblock) = (anchor.epoch().clone(), anchor.superblock().clone());
        let copies = check::superblock_copies(&self.0.store)?;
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

impl Shared {
    fn writer(&self) -> Result<&Arc<Mutex<Writer>>> {
        self.store.ensure_own()?;
        if self.writing_thread.load(Ordering::Relaxed) == this_thread() {
            let message = "this thread already has a write transaction open, and would wait for it";
            return Err(self.store.error(ErrorKind::Deadlock, message));
        }
        let read_only =
            || self.store.error(ErrorKind::ReadOnly, "the file is open for reading only");
        self.writer.as_ref().ok_or_else(read_only)
    }

    fn close(&mut self) -> Result<()> {
        let Some(writer) = self.writer.take() else { return Ok(()) };
        if let Err(inherited) = self.store.ensure_own() {
            // It has the handles of threads that this process lacks.
            std::mem::forget(writer);
            return Err(inherited);
        }
        upkeep::close(&writer)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // A failure leaves the log for the next opening to replay.
        let _ = self.close();
    }
}

impl fmt::Debug for Pager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pager").field("path", &self.path()).finish_non_exhaustive()
    }
}

/// A transaction's hold on the writer.
pub(crate) struct WriteLock {
    /// `None` once released.
    writer: Option<ArcMutexGuard<RawMutex, Writer>>,
    shared: Arc<Shared>,
    pub(crate) durability: Durability,
    pub(crate) leave: Leave,
    /// `writing_thread` names one thread. The guard alone does not keep to it: any crate in a build
    /// can make guards `Send`, by a feature of `parking_lot`.
    _not_send: PhantomData<*const ()>,
}

impl WriteLock {
    pub(crate) fn submit(
        mut self,
        draft: Draft,
        applied: impl FnOnce(CommitNumber),
    ) -> Result<PendingCommit> {
        if let Some(writer) = self.writer.as_mut().filter(|_| draft.redo.has_changes()) {
            writer.commit(draft, self.durability, self.leave)?;
            applied(writer.applied().commit);
        }
        Ok(self.release())
    }

    #[inline]
    pub(crate) fn has_room_for(&mut self, pages: u64) -> bool {
        // A forked child must not grow the file.
        self.shared.store.opener.is_this_process()
            && self.writer.as_mut().is_some_and(|writer| writer.has_room_for(pages))
    }

    /// Lets the next writer in, and returns a wait for everything that this one saw or did.
    pub(crate) fn release(mut self) -> PendingCommit {
        self.unlock().expect("the lock is released once")
    }

    fn unlock(&mut self) -> Option<PendingCommit> {
        let writer = self.writer.take()?;
        self.shared.writing_thread.store(0, Ordering::Relaxed);
        let pending = PendingCommit::new(self.shared.commits.clone(), writer.applied().commit);
        if !self.shared.store.opener.is_this_process() {
            // Unlocking would wake threads that this process lacks.
            std::mem::forget(writer);
        }
        Some(pending)
    }
}

impl Drop for WriteLock {
    fn drop(&mut self) {
        drop(self.unlock());
    }
}

/// A number that no other thread has, and that is not 0.
fn this_thread() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    thread_local!(static NUMBER: Cell<u64> = const { Cell::new(0) });
    if NUMBER.get() == 0 {
        NUMBER.set(NEXT.fetch_add(1, Ordering::Relaxed));
    }
    NUMBER.get()
}

#[cfg(test)]
mod tests {
    use crate::Options;
    use crate::simulate::SimulatedDisk;

    #[test]
    fn stats_need_none_of_the_locks_that_are_held_across_syncs() {
        let pager = SimulatedDisk::new(Vec::new()).unwrap().open(&Options::new()).unwrap();
        let mut tx = pager.begin().unwrap();
        tx.create_space().unwrap();
        tx.commit().unwrap();
        let _held = (pager.begin().unwrap(), pager.0.anchor.lock());
        assert_eq!(pager.stats().log_bytes, 64 << 10);
    }
}
