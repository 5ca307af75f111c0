//! Snapshots, which are read-only views of a database at one moment.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use super::collections::Collection;
use super::keyspace::Keyspace;
use super::source::Source;
use crate::engine::snapshots::OpenSnapshot;
use crate::model::error::Result;
use crate::model::name::KeyspaceId;
use crate::store::view::View;
use crate::tracking::read_set::SharedReadSet;

/// A read-only view of the whole database as it was at one moment. Taking or cloning a snapshot is
/// O(1), and reading from it takes no lock.
///
/// While a snapshot, or any collection handle or iterator made from it, is alive, the pages that it
/// sees cannot be reused and the file stays locked.
#[derive(Clone)]
pub struct Snapshot(Arc<Inner>);

struct Inner {
    state: OpenSnapshot,
    /// If this is a snapshot of an optimistic transaction, the read set of that transaction. Reads
    /// from the snapshot are added to it.
    reads: Option<SharedReadSet>,
}

impl Snapshot {
    /// Opens a collection for reading. A collection that does not exist reads as empty, except that
    /// a [`Table`](crate::Table) must exist.
    ///
    /// # Errors
    /// [`WrongType`](crate::ErrorKind::WrongType) if the name holds another kind of collection, or
    /// one with other key or value types.
    #[inline]
    pub fn open<C: Collection>(&self, collection: C) -> Result<C::Handle<Self>> {
        collection.open_in(self.clone())
    }

    /// Returns a handle to the names of keyspace `id`.
    pub fn keyspace(&self, id: KeyspaceId) -> Keyspace<Self> {
        Keyspace::new(self.clone(), id)
    }

    /// The ids of the keyspaces that hold at least one name, in ascending order.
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

    /// The time at which the snapshot was taken, to the millisecond. Reads from the snapshot
    /// compare deadlines (TTLs) with this time.
    pub fn now(&self) -> SystemTime {
        self.view().now.into()
    }

    /// The application's version, which is the number of the last
    /// [migration step](crate::Database::migrate) that has run on the file, or 0 if none has.
    pub fn app_version(&self) -> Result<u64> {
        Source::app_version(self)
    }

    #[inline]
    pub(crate) fn new(state: OpenSnapshot, reads: Option<SharedReadSet>) -> Self {
        Self(Arc::new(Inner { state, reads }))
    }

    #[inline]
    pub(crate) fn view(&self) -> View<'_> {
        self.0.state.view()
    }

    pub(crate) fn pages(&self) -> &kist_pager::Snapshot {
        &self.0.state.pages
    }

    #[inline]
    pub(crate) fn reads(&self) -> Option<&SharedReadSet> {
        self.0.reads.as_ref()
    }

    pub(crate) fn path(&self) -> &Path {
        self.pages().path()
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let commit = self.pages().commit_number().get();
        f.debug_struct("Snapshot").field("commit", &commit).finish_non_exhaustive()
    }
}
