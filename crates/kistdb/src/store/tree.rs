//! Walking the ordered trees that hold sorted maps, large sorted sets and tables.

use std::iter::from_fn;
use std::marker::PhantomData;

use fmt_btree_index::{BytesCursor, Entry};
use kist_pager::{SpaceId, SpaceView};

use super::copy::{Part, Parts};
use super::view::{Tree, View};
use super::walk::{Run, Walk};
use crate::model::error::Result;
use crate::model::lent::{Lent, Pair};
use crate::model::range::End;

pub(crate) type TreeEntry<'a> = Entry<'a, SpaceView<'a>>;

/// Converts a tree entry to the item that a collection yields.
pub(crate) trait FromTreeEntry: Lent {
    fn from_tree_entry<'a>(entry: &TreeEntry<'a>) -> Result<Self::At<'a>>;
}

impl FromTreeEntry for Pair {
    #[inline]
    fn from_tree_entry<'a>(entry: &TreeEntry<'a>) -> Result<Self::At<'a>> {
        Ok((entry.key()?, entry.value()?))
    }
}

/// A walk over a range of a tree, from either end.
#[derive(Debug)]
pub(crate) struct TreeWalk<L> {
    space: SpaceId,
    cursor: BytesCursor,
    item: PhantomData<fn() -> L>,
}

impl<L: FromTreeEntry> TreeWalk<L> {
    #[inline]
    pub(crate) fn over<'a>(space: SpaceId, cursor: BytesCursor) -> Run<'a, Self> {
        Run::Many(Self { space, cursor, item: PhantomData })
    }
}

impl<L: FromTreeEntry> Walk for TreeWalk<L> {
    type Item = L;

    #[inline]
    fn step<'a>(&mut self, view: View<'a>, end: End) -> Result<Option<L::At<'a>>> {
        end.step(&mut self.cursor, &view.tree(self.space)?)?
            .as_ref()
            .map(L::from_tree_entry)
            .transpose()
    }
}

impl End {
    /// Takes the next entry from this end of `range`, which is a cursor over `tree`.
    #[inline]
    pub(crate) fn step<'a>(
        self,
        range: &mut BytesCursor,
        tree: &Tree<'a>,
    ) -> Result<Option<TreeEntry<'a>>> {
        Ok(match self {
            Self::Front => range.next(tree),
            Self::Back => range.next_back(tree),
        }?)
    }
}

/// Turns each of the [entries](tree_entries) of `tree` into a part of a copy.
pub(super) fn tree_parts<'a>(
    tree: Tree<'a>,
    part: impl Fn(TreeEntry<'a>) -> Result<Part<'a>> + 'a,
) -> Parts<'a> {
    Box::new(tree_entries(tree).map(move |entry| entry.and_then(&part)))
}

/// Yields each entry of `tree`. A damaged entry yields an error, and the iterator continues with the
/// next entry.
pub(super) fn tree_entries(tree: Tree<'_>) -> impl Iterator<Item = Result<TreeEntry<'_>>> {
    let (mut entries, mut ranks) = (tree.iter(), 0..tree.len());
    from_fn(move || {
        let (_, entry) = ranks.next().zip(entries.next())?;
        if entry.is_err() {
            entries = tree.range_by_rank(ranks.clone());
        }
        Some(entry.map_err(Into::into))
    })
}
