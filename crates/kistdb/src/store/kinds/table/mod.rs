//! A table, which has three spaces and two more for each index.
//!
//! The first space holds the id of the next row, and the schema (see [`stored_schema`]). The second is an
//! ordered tree from a row's big-endian id to the [`row`]. The third is an ordered tree from the
//! primary key to that id, and is an empty space until a row has a key.
//!
//! An [`index`] maps each value to the one row that has it, or else to a list of rows in the index's
//! [`postings`].

mod check;
pub(crate) mod compound;
mod define;
pub(crate) mod edit;
mod fill;
mod index;
pub(crate) mod key;
pub(crate) mod layout;
pub(crate) mod path;
pub(crate) mod postings;
pub(crate) mod read;
pub(crate) mod reader;
pub(crate) mod row;
pub(crate) mod stored_schema;

use std::borrow::Cow;
use std::iter::{empty, once};
use std::sync::Arc;

use kist_pager::Features;

use self::edit::TableEdit;
use self::layout::Layout;
use self::read::{RowId, TableRef};
use self::row::{decode_row, encode_cells, invalid_cell};
use super::{CollectionKind, Edit, HashMapUse, Properties};
use crate::model::description::Encoding;
use crate::model::error::Result;
use crate::model::name::Type;
use crate::store::copy::Parts;
use crate::store::tree::tree_parts;
use crate::store::view::Contents;

pub(super) struct Tables;

impl CollectionKind for Tables {
    fn properties(&self) -> &'static Properties {
        &Properties {
            features: Features::NONE,
            small: Encoding::Tree,
            large: Encoding::Tree,
            inline_bytes: 0,
            has_intset: false,
            hash_map: HashMapUse::None,
            can_be_empty: true,
            is_salvaged_in_part: true,
        }
    }

    fn len(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<u64> {
        TableRef::open(contents, &mut None)?.map_or(Ok(0), |table| table.len())
    }

    fn check(&self, contents: Contents<'_>, _: &Type<'_>) -> Result<()> {
        TableRef::open(contents, &mut None)?.map_or(Ok(()), |table| table.check())
    }

    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>> {
        let Some(table) = TableRef::open(contents, &mut None)? else {
            return Ok(Box::new(empty()));
        };
        let head = [
            TableEdit::Define(table.layout.encoded.clone().into()),
            TableEdit::SkipTo(table.next_row()?),
        ];
        let layout = Arc::clone(&table.layout);
        let rows = match contents.view.tree(table.spaces.rows) {
            Ok(rows) => tree_parts(rows, move |entry| {
                let row = without_dropped(&layout, entry.value()?)?;
                Ok(Edit::Table(TableEdit::Restore(RowId::parse(&entry.key()?)?, row)))
            }),
            // A salvage still keeps the schema.
            Err(error) => Box::new(once(Err(error))),
        };
        Ok(Box::new(head.into_iter().map(Edit::Table).map(Ok).chain(rows)))
    }

    fn removal<'k>(&self, key: &'k [u8]) -> Option<Edit<&'k [u8]>> {
        Some(Edit::Table(TableEdit::Remove(key)))
    }

    fn part_at(
        &self,
        contents: Contents<'_>,
        _: &Type<'_>,
        key: &[u8],
    ) -> Result<Option<Edit<Vec<u8>>>> {
        let Some(table) = TableRef::open(contents, &mut None)? else { return Ok(None) };
        Ok(table.find(key)?.map(|(id, row)| Edit::Table(TableEdit::Restore(id, row.into()))))
    }

    fn last_part(&self, contents: Contents<'_>) -> Result<Option<Edit<Vec<u8>>>> {
        let Some(table) = TableRef::open(contents, &mut None)? else { return Ok(None) };
        Ok(Some(Edit::Table(TableEdit::SkipTo(table.next_row()?))))
    }
}

/// The row without the values that it still has in dropped columns, which a copy need not keep.
fn without_dropped<'a>(layout: &Layout, row: Cow<'a, [u8]>) -> Result<Cow<'a, [u8]>> {
    if !layout.has_dropped() {
        return Ok(row);
    }
    let mut cells = Vec::new();
    decode_row(layout, row, &mut cells)?;
    // The cells were read from the file, so one that cannot be written again is damaged.
    let row = encode_cells(layout, &cells).map_err(|_| invalid_cell());
    row.map(Cow::Owned)
}
