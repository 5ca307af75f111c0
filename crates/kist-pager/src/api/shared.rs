//! What the clones of a pager share, and the write lock that a transaction holds on it.

use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use fmt_space::{ErrorKind, Result};
use parking_lot::{ArcMutexGuard, Mutex, RawMutex};

use crate::checkpoint::anchor::Anchor;
use crate::commit::commits::{Commits, Durability, PendingCommit};
use crate::commit::room::Leave;
use crate::commit::upkeep;
use crate::commit::writer::Writer;
use crate::ids::CommitNumber;
use crate::live::follower::Follower;
use crate::memory::draft::Draft;
use crate::memory::version::Version;
use crate::stored::store::Store;

/// The state of one open file. Dropping it closes the file.
pub(super) struct Shared {
    pub(super) store: Arc<Store>,
    pub(super) source: Source,
    /// The empty version that a forked child gets as a snapshot, because it must not take the lock
    /// of `source`. Every read of it fails.
    pub(super) blank: Arc<Version>,
    /// The write lock. It is `None` if the file is open for reading, or closed.
    pub(super) writer: Option<Arc<Mutex<Writer>>>,
    /// The thread that holds `writer` for a transaction, or 0.
    pub(super) writing_thread: AtomicU64,
    /// Opening failed to make the state that it read durable, and no sync has done so since.
    pub(super) unprepared: AtomicBool,
    pub(super) durability: Durability,
}

/// Where snapshots come from.
pub(super) enum Source {
    /// No other pager changes the file.
    Own { anchor: Arc<Mutex<Anchor>>, commits: Arc<Commits> },
    /// A writer elsewhere may change it.
    Live(Box<Mutex<Follower>>),
}

impl Shared {
    pub(super) fn writer(&self) -> Result<&Arc<Mutex<Writer>>> {
        self.store.file.ensure_own()?;
        if self.writing_thread.load(Ordering::Relaxed) == this_thread() {
            let message = "this thread already has a write transaction open, and would wait for it";
            return Err(self.store.file.error(ErrorKind::Deadlock, message));
        }
        let read_only =
            || self.store.file.error(ErrorKind::ReadOnly, "the file is open for reading only");
        self.writer.as_ref().ok_or_else(read_only)
    }

    pub(super) fn close(&mut self) -> Result<()> {
        let Some(writer) = self.writer.take() else { return Ok(()) };
        if let Err(inherited) = self.store.file.ensure_own() {
            // The writer has the handles of threads that do not exist in this process, so it is
            // leaked.
            std::mem::forget(writer);
            return Err(inherited);
        }
        upkeep::close(&writer)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // After a failure the log stays in the file, and the next opening replays it.
        let _ = self.close();
    }
}

/// A transaction's hold on the write lock, with the settings for its commit.
pub(crate) struct WriteLock {
    /// This is `None` once the lock is released.
    writer: Option<ArcMutexGuard<RawMutex, Writer>>,
    shared: Arc<Shared>,
    pub(crate) durability: Durability,
    pub(crate) leave: Leave,
    /// This keeps the lock on the thread that `writing_thread` names. The guard alone does not
    /// ensure that, because any crate in a build can make guards `Send` through a feature of
    /// `parking_lot`.
    _not_send: PhantomData<*const ()>,
}

impl WriteLock {
    /// Waits for the transaction before, and starts a draft on top of the latest commit.
    pub(super) fn acquire(shared: &Arc<Shared>) -> Result<(Self, Draft)> {
        Self::start(shared, shared.writer()?.lock_arc())
    }

    /// The same, unless the transaction before lasts for longer than `timeout`.
    pub(super) fn acquire_within(
        shared: &Arc<Shared>,
        timeout: Duration,
    ) -> Result<Option<(Self, Draft)>> {
        shared
            .writer()?
            .try_lock_arc_for(timeout)
            .map(|writer| Self::start(shared, writer))
            .transpose()
    }

    fn start(
        shared: &Arc<Shared>,
        mut writer: ArcMutexGuard<RawMutex, Writer>,
    ) -> Result<(Self, Draft)> {
        let draft = writer.begin()?;
        shared.writing_thread.store(this_thread(), Ordering::Relaxed);
        let (shared, durability) = (shared.clone(), shared.durability);
        let (writer, leave) = (Some(writer), Leave::All);
        Ok((Self { writer, shared, durability, leave, _not_send: PhantomData }, draft))
    }

    pub(crate) fn submit(
        mut self,
        draft: Draft,
        applied: impl FnOnce(CommitNumber),
    ) -> Result<PendingCommit> {
        match &mut self.writer {
            Some(writer) if draft.redo.has_changes() => {
                writer.commit(draft, self.durability, self.leave)?;
                applied(writer.applied().commit);
            }
            Some(writer) => writer.take_back(draft),
            None => {}
        }
        Ok(self.release())
    }

    #[inline]
    pub(crate) fn has_room_for(&mut self, pages: u64) -> bool {
        // A forked child must not grow the file.
        self.shared.store.file.opener.is_this_process()
            && self.writer.as_mut().is_some_and(|writer| writer.has_room_for(pages))
    }

    /// Lets the next writer in. The result waits for every commit that this transaction read or
    /// made.
    pub(crate) fn release(mut self) -> PendingCommit {
        self.unlock().expect("the lock is released once")
    }

    fn unlock(&mut self) -> Option<PendingCommit> {
        let writer = self.writer.take()?;
        self.shared.writing_thread.store(0, Ordering::Relaxed);
        let pending = PendingCommit::new(writer.commits().clone(), writer.applied().commit);
        if !self.shared.store.file.opener.is_this_process() {
            // Unlocking would try to wake threads that do not exist in this process.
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
