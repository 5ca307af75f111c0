//! Writing rows, and keeping the primary key and the indexes in step with them.
//!
//! A write checks for duplicates before it changes anything, so a refused row leaves no trace.

use fmt_space::{Offset, Space};
use smallvec::SmallVec;
use zerocopy::little_endian::U64;

use super::define::{define, reset};
use super::layout::Layout;
use super::path::index_place;
use super::read::{Opened, RowId, TableRef, absent};
use super::row::decode_row;
use crate::model::error::{Error, ErrorKind, Result, check_size};
use crate::model::name::Target;
use crate::model::table::cell::Cell;
use crate::store::edit::Summary;
use crate::store::editor::{Editor, Slot};
use crate::store::kinds::KindEdit;
use crate::store::view::Contents;
use crate::tracking::write_set::Marks;

/// A change to a table.
#[derive(Clone, Debug)]
pub(crate) enum TableEdit<B> {
    /// Creates the table with this encoded schema, or changes the schema of an existing table.
    Define(B),
    /// Removes every row and gives the table this schema, so that the rows can be restored in it.
    Reset(B),
    Insert(B),
    /// Replaces the row that has this key (the first field) with a new row (the second).
    Replace(B, B),
    Remove(B),
    /// Inserts a row into a copy of a table, under the id that it has in the original.
    Restore(RowId, B),
    /// Sets the id of the next row.
    SkipTo(RowId),
}

impl<B> TableEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> TableEdit<C> {
        match self {
            Self::Define(schema) => TableEdit::Define(convert(schema)),
            Self::Reset(schema) => TableEdit::Reset(convert(schema)),
            Self::Insert(row) => TableEdit::Insert(convert(row)),
            Self::Replace(key, row) => TableEdit::Replace(convert(key), convert(row)),
            Self::Remove(key) => TableEdit::Remove(convert(key)),
            Self::Restore(id, row) => TableEdit::Restore(*id, convert(row)),
            Self::SkipTo(id) => TableEdit::SkipTo(*id),
        }
    }
}

impl KindEdit for TableEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match *self {
            Self::Insert(_) => {
                Summary { pushes: Marks::PUSH_BACK, checks_uniqueness: true, ..Summary::WRITE }
            }
            Self::Replace(..) | Self::Restore(..) => {
                Summary { checks_uniqueness: true, ..Summary::WRITE }
            }
            Self::Define(_) | Self::Reset(_) | Self::SkipTo(_) => Summary::WRITE,
            Self::Remove(_) => Summary::REMOVAL,
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        match *self {
            Self::Insert(row) | Self::Replace(_, row) | Self::Restore(_, row) => {
                check_size("a row", row.len() as u64)
            }
            Self::Define(_) | Self::Reset(_) | Self::Remove(_) | Self::SkipTo(_) => Ok(()),
        }
    }

    #[inline]
    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        let slot = &editor.load_to_edit(target)?;
        match *self {
            Self::Define(schema) => define(editor, slot, schema).map(|()| 0),
            Self::Reset(schema) => reset(editor, slot, schema).map(|()| 0),
            Self::Insert(row) => insert(editor, slot, None, row).map(|()| 1),
            Self::Replace(key, row) => replace(editor, slot, key, Some(row)).map(u64::from),
            Self::Remove(key) => replace(editor, slot, key, None).map(u64::from),
            Self::Restore(id, row) => insert(editor, slot, Some(id), row).map(|()| 1),
            Self::SkipTo(id) => skip_to(editor, slot, id).map(|()| 0),
        }
    }
}

pub(super) fn open(editor: &mut Editor, slot: &Slot<'_>) -> Result<Option<Opened>> {
    let mut known = editor.last_layout.take();
    let table = TableRef::open(Contents { view: editor.view(), body: slot.body() }, &mut known)?;
    let table = table.map(TableRef::detach);
    editor.last_layout = known;
    Ok(table)
}

/// Inserts `row` under `id`, or under the next unused id if `id` is `None`.
fn insert(editor: &mut Editor, slot: &Slot<'_>, id: Option<RowId>, row: &[u8]) -> Result<()> {
    let table = open(editor, slot)?.ok_or_else(|| absent(&slot.target.name))?;
    let next = table.spaces.next_row(editor.view())?;
    // The row need not be decoded if the table has no key and no index, and the write set has
    // stopped tracking its keys, as happens during a bulk load.
    let is_opaque = id.is_none()
        && table.layout.key.is_empty()
        && table.layout.indexes.is_empty()
        && !editor.write_set.needs_notes(&slot.target.name);
    let id = id.unwrap_or(next);
    if is_opaque {
        editor.tree(table.spaces.rows)?.insert(&id.key(), row)?;
    } else {
        table.write(editor, slot, id, None, Some(row))?;
    }
    if id < next { Ok(()) } else { table.set_next_row(editor, RowId(id.0 + 1)) }
}

fn skip_to(editor: &mut Editor, slot: &Slot<'_>, next: RowId) -> Result<()> {
    open(editor, slot)?.map_or(Ok(()), |table| table.set_next_row(editor, next))
}

