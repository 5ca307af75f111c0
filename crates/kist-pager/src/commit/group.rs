//! Decides how long a sync waits for more threads to share it (group commit).
//!
//! The threads that one sync has released are likely to commit again at once. If the next sync
//! started without them, the threads would split into two groups that take turns, and each sync
//! would serve only half. So a sync waits for as many threads as the last one saw, but no longer
//! than a few syncs take. A thread that commits alone never waits.

use std::mem;
use std::ops::Range;
use std::time::{Duration, Instant};

/// The wait lasts at most this many times as long as the last sync. It is more than one because, on
/// a fast disk, waking a group and running its transactions takes longer than its sync did.
const GATHERING_SYNCS: u32 = 3;
const MAX_GATHERING: Duration = Duration::from_millis(1);

#[derive(Debug, Default)]
pub(crate) struct Group {
    /// How many threads have begun to wait since the last sync started.
    joined: usize,
    /// How many threads the last sync started with.
    served: usize,
    /// How many threads the next sync waits for, and until when.
    expected: Option<(usize, Instant)>,
}

impl Group {
    pub(crate) fn join(&mut self) {
        self.joined += 1;
    }

    /// Returns the time until which to wait for more threads, or `None` if the sync should start
    /// `now`.
    pub(crate) fn gathers_until(&self, now: Instant) -> Option<Instant> {
        let (threads, deadline) = self.expected?;
        (self.joined < threads && now < deadline).then_some(deadline)
    }

    pub(crate) fn start_sync(&mut self) {
        self.served = mem::take(&mut self.joined);
    }

    pub(crate) fn end_sync(&mut self, Range { start, end }: Range<Instant>) {
        let patience = ((end - start) * GATHERING_SYNCS).min(MAX_GATHERING);
        self.expected = Some((self.served + self.joined, end + patience));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SYNC: Duration = Duration::from_micros(200);

    /// A group whose last sync served `before` threads while `during` more came, and its end.
    fn after_a_sync(before: usize, during: usize) -> (Group, Instant) {
        let (mut group, start) = (Group::default(), Instant::now());
        (0..before).for_each(|_| group.join());
        group.start_sync();
        (0..during).for_each(|_| group.join());
        group.end_sync(start..start + SYNC);
        (group, start + SYNC)
    }

    #[test]
    fn a_thread_alone_never_waits() {
        let (mut group, now) = after_a_sync(1, 0);
        group.join();
        assert_eq!(group.gathers_until(now), None);
    }

    #[test]
    fn a_sync_waits_for_those_that_the_last_let_go_but_not_for_long() {
        let (mut group, now) = after_a_sync(2, 3);
        group.join();
        assert_eq!(group.gathers_until(now), Some(now + 3 * SYNC));
        assert_eq!(group.gathers_until(now + 3 * SYNC), None);
        group.join();
        assert_eq!(group.gathers_until(now), None);
    }
}
