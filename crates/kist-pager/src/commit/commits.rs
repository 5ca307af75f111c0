//! Syncs commits, and publishes them to snapshots.
//!
//! Writers build on the *applied* version, and snapshots take the *published* one. Publishing
//! follows in commit order, and never passes a commit that asked for a sync and has not had it.
//!
//! A thread that waits for its commit while no sync is running does the next sync itself, for
//! everybody, once its [`Group`] has gathered. Commits that do not wait are synced by a background
//! thread, the flusher. In memory there is nothing to sync, so a commit counts as synced at once.
//!
//! Readers in other processes learn what is published from the [`Horizon`], which is moved before
//! any commit returns.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use fmt_space::{Error, Result};
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::commit::group::Group;
use crate::file::horizon::Horizon;
use crate::ids::CommitNumber;
use crate::memory::version::Version;
use crate::stored::store::Store;

/// How long the flusher waits before it syncs. [`Durability::EverySecond`] promises a second, and
/// this leaves half of it for the sync itself.
const FLUSH_DELAY: Duration = Duration::from_millis(500);

/// When a commit reaches the disk. At either level a crash leaves whole commits, in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// The commit is synced before it returns, and before any snapshot sees it.
    #[default]
    Synced,
    /// The commit is synced within a second. The operating system has it at once, so only a crash
    /// of the whole machine can lose it.
    EverySecond,
}

#[derive(Debug)]
pub(crate) struct Commits {
    store: Arc<Store>,
    state: Mutex<State>,
    sync_ended: Condvar,
    flusher_wakes: Condvar,
}

#[derive(Debug)]
struct State {
    applied: Arc<Version>,
    published: Arc<Version>,
    /// The last commit that is known to be durable.
    synced: CommitNumber,
    /// The last commit that must be synced before it is published.
    owed_sync: CommitNumber,
    syncing: bool,
    /// The version that the running sync is to publish, unless that or a later one is published
    /// already. The syncing thread must not hold it: a version pins its checkpoint, and on a full
    /// disk writers need those pages back however long the sync waits for its turn.
    being_synced: Option<Arc<Version>>,
    group: Group,
    flusher: Flusher,
    /// What other processes have been told. It is `NoWriter` until the file is ready for writing.
    horizon: Horizon,
    /// The durability of the last commit, or of the one that is being written.
    latest: Durability,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Flusher {
    Idle,
    /// A commit is waiting for its sync, and [`FLUSH_DELAY`] is running.
    Counting,
    Stopping,
}

impl Commits {
    pub(crate) fn new(version: Arc<Version>) -> Self {
        let store = version.store().clone();
        let state = State {
            synced: version.commit,
            owed_sync: version.commit,
            applied: version.clone(),
            published: version,
            syncing: false,
            being_synced: None,
            group: Group::default(),
            flusher: Flusher::Idle,
            horizon: Horizon::NoWriter,
            latest: Durability::Synced,
        };
        let (sync_ended, flusher_wakes) = Default::default();
        Self { store, state: Mutex::new(state), sync_ended, flusher_wakes }
    }

    #[inline]
    pub(crate) fn published(&self) -> Arc<Version> {
        self.state.lock().published.clone()
    }

    pub(crate) fn synced(&self) -> CommitNumber {
        self.state.lock().synced
    }

    #[cfg(test)]
    pub(crate) fn is_syncing(&self) -> bool {
        self.state.lock().syncing
    }

    /// Tells other processes not to look past the published commit. It must be called before the
    /// first write, and before writing any commit that has to wait for a sync.
    pub(crate) fn hold_back(&self) -> Result<()> {
        let mut state = self.state.lock();
        state.latest = Durability::Synced;
        self.move_horizon(&mut state)
    }

    /// A failure stops the file, since readers would miss commits or see them too soon.
    fn move_horizon(&self, state: &mut State) -> Result<()> {
        let file = &self.store.file;
        let none_waits = state.latest == Durability::EverySecond && state.owed_sync <= state.synced;
        let horizon =
            if none_waits { Horizon::LogEnd } else { Horizon::At(state.published.commit) };
        horizon.publish(state.horizon, file).map_err(|error| file.stop(error))?;
        state.horizon = horizon;
        Ok(())
    }

    /// Moves the horizon after a commit was published.
    fn announce(&self, state: &mut State) {
        if state.horizon != Horizon::NoWriter {
            // The commit stands, and the next write reports the failure.
            let _ = self.move_horizon(state);
        }
    }

    /// Makes `version` the applied one, after its record was written to the log.
    pub(crate) fn apply(&self, version: Arc<Version>, durability: Durability) {
        let mut state = self.state.lock();
        state.latest = durability;
        match durability {
            _ if self.store.file.is_in_memory => state.synced = version.commit,
            Durability::Synced => state.owed_sync = version.commit,
            Durability::EverySecond if state.flusher == Flusher::Idle => {
                state.flusher = Flusher::Counting;
                self.flusher_wakes.notify_one();
            }
            Durability::EverySecond => {}
        }
        self.replace(state, version);
    }

