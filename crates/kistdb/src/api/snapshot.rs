//! Unchanging views of a database.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use super::collections::Collection;
use super::keyspace::Keyspace;
use crate::engine::snapshots::OpenSnapshot;
use crate::model::error::Result;
use crate::model::name::KeyspaceId;
use crate::store::view::View;
use crate::tracking::read_set::SharedReadSet;

/// The whole database as it was at one moment. Taking and cloning one is O(1), and reading from it
/// takes no lock.
///
/// It keeps the pages of its own version from being reused, and the file locked, for as long as it
/// or a collection or iterator of it lives.
#[derive(Clone)]
pub struct Snapshot(Arc<Inner>);

struct Inner {
    state: OpenSnapshot,
    /// A snapshot that an optimistic transaction takes of itself notes its reads in that
    /// transaction's read set.
    reads: Option<SharedReadSet>,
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
        self.view().now.into()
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
