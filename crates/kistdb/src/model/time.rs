//! Points in time, as deadlines (TTLs) store them, and the clock that deadlines are judged by.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A point in time, in milliseconds since the Unix epoch. Earlier times become 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) u64);

impl From<SystemTime> for Moment {
    #[inline]
    fn from(time: SystemTime) -> Self {
        let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        Self(since.as_secs().saturating_mul(1000).saturating_add(since.subsec_millis().into()))
    }
}

impl From<Moment> for SystemTime {
    fn from(moment: Moment) -> Self {
        UNIX_EPOCH + Duration::from_millis(moment.0)
    }
}

/// The clock that the user has injected, or `None` for the system clock.
#[derive(Clone, Default)]
pub(crate) struct Clock(pub(crate) Option<Arc<dyn Fn() -> SystemTime + Send + Sync>>);

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "injected" } else { "system" })
    }
}

/// The current time of one open database.
///
/// If the system clock steps back, this time stands still until the clock has caught up, so that an
/// expired name never comes back. An injected clock is used as it is, and may go backwards.
#[derive(Debug)]
pub(crate) struct Timekeeper {
    clock: Clock,
    latest: AtomicU64,
}

impl Timekeeper {
    pub(crate) fn new(clock: Clock) -> Self {
        Self { clock, latest: AtomicU64::new(0) }
    }

    #[inline]
    pub(crate) fn now(&self) -> Moment {
        self.now_by(SystemTime::now)
    }

    #[inline]
    fn now_by(&self, system: impl FnOnce() -> SystemTime) -> Moment {
        if let Some(injected) = &self.clock.0 {
            return injected().into();
        }
        // `latest` is written only about once a millisecond, so threads share it cheaply.
        let (Moment(now), latest) = (system().into(), self.latest.load(Ordering::Relaxed));
        if now > latest {
            self.latest.fetch_max(now, Ordering::Relaxed);
        }
        Moment(now.max(latest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_holds_still_while_the_system_clock_is_behind() {
        let keeper = Timekeeper::new(Clock::default());
        let told = [500, 900, 100, 899, 901].map(|now| keeper.now_by(|| Moment(now).into()).0);
        assert_eq!(told, [500, 900, 900, 900, 901]);
    }

    #[test]
    fn an_injected_clock_can_go_back() {
        let time = AtomicU64::new(900);
        let clock = move || Moment(time.fetch_sub(100, Ordering::Relaxed)).into();
        let keeper = Timekeeper::new(Clock(Some(Arc::new(clock))));
        assert_eq!([keeper.now(), keeper.now()], [Moment(900), Moment(800)]);
    }
}
