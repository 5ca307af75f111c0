//! Waiting for something that another process does, by asking again and again.
//!
//! The system can wait for a lock, but not with a timeout and not for a lock's length to change.

use std::thread;
use std::time::{Duration, Instant};

/// The pauses double from the first length to the second, so that a short wait ends soon and a long
/// one costs little.
const FIRST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

/// Repeats `attempt` until its outcome is final or `timeout` has passed, and returns the last
/// outcome.
pub(super) fn repeat<T>(
    timeout: Duration,
    mut attempt: impl FnMut() -> T,
    is_final: impl Fn(&T) -> bool,
) -> T {
    let (start, mut pause) = (Instant::now(), FIRST_PAUSE);
    loop {
        let outcome = attempt();
        let left = timeout.saturating_sub(start.elapsed());
        if is_final(&outcome) || left.is_zero() {
            return outcome;
        }
        drop(outcome);
        thread::sleep(pause.min(left));
        pause = (2 * pause).min(LONGEST_PAUSE);
    }
}
