//! Opening a table, and finding a row by its key or by an indexed value.

use std::borrow::Cow;
use std::sync::Arc;

use fmt_space::{Offset, SpaceRef};
use kist_pager::SpaceId;
use smallvec::SmallVec;
use zerocopy::little_endian::U64;

use super::index::{IndexSpaces, Pointer, TableIndex};
use super::layout::Layout;
use super::stored_schema;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::Name;
use crate::store::record::Body;
use crate::store::view::{Contents, View};

/// The offset of the schema in the table's first space. The id of the next row comes before it.
pub(crate) const SCHEMA_AT: Offset = Offset::new(size_of::<U64>() as u64);

/// The id of a row. Rows are numbered from 1 as they are inserted, and a number is never used
/// again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RowId(pub(super) u64);

impl RowId {
    #[inline]
    pub(super) fn new(number: u64) -> Result<Self> {
        if (1..i64::MAX as u64).contains(&number) {
            Ok(Self(number))
        } else {
            Err(Error::corrupt("the id of a row"))
        }
    }

    #[inline]
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        Self::new(bytes.try_into().map_or(0, u64::from_be_bytes))
    }

    #[inline]
    pub(crate) fn key(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    pub(crate) fn number(self) -> i64 {
        self.0 as i64
    }
}

#[derive(Clone, Debug)]
pub(crate) struct TableSpaces {
    pub(super) header: SpaceId,
    pub(crate) rows: SpaceId,
    pub(super) keys: SpaceId,
    pub(super) indexes: SmallVec<[IndexSpaces; 4]>,
}

impl TableSpaces {
    #[inline]
    pub(super) fn of(body: Body<'_>) -> Result<Option<Self>> {
        let links = match body {
            Body::Absent => return Ok(None),
            Body::Spaces(links) if links.len() >= 3 && links.len() % 2 == 1 => links,
            _ => return Err(Error::corrupt("the spaces of a table")),
        };
        let id = |at: usize| links[at].get().ok_or_else(|| Error::corrupt("the spaces of a table"));
        let mut indexes = SmallVec::new();
        for at in (3..links.len()).step_by(2) {
            indexes.push(IndexSpaces { values: id(at)?, postings: id(at + 1)? });
        }
        Ok(Some(Self { header: id(0)?, rows: id(1)?, keys: id(2)?, indexes }))
    }

    #[inline]
    pub(super) fn next_row(&self, view: View<'_>) -> Result<RowId> {
        RowId::new(view.space(self.header)?.read_as::<U64>(Offset::ZERO)?.get())
    }
}

/// A table's spaces and layout without a view, so that they can be kept while the editor writes.
#[derive(Clone)]
pub(crate) struct Opened {
    pub(crate) spaces: TableSpaces,
    pub(crate) layout: Arc<Layout>,
}

impl Opened {
    /// Opens the table for reading in `view`, where it must still have the same spaces and schema.
    #[inline]
    pub(crate) fn within<'a>(&'a self, view: View<'a>) -> TableRef<'a> {
        TableRef { view, spaces: Cow::Borrowed(&self.spaces), layout: Cow::Borrowed(&self.layout) }
    }
}

pub(crate) struct TableRef<'a> {
    pub(crate) view: View<'a>,
    pub(crate) spaces: Cow<'a, TableSpaces>,
    pub(crate) layout: Cow<'a, Arc<Layout>>,
}

/// The rows that have one value.
pub(crate) enum Found<'a> {
    /// There is at most one, which has been read.
    One(Option<(RowId, Cow<'a, [u8]>)>),
    Several,
}

pub(crate) fn absent(name: &Name) -> Error {
    Error::new(ErrorKind::NotFound, format_args!("no table {name}"))
}

impl<'a> TableRef<'a> {
    /// Opens the table, or returns `None` if it is absent. `known` caches a parsed layout: it is
    /// reused if it matches the stored schema, and replaced otherwise.
    #[inline]
    pub(crate) fn open(
        Contents { view, body }: Contents<'a>,
        known: &mut Option<Arc<Layout>>,
    ) -> Result<Option<Self>> {
        let Some(spaces) = TableSpaces::of(body)? else { return Ok(None) };
        let header = view.space(spaces.header)?;
        let len =
            header.len().saturating_sub(SCHEMA_AT.get()).min(stored_schema::MAX_BYTES) as usize;
        let layout = match known {
            Some(layout) if header.compare(SCHEMA_AT, len, &layout.encoded)?.is_eq() => layout,
            _ => known.insert(Layout::parse(&header.read(SCHEMA_AT, len)?)?),
        };
        if layout.indexes.len() != spaces.indexes.len() {
            return Err(Error::corrupt("two spaces for each index"));
        }
        Ok(Some(Self { view, spaces: Cow::Owned(spaces), layout: Cow::Owned(layout.clone()) }))
    }

    /// Like [`detach`](Self::detach), for a table that is still needed.
    #[inline]
    pub(crate) fn to_opened(&self) -> Opened {
        Opened { spaces: TableSpaces::clone(&self.spaces), layout: Arc::clone(&self.layout) }
    }

    #[inline]
    pub(crate) fn detach(self) -> Opened {
        Opened { spaces: self.spaces.into_owned(), layout: self.layout.into_owned() }
    }

    pub(crate) fn len(&self) -> Result<u64> {
        Ok(self.view.tree(self.spaces.rows)?.len())
    }

    pub(crate) fn next_row(&self) -> Result<RowId> {
        self.spaces.next_row(self.view)
    }

    /// Finds the row that has the encoded primary key `key`.
    pub(crate) fn find(&self, key: &[u8]) -> Result<Option<(RowId, Cow<'a, [u8]>)>> {
        if self.layout.key.is_empty() {
            let row = self.view.tree(self.spaces.rows)?.get(key)?;
            return row.map(|row| Ok((RowId::parse(key)?, row))).transpose();
        }
        self.id_of(key)?
            .map(|id| Ok((id, stored_row(self.view, self.spaces.rows, id)?)))
            .transpose()
    }

    /// The rows that have `value` in an index.
    #[inline]
    pub(crate) fn find_in_index(&self, index: usize, value: &[u8]) -> Result<Found<'a>> {
        Ok(match self.index(index).get(self.view, Some(value))? {
            Some(Pointer::Row(id)) => {
                Found::One(Some((id, stored_row(self.view, self.spaces.rows, id)?)))
            }
            Some(Pointer::List(_)) => Found::Several,
            None => Found::One(None),
        })
    }

    #[inline]
    pub(super) fn index(&self, position: usize) -> TableIndex {
        TableIndex {
            kind: self.layout.indexes[position].kind,
            spaces: self.spaces.indexes[position],
        }
    }

    pub(super) fn id_of(&self, key: &[u8]) -> Result<Option<RowId>> {
        let Some(keys) = self.view.tree_if_any(Some(self.spaces.keys))? else { return Ok(None) };
        keys.get(key)?.as_deref().map(RowId::parse).transpose()
    }
}

/// Reads a row that the primary key or an index points to. A missing row is corruption.
#[inline]
pub(crate) fn stored_row(view: View<'_>, rows: SpaceId, id: RowId) -> Result<Cow<'_, [u8]>> {
    view.tree(rows)?.get(&id.key())?.ok_or_else(lost_row)
}

#[cold]
pub(super) fn lost_row() -> Error {
    Error::corrupt("the row that an index leads to")
}
