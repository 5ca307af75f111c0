//! The right to be the I/O thread, which one thread holds at a time, and the watchdog that notices
//! when nobody has held it for too long.

use std::mem;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// How long the connections may go without an I/O thread. This bounds how long a read waits behind
/// a batch of writes.
pub(crate) const MAX_VACANCY: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Seat {
    state: Mutex<State>,
    watchdog_wakes: Condvar,
}

#[derive(Default)]
struct State {
    vacant_since: Option<Instant>,
    watchdog: Watchdog,
    closed: bool,
}

/// A busy server vacates the seat thousands of times a second. So the watchdog is not woken each
/// time: it looks at intervals, and goes to sleep after an interval without a vacancy.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Watchdog {
    #[default]
    Alert,
    /// The seat has not been vacated since the watchdog last looked.
    Idle,
    Asleep,
}

impl Seat {
    pub(super) fn vacate(&self) {
        let mut state = self.state.lock();
        state.vacant_since = Some(Instant::now());
        if mem::replace(&mut state.watchdog, Watchdog::Alert) == Watchdog::Asleep {
            self.watchdog_wakes.notify_one();
        }
    }

    /// Takes the seat if it is vacant, and returns whether it was.
    pub(super) fn claim(&self) -> bool {
        self.state.lock().vacant_since.take().is_some()
    }

    pub(super) fn close(&self) {
        self.state.lock().closed = true;
        self.watchdog_wakes.notify_one();
    }

    /// Blocks until the seat has been vacant for too long. Returns false once it is closed.
    pub(super) fn wait_until_overdue(&self) -> bool {
        let mut state = self.state.lock();
        while !state.closed {
            let now = Instant::now();
            match state.vacant_since {
                Some(since) if since + MAX_VACANCY <= now => {
                    // The thread that is called now gets as long to arrive.
                    state.vacant_since = Some(now);
                    return true;
                }
                Some(since) => _ = self.watchdog_wakes.wait_until(&mut state, since + MAX_VACANCY),
                None if state.watchdog == Watchdog::Alert => {
                    state.watchdog = Watchdog::Idle;
                    self.watchdog_wakes.wait_until(&mut state, now + MAX_VACANCY);
                }
                None => {
                    state.watchdog = Watchdog::Asleep;
                    self.watchdog_wakes.wait(&mut state);
                }
            }
        }
        false
    }
}
