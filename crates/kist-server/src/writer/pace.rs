//! Choosing where batches run: inline on the I/O thread, or on the writer threads.
//!
//! Running a batch inline saves waking other threads, but reads wait meanwhile. So batches run inline
//! only while they are brief. Their syncs are timed wherever they run, so a disk that has recovered
//! is noticed too.

use std::time::Duration;

use crate::event_loop::MAX_VACANCY;
use crate::testing::Placement;

/// A sync that takes longer than this is slow.
const BRIEF_SYNC: Duration = Duration::from_millis(1);

/// A slow sync or execution adds this to the debt, and a brief sync takes 1 off. So the debt grows
/// when more than one sync in five is slow, which the syncs beside a checkpoint alone are not.
const SLOW_DEBT: u8 = 4;

/// Batches move to the writer threads at this debt, and move back once there is none.
const MAX_DEBT: u8 = 4 * SLOW_DEBT;

#[derive(Debug, Default)]
pub(super) struct Pace {
    placement: Placement,
    debt: u8,
    is_inline: bool,
}

impl Pace {
    pub(super) fn new(placement: Placement) -> Self {
        Self { placement, debt: 0, is_inline: placement != Placement::Writer }
    }

    pub(super) fn is_inline(&self) -> bool {
        self.is_inline
    }

    pub(super) fn executed_in(&mut self, time: Duration) {
        if time > MAX_VACANCY {
            self.set_debt(self.debt + SLOW_DEBT);
        }
    }

    pub(super) fn synced_in(&mut self, time: Duration) {
        let is_slow = time > BRIEF_SYNC;
        self.set_debt(if is_slow { self.debt + SLOW_DEBT } else { self.debt.saturating_sub(1) });
        if self.placement == Placement::Alternating {
            self.is_inline = !self.is_inline;
        }
    }

    fn set_debt(&mut self, debt: u8) {
        self.debt = debt.min(MAX_DEBT);
        if self.placement == Placement::Adaptive {
            self.is_inline = self.debt == 0 || (self.is_inline && self.debt < MAX_DEBT);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BRIEF: Duration = Duration::from_micros(200);
    const SLOW: Duration = Duration::from_millis(8);

    /// Where the next batch would run after each sync: `i` for inline, `w` for the writer threads.
    fn places(pace: &mut Pace, syncs: &[Duration]) -> String {
        let letter = |&time| {
            pace.executed_in(BRIEF);
            pace.synced_in(time);
            if pace.is_inline() { 'i' } else { 'w' }
        };
        syncs.iter().map(letter).collect()
    }

    #[test]
    fn batches_leave_a_slow_disk_and_return_once_it_has_recovered() {
        let pace = &mut Pace::new(Placement::Adaptive);
        assert_eq!(places(pace, &[SLOW; 100]), "iii".to_owned() + &"w".repeat(97));
        assert_eq!(places(pace, &[BRIEF; 17]), "w".repeat(15) + "ii");
    }

    #[test]
    fn a_rare_slow_sync_changes_nothing_and_a_frequent_one_does_not_flap() {
        let pace = &mut Pace::new(Placement::Adaptive);
        assert!(!places(pace, &[SLOW, BRIEF, BRIEF, BRIEF, BRIEF].repeat(50)).contains('w'));
        let frequent = places(pace, &[SLOW, BRIEF].repeat(50));
        assert!(frequent.ends_with('w') && !frequent.contains("wi"));
    }

    #[test]
    fn long_commands_move_to_the_writer_threads_on_a_fast_disk() {
        let pace = &mut Pace::new(Placement::Adaptive);
        for _ in 0..5 {
            assert!(pace.is_inline());
            pace.synced_in(BRIEF);
            pace.executed_in(SLOW);
        }
        assert!(!pace.is_inline());
    }

    #[test]
    fn only_a_machine_without_spare_cores_runs_batches_inline() {
        let on = |cores| places(&mut Pace::new(Placement::for_cores(cores)), &[BRIEF; 2]);
        assert_eq!([1, 2, 3, 64].map(on), ["ii", "ii", "ww", "ww"]);
    }
}
