//! Keeps the write sets of recent commits for as long as an open transaction may need them.
//!
//! An optimistic transaction works on a snapshot. When it commits, it is validated against every
//! commit that came after that snapshot, so the ledger must still have their write sets. The ledger
//! finds out which ones it can drop by giving each transaction an id.
//!
//! - An optimistic transaction takes the next id when it begins. An exclusive transaction holds the
//!   write lock, so no commit can overtake it, and it takes its id only when it commits.
//! - A commit is first *applied*, when later writers build on it, and then *published*, when new
//!   snapshots see it.
//! - An id is *open* until its commit is published or its transaction rolls back.
//! - A transaction's *pin* is the lowest id that is open when it begins, which may be its own.
//!   Every commit with a lower id was published by then, and so is in the transaction's snapshot.
//!
//! A published write set can therefore be dropped once its id is below every pin. The ids only
//! decide what is kept. Commit numbers decide what a transaction is validated against.
//!
//! # Example
//!
//! A and B are optimistic transactions, and X is an exclusive one.
//!
//! ```text
//! event                                 open ids   pins         write sets kept
//! A begins as id 5, on commit 10        5          A: 5
//! X applies commit 11, as id 6          5, 6       A: 5         commit 11
//! commit 11 is published                5          A: 5         commit 11
//! B begins as id 7, on commit 11        5, 7       A: 5, B: 5   commit 11
//! A's commit 12 is published, A ends    7          B: 5         commits 11, 12
//! B rolls back                          none       none         none
//! ```
//!
//! A is validated against commit 11. B's pin is 5 and not 7, because A was still open when B began,
//! and A's commit came too late for B's snapshot. Had B tried to commit, it would have been
//! validated against commit 12 alone: commit 11 is still kept, but B's snapshot includes it.
//!
//! # Memory
//!
//! The latest write sets are kept as they are, and older ones are packed by the `history` module.
//! If a transaction stays open until the history passes its limit, the oldest write sets are
//! dropped anyway. Any transaction that needed them then fails with a conflict.

use std::collections::VecDeque;
use std::sync::Arc;

use dindex_heap::{Handle, Heap};
use fmt_space::Opener;
use kist_pager::CommitNumber;
use parking_lot::Mutex;
use snapshot_idset::IdSet;

use super::history::{History, Unseen};
use crate::model::error::{Error, ErrorKind, Result};
use crate::tracking::Dict;
use crate::tracking::write_set::WriteSet;

/// The most memory that the kept write sets may take, however long a transaction stays open. Beyond
/// it the oldest are dropped, and any transaction whose snapshot lacks those commits conflicts.
const MAX_HISTORY_BYTES: usize = 64 << 20;
/// The part of `MAX_HISTORY_BYTES` for the latest write sets, which are kept unpacked.
const MAX_RECENT_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct TransactionId(u64);

#[derive(Debug, Default)]
pub(crate) struct Ledger {
    state: Mutex<State>,
    /// Detects use in a forked child process, where the lock might never be released.
    opener: Opener,
}

#[derive(Debug, Default)]
struct State {
    next: TransactionId,
    open: IdSet,
    /// The pin of each open optimistic transaction: the lowest id whose commit it may not see.
    pins: Heap<TransactionId>,
    /// The unpacked write sets of the latest commits, whether published or not.
    recent: Dict<TransactionId, Arc<WriteSet>>,
    recent_bytes: usize,
    /// The published commits of `recent`, in commit order.
    published: VecDeque<(CommitNumber, TransactionId)>,
    /// The commits of `recent` that are applied but not yet published, in commit order.
    unpublished: VecDeque<(CommitNumber, TransactionId)>,
    /// The packed write sets of the commits before those of `recent`.
    older: History<TransactionId>,
    /// The last commit that was dropped while a pin still needed it.
    lost: CommitNumber,
}

/// An optimistic transaction's registration in the ledger. Dropping it releases the pin, and closes
/// the id if the transaction did not commit.
#[derive(Debug)]
pub(crate) struct Ticket {
    ledger: Arc<Ledger>,
    id: TransactionId,
    pin: Handle,
    committed: bool,
}

