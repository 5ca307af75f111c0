//! Creating a table, and changing its schema.

use std::sync::Arc;

use fmt_space::{Offset, Space};
use smallvec::SmallVec;
use zerocopy::little_endian::U64;

use super::edit::open;
use super::fill::fill;
use super::index::TableIndex;
use super::layout::Layout;
use super::read::{Opened, SCHEMA_AT, TableSpaces};
use crate::model::error::Result;
use crate::store::catalog::SpaceLink;
use crate::store::editor::{Editor, Slot};
use crate::store::record::Body;
use crate::tracking::write_set::Marks;

/// Creates a table, or gives it a schema with more columns or other indexes. Building a unique
/// index can meet a duplicate halfway, and the caller must then roll the edit back.
pub(super) fn define(editor: &mut Editor, slot: &Slot<'_>, schema: &[u8]) -> Result<()> {
    let layout = Arc::new(Layout::parse(schema)?);
    let (mut spaces, old) = if let Some(Opened { spaces, layout }) = open(editor, slot)? {
        (spaces, layout.indexes.clone())
    } else {
        (create(editor)?, Vec::new())
    };
    let mut header = editor.pages.space_mut(spaces.header)?;
    header.resize((SCHEMA_AT + schema.len() as u64).get())?;
    header.write(SCHEMA_AT, schema)?;

    let mut old: Vec<_> = old.into_iter().zip(std::mem::take(&mut spaces.indexes)).collect();
    let mut table = Opened { spaces, layout: layout.clone() };
    for spec in &layout.indexes {
        let ids = if let Some(kept) = old.iter().position(|(old, _)| old == spec) {
            old.swap_remove(kept).1
        } else {
            let index = TableIndex::create(editor, spec.kind)?;
            fill(editor, &table, index, *spec).map(|()| index.spaces)?
        };
        table.spaces.indexes.push(ids);
    }
    for id in old.into_iter().flat_map(|(_, ids)| [ids.values, ids.postings]) {
        editor.pages.drop_space(id)?;
    }

    let TableSpaces { header, rows, keys, indexes } = table.spaces;
    let ids = [header, rows, keys]
        .into_iter()
        .chain(indexes.iter().flat_map(|ids| [ids.values, ids.postings]));
    editor.save(slot, Body::Spaces(&ids.map(SpaceLink::from).collect::<Vec<_>>()))?;
    editor.write_set.note(&slot.target.name, Marks::WHOLE);
    Ok(())
}

fn create(editor: &mut Editor) -> Result<TableSpaces> {
    let pages = &mut editor.pages;
    let (header, rows, keys) =
        (pages.create_space()?, pages.create_space()?, pages.create_space()?);
    let mut space = pages.space_mut(header)?;
    space.resize(SCHEMA_AT.get())?;
    space.write_as(Offset::ZERO, &U64::new(1))?;
    editor.tree(rows)?;
    Ok(TableSpaces { header, rows, keys, indexes: SmallVec::new() })
}
