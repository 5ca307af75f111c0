//! Walking the rows of a table: one range of one [path](super::path).

use std::borrow::Cow;
use std::ops::Bound::{Excluded, Unbounded};

use fmt_btree_index::{BytesCursor, Located};
use kist_pager::SpaceId;
use smallvec::SmallVec;

use super::index::{IndexSpaces, Pointer, Pointers};
use super::path::{Path, RowRange, Values};
use super::postings::{ListId, parse_chunk};
use super::read::{RowId, TableRef, lost_row};
use crate::model::error::Result;
use crate::model::range::{End, Span};
use crate::store::view::View;

/// The most rows that are being loaded at once. The rows that a key or an index leads to lie anywhere,
/// so fetching them one by one would wait for one cache miss after another.
const BATCH_ROWS: usize = 8;

/// A cursor over rows. It borrows nothing, and is given the view again at each step.
#[derive(Clone)]
pub(crate) struct Reader {
    way: Way,
    from: End,
    /// The rows that are being loaded, in reverse, so that `pop` gives the next one.
    batch: SmallVec<[(RowId, Located); BATCH_ROWS]>,
}

#[derive(Clone)]
enum Way {
    Nothing,
    Rows(Box<TreeRange>),
    Keys(Box<TreeRange>),
    Index(IndexWalk),
}

#[derive(Clone)]
struct TreeRange {
    space: SpaceId,
    cursor: BytesCursor,
}

/// The state of a walk through an index. Row ids are taken from `rows`, which is refilled from
/// `chunks`, the current posting list. When that ends, the next pointer comes from `pointers`. A
/// walk of a single value has only `first`.
#[derive(Clone)]
struct IndexWalk {
    /// The remaining row ids of the current chunk, in reverse, so that `pop` gives the next one.
    rows: Vec<RowId>,
    chunks: Option<Box<BytesCursor>>,
    first: Option<Pointer>,
    pointers: Option<Box<dyn Pointers>>,
    /// The id that the rows of `first` start after.
    after: Option<RowId>,
    spaces: IndexSpaces,
}

impl Reader {
    /// A cursor that yields nothing.
    #[inline]
    pub(crate) fn empty() -> Self {
        Self { way: Way::Nothing, from: End::Front, batch: SmallVec::new() }
    }

    /// A cursor over every row, in order of id.
    pub(crate) fn all(table: &TableRef<'_>) -> Result<Self> {
        Self::new(table, Path::Rows, &Values::ALL.into(), End::Front)
    }

