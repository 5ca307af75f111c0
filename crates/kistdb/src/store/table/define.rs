//! Creating a table, and changing its schema.

use std::sync::Arc;

use fmt_space::{Offset, Space};
use smallvec::SmallVec;
use zerocopy::little_endian::U64;

use super::edit::{Opened, duplicate, open};
use super::index::TableIndex;
use super::{
    Access, Layout, OrderKey, Reader, RowId, SCHEMA_AT, TableRef, TableSpaces, decode_row,
};
use crate::Result;
use crate::isolation::Marks;
use crate::store::catalog::SpaceLink;
use crate::store::editor::Slot;
use crate::store::record::Body;
use crate::store::walk::End;
use crate::store::{Editor, Pages, View};

/// A new index is filled in sorted batches of this much memory.
const BATCH_BYTES: usize = if cfg!(test) { 1 << 10 } else { 32 << 20 };

/// Creates a table, or gives it a schema with more columns or other indexes. A unique index can
/// fail halfway.
pub(crate) fn define(editor: &mut Editor, slot: &Slot<'_>, schema: &[u8]) -> Result<()> {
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
            fill(editor, &table, index, spec.column, spec.unique).map(|()| index.spaces)?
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
    editor.journal.note(&slot.target.name, Marks::WHOLE);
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

/// A value of a batch. Most comparisons are settled by its first eight bytes.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Sortable {
    head: u64,
    value: Option<SmallVec<[u8; 16]>>,
    row: RowId,
}

fn fill(
    editor: &mut Editor,
    table: &Opened,
    index: TableIndex,
    column: usize,
    unique: bool,
) -> Result<()> {
    let pages = editor.pages.snapshot()?;
    let view = View { pages: Pages::Snapshot(&pages), now: editor.now };
    let table = TableRef { view, spaces: table.spaces.clone(), layout: table.layout.clone() };
    let mut reader = Reader::new(&table, &Access::Scan, End::Front)?;
    let (mut batch, mut cells, mut rows) = (Vec::new(), Vec::new(), Vec::new());
    loop {
        let mut bytes = 0;
        batch.clear();
        while bytes < BATCH_BYTES
            && let Some((row, stored)) = reader.next_row(view, table.spaces.rows)?
        {
            decode_row(&table.layout, stored, &mut cells)?;
            let value =
                OrderKey::of(&cells[column]).map(|value| SmallVec::<[u8; 16]>::from_slice(&value));
            let mut head = [0; 8];
            head.iter_mut().zip(value.iter().flatten()).for_each(|(head, byte)| *head = *byte);
            bytes += size_of::<Sortable>()
                + value.as_ref().filter(|value| value.spilled()).map_or(0, SmallVec::len);
            batch.push(Sortable { head: u64::from_be_bytes(head), value, row });
        }
        if batch.is_empty() {
            return Ok(());
        }
        batch.sort_unstable();
        for group in batch.chunk_by(|one, next| one.value == next.value) {
            let value = group[0].value.as_deref();
            let found = index.get(editor.view(), value)?;
            if unique && value.is_some() && (found.is_some() || group.len() > 1) {
                decode_row(
                    &table.layout,
                    super::stored_row(view, table.spaces.rows, group[0].row)?,
                    &mut cells,
                )?;
                return Err(duplicate(&table.layout, &[column], &cells, "value of a unique index"));
            }
            rows.clear();
            rows.extend(group.iter().map(|entry| entry.row));
            index.add(editor, value, found, &rows)?;
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::table::{Column, ColumnType, Index, Query, Schema};
    use crate::{Database, ErrorKind, Table};

    #[test]
    fn an_index_of_many_batches_has_every_row() {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::open(folder.path().join("db")).unwrap();
        let tx = db.begin().unwrap();
        let columns =
            ["few", "once_twice"].map(|name| Column::new(name, ColumnType::Int32).nullable());
        let table = tx.create_table(Table::new("t"), &Schema::new(columns)).unwrap();
        (0..1000).for_each(|n| table.insert(&((n % 4 > 0).then_some(n % 4), n % 999)).unwrap());

        table.create_index(Index::on("few")).unwrap();
        assert_eq!(table.count(&Query::new().eq("few", 3)).unwrap(), 250);
        let refusal = table.create_index(Index::on("once_twice").unique()).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Duplicate);
        tx.commit().unwrap();
        assert!(db.check().unwrap().damage.is_empty());
    }
}
