//! Unchanging views of a database.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use dindex_heap::{Handle, Heap};
use fmt_space::Opener;
use kist_pager::CommitNumber;
use parking_lot::{Mutex, MutexGuard};

use crate::isolation::SharedReads;
use crate::store::{Pages, View};
use crate::time::Moment;
use crate::{Collection, Keyspace, KeyspaceId, Result};

/// The whole database as it was at one moment. Taking and cloning one is O(1), and reading from it
/// takes no lock.
///
/// It keeps the pages of its own version from being reused, and the file locked, for as long as it
/// or a collection or iterator of it lives.
#[derive(Clone)]
pub struct Snapshot(Arc<Inner>);

struct Inner {
    pages: kist_pager::Snapshot,
    now: Moment,
    /// In a snapshot of an optimistic transaction, whose reads count as that one's.
    reads: Option<SharedReads>,
    entry: Option<(Arc<OpenSnapshots>, Handle)>,
}

impl Snapshot {
    /// Opens a collection for reading. One that is absent is empty.
    ///
    /// # Errors
    /// [`WrongType`](crate::ErrorKind::WrongType) if the name holds another kind or other types.
    #[inline]
    pub fn open<C: Collection>(&self, collection: C) -> Result<C::Handle<Self>> {
        collection.open_in(self.clone())
    }

    /// The names of a keyspace.
    pub fn keyspace(&self, id: KeyspaceId) -> Keyspace<Self> {
        Keyspace::new(self.clone(), id)
    }

    /// The keyspaces that hold a name, in order.
    pub fn keyspaces(&self) -> Result<Vec<KeyspaceId>> {
        self.reads().inspect(|reads| reads.note_list_of_keyspaces());
        let mut ids = Vec::new();
        for (id, _) in self.view().keyspaces().map_err(|error| error.located(self.path(), None))? {
            if id != KeyspaceId::SCRATCH && !self.keyspace(id).is_empty()? {
                ids.push(id);
            }
        }
        Ok(ids)
    }

    /// When it was taken, to the millisecond. Its deadlines are judged by this.
    pub fn now(&self) -> SystemTime {
        self.0.now.into()
    }

    /// A snapshot of a transaction's own state.
    pub(crate) fn of_fork(
        pages: kist_pager::Snapshot,
        now: Moment,
        reads: Option<SharedReads>,
    ) -> Self {
        Self(Arc::new(Inner { pages, now, reads, entry: None }))
    }

    #[inline]
    pub(crate) fn view(&self) -> View<'_> {
        View { pages: Pages::Snapshot(&self.0.pages), now: self.0.now }
    }

    pub(crate) fn pages(&self) -> &kist_pager::Snapshot {
        &self.0.pages
    }

    #[inline]
    pub(crate) fn reads(&self) -> Option<&SharedReads> {
        self.0.reads.as_ref()
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.pages.path()
    }
}

impl Drop for Inner {
    #[inline]
    fn drop(&mut self) {
        if let Some((open, handle)) = &self.entry
            && let Some(mut open) = open.lock()
        {
            open.remove(*handle);
        }
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let commit = self.0.pages.commit_number().get();
        f.debug_struct("Snapshot").field("commit", &commit).finish_non_exhaustive()
    }
}

/// What each open snapshot sees, and when it was taken.
#[derive(Debug, Default)]
pub(crate) struct OpenSnapshots {
    open: Mutex<Heap<(CommitNumber, Moment)>>,
    opener: Opener,
}

impl OpenSnapshots {
    #[inline]
    pub(crate) fn register(self: &Arc<Self>, pages: kist_pager::Snapshot, now: Moment) -> Snapshot {
        let handle = self.lock().map(|mut open| open.add((pages.commit_number(), now)));
        let entry = handle.map(|handle| (self.clone(), handle));
        Snapshot(Arc::new(Inner { pages, now, reads: None, entry }))
    }

    /// How many there are, and the oldest.
    pub(crate) fn summary(&self) -> (usize, Option<(CommitNumber, Moment)>) {
        self.lock().map_or((0, None), |open| (open.len(), open.lowest().copied()))
    }

    /// `None` in a forked child, where a thread that is gone may hold the lock.
    #[inline]
    fn lock(&self) -> Option<MutexGuard<'_, Heap<(CommitNumber, Moment)>>> {
        self.opener.is_this_process().then(|| self.open.lock())
    }
}
