//! Giving a task its turn at the write lock.
//!
//! A task must not block, so it cannot keep a place in the lock's queue, and threads that write without
//! a pause would shut it out for ever. So a task that finds the lock taken *asks for a turn*. Threads
//! then stay out of the queue until a task has had the lock, or has stopped asking.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

/// How often a thread that has given way looks whether it may go on.
const INTERVAL: Duration = Duration::from_micros(100);
/// A thread gives way for no longer than this, since it may be the very one that has the lock.
const MAX_WAIT: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct Turns {
    epoch: Instant,
    /// When the request for a turn runs out, in microseconds since `epoch`, or 0 if there is none.
    asked_until: AtomicU64,
    taken: AtomicU64,
}

impl Default for Turns {
    fn default() -> Self {
        Self { epoch: Instant::now(), asked_until: 0.into(), taken: 0.into() }
    }
}

impl Turns {
    /// Asks for a turn. The request runs out after `within`, in case the task has been dropped.
    pub(crate) fn ask(&self, within: Duration) {
        self.asked_until.fetch_max((self.epoch.elapsed() + within).as_micros() as u64, Relaxed);
    }

    /// Records that a task has had its turn.
    pub(crate) fn take(&self) {
        self.asked_until.store(0, Relaxed);
        self.taken.fetch_add(1, Relaxed);
    }

    #[inline]
    pub(crate) fn is_asked(&self) -> bool {
        let until = self.asked_until.load(Relaxed);
        until != 0 && (self.epoch.elapsed().as_micros() as u64) < until
    }

    /// Blocks while a task asks for a turn, until one has had it.
    #[inline]
    pub(super) fn give_way(&self) {
        if self.is_asked() {
            let (start, taken) = (Instant::now(), self.taken.load(Relaxed));
            while self.is_asked() && self.taken.load(Relaxed) == taken && start.elapsed() < MAX_WAIT
            {
                thread::sleep(INTERVAL);
            }
        }
    }
}
