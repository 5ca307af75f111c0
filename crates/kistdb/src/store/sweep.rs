//! Sweeping, which frees what users can no longer reach: [expired names and entries](super::deadlines), and the
//! collections of [cleared keyspaces](super::garbage).

use super::editor::Editor;
use super::stride::Stride;
use super::view::View;
use crate::model::error::Result;

impl View<'_> {
    /// Whether a step of sweeping would free anything now.
    pub(crate) fn has_work_to_sweep(self) -> Result<bool> {
        Ok(self.garbage()?.next().is_some() || self.first_due()?.is_some())
    }

    /// Whether there is anything to sweep, now or when a deadline comes.
    pub(crate) fn needs_sweeper(self) -> Result<bool> {
        Ok(self.has_deadlines()? || self.has_work_to_sweep()?)
    }
}

impl Editor {
    /// Does one bounded step of sweeping.
    pub(crate) fn sweep_step(&mut self) -> Result<()> {
        if self.stride == Stride::Usual {
            return self.sweep_batch().map(drop);
        }
        self.repeat_within_stride(Self::sweep_batch).map(drop)
    }

    /// Sweeps up to `batches` batches inside a transaction that does other work too. If sweeping
    /// meets damage, only the sweeping is rolled back. The error is dropped, and is reported to
    /// whoever reads the damaged data.
    pub(crate) fn sweep_apart(&mut self, batches: u64) {
        assert!(!self.recent.is_held(), "a rollback would lose the held record");
        let (savepoint, own) = (self.pages.savepoint(), std::mem::take(&mut self.write_set));
        let swept = (0..batches).map(|_| self.sweep_batch()).find(|more| !matches!(more, Ok(true)));
        let changes = std::mem::replace(&mut self.write_set, own);
        if let Some(Err(_)) = swept {
            self.pages.rollback_to(savepoint);
            self.recent.discard();
        } else {
            self.pages.release(savepoint);
            self.write_set.absorb(changes);
        }
    }

    /// Frees one batch of cleared names and one of expired names. Returns whether there were any.
    fn sweep_batch(&mut self) -> Result<bool> {
        let had_garbage = self.free_garbage()?;
        Ok(self.free_expired()? || had_garbage)
    }
}
