//! The background thread that maintains an open database, one short transaction at a time.
//!
//! The thread has two jobs. It [reclaims](super::reclaim) the space of expired names and cleared
//! keyspaces. It also asks the pager to *tidy* the file, which means to run a checkpoint, release a
//! long write-ahead log, truncate a file that is mostly free, and free unused memory. [`Schedule`]
//! decides when to tidy. In a live reader the thread only tidies, which there means to let go of old
//! checkpoints.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::Engine;
use crate::model::error::Result;

/// How often an idle thread polls for work. It cannot sleep until the next deadline, because the
/// clock may be one that the user supplied.
const IDLE_PAUSE: Duration = Duration::from_millis(250);
/// The shortest pause between steps, which keeps the thread from spinning while it waits for a
/// checkpoint.
const BRIEF_PAUSE: Duration = Duration::from_millis(1);
/// How long the thread waits after an error. Corruption or a full disk is seldom fixed soon, and
/// the user's own calls will report it.
const FAILED_PAUSE: Duration = Duration::from_secs(30);
/// Closing the database spends at most about this long on sweeping.
const CLOSING_TIME: Duration = Duration::from_millis(500);

/// The file is tidied once there has been no commit for this long, and then checked again at this
/// interval.
const QUIET: Duration = Duration::from_secs(1);
/// Tidying costs a checkpoint, so it is rate-limited: otherwise each occasional commit would cause
/// one. It runs once per this interval on average, in bursts of at most [`TIDYINGS_IN_A_ROW`].
const TIDYING_INTERVAL: Duration = Duration::from_secs(30);
const TIDYINGS_IN_A_ROW: u32 = 6;
/// If writers never pause, the file is tidied after this long without a checkpoint.
const STALE: Duration = Duration::from_mins(1);

#[derive(Debug)]
pub(crate) struct Sweeper {
    /// Nothing is ever sent on this channel. Dropping the sender tells the thread to stop.
    alive: Sender<()>,
    thread: JoinHandle<()>,
}

impl Sweeper {
    /// Starts the thread, or returns `None` if the operating system cannot create one.
    pub(crate) fn start(engine: Arc<Engine>) -> Option<Self> {
        let (alive, stopped) = mpsc::channel();
        let builder = thread::Builder::new().name("kist-sweep".into());
        let run = if engine.settings.access.writes() { maintain_writer } else { maintain_reader };
        let thread = builder.spawn(move || run(&engine, &stopped)).ok()?;
        Some(Self { alive, thread })
    }

    pub(crate) fn stop(self) {
        drop(self.alive);
        let _ = self.thread.join();
    }
}

/// Sweeps for a short time, so that space is reclaimed even by a process that exits before its
/// background thread has run.
pub(crate) fn sweep_before_closing(engine: &Engine) {
    let start = Instant::now();
    // Any work that remains is done after the database is next opened.
    while engine.reclaim_step().unwrap_or(false) && start.elapsed() < CLOSING_TIME {}
}

fn maintain_reader(engine: &Engine, stopped: &Receiver<()>) {
    while stopped.recv_timeout(IDLE_PAUSE) == Err(RecvTimeoutError::Timeout) {
        // The next snapshot meets the same error, and reports it.
        let _ = engine.pager.tidy();
    }
}

fn maintain_writer(engine: &Engine, stopped: &Receiver<()>) {
    let (mut pause, mut schedule) = (IDLE_PAUSE, Schedule::new(Instant::now()));
    while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let start = Instant::now();
        let swept = engine.reclaim_step();
        let tidied = tidy_if_due(engine, &mut schedule);
        pause = match (swept, tidied) {
            (Err(_), _) | (_, Err(_)) => FAILED_PAUSE,
            (Ok(false), Ok(false)) => IDLE_PAUSE,
            // There is no writer to make way for, and reads are slower until tidying is done.
            (Ok(false), Ok(true)) if schedule.last_commit < start => BRIEF_PAUSE,
            // Sleeping for as long as the step took leaves the write lock to others half of the
            // time.
            _ => start.elapsed().clamp(BRIEF_PAUSE, IDLE_PAUSE),
        };
    }
}

/// Runs one step of tidying if the schedule calls for it, and returns whether more steps remain.
fn tidy_if_due(engine: &Engine, schedule: &mut Schedule) -> Result<bool> {
    let stats = engine.pager.stats();
    // A file under constant writes needs space for its data, its log and two checkpoints.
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

/// What the thread observed of the database in one poll.
#[derive(Clone, Copy, Default)]
struct Seen {
    commits: u64,
    checkpoints: u64,
    /// Whether the file is more than twice as long as constant writes need.
    is_oversized: bool,
}

/// Decides when to tidy the file.
struct Schedule {
    seen: Seen,
    last_commit: Instant,
    last_checkpoint: Instant,
    last_tidying: Instant,
    /// The number of commits at the time of the last tidying.
    tidied_commits: Option<u64>,
    /// The state of the rate limit: each tidying moves this time on by [`TIDYING_INTERVAL`].
    paid_until: Instant,
    /// Whether the last step of tidying left more to do.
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
            // Nothing was committed since the last tidying, so the rate limit does not apply.
            // Tidying again writes nothing, unless a snapshot has released its pages since.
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

    /// Charges one tidying to the rate limit, or returns `false` if the limit does not allow one
    /// yet.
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

    /// Simulates five minutes, and returns the seconds at which a tidying covers new commits.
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
