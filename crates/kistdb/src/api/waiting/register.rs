//! A registry of the threads that are waiting in [`Database::write_when`].
//!
//! A waiting thread keeps its database handle, and so keeps the file open. If every handle but the
//! one being closed is waiting, no writer is left to wake those threads. [`Database::close`] uses
//! this registry to detect that case, and ends the waits with an error.

use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::api::database::Database;
use crate::model::error::{Error, ErrorKind, Result};
use crate::notify::subscription::{Notice, Subscription};

/// How long closing the database waits for other threads.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(crate) struct Waits {
    state: Mutex<State>,
    /// Signalled when the number of running waiters drops to zero.
    none_runs: Condvar,
}

#[derive(Debug, Default)]
struct State {
    /// How many waiters are running their transaction rather than blocked. Each such transaction
    /// holds an extra clone of the database, which would distort the count of handles.
    running: usize,
    /// For each blocked waiter, the handle that it uses and the subscription that it waits on.
    blocked: Vec<(Handle, Subscription)>,
    /// Whether new waits are refused. A `close` sets this when it ends the waits, and clears it if
    /// the database stays open after all.
    are_ending: bool,
    /// How many times a `close` has ended the waits.
    endings: u64,
}

/// Identifies a [`Database`] handle by its address. Several waiting threads may borrow the same
/// handle, and it must be counted once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Handle(usize);

/// The registration of one thread that is in [`Database::write_when`].
pub(super) struct Waiter<'a> {
    waits: &'a Waits,
    database: &'a Database,
    /// The value of `State::endings` when this waiter registered. A higher value there means that
    /// its wait has been ended.
    endings: u64,
}

impl Waits {
    pub(super) fn enter<'a>(&'a self, database: &'a Database) -> Result<Waiter<'a>> {
        let mut state = self.state.lock();
        let waiter = Waiter { waits: self, database, endings: state.endings };
        state.running += 1;
        let are_ending = state.are_ending;
        drop(state);
        if are_ending { Err(waiter.ended()) } else { Ok(waiter) }
    }

    /// Ends all waits if every other handle of the database is blocked in one, and returns whether
    /// it did. `other_handles` counts those handles.
    pub(crate) fn end_if_all_wait(&self, other_handles: impl Fn() -> usize) -> bool {
        let mut state = self.state.lock();
        self.none_runs.wait_while_for(&mut state, |state| state.running > 0, PATIENCE);
        let mut handles: Vec<_> = state.blocked.iter().map(|(handle, _)| *handle).collect();
        handles.sort_unstable();
        handles.dedup();
        if handles.is_empty() || handles.len() < other_handles() {
            return false;
        }
        state.are_ending = true;
        state.endings += 1;
        state.blocked.iter().for_each(|(_, changes)| changes.end());
        true
    }

    pub(crate) fn is_any_blocked(&self) -> bool {
        !self.state.lock().blocked.is_empty()
    }

    /// Allows new waits again.
    pub(crate) fn resume(&self) {
        self.state.lock().are_ending = false;
    }

    fn stop_running(&self, state: &mut State) {
        state.running -= 1;
        if state.running == 0 {
            self.none_runs.notify_all();
        }
    }
}

impl Waiter<'_> {
    pub(super) fn wait(
        &self,
        changes: &Subscription,
        deadline: Option<Instant>,
    ) -> Result<Option<Notice>> {
        let mut state = self.waits.state.lock();
        if state.endings > self.endings {
            return Err(self.ended());
        }
        state.blocked.push((Handle(std::ptr::from_ref(self.database).addr()), changes.share()));
        self.waits.stop_running(&mut state);
        drop(state);
        let notice = changes.recv_until(deadline);

        let mut state = self.waits.state.lock();
        state.blocked.retain(|(_, other)| !other.is(changes));
        state.running += 1;
        if state.endings > self.endings { Err(self.ended()) } else { Ok(notice) }
    }

    fn ended(&self) -> Error {
        ended(self.database)
    }
}

/// The error of a wait that closing has ended.
pub(super) fn ended(database: &Database) -> Error {
    Error::new(ErrorKind::Stopped, "the database is being closed").in_file(database.path())
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        if self.database.engine().opener.is_this_process() {
            self.waits.stop_running(&mut self.waits.state.lock());
        }
    }
}

/// Polls `holds` for up to [`PATIENCE`], and returns whether it became true.
pub(crate) fn comes_to_hold(holds: impl Fn() -> bool) -> bool {
    let start = Instant::now();
    while !holds() && start.elapsed() < PATIENCE {
        thread::sleep(Duration::from_millis(1));
    }
    holds()
}
