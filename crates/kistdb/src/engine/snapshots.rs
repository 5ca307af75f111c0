//! The registry of open snapshots, from which the statistics report their number and the oldest.

use std::sync::Arc;

use dindex_heap::{Handle, Heap};
use fmt_space::Opener;
use kist_pager::CommitNumber;
use parking_lot::{Mutex, MutexGuard};

use crate::model::time::Moment;
use crate::store::view::{Pages, View};

/// An immutable state of the database, with the time that its deadlines (TTLs) are compared with.
pub(crate) struct OpenSnapshot {
    pub(crate) pages: kist_pager::Snapshot,
    now: Moment,
    /// This snapshot's entry in the registry, which is removed when the snapshot is dropped.
    entry: Option<(Arc<OpenSnapshots>, Handle)>,
}

impl OpenSnapshot {
    /// A snapshot of a transaction's uncommitted state, which statistics do not count.
    pub(crate) fn uncounted(pages: kist_pager::Snapshot, now: Moment) -> Self {
        Self { pages, now, entry: None }
    }

    #[inline]
    pub(crate) fn view(&self) -> View<'_> {
        View { pages: Pages::Snapshot(&self.pages), now: self.now }
    }
}

impl Drop for OpenSnapshot {
    #[inline]
    fn drop(&mut self) {
        if let Some((open, handle)) = &self.entry
            && let Some(mut open) = open.lock()
        {
            open.remove(*handle);
        }
    }
}

/// The commit that each open snapshot sees, and when the snapshot was taken.
#[derive(Debug, Default)]
pub(crate) struct OpenSnapshots {
    open: Mutex<Heap<(CommitNumber, Moment)>>,
    opener: Opener,
}

impl OpenSnapshots {
    #[inline]
    pub(super) fn register(
        self: &Arc<Self>,
        pages: kist_pager::Snapshot,
        now: Moment,
    ) -> OpenSnapshot {
        let handle = self.lock().map(|mut open| open.add((pages.commit_number(), now)));
        OpenSnapshot { pages, now, entry: handle.map(|handle| (self.clone(), handle)) }
    }

    /// Returns the number of open snapshots, and the commit and time of the oldest.
    pub(crate) fn summary(&self) -> (usize, Option<(CommitNumber, Moment)>) {
        self.lock().map_or((0, None), |open| (open.len(), open.lowest().copied()))
    }

    /// Returns `None` in a forked child, where a thread that no longer exists may hold the lock.
    #[inline]
    fn lock(&self) -> Option<MutexGuard<'_, Heap<(CommitNumber, Moment)>>> {
        self.opener.is_this_process().then(|| self.open.lock())
    }
}
