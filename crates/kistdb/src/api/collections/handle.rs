//! The untyped core of every collection handle. It looks up the collection and, in an optimistic
//! transaction, adds what each call reads to the read set.

use std::borrow::Cow;

use super::iter::Cursor;
use crate::api::snapshot::Snapshot;
use crate::api::source::{Origin, Source};
use crate::api::transaction::Transaction;
use crate::model::error::{Error, Result};
use crate::model::lent::{Lent, Plain};
use crate::model::name::Target;
use crate::store::edit::NameEdit;
use crate::store::kinds::Edit;
use crate::store::record::{Body, BodyBuf, check_type_names};
use crate::store::view::Contents;
use crate::store::walk::{Run, RunOf, Walk};
use crate::tracking::read_set::Read;

#[derive(Clone)]
pub(crate) struct Handle<S> {
    pub(crate) source: S,
    pub(crate) target: Target,
    /// The collection's body, cached on opening so that reads skip the lookup of the name. It is
    /// `None` in a transaction, where the body can change, and for a small collection that is
    /// stored inline in its record.
    found: Option<BodyBuf>,
}

impl<S: Source> Handle<S> {
    #[inline]
    pub(crate) fn open(source: S, target: Target) -> Result<Self> {
        check_type_names(&target.opened_as)?;
        let mut handle = Self { source, target, found: None };
        if let Origin::Transaction(transaction) = handle.source.origin() {
            transaction.look_up(&handle.target.name);
        }
        let lasts = matches!(handle.source.origin(), Origin::Snapshot(_));
        handle.found = handle.get(Read::Type, |Contents { body, .. }| {
            Ok((lasts && matches!(body, Body::Absent | Body::Spaces(_)))
                .then(|| BodyBuf::new(body)))
        })?;
        Ok(handle)
    }

    /// Runs `read` on the collection. `part` says what the result depends on, for the read set.
    #[inline]
    pub(crate) fn read<L: Lent>(
        &self,
        part: Read<'_>,
        read: impl for<'v> FnOnce(Contents<'v>) -> Result<L::At<'v>>,
    ) -> Result<L::At<'_>> {
        self.note(part);
        let outcome = match (self.source.origin(), &self.found) {
            (Origin::Snapshot(snapshot), Some(found)) => {
                read(Contents { view: snapshot.view(), body: found.body() })
            }
            (origin, _) => origin.read::<L>(|view| view.lend::<L>(&self.target, read)),
        };
        outcome.map_err(|error| self.failed(error))
    }

    /// Like [`read`](Self::read), for a result that borrows nothing.
    #[inline]
    pub(crate) fn get<T: Send + 'static>(
        &self,
        part: Read<'_>,
        read: impl FnOnce(Contents<'_>) -> Result<T>,
    ) -> Result<T> {
        self.read::<Plain<T>>(part, read)
    }

    /// Starts an iteration that depends on `part` of the collection.
    #[inline]
    pub(crate) fn walk<W: Walk>(
        &self,
        part: Read<'_>,
        start: impl for<'v> FnOnce(Contents<'v>) -> Result<Run<'v, W>>,
    ) -> Result<Cursor<'_, W>> {
        let run = self.read::<RunOf<W>>(part, start)?;
        Cursor::new(run, self.source.origin(), Some(Cow::Borrowed(&self.target.name)))
    }

    /// Adds `part` of the collection to the read set, if there is one.
    #[inline]
    pub(crate) fn note(&self, part: Read<'_>) {
        if let Some(reads) = self.source.origin().reads() {
            reads.note(&self.target, part);
        }
    }

    /// Whether there is a read set. If not, a caller can skip the work of finding out what it read.
    #[inline]
    pub(crate) fn notes_reads(&self) -> bool {
        self.source.origin().reads().is_some()
    }

    /// Returns a handle to the collection's current state, which later writes do not affect.
    pub(crate) fn freeze(&self) -> Result<Handle<Snapshot>> {
        Handle::open(self.source.origin().freeze()?.into_owned(), self.target.clone())
    }

    /// Adds the file and the name to `error`. The caller can act on an error as on any result, and
    /// an error can depend on any part of the collection, so the whole collection counts as read.
    #[cold]
    pub(crate) fn failed(&self, error: Error) -> Error {
        self.note(Read::Whole);
        error.located(self.source.origin().path(), Some(&self.target.name))
    }
}

impl Handle<&Transaction> {
    /// Applies `edit`, whose result depends on `part` of the collection. Returns how many entries
    /// it added or removed.
    #[inline]
    pub(crate) fn edit(&self, part: Read<'_>, edit: &Edit<&[u8]>) -> Result<u64> {
        self.note(part);
        self.source.edit(&self.target, edit).inspect_err(|_| self.note(Read::Whole))
    }

    /// Applies an edit to one key, and returns whether it added or removed that key.
    #[inline]
    pub(crate) fn edit_key(&self, key: &[u8], edit: &Edit<&[u8]>) -> Result<bool> {
        self.edit(Read::Key(key), edit).map(|count| count > 0)
    }

    /// Removes the collection with its deadline, in O(1).
    pub(crate) fn clear(&self) -> Result<()> {
        self.get(Read::Type, |_| Ok(()))?;
        self.source.edit_names(&NameEdit::Remove(self.target.name.clone())).map(drop)
    }

    /// Runs `step` on each of `items` in a child transaction, so that an error undoes all the
    /// steps. Returns how many steps returned `true`.
    pub(crate) fn for_all<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        mut step: impl FnMut(T) -> Result<bool>,
    ) -> Result<u64> {
        self.source.nested(|_| items.into_iter().map(|item| step(item).map(u64::from)).sum())
    }
}
