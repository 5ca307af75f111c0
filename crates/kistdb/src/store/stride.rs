//! How much one step of upkeep does.

use super::editor::Editor;
use crate::model::error::Result;

/// A step ends after this many batches even if they changed little, as they still read.
const MAX_BATCHES: usize = 4096;

/// Every step is short enough not to keep other writers waiting. On a full disk its changed pages
/// must also fit the file's reserve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stride {
    #[default]
    Usual,
    /// The disk is full.
    Short,
    /// A longer step was refused.
    Least,
}

impl Stride {
    /// The names that are swept at once.
    pub(crate) const fn batch_names(self) -> usize {
        match self {
            Self::Usual => 256,
            Self::Short | Self::Least => 1,
        }
    }

    /// The bytes of a hash map that are packed at once.
    pub(super) const fn batch_bytes(self) -> u64 {
        match self {
            Self::Usual => 16 << 10,
            Self::Short | Self::Least => 512,
        }
    }

    const fn changed_bytes(self) -> u64 {
        match self {
            Self::Usual => 1 << 20,
            Self::Short => 256 << 10,
            Self::Least => 0,
        }
    }
}

impl Editor {
    /// Runs `batch` until it says that nothing is left, or the step is long enough. Says whether
    /// anything may be left.
    pub(super) fn repeat_within_stride(
        &mut self,
        mut batch: impl FnMut(&mut Self) -> Result<bool>,
    ) -> Result<bool> {
        for _ in 0..MAX_BATCHES {
            if !batch(self)? {
                return Ok(false);
            }
            if self.pages.changed_bytes() >= self.stride.changed_bytes() {
                break;
            }
        }
        Ok(true)
    }
}