impl Ledger {
    /// Registers an optimistic transaction. The caller must take its snapshot after this call, so
    /// that the snapshot includes every commit below the pin.
    pub(crate) fn begin(self: &Arc<Self>) -> Ticket {
        let mut state = self.state.lock();
        let first_open = state.open.first();
        let id = state.take_id();
        let pin = state.pins.add(first_open.map_or(id, TransactionId));
        Ticket { ledger: self.clone(), id, pin, committed: false }
    }

    /// Stores the write set of a commit that has just been applied. `ticket` is `None` for an
    /// exclusive transaction. Calls must come in commit order.
    pub(crate) fn applied(
        &self,
        ticket: Option<&mut Ticket>,
        commit: CommitNumber,
        changes: WriteSet,
    ) {
        let changes = Arc::new(changes);
        let mut state = self.state.lock();
        let id = match ticket {
            Some(ticket) => {
                ticket.committed = true;
                ticket.id
            }
            None => state.take_id(),
        };
        state.recent_bytes += changes.memory();
        state.recent.insert(id, changes);
        state.unpublished.push_back((commit, id));
    }

    /// Records that new snapshots see every commit up to `last`, and passes each newly published
    /// commit to `announce`. That runs under the ledger's lock, so commits are announced once and
    /// in order.
    pub(crate) fn published(
        &self,
        last: CommitNumber,
        mut announce: impl FnMut(CommitNumber, &Arc<WriteSet>),
    ) {
        let mut state = self.state.lock();
        while let Some((commit, id)) = state.unpublished.pop_front_if(|(commit, _)| *commit <= last)
        {
            state.open = state.open.clear(id.0);
            state.published.push_back((commit, id));
            announce(commit, &state.recent[&id]);
        }
        state.trim();
    }

    /// Passes the commits that are applied but not yet published to `visit`, in order. No commit is
    /// published meanwhile.
    pub(crate) fn for_each_unpublished(&self, mut visit: impl FnMut(CommitNumber, &Arc<WriteSet>)) {
        let state = self.state.lock();
        for (commit, id) in &state.unpublished {
            visit(*commit, &state.recent[id]);
        }
    }

    /// The number of write sets that are kept for validation, and their memory in bytes.
    pub(crate) fn history(&self) -> (usize, usize) {
        if !self.opener.is_this_process() {
            return (0, 0);
        }
        let state = self.state.lock();
        (state.recent.len() + state.older.commits, state.recent_bytes + state.older.bytes)
    }
}

impl State {
    fn take_id(&mut self) -> TransactionId {
        let id = self.next;
        self.next.0 += 1;
        self.open = self.open.set(id.0);
        id
    }

    /// Drops the published write sets that no pin needs, and enforces the two memory limits.
    fn trim(&mut self) {
        let lowest_pin = self.pins.lowest_or(self.next);
        while let Some(&(commit, id)) = self.published.front()
            && (id < lowest_pin || self.recent_bytes > MAX_RECENT_BYTES)
        {
            self.published.pop_front();
            let changes = self.recent.remove(&id).expect("a published commit is recent");
            self.recent_bytes -= changes.memory();
            if id >= lowest_pin {
                self.older.push(commit, id, &changes);
            }
        }
        while let Some((commit, id)) = self.older.oldest() {
            if id >= lowest_pin {
                if self.recent_bytes + self.older.bytes <= MAX_HISTORY_BYTES {
                    return;
                }
                self.lost = commit;
            }
            self.older.drop_oldest();
        }
    }
}

impl Ticket {
    /// The write sets of all commits after `base`, which is the commit of this transaction's
    /// snapshot. Fails with a conflict if some of them have been dropped.
    pub(crate) fn unseen(&self, base: CommitNumber) -> Result<Unseen> {
        let state = self.ledger.state.lock();
        if state.lost > base {
            let message = "conflict: more was committed beside this transaction than is remembered";
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        // Commits are selected by number and not by id, because an id can still be open when
        // snapshots already see its commit.
        let latest_first = state.published.iter().chain(&state.unpublished).rev();
        let later = latest_first.take_while(|(commit, _)| *commit > base);
        let mut recent: Vec<_> = later.map(|(_, id)| state.recent[id].clone()).collect();
        recent.reverse();
        Ok(state.older.after(base, recent))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if !self.ledger.opener.is_this_process() {
            return;
        }
        let mut state = self.ledger.state.lock();
        if !self.committed {
            state.open = state.open.clear(self.id.0);
        }
        state.pins.remove(self.pin);
        state.trim();
    }
}
