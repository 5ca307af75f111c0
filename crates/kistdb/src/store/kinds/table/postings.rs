//! The posting lists of one index. A posting list holds the ids of the rows that share a value.
//!
//! All lists of an index lie in one ordered tree, whose space is empty while there are none. A list
//! is cut into *chunks*, which are intsets of at most [`CHUNK_ROWS`] row ids, so a short list is a
//! single intset. A chunk's key is the list's id followed by the highest row id that the chunk may
//! hold, both big-endian.

use fmt_btree_index::BytesCursor;
use intset::{IntSet, IntSetRef};
use kist_pager::SpaceId;

use super::index::missing_row;
use super::read::RowId;
use crate::model::error::{Error, Result};
use crate::store::editor::Editor;
use crate::store::view::{Tree, View};

pub(crate) const CHUNK_ROWS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ListId(pub(crate) u64);

impl ListId {
    /// The list of the rows whose cell is null.
    pub(crate) const NULLS: Self = Self(0);

    fn key(self, highest: u64) -> [u8; 16] {
        (u128::from(self.0) << 64 | u128::from(highest)).to_be_bytes()
    }

    /// A cursor over the chunks of this list that can hold row ids of `lowest` or more.
    pub(super) fn chunks(self, tree: &Tree<'_>, lowest: u64) -> Result<BytesCursor> {
        Ok(tree.cursor(&self.key(lowest)[..]..=&self.key(u64::MAX)[..])?)
    }

    /// A cursor over the chunks of this list that can hold row ids of `highest` or less.
    pub(super) fn chunks_through(self, tree: &Tree<'_>, highest: RowId) -> Result<BytesCursor> {
        let last = match self.chunks(tree, highest.0)?.next(tree)? {
            Some(entry) => split_key(&entry.key()?)?.1,
            None => u64::MAX,
        };
        Ok(tree.cursor(&self.key(0)[..]..=&self.key(last)[..])?)
    }
}

pub(super) fn split_key(key: &[u8]) -> Result<(ListId, u64)> {
    let key = key
        .try_into()
        .map(u128::from_be_bytes)
        .map_err(|_| Error::corrupt("the key of a posting list"))?;
    Ok((ListId((key >> 64) as u64), key as u64))
}

pub(super) fn parse_chunk(bytes: &[u8]) -> Result<IntSetRef<'_>> {
    let sound =
        |set: &IntSetRef<'_>| set.first().is_some_and(|first| first > 0) && set.len() <= CHUNK_ROWS;
    IntSetRef::new(bytes)
        .ok()
        .filter(sound)
        .ok_or_else(|| Error::corrupt("a chunk of a posting list"))
}

/// The chunk that `row` belongs in, and the highest row that may be in it.
fn chunk_for(view: View<'_>, space: SpaceId, list: ListId, row: RowId) -> Result<(IntSet, u64)> {
    if let Some(tree) = view.tree_if_any(Some(space))?
        && let Some(entry) = list.chunks(&tree, row.0)?.next(&tree)?
    {
        return Ok((parse_chunk(&entry.value()?)?.into(), split_key(&entry.key()?)?.1));
    }
    Ok((IntSet::new(), u64::MAX))
}

pub(super) fn contains(view: View<'_>, space: SpaceId, list: ListId, row: RowId) -> Result<bool> {
    Ok(chunk_for(view, space, list, row)?.0.contains(row.number()))
}

pub(super) fn unused_id(view: View<'_>, space: SpaceId) -> Result<ListId> {
    let last = view.tree_if_any(Some(space))?.map(|tree| tree.last()).transpose()?.flatten();
    let last =
        last.map(|entry| split_key(&entry.key()?)).transpose()?.map_or(0, |(list, _)| list.0);
    if last < i64::MAX as u64 {
        Ok(ListId(last + 1))
    } else {
        Err(Error::corrupt("the id of a posting list"))
    }
}

/// Adds `rows`, which must be ascending, to `list`.
pub(super) fn add(
    editor: &mut Editor,
    space: SpaceId,
    list: ListId,
    mut rows: &[RowId],
) -> Result<()> {
    while let Some(&first) = rows.first() {
        let (mut chunk, highest) = chunk_for(editor.view(), space, list, first)?;
        let here;
        (here, rows) = rows.split_at(rows.partition_point(|row| row.0 <= highest).max(1));
        let mut tree = editor.tree(space)?;
        if chunk.len() + here.len() <= CHUNK_ROWS {
            chunk.extend(here.iter().map(|row| row.number()));
            tree.insert(&list.key(highest), chunk.as_bytes())?;
            continue;
        }
        // Rows mostly arrive in ascending order, so an append leaves full chunks behind. An insert
        // in the middle leaves half-full ones, which have room for more.
        let follows = chunk.last().is_none_or(|last| last < first.number());
        let mut all: Vec<_> = chunk.iter().chain(here.iter().map(|row| row.number())).collect();
        all.sort_unstable();
        let mut pieces =
            all.chunks(if follows { CHUNK_ROWS } else { CHUNK_ROWS / 2 + 1 }).peekable();
        while let Some(piece) = pieces.next() {
            let highest =
                if pieces.peek().is_some() { piece[piece.len() - 1] as u64 } else { highest };
            tree.insert(&list.key(highest), piece.iter().copied().collect::<IntSet>().as_bytes())?;
        }
    }
    Ok(())
}

/// Removes `row` from `list`. If only one row is left, the list is deleted and that row is
/// returned, for the index to point to directly. The list of nulls is exempt from this.
pub(super) fn remove(
    editor: &mut Editor,
    space: SpaceId,
    list: ListId,
    row: RowId,
) -> Result<Option<RowId>> {
    let (mut chunk, highest) = chunk_for(editor.view(), space, list, row)?;
    if !chunk.remove(row.number()) {
        return Err(missing_row());
    }
    let mut tree = editor.tree(space)?;
    if chunk.is_empty() {
        tree.remove(&list.key(highest))?;
    } else {
        tree.insert(&list.key(highest), chunk.as_bytes())?;
    }
    let only = if chunk.len() <= 1 && list != ListId::NULLS {
        only_row(&tree.view(), list)?
    } else {
        None
    };
    if let Some((_, highest)) = only {
        tree.remove(&list.key(highest))?;
    }
    if tree.is_empty() {
        editor.pages.drop_space(space)?;
    }
    Ok(only.map(|(row, _)| row))
}

/// If `list` has exactly one row, returns that row and the upper bound in its chunk's key.
fn only_row(tree: &Tree<'_>, list: ListId) -> Result<Option<(RowId, u64)>> {
    let mut chunks = list.chunks(tree, 0)?;
    let (Some(entry), None) = (chunks.next(tree)?, chunks.next(tree)?) else { return Ok(None) };
    let bytes = entry.value()?;
    let chunk = parse_chunk(&bytes)?;
    let row = chunk.first().filter(|_| chunk.len() == 1);
    row.map(|row| Ok((RowId::new(row as u64)?, split_key(&entry.key()?)?.1))).transpose()
}
