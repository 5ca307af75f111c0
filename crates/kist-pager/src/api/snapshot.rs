//! Snapshots: read-only views of all spaces at one commit, which later commits do not change.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use fmt_space::Result;

use crate::api::transaction::Transaction;
use crate::features::Features;
use crate::ids::{CommitNumber, PAGE_LEN, SpaceId};
use crate::memory::draft::Draft;
use crate::memory::version::Version;
use crate::memory::view::SpaceView;

/// All spaces as they were at one moment. Taking and cloning one is O(1).
///
/// It keeps its own pages from being reused, and the file locked, until it is dropped.
#[derive(Clone)]
pub struct Snapshot(pub(crate) Arc<Version>);

impl Snapshot {
    /// A space, for reading. One that was never written is empty.
    #[inline]
    pub fn space(&self, id: SpaceId) -> Result<SpaceView<'_>> {
        self.0.space(id)
    }

    /// Every space that is not empty, in order of id.
    pub fn spaces(&self) -> Result<Vec<SpaceId>> {
        self.0.spaces()
    }

    /// The last commit that this snapshot sees.
    pub fn commit_number(&self) -> CommitNumber {
        self.0.commit
    }

    /// The feature flags that the file had at this snapshot. In a file that is open for reading,
    /// they can include write features that this program does not know.
    pub fn features(&self) -> Features {
        self.0.features
    }

    /// The file's path.
    pub fn path(&self) -> &Path {
        self.0.file().path()
    }

    /// A private copy to edit, made in O(1). It takes no lock and cannot commit.
    ///
    /// Once it has changed more than `limit_bytes` of pages, its edits fail with
    /// [`TooLarge`](crate::ErrorKind::TooLarge).
    pub fn fork(&self, limit_bytes: u64) -> Transaction {
        Transaction::new(Draft::unlogged(Version::clone(&self.0), limit_bytes / PAGE_LEN), None)
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("commit", &self.0.commit).finish_non_exhaustive()
    }
}
