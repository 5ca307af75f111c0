//! A sorted map: an ordered tree, whatever its size.

use std::borrow::Cow;
use std::marker::PhantomData;

use fmt_btree_index::{BytesCursor, Entry};
use kist_pager::{SpaceId, SpaceView};

use super::editor::Slot;
use super::record::Body;
use super::view::Tree;
use super::walk::{End, Run, Walk};
use super::{Contents, Editor, View};
use crate::codec::Span;
use crate::isolation::{MAX_KEYS, Marks};
use crate::lent::{Lent, Pair};
use crate::{Error, Result};

pub(crate) type TreeEntry<'a> = Entry<'a, SpaceView<'a>>;

/// What a collection yields for an entry of its tree.
pub(crate) trait FromTreeEntry: Lent {
    fn from_tree_entry<'a>(entry: &TreeEntry<'a>) -> Result<Self::At<'a>>;
}

impl FromTreeEntry for Pair {
    #[inline]
    fn from_tree_entry<'a>(entry: &TreeEntry<'a>) -> Result<Self::At<'a>> {
        Ok((entry.key()?, entry.value()?))
    }
}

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

/// `None` for an absent map.
pub(crate) struct SortedMapRef<'a>(Option<(SpaceId, Tree<'a>)>);

#[inline]
fn space(body: Body<'_>) -> Result<Option<SpaceId>> {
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

#[inline]
pub(super) fn insert(
    editor: &mut Editor,
    slot: &Slot<'_>,
    key: &[u8],
    value: &[u8],
) -> Result<bool> {
    let [id] = space(slot.body())?.map_or_else(|| editor.save_spaces(slot), |id| Ok([id]))?;
    let added = editor.tree(id)?.insert(key, value)?;
    editor.journal.note_key(&slot.target.name, Marks::length_if(added), key);
    Ok(added)
}

pub(super) fn remove(editor: &mut Editor, slot: &Slot<'_>, key: &[u8]) -> Result<bool> {
    let Some(id) = space(slot.body())? else { return Ok(false) };
    let mut tree = editor.tree(id)?;
    let removed = tree.remove(key)?;
    if tree.is_empty() {
        editor.vanish(slot)?;
    }
    if removed {
        editor.journal.note_key(&slot.target.name, Marks::LENGTH, key);
    }
    Ok(removed)
}

pub(super) fn remove_span(editor: &mut Editor, slot: &Slot<'_>, span: Span<'_>) -> Result<u64> {
    let (Some(id), name) = (space(slot.body())?, &slot.target.name) else { return Ok(0) };
    let tree = Tree::open(editor.pages.space(id)?)?;
    let (ranks, len) = (tree.ranks(span)?, tree.len());
    let count = ranks.end - ranks.start;
    if count > MAX_KEYS as u64 {
        editor.journal.note(name, Marks::WHOLE);
    } else {
        for entry in tree.range_by_rank(ranks.clone()) {
            editor.journal.note_key(name, Marks::LENGTH, &entry?.key()?);
        }
    }
    if count == len {
        editor.vanish(slot)?;
    } else if count > 0 {
        editor.tree(id)?.remove_range_by_rank(ranks)?;
    }
    Ok(count)
}