    /// Replaces the applied version with one that builds on a new checkpoint. That checkpoint made
    /// every commit up to `durable` durable.
    pub(crate) fn rebase(&self, version: Arc<Version>, durable: CommitNumber) {
        let mut state = self.state.lock();
        state.synced = state.synced.max(durable);
        self.replace(state, version);
        self.sync_ended.notify_all();
    }

    fn replace(&self, mut state: MutexGuard<'_, State>, version: Arc<Version>) {
        let publishes = state.owed_sync <= state.synced;
        let old_published =
            publishes.then(|| std::mem::replace(&mut state.published, version.clone()));
        let overtaken = state.being_synced.take_if(|_| publishes);
        let old_applied = std::mem::replace(&mut state.applied, version);
        self.announce(&mut state);
        // The old versions are dropped outside the lock, because freeing their pages can take long
        // and snapshots need the lock.
        drop(state);
        drop((old_applied, old_published, overtaken));
    }

    /// Returns once every commit so far is synced.
    pub(crate) fn sync(&self) -> Result<()> {
        self.store.file.ensure_own()?;
        let last = self.state.lock().applied.commit;
        self.sync_until(|state| state.synced >= last)
    }

    /// Waits for syncs, or runs them, until `done` holds.
    fn sync_until(&self, done: impl Fn(&State) -> bool) -> Result<()> {
        self.store.file.ensure_own()?;
        // This is declared before the guard, so that these versions are freed after the lock is
        // released.
        let mut retired = Vec::new();
        let mut state = self.state.lock();
        if !done(&state) {
            state.group.join();
        }
        while !done(&state) {
            if state.syncing {
                self.sync_ended.wait(&mut state);
                continue;
            }
            let start = Instant::now();
            if let Some(deadline) = state.group.gathers_until(start) {
                self.sync_ended.wait_until(&mut state, deadline);
                continue;
            }
            state.syncing = true;
            state.group.start_sync();
            let target = state.applied.commit;
            state.being_synced = (state.published.commit < target).then(|| state.applied.clone());
            let outcome = MutexGuard::unlocked(&mut state, || self.store.file.sync());
            state.syncing = false;
            state.group.end_sync(start..Instant::now());
            self.sync_ended.notify_all();
            // After a checkpoint this may be the last holder of its pages, so it must not be
            // dropped under the lock.
            let synced_version = state.being_synced.take();
            retired.extend(synced_version.clone());
            outcome?;
            state.synced = state.synced.max(target);
            let latest = if state.owed_sync <= state.synced {
                Some(state.applied.clone())
            } else {
                synced_version
            };
            if let Some(latest) = latest.filter(|latest| !Arc::ptr_eq(latest, &state.published)) {
                retired.push(std::mem::replace(&mut state.published, latest));
            }
            self.announce(&mut state);
        }
        Ok(())
    }

    /// Starts the thread that syncs commits which nobody waits for.
    pub(crate) fn start_flusher(self: &Arc<Self>) -> Result<JoinHandle<()>> {
        let commits = self.clone();
        let thread = thread::Builder::new().name("kist-sync".into()).spawn(move || commits.flush());
        thread.map_err(|cause| Error::io("start a thread", cause))
    }

    pub(crate) fn stop_flusher(&self) {
        self.state.lock().flusher = Flusher::Stopping;
        self.flusher_wakes.notify_all();
    }

    fn flush(&self) {
        let mut state = self.state.lock();
        loop {
            self.flusher_wakes.wait_while(&mut state, |state| state.flusher == Flusher::Idle);
            let counting = |state: &mut State| state.flusher == Flusher::Counting;
            self.flusher_wakes.wait_while_for(&mut state, counting, FLUSH_DELAY);
            if state.flusher == Flusher::Stopping {
                return;
            }
            state.flusher = Flusher::Idle;
            // A failure stops the file, so the next write reports it.
            let _ = MutexGuard::unlocked(&mut state, || self.sync());
        }
    }
}

/// A commit that later writers build on, but that may not be synced or visible yet.
///
/// Dropping it waits too, and loses the outcome.
#[derive(Debug)]
#[must_use = "only `wait` tells whether the commit is durable"]
pub struct PendingCommit {
    /// This is `None` once the commit has been waited for.
    commits: Option<Arc<Commits>>,
    commit: CommitNumber,
}

impl PendingCommit {
    pub(crate) fn new(commits: Arc<Commits>, commit: CommitNumber) -> Self {
        Self { commits: Some(commits), commit }
    }

    /// Whether [`wait`](Self::wait) would return at once.
    pub fn is_ready(&self) -> bool {
        self.commits.as_ref().is_none_or(|commits| {
            !commits.store.file.opener.is_this_process()
                || commits.state.lock().published.commit >= self.commit
        })
    }

    /// Returns once the commit is as durable as was asked, and snapshots see it.
    pub fn wait(mut self) -> Result<()> {
        self.wait_once()
    }

    fn wait_once(&mut self) -> Result<()> {
        let Some(commits) = self.commits.take() else { return Ok(()) };
        commits.sync_until(|state| state.published.commit >= self.commit)
    }
}

impl Drop for PendingCommit {
    fn drop(&mut self) {
        let _ = self.wait_once();
    }
}
