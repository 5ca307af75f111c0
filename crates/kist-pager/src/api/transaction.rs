//! Transactions and their savepoints.
//!
//! A transaction is a draft together with the write lock, and a fork is a draft without it. A
//! savepoint is a clone of the draft's version, so rolling back only has to put that clone in
//! place.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fmt_space::{Error, ErrorKind, Result, Space};

use crate::api::shared::WriteLock;
use crate::api::snapshot::Snapshot;
use crate::commit::commits::{Durability, PendingCommit};
use crate::commit::room::Leave;
use crate::features::Features;
use crate::ids::{CommitNumber, PAGE_LEN, SpaceId};
use crate::log::edits::Mark;
use crate::memory::draft::Draft;
use crate::memory::space_mut::SpaceMut;
use crate::memory::tally::Tally;
use crate::memory::version::Version;
use crate::memory::view::SpaceView;

/// Edits that commit together or not at all. Dropping it rolls them back.
///
/// It stays on the thread that began it:
///
/// ```compile_fail,E0277
/// fn hand_over(tx: kist_pager::Transaction) {
///     std::thread::spawn(move || tx.commit());
/// }
/// ```
pub struct Transaction {
    draft: Draft,
    /// The savepoints that can still be returned to, oldest first.
    savepoints: Vec<SavedState>,
    /// This is `None` in a fork.
    lock: Option<WriteLock>,
}

/// A state of a transaction to return to, or to release. It costs O(1).
#[derive(Debug)]
#[must_use = "pages that it shares are copied on every edit until it is released"]
pub struct Savepoint {
    depth: usize,
    serial: u64,
}

struct SavedState {
    serial: u64,
    version: Version,
    redo: Mark,
    tally: Tally,
    failure: Option<Error>,
}

impl Transaction {
    pub(crate) fn new(draft: Draft, lock: Option<WriteLock>) -> Self {
        Self { draft, savepoints: Vec::new(), lock }
    }

    #[cfg(test)]
    pub(crate) fn draft_mut(&mut self) -> &mut Draft {
        &mut self.draft
    }

