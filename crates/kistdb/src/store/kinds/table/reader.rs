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

type Ids = SmallVec<[RowId; BATCH_ROWS]>;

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
        Ok(Some((id, located.get(view.space(rows)?, &id.key())?.ok_or_else(lost_row)?)))
    }

    fn start_batch(&mut self, view: View<'_>, rows: SpaceId, wanted: u64) -> Result<()> {
        let mut ids = Ids::new();
        self.next_ids(view, wanted.clamp(1, BATCH_ROWS as u64) as usize, &mut ids)?;
        if !ids.is_empty() {
            let tree = view.tree(rows)?;
            for id in ids {
                self.batch.push((id, tree.locate(&id.key())?));
            }
            self.batch.reverse();
        }
        Ok(())
    }

    /// Skips up to `most` rows without reading them, and returns how many it skipped.
    pub(crate) fn skip(&mut self, view: View<'_>, most: u64) -> Result<u64> {
        debug_assert!(self.batch.is_empty(), "a reader either reads or skips");
        let (mut count, mut ids) = (0, Ids::new());
        while count < most {
            self.next_ids(view, (most - count).min(BATCH_ROWS as u64) as usize, &mut ids)?;
            if ids.is_empty() {
                break;
            }
            count += ids.len() as u64;
            ids.clear();
        }
        Ok(count)
    }

    /// Fills `ids` with the next `most` ids, or with all that are left.
    #[inline]
    fn next_ids(&mut self, view: View<'_>, most: usize, ids: &mut Ids) -> Result<()> {
        let (range, id_is_key) = match &mut self.way {
            Way::Nothing => return Ok(()),
            Way::Index(walk) => return walk.next_ids(view, self.from, most, ids),
            Way::Rows(range) => (range, true),
            Way::Keys(range) => (range, false),
        };
        let tree = view.tree(range.space)?;
        while ids.len() < most
            && let Some(entry) = self.from.step(&mut range.cursor, &tree)?
        {
            ids.push(RowId::parse(&if id_is_key { entry.key()? } else { entry.value()? })?);
        }
        Ok(())
    }
}

impl IndexWalk {
    fn next_ids(&mut self, view: View<'_>, from: End, most: usize, ids: &mut Ids) -> Result<()> {
        let after = self.after;
        let is_ahead = |row: &RowId| {
            after.is_none_or(|after| if from == End::Front { *row > after } else { *row < after })
        };
        while ids.len() < most {
            if let Some(row) = self.rows.pop() {
                ids.push(row);
                continue;
            }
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
            // The pointers to single rows are taken at once, up to the next list.
            let mut stop = self.first.take();
            if let Some(pointers) = &mut self.pointers {
                stop = pointers.step_while(view, self.spaces.values, from, &mut |row| {
                    (ids.len() + 1 < most).then(|| ids.push(row)).is_some()
                })?;
            }
            match stop {
                None => {
                    self.pointers = None;
                    break;
                }
                Some(Pointer::Row(row)) => ids.extend(Some(row).filter(is_ahead)),
                Some(Pointer::List(list)) => self.chunks = self.open(view, list, from)?,
            }
        }
        Ok(())
    }

    fn open(&self, view: View<'_>, list: ListId, from: End) -> Result<Option<Box<BytesCursor>>> {
        let Some(tree) = view.tree_if_any(Some(self.spaces.postings))? else { return Ok(None) };
        let chunks = match (self.after, from) {
            (Some(after), End::Back) => list.chunks_through(&tree, after),
            (after, _) => list.chunks(&tree, after.map_or(0, |after| after.0)),
        };
        Ok(Some(Box::new(chunks?)))
    }
}
