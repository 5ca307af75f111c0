//! Building a new index from a table's existing rows.
//!
//! The rows are read in batches of bounded memory. Each batch is sorted in the index's own order
//! before it is inserted, so that neighbouring inserts touch the same pages.

use fmt_btree_index::IndexRef;

use super::edit::duplicate;
use super::index::{Pointer, TableIndex};
use super::layout::{IndexKind, IndexSpec};
use super::postings::ListId;
use super::read::{Opened, RowId, stored_row};
use super::reader::Reader;
use super::row::{RowKeys, decode_keys, decode_row};
use crate::model::error::Result;
use crate::store::editor::Editor;
use crate::store::view::{Pages, View};

/// The memory limit of one batch.
const BATCH_BYTES: usize = if cfg!(test) { 1 << 10 } else { 56 << 20 };
/// How many values are inserted each time that the index is opened.
const RUN_VALUES: usize = 1024;

/// The indexed values of some rows. The bytes of all entries lie end to end in `values`.
#[derive(Default)]
struct Batch {
    entries: Vec<Entry>,
    values: Vec<u8>,
    nulls: Vec<RowId>,
}

#[derive(Clone, Copy)]
struct Entry {
    /// The sort key. It is the value's hash for a hashed index, and otherwise its first eight
    /// bytes, which cover all of a number.
    order: u64,
    row: RowId,
    /// The range of the value in `Batch::values`. A batch ends with the value that fills it, so the
    /// offsets fit in 32 bits.
    start: u32,
    end: u32,
}

impl Batch {
    fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + self.values.len() + size_of_val(&self.nulls[..])
    }

    #[inline]
    fn value(&self, entry: &Entry) -> &[u8] {
        &self.values[entry.start as usize..entry.end as usize]
    }

    #[inline]
    fn push(&mut self, order: u64, row: RowId, value: &[u8]) {
        let start = self.values.len() as u32;
        self.values.extend_from_slice(value);
        self.entries.push(Entry { order, row, start, end: self.values.len() as u32 });
    }

    fn sort(&mut self, is_string: bool) {
        let mut entries = std::mem::take(&mut self.entries);
        entries
            .sort_unstable_by_key(|entry| u128::from(entry.order) << 64 | u128::from(entry.row.0));
        for ties in entries.chunk_by_mut(|one, next| is_string && one.order == next.order) {
            ties.sort_by_key(|entry| self.value(entry));
        }
        self.entries = entries;
    }
}

#[inline]
fn first_bytes(value: &[u8]) -> u64 {
    (0..8).fold(0, |order, at| order << 8 | u64::from(value.get(at).copied().unwrap_or(0)))
}

pub(super) fn fill(
    editor: &mut Editor,
    table: &Opened,
    index: TableIndex,
    spec: &IndexSpec,
) -> Result<()> {
    let pages = editor.pages.snapshot()?;
    let view = View { pages: Pages::Snapshot(&pages), now: editor.now };
    let table = table.within(view);
    let is_hashed = spec.kind == IndexKind::Hashed;
    let hashed = is_hashed
        .then_some(view.space(index.spaces.values)?)
        .map(IndexRef::<[u8], _>::open)
        .transpose()?;
    let (mut reader, mut cells) = (Reader::all(&table)?, Vec::new());
    let columns = spec.columns.iter().max().map_or(0, |last| last + 1);
    for number in 0_u64.. {
        let mut batch = Batch::default();
        while batch.bytes() < BATCH_BYTES
            && let Some((row, stored)) = reader.next_row(view, table.spaces.rows, u64::MAX)?
        {
            let mut keys = RowKeys::new();
            decode_keys(&table.layout, &stored, columns, &mut keys)?;
            match (spec.value_with(&table.layout, |column| keys[column]), &hashed) {
                (None, _) => batch.nulls.push(row),
                (Some(value), None) => batch.push(first_bytes(&value), row, &value),
                (Some(value), Some(hashed)) => batch.push(hashed.hash_of(&value), row, &value),
            }
        }
        if batch.bytes() == 0 {
            break;
        }
        batch.sort(is_hashed || spec.kind == IndexKind::Ordered);
        add_batch(editor, index, spec, &batch, number == 0, |row| {
            decode_row(&table.layout, stored_row(view, table.spaces.rows, row)?, &mut cells)?;
            if spec.is_exclusive_to(&cells) {
                return Err(duplicate(
                    &table.layout,
                    &spec.columns,
                    &cells,
                    "value of a unique index",
                ));
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Adds a sorted batch to the index. If a unique index meets a value twice, `check_repeat` is
/// given a row that has the value, and fails unless part of the value is null.
fn add_batch(
    editor: &mut Editor,
    index: TableIndex,
    spec: &IndexSpec,
    batch: &Batch,
    is_first: bool,
    mut check_repeat: impl FnMut(RowId) -> Result<()>,
) -> Result<()> {
    index.join(editor, Some(Pointer::List(ListId::NULLS)), &batch.nulls)?;
    let (mut run, mut rows) = (Vec::new(), Vec::new());
    let is_number = !matches!(spec.kind, IndexKind::Hashed | IndexKind::Ordered);
    let same = |one: &Entry, next: &Entry| {
        one.order == next.order && (is_number || batch.value(one) == batch.value(next))
    };
    for group in batch.entries.chunk_by(same) {
        let value = batch.value(&group[0]);
        // The values are stored in row order but visited in sorted order, so each would be a cache
        // miss without the prefetch.
        value.first().inspect(|byte| fmt_space::prefetch(*byte));
        let found = if is_first { None } else { index.get(editor.view(), Some(value))? };
        if spec.unique && (found.is_some() || group.len() > 1) {
            check_repeat(group[0].row)?;
        }
        rows.clear();
        rows.extend(group.iter().map(|entry| entry.row));
        run.extend(index.join(editor, found, &rows)?.map(|pointer| (value, Some(pointer))));
        if run.len() == RUN_VALUES {
            index.set_all(editor, &run)?;
            run.clear();
        }
    }
    index.set_all(editor, &run)
}
