//! The integrity check of a table. The primary key and each index must lead to every row exactly
//! once, and to nothing else.

use super::index::{Pointer, TableIndex, missing_row};
use super::path::{Path, Values};
use super::postings;
use super::postings::{parse_chunk, split_key};
use super::read::{RowId, TableRef};
use super::reader::Reader;
use super::row::decode_row;
use crate::model::error::{Error, Result};
use crate::model::range::End;
use crate::model::table::cell::{Cell, ColumnType};

impl TableRef<'_> {
    pub(crate) fn check(&self) -> Result<()> {
        self.view.tree(self.spaces.rows)?.check()?;
        let keys = self.view.tree_if_any(Some(self.spaces.keys))?;
        keys.as_ref().map(fmt_btree_index::BytesTreeRef::check).transpose()?;
        let (rows, keyed) = (self.len()?, !self.layout.key.is_empty());
        if keys.map_or(0, |keys| keys.len()) != if keyed { rows } else { 0 } {
            return Err(Error::corrupt("as many keys as rows"));
        }

        let mut listed = vec![0; self.layout.indexes.len()];
        let (mut reader, mut cells) = (Reader::all(self)?, Vec::new());
        while let Some((id, row)) = reader.next_row(self.view, self.spaces.rows, rows)? {
            decode_row(&self.layout, row, &mut cells)?;
            // Reading a row does not parse its JSON, but writing it again does.
            if cells.iter().any(|cell| {
                matches!(cell, Cell::Json(_)) && cell.convert(ColumnType::Json).is_none()
            }) {
                return Err(Error::corrupt("valid JSON in a JSON cell"));
            }
            if id >= self.next_row()?
                || (keyed && self.id_of(&self.layout.key_of(&cells))? != Some(id))
            {
                return Err(Error::corrupt("each row under its own key"));
            }
            for (position, spec) in self.layout.indexes.iter().enumerate() {
                let value = spec.value_of(&self.layout, &cells);
                let in_list = self.check_entry(self.index(position), value.as_deref(), id)?;
                if in_list && spec.is_exclusive_to(&cells) {
                    return Err(Error::corrupt("one row for each value of a unique index"));
                }
                listed[position] += u64::from(in_list);
            }
        }
        listed
            .into_iter()
            .enumerate()
            .try_for_each(|(index, listed)| self.check_index(index, listed))
    }

    /// Checks that `value` leads to `row` in `index`, and returns whether it does so through a
    /// posting list.
    fn check_entry(&self, index: TableIndex, value: Option<&[u8]>, row: RowId) -> Result<bool> {
        match index.get(self.view, value)? {
            Some(Pointer::Row(found)) if found == row => Ok(false),
            Some(Pointer::List(list))
                if postings::contains(self.view, index.spaces.postings, list, row)? =>
            {
                Ok(true)
            }
            _ => Err(missing_row()),
        }
    }

    /// Checks that an index has no entries beyond the table's rows. `listed` is the number of rows
    /// that were found in its posting lists.
    fn check_index(&self, position: usize, listed: u64) -> Result<()> {
        let (index, rows) = (self.index(position), self.len()?);
        index.check(self.view)?;
        let mut in_chunks = 0;
        if let Some(tree) = self.view.tree_if_any(Some(index.spaces.postings))? {
            tree.check()?;
            for entry in &tree {
                let entry = entry?;
                split_key(&entry.key()?)?;
                in_chunks += parse_chunk(&entry.value()?)?.len() as u64;
            }
        }
        let mut reached = 0;
        for values in [Values::Null, Values::ALL] {
            let mut reader = Reader::new(self, Path::Index(position), &values.into(), End::Front)?;
            reached += reader.skip(self.view, rows + 1)?;
        }
        if (in_chunks, reached) == (listed, rows) {
            Ok(())
        } else {
            Err(Error::corrupt("an index of only the table's rows"))
        }
    }
}
