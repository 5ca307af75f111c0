//! Sweeping, which frees what users can no longer reach: [expired names and entries](super::deadlines), and the
//! collections of [cleared keyspaces](super::garbage).

use super::editor::Editor;
use super::stride::Stride;
use super::view::View;
use crate::model::error::{Error, Result};

/// What one batch of sweeping has freed.
pub(super) enum Swept {
    Nothing,
    Some,
    /// Nothing, because all that is due lies in damaged maps. The transaction is unharmed.
    Stuck(Error),
}

impl View<'_> {
    /// Whether a step of sweeping would free anything now.
    pub(crate) fn has_work_to_sweep(self) -> Result<bool> {
        Ok(self.garbage()?.next().is_some() || self.due_keyspaces()?.next().transpose()?.is_some())
    }

    /// Whether there is anything to sweep, now or when a deadline comes.
    pub(crate) fn needs_sweeper(self) -> Result<bool> {
        Ok(self.has_deadlines()? || self.has_work_to_sweep()?)
    }
}

impl Editor {
    /// Does one bounded step of sweeping. It fails if damage keeps it from freeing anything.
    pub(crate) fn sweep_step(&mut self) -> Result<()> {
        let mut has_freed = false;
        let more = self.repeat_within_stride(|editor| match editor.sweep_batch()? {
            Swept::Stuck(damage) if !has_freed => Err(damage),
            Swept::Stuck(_) | Swept::Nothing => Ok(false),
            Swept::Some => {
                has_freed = true;
                Ok(editor.stride != Stride::Usual)
            }
        });
        more.map(drop)
    }

    /// Sweeps up to `batches` batches inside a transaction that does other work too. If sweeping
    /// meets damage, only the sweeping is rolled back. The error is dropped, and is reported to
    /// whoever reads the damaged data.
    pub(crate) fn sweep_apart(&mut self, batches: u64) {
        assert!(!self.recent.is_held(), "a rollback would lose the held record");
        let _ = self.apart(|editor| {
            let last =
                (0..batches).map(|_| editor.sweeps_more()).find(|more| !matches!(more, Ok(true)));
            last.transpose()
        });
    }

    /// Runs `work`, and undoes it if it fails.
    pub(super) fn apart<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.write_back()?;
        let (savepoint, own) = (self.pages.savepoint(), std::mem::take(&mut self.write_set));
        let outcome = work(self).and_then(|value| self.write_back().map(|()| value));
        let changes = std::mem::replace(&mut self.write_set, own);
        if outcome.is_ok() {
            self.pages.release(savepoint);
            self.write_set.absorb(changes);
        } else {
            self.pages.rollback_to(savepoint);
            self.recent.discard();
        }
        outcome
    }

    fn sweeps_more(&mut self) -> Result<bool> {
        Ok(matches!(self.sweep_batch()?, Swept::Some))
    }

    /// Frees one batch of cleared names, and one of expired names and entries.
    fn sweep_batch(&mut self) -> Result<Swept> {
        let had_garbage = self.free_garbage()?;
        self.free_expired().map(|swept| if had_garbage { Swept::Some } else { swept })
    }
}
