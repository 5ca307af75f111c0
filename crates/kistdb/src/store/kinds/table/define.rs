//! Creating a table, and changing its schema.

use fmt_space::{Offset, Space};
use smallvec::SmallVec;
use zerocopy::little_endian::U64;

use super::edit::open;
use super::fill::fill;
use super::index::TableIndex;
use super::layout::{EXTENDED_TABLES, Layout};
use super::read::{Opened, SCHEMA_AT, TableSpaces, absent};
use super::stored_schema::is_extended;
use crate::model::error::Result;
use crate::store::catalog::SpaceLink;
use crate::store::editor::{Editor, Slot};
use crate::store::record::Body;
use crate::tracking::write_set::Marks;

/// Creates a table, or gives it a schema that its rows still fit. Building a unique
/// index can meet a duplicate halfway, and the caller must then roll the edit back.
pub(super) fn define(editor: &mut Editor, slot: &Slot<'_>, schema: &[u8]) -> Result<()> {
    let layout = Layout::parse(schema)?;
    let (spaces, old) = match open(editor, slot)? {
        Some(Opened { spaces, layout }) => (spaces, Some(layout)),
        None => (create(editor)?, None),
    };
    install(editor, slot, Opened { spaces, layout }, old.as_deref())
}

/// Removes every row of a table, and gives it any other schema. It keeps the id of its next row.
pub(super) fn reset(editor: &mut Editor, slot: &Slot<'_>, schema: &[u8]) -> Result<()> {
    let layout = Layout::parse(schema)?;
    let spaces = open(editor, slot)?.ok_or_else(|| absent(&slot.target.name))?.spaces;
    editor.pages.drop_space(spaces.keys)?;
    editor.pages.drop_space(spaces.rows)?;
    editor.tree(spaces.rows)?;
    install(editor, slot, Opened { spaces, layout }, None)
}

/// Stores the schema of `table`, whose spaces are still those of its former indexes. It keeps the
/// indexes that are the same in `old`, builds the others, and frees the rest.
fn install(
    editor: &mut Editor,
    slot: &Slot<'_>,
    mut table: Opened,
    old: Option<&Layout>,
) -> Result<()> {
    let layout = table.layout.clone();
    if is_extended(&layout.encoded) {
        editor.pages.require(EXTENDED_TABLES)?;
    }
    let mut header = editor.pages.space_mut(table.spaces.header)?;
    header.resize((SCHEMA_AT + layout.encoded.len() as u64).get())?;
    header.write(SCHEMA_AT, &layout.encoded)?;

    let mut former: Vec<_> = table.spaces.indexes.drain(..).enumerate().collect();
    for (at, spec) in layout.indexes.iter().enumerate() {
        let is_same =
            |&(old_at, _): &_| old.is_some_and(|old| layout.has_index_of(at, old, old_at));
        let ids = if let Some(kept) = former.iter().position(is_same) {
            former.swap_remove(kept).1
        } else {
            let index = TableIndex::create(editor, spec.kind)?;
            fill(editor, &table, index, spec).map(|()| index.spaces)?
        };
        table.spaces.indexes.push(ids);
    }
    for id in former.into_iter().flat_map(|(_, ids)| [ids.values, ids.postings]) {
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
