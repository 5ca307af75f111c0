//! The ids of transactions, and the recent commits that some of them cannot see.
//!
//! An optimistic transaction takes the next id when it begins; an exclusive one, which no commit
//! can pass, when it commits. An id is open until its commit is published or it rolls back. A
//! transaction sees at least the commits whose ids are below its own and were not open when it
//! began. All others are kept for it, and it is checked against those that follow its snapshot.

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

/// The most memory that a forgotten transaction can hold in history. Past it the oldest commits go,
/// and whoever could not see them conflicts.
const MAX_HISTORY_BYTES: usize = 64 << 20;
/// Of that, this much is for the latest commits, which are kept as they came.
const MAX_RECENT_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct TransactionId(u64);

#[derive(Debug, Default)]
pub(crate) struct Ledger {
    state: Mutex<State>,
    opener: Opener,
}

#[derive(Debug, Default)]
struct State {
    next: TransactionId,
    open: IdSet,
    /// For each optimistic transaction, the lowest id that it cannot see.
    pins: Heap<TransactionId>,
    recent: Dict<TransactionId, Arc<WriteSet>>,
    recent_bytes: usize,
    /// The commits of `recent`, in commit order.
    published: VecDeque<(CommitNumber, TransactionId)>,
    unpublished: VecDeque<(CommitNumber, TransactionId)>,
    /// The commits before those.
    older: History<TransactionId>,
    /// The last commit that was dropped while a pin still needed it.
    lost: CommitNumber,
}

/// An optimistic transaction's place in the ledger. Dropping it gives the place up.
#[derive(Debug)]
pub(crate) struct Ticket {
    ledger: Arc<Ledger>,
    id: TransactionId,
    pin: Handle,
    committed: bool,
}

impl Ledger {
    /// Begins an optimistic transaction, which must take its snapshot afterwards.
    pub(crate) fn begin(self: &Arc<Self>) -> Ticket {
        let mut state = self.state.lock();
        let first_open = state.open.first();
        let id = state.take_id();
        let pin = state.pins.add(first_open.map_or(id, TransactionId));
        Ticket { ledger: self.clone(), id, pin, committed: false }
    }

    /// Takes the changes of a commit. Calls come in commit order.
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

    /// Learns that new snapshots see every commit up to `last`, and passes those that are new
    /// to `announce`. That runs under the ledger's lock, so commits are announced once and in order.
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

    /// How many commits are kept for transactions to be checked against, and in how many bytes.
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
    /// The changes of all commits that this transaction, whose snapshot is of `base`, cannot see.
    pub(crate) fn unseen(&self, base: CommitNumber) -> Result<Unseen> {
        let state = self.ledger.state.lock();
        if state.lost > base {
            let message = "conflict: more was committed beside this transaction than is remembered";
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        // An id can still be open when snapshots already see its commit.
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
