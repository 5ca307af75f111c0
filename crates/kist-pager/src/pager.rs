//! The handle to an open file, and the write lock.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use fmt_space::{Access, Error, ErrorKind, Result};
use parking_lot::{ArcMutexGuard, Mutex, RawMutex};

use crate::anchor::{Anchor, LogAfter};
use crate::commits::Commits;
use crate::disk::Disk;
use crate::draft::Draft;
use crate::page::{PAGE_LEN, PageNumber};
use crate::page_writer::Placement;
use crate::recovery::{Copies, Found};
use crate::store::Store;
use crate::superblock::Superblock;
use crate::table_builder::Relocation;
use crate::writer::Writer;
use crate::{CheckReport, CommitNumber, Durability, Options, PendingCommit};
use crate::{Snapshot, Stats, Transaction, check, recovery};

/// Closing moves pages only in a file with up to this many in use, so that it stays quick.
const CLOSE_RELOCATION_PAGES: u64 = 16_384;
/// Moving a page rewrites the tables above it, which the next pass may have to move in turn.
const RELOCATION_PASSES: u32 = 3;

/// An open file. Clones share it, and dropping the last one closes it.
#[derive(Clone)]
pub struct Pager(Arc<Shared>);

struct Shared {
    store: Arc<Store>,
    anchor: Arc<Mutex<Anchor>>,
    commits: Arc<Commits>,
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
        let store = Arc::new(Store::new(disk, file_bytes));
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
        let shared =
            Shared { store, anchor, commits, writer, writing_thread, unprepared, durability };
        Ok(Self(Arc::new(shared)))
    }

    /// The file's path.
    pub fn path(&self) -> &Path {
        self.0.store.path()
    }

    /// The latest published commit, in O(1).
    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.0.commits.published())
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
        let lock = WriteLock { writer: Some(writer), shared, durability, _not_send: PhantomData };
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
        self.0.shrink()
    }

    /// Verifies the superblock, every page of the last checkpoint, and that each page of the file
    /// is used once or is free. Others read and write meanwhile.
    pub fn check(&self) -> Result<CheckReport> {
        let anchor = self.0.anchor.lock();
        let (epoch, superblock) = (anchor.epoch().clone(), anchor.superblock().clone());
        let copies = check::superblock_copies(&self.0.store)?;
        drop(anchor);
        let mut account = check::account(&epoch, &superblock)?;
        account.damage.splice(..0, copies);
        Ok(account)
    }

    /// Sizes and counts, in O(1).
    pub fn stats(&self) -> Stats {
        let anchor = self.0.anchor.lock();
        let Superblock { roots, log, .. } = anchor.superblock();
        let own_pages = roots.free_map.len() / PAGE_LEN + PageNumber::FIRST_DATA.0;
        let file_bytes = self.0.store.file_pages() * PAGE_LEN;
        Stats {
            file_bytes,
            live_bytes: (roots.used_pages + own_pages).saturating_mul(PAGE_LEN).min(file_bytes),
            log_bytes: log.bytes(),
            ..self.0.store.counters.read()
        }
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
        if self.writing_thread.load(Ordering::Relaxed) == this_thread() {
            let message = "this thread already has a write transaction open, and would wait for it";
            return Err(self.store.error(ErrorKind::Deadlock, message));
        }
        let read_only =
            || self.store.error(ErrorKind::ReadOnly, "the file is open for reading only");
        self.writer.as_ref().ok_or_else(read_only)
    }

    fn shrink(&self) -> Result<()> {
        let writer = self.writer()?;
        for _ in 0..RELOCATION_PASSES {
            let mut locked = writer.lock();
            locked.checkpoint(LogAfter::Ends, Placement::Lowest)?;
            let roots = locked.applied().epoch.roots;
            let packed_end =
                PageNumber::FIRST_DATA + roots.used_pages + roots.free_map.len() / PAGE_LEN;
            if roots.end <= packed_end + (4 + roots.used_pages / 256) {
                break;
            }
            let (checkpoint, outcome) =
                locked.start_relocation(Relocation { from: packed_end, allowance: u64::MAX })?;
            drop(locked);
            let stored = checkpoint.run();
            let failure = stored.as_ref().err().cloned();
            // The writer keeps the other end until it has the outcome.
            let _ = outcome.send(stored);
            failure.map_or(Ok(()), Err)?;
        }
        writer.lock().checkpoint(LogAfter::Ends, Placement::Lowest)?;
        self.store.trim()
    }

    fn close(&mut self) -> Result<()> {
        let outcome = self.writer.as_ref().map_or(Ok(()), |writer| self.store_and_trim(writer));
        self.writer = None;
        outcome
    }

    fn store_and_trim(&self, writer: &Mutex<Writer>) -> Result<()> {
        let mut writer = writer.lock();
        writer.stop_threads();
        if !writer.has_touched_file() {
            return Ok(());
        }
        // First, so that the commits are safe even if the disk has no room for a checkpoint.
        self.commits.sync()?;
        writer.checkpoint(LogAfter::Ends, Placement::Lowest)?;
        let roots = writer.applied().epoch.roots;
        drop(writer);
        if roots.used_pages <= CLOSE_RELOCATION_PAGES && roots.end.0 > 8 + roots.used_pages * 5 / 4
        {
            self.shrink()
        } else {
            self.store.trim()
        }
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
            writer.commit(draft, self.durability)?;
            applied(writer.applied().commit);
        }
        Ok(self.release())
    }

    /// Lets the next writer in, and returns a wait for everything that this one saw or did.
    pub(crate) fn release(mut self) -> PendingCommit {
        self.unlock().expect("the lock is released once")
    }

    fn unlock(&mut self) -> Option<PendingCommit> {
        let writer = self.writer.take()?;
        self.shared.writing_thread.store(0, Ordering::Relaxed);
        Some(PendingCommit::new(self.shared.commits.clone(), writer.applied().commit))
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