    /// A space, for reading, with this transaction's edits.
    #[inline]
    pub fn space(&self, id: SpaceId) -> Result<SpaceView<'_>> {
        self.draft.ensure_sound()?;
        self.draft.version.space(id)
    }

    /// A space, for editing.
    #[inline]
    pub fn space_mut(&mut self, id: SpaceId) -> Result<SpaceMut<'_>> {
        SpaceMut::open(&mut self.draft, id)
    }

    /// Makes an empty space.
    pub fn create_space(&mut self) -> Result<SpaceId> {
        self.draft.create_space()
    }

    /// Empties a space, after which it takes no room. A checkpoint frees the pages later, so the
    /// cost does not grow with what is stored.
    pub fn drop_space(&mut self, id: SpaceId) -> Result<()> {
        self.space_mut(id)?.resize(0)
    }

    /// Declares that this transaction stores data which needs `features`. It may be called at any
    /// point before the commit, and counts as a change if a flag is new.
    ///
    /// The commit makes new flags durable before any of its edits, at either [`Durability`], which
    /// takes three extra syncs. Flags that are set already cost no I/O. Rolling back, whole or to
    /// an earlier savepoint, withdraws the call. A crash or an I/O error during the commit can
    /// leave the flags set without the edits, but never the edits without the flags.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) if a flag is not among the
    /// [`known_features`](crate::Options::known_features). The transaction can go on.
    #[inline]
    pub fn require(&mut self, features: Features) -> Result<()> {
        self.draft.require(features)
    }

    /// Takes a snapshot of the state so far, uncommitted edits included, in O(1).
    pub fn snapshot(&self) -> Result<Snapshot> {
        self.draft.ensure_sound()?;
        Ok(Snapshot(Arc::new(self.draft.version.clone())))
    }

    /// The last commit that this transaction builds on.
    pub fn base_commit(&self) -> CommitNumber {
        self.draft.version.commit
    }

    /// Marks the state so far.
    pub fn savepoint(&mut self) -> Savepoint {
        static SERIALS: AtomicU64 = AtomicU64::new(0);
        let serial = SERIALS.fetch_add(1, Ordering::Relaxed);
        let Draft { version, redo, tally, failure, .. } = &self.draft;
        let (version, failure) = (version.clone(), failure.clone());
        self.savepoints.push(SavedState {
            serial,
            version,
            redo: redo.mark(),
            tally: *tally,
            failure,
        });
        Savepoint { depth: self.savepoints.len() - 1, serial }
    }

    /// Keeps the edits since `savepoint`, and ends it and all later ones.
    ///
    /// # Panics
    /// If the savepoint has ended, or is of another transaction.
    pub fn release(&mut self, savepoint: Savepoint) {
        self.end(savepoint);
    }

    /// Undoes the edits since `savepoint`, and ends it and all later ones. A failure since then is
    /// undone too, and pages spilled since then are free again.
    ///
    /// # Panics
    /// If the savepoint has ended, or is of another transaction.
    pub fn rollback_to(&mut self, savepoint: Savepoint) {
        let saved = self.end(savepoint);
        self.draft.redo.rewind(saved.redo);
        self.draft.version = saved.version;
        self.draft.tally = saved.tally;
        self.draft.failure = saved.failure;
    }

    #[expect(clippy::needless_pass_by_value, reason = "a savepoint ends once")]
    fn end(&mut self, savepoint: Savepoint) -> SavedState {
        let Savepoint { depth, serial } = savepoint;
        let open = self.savepoints.get(depth).is_some_and(|saved| saved.serial == serial);
        assert!(open, "the savepoint has ended, or is of another transaction");
        self.savepoints.truncate(depth + 1);
        self.savepoints.swap_remove(depth)
    }

    /// Fails the transaction, for a caller whose own sequence of edits was cut short by `cause`.
    /// It can then only roll back, whole or to an earlier savepoint.
    pub fn fail(&mut self, cause: Error) {
        self.draft.failure.get_or_insert(cause);
    }

    /// Overrides the pager's durability for this commit. One that changes nothing syncs nothing.
    pub fn set_durability(&mut self, durability: Durability) {
        if let Some(lock) = &mut self.lock {
            lock.durability = durability;
        }
    }

    /// Lets this commit use the free pages that the file keeps in reserve for a full disk. It is
    /// for a transaction that stores no more than it frees; any other uses the reserve up for good.
    pub fn use_reserve(&mut self) {
        if let Some(lock) = &mut self.lock {
            lock.leave = Leave::Half;
        }
    }

    /// About how much free room storing the edits so far takes, whatever they free.
    pub fn changed_bytes(&self) -> u64 {
        self.draft.tally.memory_pages() * PAGE_LEN
    }

    /// Whether the edits so far fit the file without its reserve. It grows the file if they need
    /// that, and is true in a fork.
    ///
    /// A transaction that must succeed on a full disk asks this before any edit that it could leave
    /// out.
    #[inline]
    pub fn has_room(&mut self) -> bool {
        let tally = &self.draft.tally;
        // Spilled pages count as fresh but no longer as its own. They are in the file already, so
        // they need no more room.
        let pages =
            tally.fresh.pages.min(tally.own_pages) + tally.table_pages + tally.queue_pages();
        self.lock.as_mut().is_none_or(|lock| lock.has_room_for(pages))
    }

    /// Commits, and returns once snapshots see the commit.
    ///
    /// # Errors
    /// A failed sync, or a write to the log or the superblock that fails for any reason but a full
    /// disk, stops the pager: the next transaction is refused with [`Stopped`](ErrorKind::Stopped),
    /// and this commit may or may not be there when the file is next opened. After an error that
    /// does not stop it, it is not.
    pub fn commit(self) -> Result<()> {
        self.submit(|_| ())?.wait()
    }

    /// Commits and lets the next writer begin, without waiting for the sync.
    ///
    /// If anything changed, `applied` is called with the commit's number before the next writer
    /// begins, so such calls come in commit order. Snapshots may see the commit already.
    pub fn submit(self, applied: impl FnOnce(CommitNumber)) -> Result<PendingCommit> {
        let Self { draft, savepoints, lock } = self;
        drop(savepoints);
        let Some(lock) = lock else {
            return Err(Error::new(ErrorKind::InvalidInput, "a fork cannot commit"));
        };
        draft.version.file().ensure_own()?;
        draft.ensure_sound()?;
        lock.submit(draft, applied)
    }

    /// Undoes every edit, and returns once all that the transaction read is published.
    ///
    /// # Errors
    /// If a commit that the transaction built on has failed, so that what it read never held.
    pub fn rollback(self) -> Result<()> {
        self.abandon().map_or(Ok(()), PendingCommit::wait)
    }

    /// Like [`rollback`](Self::rollback), but leaves the waiting to the caller. A fork has nothing to
    /// wait for.
    pub fn abandon(self) -> Option<PendingCommit> {
        drop((self.draft, self.savepoints));
        self.lock.map(WriteLock::release)
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("base", &self.base_commit()).finish_non_exhaustive()
    }
}
