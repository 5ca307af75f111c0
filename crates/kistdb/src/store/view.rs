//! Reading spaces and finding names, in a snapshot or a transaction alike.

use std::borrow::Cow;

use fmt_btree_index::BytesTreeRef;
use fmt_hashmap::HashMapRef;
use fmt_space::SpaceRef;
use kist_pager::{SpaceId, SpaceView};

use super::editor::Editor;
use super::record::{Body, Record};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::lent::Lent;
use crate::model::name::{KeyspaceId, Name, Target, Type};
use crate::model::time::Moment;

pub(crate) type Hashed<'a> = HashMapRef<'a, SpaceView<'a>>;
pub(crate) type Tree<'a> = BytesTreeRef<'a, SpaceView<'a>>;

/// Where a view reads its pages from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Pages<'a> {
    Snapshot(&'a kist_pager::Snapshot),
    Transaction(&'a Editor),
}

/// One state of the database for reading, and the time against which its deadlines are checked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct View<'a> {
    pub(crate) pages: Pages<'a>,
    pub(crate) now: Moment,
}

/// One collection in a view: the body of its record, and the view that has its spaces.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Contents<'a> {
    pub(crate) view: View<'a>,
    pub(crate) body: Body<'a>,
}

impl<'a> View<'a> {
    #[inline]
    pub(crate) fn space(self, id: SpaceId) -> Result<SpaceView<'a>> {
        Ok(match self.pages {
            Pages::Snapshot(snapshot) => snapshot.space(id),
            Pages::Transaction(editor) => editor.pages.space(id),
        }?)
    }

    #[inline]
    pub(crate) fn hashed(self, id: SpaceId) -> Result<Hashed<'a>> {
        Ok(HashMapRef::open(self.space(id)?)?)
    }

    #[inline]
    pub(crate) fn tree(self, id: SpaceId) -> Result<Tree<'a>> {
        Ok(BytesTreeRef::open(self.space(id)?)?)
    }

    /// Opens a tree whose space is emptied when its last entry is removed. Returns `None` if there
    /// is no space, or the space is empty.
    pub(crate) fn tree_if_any(self, id: Option<SpaceId>) -> Result<Option<Tree<'a>>> {
        let space = id.map(|id| self.space(id)).transpose()?.filter(|space| !space.is_empty());
        Ok(space.map(BytesTreeRef::open).transpose()?)
    }

    /// The hash map from each name to its record. It lacks a [held](super::recent) record.
    #[inline]
    pub(crate) fn names(self, keyspace: KeyspaceId) -> Result<Option<Hashed<'a>>> {
        self.keyspace(keyspace)?.names.get().map(|id| self.hashed(id)).transpose()
    }

    /// The bytes of a name's record, even if its deadline has come.
    #[inline]
    pub(crate) fn stored(self, name: &Name) -> Result<Option<Cow<'a, [u8]>>> {
        if let Pages::Transaction(editor) = self.pages
            && let Some(record) = editor.recent.known(name)
        {
            return Ok(record.map(Cow::Borrowed));
        }
        self.names(name.keyspace)?.map_or(Ok(None), |names| Ok(names.get(&name.bytes)?))
    }

    /// Calls `read` with the record of `name`, unless the name is absent or has expired.
    #[inline]
    pub(crate) fn with_record<T>(
        self,
        name: &Name,
        read: impl FnOnce(Record<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(bytes) = self.stored(name)? else { return Ok(None) };
        let record = Record::parse(&bytes)?;
        record.is_live(self.now).then(|| read(record)).transpose()
    }

    /// Calls `read` with the collection of `target`, and fails if the name holds another type. An
    /// absent or expired collection has the body `Body::Absent`.
    ///
    /// The result borrows from the view where it can. If the record itself had to be copied out of
    /// its pages, the result is copied too.
    #[inline]
    pub(crate) fn lend<L: Lent>(
        self,
        target: &Target,
        read: impl for<'v> FnOnce(Contents<'v>) -> Result<L::At<'v>>,
    ) -> Result<L::At<'a>> {
        match self.stored(&target.name)? {
            None => read(Contents { view: self, body: Body::Absent }),
            Some(Cow::Borrowed(bytes)) => read(self.contents(target, bytes)?),
            Some(Cow::Owned(bytes)) => read(self.contents(target, &bytes)?).map(L::own),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn contents(self, target: &Target, record: &'a [u8]) -> Result<Contents<'a>> {
        let record = Record::parse(record)?;
        if !record.is_live(self.now) {
            return Ok(Contents { view: self, body: Body::Absent });
        }
        target.check(self, &record.holds).map(|()| Contents { view: self, body: record.body })
    }
}

impl Target {
    /// Fails with `WrongType` unless `holds`, the stored type, is the type that the caller expects.
    #[inline]
    pub(crate) fn check(&self, view: View<'_>, holds: &Type<'_>) -> Result<()> {
        let Self { name, opened_as, .. } = self;
        if holds.has_names_of(opened_as) {
            let is_same = holds.shape == opened_as.shape;
            return if is_same { Ok(()) } else { self.check_shape(view, holds) };
        }
        Err(Error::new(ErrorKind::WrongType, format_args!("{name} holds {holds}, not {opened_as}")))
    }
}
