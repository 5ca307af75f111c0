//! Walking the rows of a table: all of them, or those in a range of the key or of an index.

use std::borrow::Cow;

use fmt_btree_index::BytesCursor;
use kist_pager::SpaceId;

use super::index::{IndexSpaces, Pointer, Pointers};
use super::postings::{ListId, parse_chunk};
use super::read::{RowId, TableRef, stored_row};
use crate::model::error::Result;
use crate::model::range::{End, SpanBuf};
use crate::store::view::View;

/// Which rows a `Reader` yields, and in which order. `Scan` yields every row, in order of row id.
#[derive(Clone, Debug)]
pub(crate) enum RowSource {
    Scan,
    /// The rows in a range of the primary key.
    Key(SpanBuf),
    /// The rows found through an index: its null rows, which sort first, and a range of its values.
    Index {
        index: usize,
        nulls: bool,
        values: Option<SpanBuf>,
    },
}

/// A cursor over rows. It borrows nothing, and is given the view again at each step.
#[derive(Clone)]
pub(crate) struct Reader {
    way: Way,
    from: End,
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
/// `chunks`, the current posting list. When that ends, the next pointer comes from `first`, then
/// from `pointers`, and finally from `last`.
#[derive(Clone)]
struct IndexWalk {
    /// The remaining row ids of the current chunk, in reverse, so that `pop` gives the next one.
    rows: Vec<RowId>,
    chunks: Option<Box<BytesCursor>>,
    first: Option<Pointer>,
    pointers: Option<Box<dyn Pointers>>,
    last: Option<Pointer>,
    spaces: IndexSpaces,
}

impl Reader {
    pub(crate) fn new(table: &TableRef<'_>, source: &RowSource, from: End) -> Result<Self> {
        let range = |space, span: &SpanBuf| -> Result<_> {
            let cursor = table
                .view
                .tree_if_any(Some(space))?
                .map(|tree| tree.cursor(span.span()))
                .transpose()?;
            Ok(cursor.map(|cursor| Box::new(TreeRange { space, cursor })))
        };
        let way = match source {
            RowSource::Scan => {
                range(table.spaces.rows, &SpanBuf::ALL)?.map_or(Way::Nothing, Way::Rows)
            }
            RowSource::Key(keys) => range(table.spaces.keys, keys)?.map_or(Way::Nothing, Way::Keys),
            RowSource::Index { index, nulls, values } => {
                let index = table.index(*index);
                let (one, pointers) = match values.as_ref().map(|values| (values.point(), values)) {
                    Some((Some(value), _)) => (index.get(table.view, Some(value))?, None),
                    Some((None, values)) => (None, Some(index.walk(table.view, values)?)),
                    None => (None, None),
                };
                let nulls = nulls.then_some(Pointer::List(ListId::NULLS));
                let (first, last) = if from == End::Front { (nulls, one) } else { (one, nulls) };
                Way::Index(IndexWalk {
                    rows: Vec::new(),
                    chunks: None,
                    first,
                    pointers,
                    last,
                    spaces: index.spaces,
                })
            }
        };
        Ok(Self { way, from })
    }

    /// Returns the next row and its id. `rows` is the space that holds the table's rows.
    #[inline]
    pub(crate) fn next_row<'a>(
        &mut self,
        view: View<'a>,
        rows: SpaceId,
    ) -> Result<Option<(RowId, Cow<'a, [u8]>)>> {
        if let Way::Rows(range) = &mut self.way {
            let entry = self.from.step(&mut range.cursor, &view.tree(range.space)?)?;
            return entry
                .map(|entry| Ok((RowId::parse(&entry.key()?)?, entry.value()?)))
                .transpose();
        }
        self.next_id(view)?.map(|id| Ok((id, stored_row(view, rows, id)?))).transpose()
    }

    /// Skips up to `most` rows without reading them, and returns how many it skipped.
    pub(crate) fn skip(&mut self, view: View<'_>, most: u64) -> Result<u64> {
        let mut count = 0;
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
        while self.rows.is_empty() {
            if let Some(chunks) = &mut self.chunks
                && let Some(entry) = from.step(chunks, &view.tree(self.spaces.postings)?)?
            {
                self.rows.extend(parse_chunk(&entry.value()?)?.iter().map(|row| RowId(row as u64)));
                if from == End::Front {
                    self.rows.reverse();
                }
                break;
            }
            self.chunks = None;
            match self.next_pointer(view, from)? {
                None => break,
                Some(Pointer::Row(row)) => return Ok(Some(row)),
                Some(Pointer::List(list)) => {
                    let tree = view.tree_if_any(Some(self.spaces.postings))?;
                    self.chunks =
                        tree.map(|tree| list.chunks(&tree, 0).map(Box::new)).transpose()?;
                }
            }
        }
        Ok(self.rows.pop())
    }

    fn next_pointer(&mut self, view: View<'_>, from: End) -> Result<Option<Pointer>> {
        if self.first.is_some() {
            return Ok(self.first.take());
        }
        let next =
            self.pointers.as_mut().map(|pointers| pointers.step(view, self.spaces.values, from));
        Ok(next.transpose()?.flatten().or_else(|| self.last.take()))
    }
}
