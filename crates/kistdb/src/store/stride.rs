//! Limits on the size of one step of maintenance, which is sweeping or packing.
//!
//! A *step* is one short transaction, made of one or more *batches* of work. The *stride* sets how
//! large the batches and the step are.

use super::editor::Editor;
use crate::model::error::Result;

/// A step ends after this many batches even if they changed few pages, because reading takes time
/// too.
const MAX_BATCHES: usize = 4096;

/// How much work one step of maintenance does. Every step is short enough not to keep other writers
/// waiting. On a full disk, its changed pages must also fit in the file's reserve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stride {
    /// The disk has room.
    #[default]
    Usual,
    /// The disk is full, so batches are tiny and a step changes few pages.
    Short,
    /// A longer step failed for lack of room, so a step is a single tiny batch.
    Least,
}

impl Stride {
    /// The number of names that one batch sweeps.
    pub(crate) const fn batch_names(self) -> usize {
        match self {
            Self::Usual => 256,
            Self::Short | Self::Least => 1,
        }
    }

    /// The bytes of a hash map that one batch packs.
    pub(super) const fn batch_bytes(self) -> u64 {
        match self {
            Self::Usual => 16 << 10,
            Self::Short | Self::Least => 512,
        }
    }

    /// A step ends once its transaction has changed this many bytes of pages.
    const fn changed_bytes(self) -> u64 {
        match self {
            Self::Usual => 1 << 20,
            Self::Short => 256 << 10,
            Self::Least => 0,
        }
    }
}

impl Editor {
    /// Runs `batch` until it returns `false`, meaning that no work is left, or until the step
    /// reaches its limit. Returns whether any work may be left.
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
