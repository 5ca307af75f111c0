//! What the handles of all kinds share: finding the collection, and noting what is read of it.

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
    /// In a snapshot, what was found when it was opened, unless that lies inline.
    found: Option<BodyBuf>,
}

impl<S: Source> Handle<S> {
    #[inline]
    pub(crate) fn open(source: S, target: Target) -> Result<Self> {
        check_type_names(&target.opened_as)?;
        let mut handle = Self { source, target, found: None };
        let lasts = matches!(handle.source.origin(), Origin::Snapshot(_));
        handle.found = handle.get(Read::Type, |Contents { body, .. }| {
            Ok((lasts && matches!(body, Body::Absent | Body::Spaces(_)))
                .then(|| BodyBuf::new(body)))
        })?;
        Ok(handle)
    }

    /// Reads a result that depends on `part` of the collection.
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

    /// Starts an iteration.
    #[inline]
    pub(crate) fn walk<W: Walk>(
        &self,
        part: Read<'_>,
        start: impl for<'v> FnOnce(Contents<'v>) -> Result<Run<'v, W>>,
    ) -> Result<Cursor<'_, W>> {
        let run = self.read::<RunOf<W>>(part, start)?;
        Cursor::new(run, self.source.origin(), Some(Cow::Borrowed(&self.target.name)))
    }

    #[inline]
    pub(crate) fn note(&self, part: Read<'_>) {
        if let Some(reads) = self.source.origin().reads() {
            reads.note(&self.target, part);
        }
    }

    /// Whether reads are noted, for a caller that would have to work out what it read.
    #[inline]
    pub(crate) fn notes_reads(&self) -> bool {
        self.source.origin().reads().is_some()
    }

    /// The collection as it is now, for good.
    pub(crate) fn freeze(&self) -> Result<Handle<Snapshot>> {
        Handle::open(self.source.origin().freeze()?.into_owned(), self.target.clone())
    }

    /// An error is a result too, and can depend on anything.
    #[cold]
    pub(crate) fn failed(&self, error: Error) -> Error {
        self.note(Read::Whole);
        error.located(self.source.origin().path(), Some(&self.target.name))
    }
}

impl Handle<&Transaction> {
    /// Makes `edit`, whose result depends on `part`. Returns how many entries it added or removed.
    #[inline]
    pub(crate) fn edit(&self, part: Read<'_>, edit: &Edit<&[u8]>) -> Result<u64> {
        self.note(part);
        self.source.edit(&self.target, edit).inspect_err(|_| self.note(Read::Whole))
    }

    /// Makes an edit of one key, and says whether it added or removed that.
    #[inline]
    pub(crate) fn edit_key(&self, key: &[u8], edit: &Edit<&[u8]>) -> Result<bool> {
        self.edit(Read::Key(key), edit).map(|count| count > 0)
    }

    /// Removes the collection with its deadline, in O(1).
    pub(crate) fn clear(&self) -> Result<()> {
        self.get(Read::Type, |_| Ok(()))?;
        self.source.edit_names(&NameEdit::Remove(self.target.name.clone())).map(drop)
    }

    /// Runs `step` on each of `items`, all or not at all, and counts the steps that return `true`.
    pub(crate) fn for_all<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        mut step: impl FnMut(T) -> Result<bool>,
    ) -> Result<u64> {
        self.source.nested(|_| items.into_iter().map(|item| step(item).map(u64::from)).sum())
    }
}
