//! The jobs that wait for the writer, and the choice of a role for each of its threads.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use kistdb::Notice;
use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::oneshot;

use super::blocked::{Ticket, Waiters};
use super::executor::{Executed, Execution};
use super::job::{Job, Order};
use crate::client::Client;

/// With fewer steps waiting than this, executing them during an fsync saves less than it costs.
const OVERLAP_STEPS: usize = 128;

/// A batch takes jobs until it has this weight, so that it ends soon. All its commands judge TTLs
/// by the time at which it began.
const BATCH_STEPS: usize = 2048;

#[derive(Debug, Default)]
pub(crate) struct Queue {
    state: Mutex<State>,
    wakes: Condvar,
}

#[derive(Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "the flags are independent of each other")]
struct State {
    orders: VecDeque<Order>,
    /// The sum of the weights of `orders`.
    weight: usize,
    /// The blocked clients. The executing thread takes them along, and returns them afterwards.
    waiters: Waiters,
    /// The waits that were cancelled while the executing thread had `waiters`.
    cancelled: Vec<Ticket>,
    /// The notices of external writes that came while the executing thread had `waiters`.
    notices: Vec<Notice>,
    unsynced: Vec<Executed>,
    executing: bool,
    syncing: bool,
    /// Whether the writer's latest transaction failed.
    ended_in_failure: bool,
    /// Whether a thread has been woken to execute, and has not yet taken the lock.
    called: bool,
    closed: bool,
}

pub(super) enum Role {
    Execute(Vec<Order>, Waiters),
    Sync(Vec<Executed>),
}

impl Queue {
    /// Queues `job`. The receiver gets it back, with its replies, once its writes are durable.
    pub(crate) fn submit(&self, job: Job, client: Arc<Client>) -> oneshot::Receiver<Job> {
        let (order, receiver) = Order::new(job, client);
        let mut state = self.state.lock();
        state.weight += order.weight;
        state.orders.push_back(order);
        self.call(state);
        receiver
    }

    /// Ends a blocked client's wait by dropping its sender, unless it has been served.
    pub(crate) fn cancel(&self, ticket: Ticket) {
        let mut state = self.state.lock();
        if state.executing {
            state.cancelled.push(ticket);
        } else {
            state.waiters.remove(ticket);
        }
    }

    /// Wakes the blocked clients whose keys an external write has changed. If there are any, a batch
    /// runs even without a job.
    pub(super) fn wake_for(&self, notice: Notice) {
        let mut state = self.state.lock();
        if state.executing {
            state.notices.push(notice);
        } else {
            state.waiters.wake_for(&notice);
            self.call(state);
        }
    }

    /// Hands the executing thread the notices that came since it took the waiters.
    pub(super) fn take_notices(&self) -> Vec<Notice> {
        mem::take(&mut self.state.lock().notices)
    }

    /// Whether snapshots see every write that the writer has executed or has built on.
    ///
    /// A transaction may build on an external commit that is not yet synced. Waiting for its own
    /// commit covers that one too, but a transaction that failed waits for nothing.
    pub(crate) fn is_settled(&self) -> bool {
        let state = self.state.lock();
        !state.executing && !state.syncing && !state.ended_in_failure
    }

    pub(super) fn is_closed(&self) -> bool {
        self.state.lock().closed
    }

    pub(super) fn close(&self) {
        self.state.lock().closed = true;
        self.wakes.notify_all();
    }

    pub(super) fn first_role(&self) -> Option<Role> {
        self.next_role(self.state.lock())
    }

    pub(super) fn executed(&self, execution: Execution) -> Option<Role> {
        let Execution { mut waiters, parts, ended_in_failure } = execution;
        let mut state = self.state.lock();
        for ticket in state.cancelled.drain(..) {
            waiters.remove(ticket);
        }
        for notice in state.notices.drain(..) {
            waiters.wake_for(&notice);
        }
        (state.waiters, state.executing) = (waiters, false);
        state.ended_in_failure = ended_in_failure;
        state.unsynced.extend(parts);
        self.next_role(state)
    }

    pub(super) fn synced(&self) -> Option<Role> {
        let mut state = self.state.lock();
        state.syncing = false;
        self.next_role(state)
    }

    /// Waits for work. Returns `None` once the queue is closed, and the other thread will do
    /// whatever is left.
    fn next_role(&self, mut state: MutexGuard<'_, State>) -> Option<Role> {
        loop {
            if !state.syncing && !state.unsynced.is_empty() {
                state.syncing = true;
                let batches = mem::take(&mut state.unsynced);
                self.call(state);
                return Some(Role::Sync(batches));
            }
            if state.wants_executor() {
                state.executing = true;
                return Some(Role::Execute(state.take_batch(), mem::take(&mut state.waiters)));
            }
            if state.closed {
                return None;
            }
            // While the other thread is syncing, the retry is left to it.
            match state.waiters.retry_time().filter(|_| !state.syncing) {
                Some(time) => drop(self.wakes.wait_until(&mut state, time)),
                None => self.wakes.wait(&mut state),
            }
            state.called = false;
        }
    }

    /// Wakes an idle thread if there is a batch to execute.
    fn call(&self, mut state: MutexGuard<'_, State>) {
        if state.wants_executor() && !state.called {
            state.called = self.wakes.notify_one();
        }
    }
}

impl State {
    fn wants_executor(&self) -> bool {
        if self.executing {
            false
        } else if self.syncing {
            self.weight >= OVERLAP_STEPS
        } else {
            self.weight > 0 || self.waiters.has_due_wake_ups()
        }
    }

    fn take_batch(&mut self) -> Vec<Order> {
        let (mut batch, mut weight) = (Vec::with_capacity(self.orders.len()), 0);
        while weight < BATCH_STEPS
            && let Some(order) = self.orders.pop_front()
        {
            weight += order.weight;
            batch.push(order);
        }
        self.weight -= weight;
        batch
    }
}
