//! Reading a sorted map.

use std::borrow::Cow;
use std::ops::Bound::Unbounded;
use std::ops::{Range, RangeFrom};

use kist_pager::SpaceId;
use ziplist::ZiplistRef;

use crate::model::error::{Error, Result};
use crate::model::lent::{Lent, Pair};
use crate::model::range::{End, Span, indices};
use crate::store::small;
use crate::store::tree::{FromTreeEntry, TreeWalk};
use crate::store::view::{Contents, Tree};
use crate::store::walk::Run;

type Entry<'a> = <Pair as Lent>::At<'a>;

pub(crate) enum SortedMapRef<'a> {
    Small(ZiplistRef<'a>),
    Large(SpaceId, Tree<'a>),
}

impl<'a> SortedMapRef<'a> {
    #[inline]
    pub(crate) fn open(Contents { view, body }: Contents<'a>) -> Result<Self> {
        match body.spaces()? {
            Some([id]) => Ok(Self::Large(id, view.tree(id)?)),
            None => small::open(body, 2).map(Self::Small),
        }
    }

    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Small(list) => list.len() as u64 / 2,
            Self::Large(_, tree) => tree.len(),
        }
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Cow<'a, [u8]>>> {
        match self {
            Self::Small(list) => Ok(small::value_of(*list, key).map(small::bytes)),
            Self::Large(_, tree) => Ok(tree.get(key)?),
        }
    }

    pub(crate) fn contains_key(&self, key: &[u8]) -> Result<bool> {
        match self {
            Self::Small(list) => Ok(list.find(key, 2).is_some()),
            Self::Large(_, tree) => Ok(tree.contains_key(key)?),
        }
    }

    pub(crate) fn count(&self, span: Span<'_>) -> Result<u64> {
        match self {
            Self::Small(list) => small_ranks(*list, span).map(|ranks| ranks.end - ranks.start),
            Self::Large(_, tree) => Ok(tree.count(span)?),
        }
    }

    #[inline]
    pub(crate) fn range(&self, span: Span<'_>) -> Result<Run<'a, TreeWalk<Pair>>> {
        match self {
            Self::Small(list) => {
                Ok(Run::Few(small_entries(*list, small_ranks(*list, span)?).collect()))
            }
            Self::Large(id, tree) => Ok(TreeWalk::over(*id, tree.cursor(span)?)),
        }
    }

    pub(crate) fn at_end(&self, end: End) -> Result<Option<Entry<'a>>> {
        match self {
            Self::Small(list) => {
                let rank = end.take(&mut (0..self.len()));
                Ok(rank.and_then(|rank| small_entries(*list, rank..rank + 1).next()))
            }
            Self::Large(_, tree) => {
                let all: Span<'_> = (Unbounded, Unbounded);
                let entry = end.step(&mut tree.cursor(all)?, tree)?;
                entry.as_ref().map(Pair::from_tree_entry).transpose()
            }
        }
    }

    /// The key at `rank`. Its value is not read.
    #[inline]
    pub(crate) fn key_at(&self, rank: u64) -> Result<Option<Cow<'a, [u8]>>> {
        match self {
            Self::Small(list) => {
                Ok(small_entries(*list, rank..rank.saturating_add(1)).next().map(|(key, _)| key))
            }
            Self::Large(_, tree) => Ok(tree.nth(rank)?.map(|entry| entry.key()).transpose()?),
        }
    }

    /// The highest key. Its value is not read.
    #[inline]
    pub(crate) fn last_key(&self) -> Result<Option<Cow<'a, [u8]>>> {
        match self {
            Self::Small(list) => Ok(list.iter().nth_back(1).map(small::bytes)),
            Self::Large(_, tree) => Ok(tree.last()?.map(|entry| entry.key()).transpose()?),
        }
    }

    /// Gives `visit` the keys at `ranks`, without reading their values.
    pub(crate) fn try_for_each_key(
        &self,
        ranks: RangeFrom<u64>,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Small(list) => {
                small_entries(*list, ranks.start..u64::MAX).try_for_each(|(key, _)| visit(&key))
            }
            Self::Large(_, tree) => {
                tree.range_by_rank(ranks).try_for_each(|entry| visit(&entry?.key()?))
            }
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Small(list) => {
                let keys = small::pairs(*list).map(|(key, _)| small::bytes(key));
                let is_sorted = keys.is_sorted_by(|one, next| one < next);
                is_sorted.then_some(()).ok_or_else(|| Error::corrupt("each key once, in order"))
            }
            Self::Large(_, tree) => Ok(tree.check()?),
        }
    }
}

/// The ranks of the keys in `span`. An integer entry orders as its text, like any other key.
pub(super) fn small_ranks(list: ZiplistRef<'_>, span: Span<'_>) -> Result<Range<u64>> {
    small::ranks(list, span, |(key, _), bound| Ok(key.to_bytes()[..].cmp(bound)))
}

pub(super) fn small_entries(
    list: ZiplistRef<'_>,
    ranks: Range<u64>,
) -> impl Iterator<Item = Entry<'_>> {
    let ranks = indices(ranks, list.len() / 2);
    small::pairs(list).skip(ranks.start).take(ranks.len()).map(small::byte_pair)
}