    pub(crate) fn new(
        table: &TableRef<'_>,
        path: Path,
        range: &RowRange,
        from: End,
    ) -> Result<Self> {
        let tree_range = |space, span: Span<'_>| -> Result<_> {
            let tree = table.view.tree_if_any(Some(space))?;
            let cursor = tree.map(|tree| tree.cursor(span)).transpose()?;
            Ok(cursor.map(|cursor| Box::new(TreeRange { space, cursor })))
        };
        let way = match (path, &range.values) {
            (Path::Rows, _) => {
                let key = range.after.map(RowId::key);
                let after = key.as_ref().map_or(Unbounded, |key| Excluded(&key[..]));
                let span = if from == End::Front { (after, Unbounded) } else { (Unbounded, after) };
                tree_range(table.spaces.rows, span)?.map_or(Way::Nothing, Way::Rows)
            }
            (Path::Key, Values::Null) => Way::Nothing,
            (Path::Key, Values::Span(keys)) => {
                tree_range(table.spaces.keys, keys.span())?.map_or(Way::Nothing, Way::Keys)
            }
            (Path::Index(index), values) => {
                let index = table.index(index);
                let (first, pointers) = match (values.point(), values) {
                    (None, Values::Span(span)) => (None, Some(index.walk(table.view, span)?)),
                    (point, _) => (index.get(table.view, point.flatten())?, None),
                };
                let (rows, chunks, spaces) = (Vec::new(), None, index.spaces);
                Way::Index(IndexWalk { rows, chunks, first, pointers, after: range.after, spaces })
            }
        };
        Ok(Self { way, from, batch: SmallVec::new() })
    }

    /// Returns the next row and its id. `rows` is the space that holds the table's rows, and `wanted`
    /// is how many more of them the caller is likely to take.
    #[inline]
    pub(crate) fn next_row<'a>(
        &mut self,
        view: View<'a>,
        rows: SpaceId,
        wanted: u64,
    ) -> Result<Option<(RowId, Cow<'a, [u8]>)>> {
        if let Way::Rows(range) = &mut self.way {
            let entry = self.from.step(&mut range.cursor, &view.tree(range.space)?)?;
            return entry
                .map(|entry| Ok((RowId::parse(&entry.key()?)?, entry.value()?)))
                .transpose();
        }
        if self.batch.is_empty() {
            self.start_batch(view, rows, wanted)?;
        }
        let Some((id, located)) = self.batch.pop() else { return Ok(None) };
        Ok(Some((id, view.tree(rows)?.get_located(&id.key(), located)?.ok_or_else(lost_row)?)))
    }

    fn start_batch(&mut self, view: View<'_>, rows: SpaceId, wanted: u64) -> Result<()> {
        let Some(first) = self.next_id(view)? else { return Ok(()) };
        let tree = view.tree(rows)?;
        self.batch.push((first, tree.locate(&first.key())?));
        while (self.batch.len() as u64) < wanted.min(BATCH_ROWS as u64)
            && let Some(id) = self.next_id(view)?
        {
            self.batch.push((id, tree.locate(&id.key())?));
        }
        self.batch.reverse();
        Ok(())
    }

    /// Skips up to `most` rows without reading them, and returns how many it skipped.
    pub(crate) fn skip(&mut self, view: View<'_>, most: u64) -> Result<u64> {
        let mut count = 0;
        debug_assert!(self.batch.is_empty(), "a reader either reads or skips");
        while count < most && self.next_id(view)?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    #[inline]
    fn next_id(&mut self, view: View<'_>) -> Result<Option<RowId>> {
        let (range, id_is_key) = match &mut self.way {
            Way::Nothing => return Ok(None),
            Way::Index(walk) => return walk.next(view, self.from),
            Way::Rows(range) => (range, true),
            Way::Keys(range) => (range, false),
        };
        let entry = self.from.step(&mut range.cursor, &view.tree(range.space)?)?;
        entry
            .map(|entry| RowId::parse(&if id_is_key { entry.key()? } else { entry.value()? }))
            .transpose()
    }
}

impl IndexWalk {
    fn next(&mut self, view: View<'_>, from: End) -> Result<Option<RowId>> {
        let after = self.after;
        let is_ahead = |row: &RowId| {
            after.is_none_or(|after| if from == End::Front { *row > after } else { *row < after })
        };
        while self.rows.is_empty() {
            if let Some(chunks) = &mut self.chunks
                && let Some(entry) = from.step(chunks, &view.tree(self.spaces.postings)?)?
            {
                let chunk = entry.value()?;
                let chunk = parse_chunk(&chunk)?;
                self.rows.reserve(chunk.len());
                self.rows.extend(chunk.iter().map(|row| RowId(row as u64)).filter(is_ahead));
                if from == End::Front {
                    self.rows.reverse();
                }
                continue;
            }
            self.chunks = None;
            match self.next_pointer(view, from)? {
                None => break,
                Some(Pointer::Row(row)) if is_ahead(&row) => return Ok(Some(row)),
                Some(Pointer::Row(_)) => {}
                Some(Pointer::List(list)) => self.chunks = self.open(view, list, from)?,
            }
        }
        Ok(self.rows.pop())
    }

    fn open(&self, view: View<'_>, list: ListId, from: End) -> Result<Option<Box<BytesCursor>>> {
        let Some(tree) = view.tree_if_any(Some(self.spaces.postings))? else { return Ok(None) };
        let chunks = match (self.after, from) {
            (Some(after), End::Back) => list.chunks_through(&tree, after),
            (after, _) => list.chunks(&tree, after.map_or(0, |after| after.0)),
        };
        Ok(Some(Box::new(chunks?)))
    }

    fn next_pointer(&mut self, view: View<'_>, from: End) -> Result<Option<Pointer>> {
        match &mut self.pointers {
            Some(pointers) => pointers.step(view, self.spaces.values, from),
            None => Ok(self.first.take()),
        }
    }
}
