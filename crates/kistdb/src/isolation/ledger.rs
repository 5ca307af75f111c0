//! The ids of transactions, and the recent commits that some of them cannot see.
//!
//! An optimistic transaction takes the next id when it begins; an exclusive one, which no commit
//! can pass, when it commits. An id is open until its commit is published or it rolls back. A
//! transaction sees the commits whose ids are below its own and were not open when it began.

use std::collections::VecDeque;
use std::sync::Arc;

use dindex_heap::{Handle, Heap};
use kist_pager::CommitNumber;
use parking_lot::Mutex;
use snapshot_idset::IdSet;

use super::changes::NAME_BYTES;
use super::{Dict, Journal};
use crate::notify::Subscribers;
use crate::{Error, ErrorKind, Result};

/// The most memory that a forgotten transaction can hold in history. Past it the oldest commits go,
/// and whoever could not see them conflicts.
const MAX_HISTORY_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct TransactionId(u64);

#[derive(Debug, Default)]
pub(crate) struct Ledger {
    state: Mutex<State>,
    pub(crate) subscribers: Subscribers,
}

#[derive(Debug, Default)]
struct State {
    next: TransactionId,
    open: IdSet,
    /// For each optimistic transaction, the lowest id that it cannot see.
    pins: Heap<TransactionId>,
    recent: Dict<TransactionId, Arc<Journal>>,
    recent_bytes: usize,
    /// The commits of `recent`, in commit order.
    published: VecDeque<(CommitNumber, TransactionId)>,
    unpublished: VecDeque<(CommitNumber, TransactionId)>,
    /// The last commit that was dropped while a pin still needed it.
    lost: CommitNumber,
}

/// An optimistic transaction's place in the ledger. Dropping it gives the place up.
#[derive(Debug)]
pub(crate) struct Ticket {
    ledger: Arc<Ledger>,
    id: TransactionId,
    invalid: IdSet,
    pin: Handle,
    committed: bool,
}

impl Ledger {
    /// Begins an optimistic transaction, which must take its snapshot afterwards.
    pub(crate) fn begin(self: &Arc<Self>) -> Ticket {
        let mut state = self.state.lock();
        let invalid = state.open.clone();
        let id = state.take_id();
        let pin = state.pins.add(invalid.first().map_or(id, TransactionId));
        Ticket { ledger: self.clone(), id, invalid, pin, committed: false }
    }

    /// Takes the changes of a commit. Calls come in commit order.
    pub(crate) fn applied(
        &self,
        ticket: Option<&mut Ticket>,
        commit: CommitNumber,
        changes: Journal,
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
        state.recent_bytes += weight(&changes);
        state.recent.insert(id, changes);
        state.unpublished.push_back((commit, id));
    }

    /// Learns that new snapshots see every commit up to `last`, and tells the subscribers.
    pub(crate) fn published(&self, last: CommitNumber) {
        let mut state = self.state.lock();
        while let Some((commit, id)) = state.unpublished.pop_front_if(|(commit, _)| *commit <= last)
        {
            state.open = state.open.clear(id.0);
            state.published.push_back((commit, id));
            self.subscribers.deliver(&state.recent[&id]);
        }
        state.trim();
    }

    /// How many commits are kept for transactions to be checked against.
    pub(crate) fn history_len(&self) -> usize {
        self.state.lock().recent.len()
    }
}

fn weight(changes: &Journal) -> usize {
    changes.bytes + NAME_BYTES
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
        while let Some(&(commit, id)) = self.published.front() {
            if id >= lowest_pin {
                if self.recent_bytes <= MAX_HISTORY_BYTES {
                    return;
                }
                self.lost = commit;
            }
            self.published.pop_front();
            self.recent_bytes -= self.recent.remove(&id).map_or(0, |changes| weight(&changes));
        }
    }
}

impl Ticket {
    /// The changes of all commits that this transaction, whose snapshot is of `base`, cannot see.
    pub(crate) fn unseen(&self, base: CommitNumber) -> Result<Vec<Arc<Journal>>> {
        let state = self.ledger.state.lock();
        if state.lost > base {
            let message = "conflict: more was committed beside this transaction than is remembered";
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        let beside = self.invalid.iter().chain(self.id.0 + 1..state.next.0);
        Ok(beside.filter_map(|id| state.recent.get(&TransactionId(id)).cloned()).collect())
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut state = self.ledger.state.lock();
        if !self.committed {
            state.open = state.open.clear(self.id.0);
        }
        state.pins.remove(self.pin);
        state.trim();
    }
}
