//! Reading a sorted map.

use std::borrow::Cow;

use kist_pager::SpaceId;

use crate::model::error::{Error, Result};
use crate::model::lent::Pair;
use crate::model::range::Span;
use crate::store::record::Body;
use crate::store::tree::TreeWalk;
use crate::store::view::{Contents, Tree};
use crate::store::walk::Run;

/// A sorted map that is open for reading. It holds `None` if the map is absent.
pub(crate) struct SortedMapRef<'a>(Option<(SpaceId, Tree<'a>)>);

#[inline]
pub(super) fn space(body: Body<'_>) -> Result<Option<SpaceId>> {
    match (body, body.spaces()?) {
        (Body::Absent, _) => Ok(None),
        (_, Some([id])) => Ok(Some(id)),
        _ => Err(Error::corrupt("a sorted map in a space of its own")),
    }
}

impl<'a> SortedMapRef<'a> {
    #[inline]
    pub(crate) fn open(Contents { view, body }: Contents<'a>) -> Result<Self> {
        space(body)?.map(|id| Ok((id, view.tree(id)?))).transpose().map(Self)
    }

    #[inline]
    fn read<T: Default>(&self, read: impl FnOnce(&Tree<'a>) -> fmt_space::Result<T>) -> Result<T> {
        self.0.as_ref().map_or_else(|| Ok(T::default()), |(_, tree)| Ok(read(tree)?))
    }

    pub(crate) fn len(&self) -> u64 {
        self.0.as_ref().map_or(0, |(_, tree)| tree.len())
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Cow<'a, [u8]>>> {
        self.read(|tree| tree.get(key))
    }

    pub(crate) fn contains_key(&self, key: &[u8]) -> Result<bool> {
        self.read(|tree| tree.contains_key(key))
    }

    pub(crate) fn count(&self, span: Span<'_>) -> Result<u64> {
        self.read(|tree| tree.count(span))
    }

    #[inline]
    pub(crate) fn range(&self, span: Span<'_>) -> Result<Run<'a, TreeWalk<Pair>>> {
        let Some((id, tree)) = &self.0 else { return Ok(Run::empty()) };
        Ok(TreeWalk::over(*id, tree.cursor(span)?))
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.read(Tree::check)
    }
}