/// Replaces the row that has `key`, or removes it if `row` is `None`. Returns whether there was
/// such a row.
fn replace(editor: &mut Editor, slot: &Slot<'_>, key: &[u8], row: Option<&[u8]>) -> Result<bool> {
    let table = open(editor, slot)?.ok_or_else(|| absent(&slot.target.name))?;
    let Some((id, old)) = table.within(editor.view()).find(key)? else { return Ok(false) };
    let old = old.into_owned();
    table.write(editor, slot, id, Some(&old), row).map(|()| true)
}

/// A decoded row and its key, as they are before or after a write.
struct Version<'a> {
    cells: Vec<Cell<'a>>,
    key: Vec<u8>,
}

impl Opened {
    fn set_next_row(&self, editor: &mut Editor, next: RowId) -> Result<()> {
        Ok(editor.pages.space_mut(self.spaces.header)?.write_as(Offset::ZERO, &U64::new(next.0))?)
    }

    fn version<'a>(&self, id: RowId, row: &'a [u8]) -> Result<Version<'a>> {
        let mut cells = Vec::new();
        decode_row(&self.layout, row.into(), &mut cells)?;
        Ok(Version { key: self.layout.key_of_row(id, &cells), cells })
    }

    /// Changes row `id` from `old` to `row`, and updates the key and the indexes. `old` is `None`
    /// for an insert, and `row` is `None` for a removal.
    fn write(
        &self,
        editor: &mut Editor,
        slot: &Slot<'_>,
        id: RowId,
        old: Option<&[u8]>,
        row: Option<&[u8]>,
    ) -> Result<()> {
        let (layout, table) = (&*self.layout, self.within(editor.view()));
        let old = old.map(|old| self.version(id, old)).transpose()?;
        let new = row.map(|new| self.version(id, new)).transpose()?;
        let key_moves = !layout.key.is_empty()
            && old.as_ref().map(|old| &old.key) != new.as_ref().map(|new| &new.key);
        if let Some(new) = new.as_ref().filter(|_| key_moves)
            && table.id_of(&new.key)?.is_some()
        {
            return Err(duplicate(layout, &layout.key, &new.cells, "key"));
        }
        // For each index whose value changes, this holds the index, its definition, and for a row
        // that stays its new value with the rows that already have that.
        let mut moves = SmallVec::<[_; 4]>::new();
        for (position, spec) in layout.indexes.iter().enumerate() {
            if let (Some(old), Some(new)) = (&old, &new)
                && spec.columns.iter().all(|&column| old.cells[column] == new.cells[column])
            {
                continue;
            }
            let (index, mut added) = (table.index(position), None);
            if let Some(Version { cells, .. }) = &new {
                let value = spec.value_of(layout, cells);
                let found = index.get(table.view, value.as_deref())?;
                if found.is_some() && spec.is_exclusive_to(cells) {
                    return Err(duplicate(layout, &spec.columns, cells, "value of a unique index"));
                }
                added = Some((value, found));
            }
            moves.push((index, spec, added));
        }

        for (index, spec, added) in moves {
            if let Some((value, found)) = added {
                index.add(editor, value.as_deref(), found, id)?;
            }
            if let Some(old) = &old {
                index.remove(editor, spec.value_of(layout, &old.cells).as_deref(), id)?;
            }
        }
        if key_moves {
            let mut keys = editor.tree(self.spaces.keys)?;
            old.iter().try_for_each(|old| keys.remove(&old.key).map(drop))?;
            new.iter().try_for_each(|new| keys.insert(&new.key, &id.key()).map(drop))?;
        }
        let mut rows = editor.tree(self.spaces.rows)?;
        match row {
            Some(row) => rows.insert(&id.key(), row)?,
            None => rows.remove(&id.key())?,
        };
        self.note(editor, slot, old.as_ref(), new.as_ref());
        Ok(())
    }

    /// Records the keys and the index values of both versions of a row in the write set.
    fn note(
        &self,
        editor: &mut Editor,
        slot: &Slot<'_>,
        old: Option<&Version<'_>>,
        new: Option<&Version<'_>>,
    ) {
        let (name, write_set) = (&slot.target.name, &mut editor.write_set);
        if !write_set.needs_notes(name) {
            return;
        }
        let mut marks = Marks::length_if(old.is_some() != new.is_some());
        marks.set(Marks::PUSH_BACK, old.is_none() && self.layout.key.is_empty());
        for row in old.into_iter().chain(new) {
            write_set.note_key(name, marks, &row.key);
            for (position, spec) in self.layout.indexes.iter().enumerate() {
                write_set.note_place(
                    name,
                    &index_place(position, spec.value_of(&self.layout, &row.cells).as_deref()),
                );
            }
        }
    }
}

pub(super) fn duplicate(layout: &Layout, columns: &[usize], row: &[Cell<'_>], what: &str) -> Error {
    let part = |&column: &usize| {
        format!("column {:?} is {}", layout.schema.columns[column].name, row[column])
    };
    let parts = columns.iter().map(part).collect::<Vec<_>>().join(" and ");
    Error::new(ErrorKind::Duplicate, format_args!("duplicate {what}: {parts} in another row too"))
}
