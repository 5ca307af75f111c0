//! The thread that looks after an open database, a short transaction at a time. It frees expired
//! names and cleared keyspaces, and has the file tidied.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::Engine;
use crate::model::error::Result;

/// It looks at this interval, since an injected clock cannot be slept on.
const IDLE_PAUSE: Duration = Duration::from_millis(250);
/// Damage or a full disk is for the user's own calls to report, and is seldom mended soon.
const FAILED_PAUSE: Duration = Duration::from_secs(30);
/// Closing sweeps for about this long at most.
const CLOSING_TIME: Duration = Duration::from_millis(500);

/// The file is tidied once no commit has come for this long, and looked at again at this interval.
const QUIET: Duration = Duration::from_secs(1);
/// That takes a checkpoint. So that occasional commits do not each cause one, it happens once in
/// this time on average, and so many times in a row at most.
const TIDYING_INTERVAL: Duration = Duration::from_secs(30);
const TIDYINGS_IN_A_ROW: u32 = 6;
/// Beside steady writers, it is tidied after this long without a checkpoint.
const STALE: Duration = Duration::from_mins(1);

#[derive(Debug)]
pub(crate) struct Sweeper {
    /// Nothing is sent. The thread ends when this is dropped.
    alive: Sender<()>,
    thread: JoinHandle<()>,
}

impl Sweeper {
    /// `None` if no thread can be started.
    pub(crate) fn start(engine: Arc<Engine>) -> Option<Self> {
        let (alive, stopped) = mpsc::channel();
        let builder = thread::Builder::new().name("kist-sweep".into());
        let thread = builder.spawn(move || run(&engine, &stopped)).ok()?;
        Some(Self { alive, thread })
    }

    pub(crate) fn stop(self) {
        drop(self.alive);
        let _ = self.thread.join();
    }
}

/// Lets a process that is too short-lived for the thread do its part.
pub(crate) fn sweep_before_closing(engine: &Engine) {
    let start = Instant::now();
    // What is left is for the next opening.
    while engine.reclaim_step().unwrap_or(false) && start.elapsed() < CLOSING_TIME {}
}

fn run(engine: &Engine, stopped: &Receiver<()>) {
    let (mut pause, mut schedule) = (IDLE_PAUSE, Schedule::new(Instant::now()));
    while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let start = Instant::now();
        let swept = engine.reclaim_step();
        let tidied = tidy_if_due(engine, &mut schedule);
        pause = match swept.and_then(|swept| Ok(tidied? || swept)) {
            // Resting as long as it worked leaves other writers half of the time.
            Ok(true) => start.elapsed().min(IDLE_PAUSE),
            Ok(false) => IDLE_PAUSE,
            Err(_) => FAILED_PAUSE,
        };
    }
}

fn tidy_if_due(engine: &Engine, schedule: &mut Schedule) -> Result<bool> {
    let stats = engine.pager.stats();
    // Steady writers have use for a log, and for room for two checkpoints.
    let needed = stats.live_bytes + stats.log_bytes + engine.settings.memory_budget.min(1 << 60);
    let seen = Seen {
        commits: engine.pager.snapshot().commit_number().get(),
        checkpoints: stats.checkpoints,
        is_oversized: stats.file_bytes / 2 > needed,
    };
    if schedule.is_due(seen, Instant::now()) {
        schedule.is_under_way = false;
        schedule.is_under_way = engine.pager.tidy()?;
    }
    Ok(schedule.is_under_way)
}

#[derive(Clone, Copy, Default)]
struct Seen {
    commits: u64,
    checkpoints: u64,
    is_oversized: bool,
}

/// When to tidy.
struct Schedule {
    seen: Seen,
    last_commit: Instant,
    last_checkpoint: Instant,
    last_tidying: Instant,
    /// The commits that there were at the last tidying.
    tidied_commits: Option<u64>,
    /// When the tidyings so far will have averaged out.
    paid_until: Instant,
    is_under_way: bool,
}

impl Schedule {
    fn new(now: Instant) -> Self {
        Self {
            seen: Seen::default(),
            last_commit: now,
            last_checkpoint: now,
            last_tidying: now,
            tidied_commits: None,
            paid_until: now,
            is_under_way: false,
        }
    }

    fn is_due(&mut self, seen: Seen, now: Instant) -> bool {
        if seen.commits != self.seen.commits {
            self.last_commit = now;
        }
        if seen.checkpoints != self.seen.checkpoints {
            self.last_checkpoint = now;
        }
        self.seen = seen;
        let is_due = if self.is_under_way {
            true
        } else if self.tidied_commits == Some(seen.commits) {
            // This writes nothing, unless a snapshot has let go of its pages.
            now >= self.last_tidying + QUIET
        } else {
            let is_stale = now >= self.last_checkpoint.max(self.last_tidying) + STALE;
            (now >= self.last_commit + QUIET || is_stale || seen.is_oversized) && self.pay(now)
        };
        if is_due {
            (self.last_tidying, self.tidied_commits) = (now, Some(seen.commits));
        }
        is_due
    }

    fn pay(&mut self, now: Instant) -> bool {
        let until = self.paid_until.max(now) + TIDYING_INTERVAL;
        let can_pay = until <= now + TIDYING_INTERVAL * TIDYINGS_IN_A_ROW;
        if can_pay {
            self.paid_until = until;
        }
        can_pay
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds, within five minutes, at which commits that were not yet tidied are.
    fn tidyings(seen_at: impl Fn(u64) -> Seen) -> Vec<u64> {
        let start = Instant::now();
        let mut schedule = Schedule::new(start);
        let is_due = |&second: &u64| {
            let (seen, tidied) = (seen_at(second), schedule.tidied_commits);
            schedule.is_due(seen, start + Duration::from_secs(second))
                && tidied != Some(seen.commits)
        };
        (0..300).filter(is_due).collect()
    }

    #[test]
    fn a_quiet_second_is_enough_but_occasional_commits_do_not_each_cause_a_checkpoint() {
        assert_eq!(tidyings(|second| Seen { commits: 1 + second.min(9), ..Seen::default() }), [10]);
        let occasional = tidyings(|second| Seen { commits: 1 + second / 3, ..Seen::default() });
        assert_eq!(occasional[..8], [1, 4, 7, 10, 13, 16, 31, 61]);
    }

    #[test]
    fn steady_writers_are_disturbed_only_for_a_stale_or_an_oversized_file() {
        let steady = |second| Seen { commits: 1 + second, ..Seen::default() };
        assert_eq!(tidyings(steady), [60, 120, 180, 240]);
        let busy = |second| Seen { checkpoints: second / 10, ..steady(second) };
        assert_eq!(tidyings(|second| Seen { is_oversized: second == 77, ..busy(second) }), [77]);
    }
}
