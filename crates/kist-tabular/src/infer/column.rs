//! Turns the fields of one column into cells, in the second pass.

use kistdb::table::{Cell, Column, ColumnType};

use super::{Assumption, CellOptions};
use crate::cells::{Parser, is_missing};
use crate::read::{Field, Form};

/// The decimals of a text column that no file has had a value for yet, and whose type was not given.
/// Text has no use for decimals, so every version of kistdb keeps this and is not affected by it.
const UNDECIDED: Option<u8> = Some(u8::MAX);

/// Whether `column` got its type for want of any values.
pub(crate) fn is_undecided(column: &Column) -> bool {
    column.column_type == ColumnType::Text && column.decimals == UNDECIDED
}

/// How to read one column of a file.
#[derive(Debug)]
pub(crate) struct FileColumn {
    /// Its position in the file's rows.
    pub(crate) position: usize,
    pub(crate) name: String,
    pub(super) parser: Parser,
    /// The fewest decimals that any of its floats is written with.
    pub(super) decimals: Option<u8>,
    pub(crate) assumptions: Vec<Assumption>,
    /// The column is marked as text, so `""` is an empty string and not a null.
    pub(super) keeps_empty: bool,
    /// It has no values, and its type was not given.
    pub(super) is_undecided: bool,
    /// Each text such as `NA` that has become a null, and how often.
    pub(crate) missing: Vec<(String, u64)>,
    /// How many other cells have become nulls because they are not of the type.
    pub(crate) invalid: u64,
}

impl FileColumn {
    /// Gives `column` the type that was found for this one.
    pub(crate) fn describe(&self, mut column: Column) -> Column {
        column.column_type = self.parser.column_type;
        column.decimals = if self.is_undecided { UNDECIDED } else { self.decimals };
        column
    }

    /// Parses a field. Returns `None` if it is not a value of the column's type. Only a blank field
    /// and the user's own texts for it are null unless the column `is_nullable`.
    #[inline]
    pub(crate) fn cell<'a>(
        &mut self,
        field: Field<'a>,
        is_nullable: bool,
        options: &CellOptions,
    ) -> Option<Cell<'a>> {
        let is_null = match (self.parser.column_type, field.form) {
            (ColumnType::Text | ColumnType::Bytes | ColumnType::Json, Form::String) => false,
            // Where a cell cannot be null, `null` is a JSON value like any other.
            (ColumnType::Json, Form::Null) if !is_nullable => {
                return Some(Cell::Json("null".into()));
            }
            (ColumnType::Text, Form::Quoted) if self.keeps_empty => false,
            (ColumnType::Text, _) => field.text.is_empty(),
            _ => field.is_blank(),
        };
        if is_null || options.means_null(field) {
            return Some(Cell::Null);
        }
        if self.parser.column_type == ColumnType::Json && field.form == Form::String {
            return Some(Cell::Json(serde_json::Value::from(field.text).to_string().into()));
        }
        let cell = self.parser.parse(field.text);
        cell.or_else(|| {
            (is_nullable && self.forgive(field.text.trim(), options)).then_some(Cell::Null)
        })
    }

    /// Says whether a text that is not a value is a null, and counts it if so.
    #[cold]
    fn forgive(&mut self, text: &str, options: &CellOptions) -> bool {
        if !is_missing(text) {
            self.invalid += 1;
            return options.null_invalid;
        }
        match self.missing.iter_mut().find(|(known, _)| known == text) {
            Some((_, count)) => *count += 1,
            None => self.missing.push((text.to_owned(), 1)),
        }
        true
    }
}
