//! The jobs that wait, and which of the writer's threads does what.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::oneshot;

use super::blocked::{Ticket, Waiters};
use super::{Executed, Job, Order};
use crate::client::Client;

/// With fewer steps waiting than this, executing them beside a sync saves less than it costs.
const OVERLAP_STEPS: usize = 128;

/// A batch takes jobs until it has this weight, so that it ends soon and its clock stays fresh.
const BATCH_STEPS: usize = 2048;

#[derive(Debug, Default)]
pub(crate) struct Queue {
    state: Mutex<State>,
    wakes: Condvar,
}

#[derive(Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "each holds or not whatever the others do")]
struct State {
    orders: VecDeque<Order>,
    /// The sum of the weights of `orders`.
    weight: usize,
    cancelled: Vec<Ticket>,
    /// The thread that executes takes these along.
    waiters: Waiters,
    unsynced: Vec<Executed>,
    executing: bool,
    syncing: bool,
    /// A thread has been woken to execute, and is on its way.
    called: bool,
    closed: bool,
}

pub(super) enum Role {
    Execute(Vec<Order>, Waiters),
    Sync(Vec<Executed>),
}

impl Queue {
    /// Has `job` run, and gives it back once what it did is durable.
    pub(crate) fn submit(&self, job: Job, client: Arc<Client>) -> oneshot::Receiver<Job> {
        let (order, receiver) = Order::new(job, client);
        let mut state = self.state.lock();
        state.weight += order.weight;
        state.orders.push_back(order);
        self.call(state);
        receiver
    }

    /// Ends a wait by dropping its sender, unless it has been served.
    pub(crate) fn cancel(&self, ticket: Ticket) {
        let mut state = self.state.lock();
        if state.executing {
            state.cancelled.push(ticket);
        } else {
            state.waiters.remove(ticket);
        }
    }

    /// Whether snapshots see every write that has been executed.
    pub(crate) fn is_settled(&self) -> bool {
        let state = self.state.lock();
        !state.executing && !state.syncing
    }

    pub(super) fn close(&self) {
        self.state.lock().closed = true;
        self.wakes.notify_all();
    }

    pub(super) fn first_role(&self) -> Option<Role> {
        self.next_role(self.state.lock())
    }

    pub(super) fn executed(&self, mut waiters: Waiters, batches: Vec<Executed>) -> Option<Role> {
        let mut state = self.state.lock();
        for ticket in state.cancelled.drain(..) {
            waiters.remove(ticket);
        }
        (state.waiters, state.executing) = (waiters, false);
        state.unsynced.extend(batches);
        self.next_role(state)
    }

    pub(super) fn synced(&self) -> Option<Role> {
        let mut state = self.state.lock();
        state.syncing = false;
        self.next_role(state)
    }

    /// `None` once the queue is closed, and nothing is left that the other thread will not do.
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
            self.wakes.wait(&mut state);
            state.called = false;
        }
    }

    fn call(&self, mut state: MutexGuard<'_, State>) {
        if state.wants_executor() && !state.called {
            state.called = self.wakes.notify_one();
        }
    }
}

impl State {
    fn wants_executor(&self) -> bool {
        !self.executing && self.weight >= if self.syncing { OVERLAP_STEPS } else { 1 }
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
