//! Matching the fields of a struct to the columns of a stored table, by name.

use std::fmt::Write;
use std::marker::PhantomData;
use std::sync::Arc;

use smallvec::SmallVec;

use super::TableRow;
use super::declaration::{Declaration, FieldCells, FieldInfo, IndexInfo};
use crate::api::table::rows::RowDecoder;
use crate::api::table::walk::StoredRow;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::lent::{Lent, Plain};
use crate::model::name::Name;
use crate::model::table::cell::{Cell, ColumnType};
use crate::model::table::schema::{Index, Listed};
use crate::store::kinds::table::layout::{IndexKind, Layout};
use crate::store::kinds::table::row::{assemble_row, decode_into, encode_cell};

/// A layout that a struct is known to match.
pub(super) struct Binding {
    pub(super) layout: Arc<Layout>,
    /// The position of each field's column.
    positions: SmallVec<[usize; 16]>,
    /// The position of each column's field.
    fields: SmallVec<[usize; 16]>,
}

impl Binding {
    /// Fails with every difference between the struct and the table `name`. The order of the columns
    /// does not count, nor do their defaults and decimals.
    pub(super) fn new(declared: &Declaration, layout: &Arc<Layout>, name: &Name) -> Result<Self> {
        let (columns, mut differences) = (&layout.schema.columns, Vec::new());
        let (mut positions, mut fields) =
            (SmallVec::new(), SmallVec::from_elem(usize::MAX, columns.len()));
        for (at, &FieldInfo { column: name, column_type, nullable }) in
            declared.fields.iter().enumerate()
        {
            let wanted = || describe(column_type, nullable);
            // As a rule the columns are in the order of the fields, so the search starts there.
            let mut candidates = (at..columns.len()).chain(0..at.min(columns.len()));
            let Some(position) = candidates.find(|&position| columns[position].name == name) else {
                differences.push(format!("column {name:?} ({}) is only in the struct", wanted()));
                continue;
            };
            let column = &columns[position];
            if (column.column_type, column.nullable) != (column_type, nullable) {
                let stored = describe(column.column_type, column.nullable);
                differences.push(format!(
                    "column {name:?} is {stored} in the table, and {} in the struct",
                    wanted()
                ));
            }
            positions.push(position);
            fields[position] = at;
        }
        for (column, _) in columns.iter().zip(&fields).filter(|&(_, &field)| field == usize::MAX) {
            let stored = describe(column.column_type, column.nullable);
            differences.push(format!("column {:?} ({stored}) is only in the table", column.name));
        }
        compare_indexes(declared, layout, &mut differences);
        if differences.is_empty() {
            return Ok(Self { layout: Arc::clone(layout), positions, fields });
        }
        let mut message = format!("the table {name} does not match the struct {}:", declared.name);
        for difference in differences {
            _ = write!(message, "\n- {difference}");
        }
        Err(Error::new(ErrorKind::WrongType, message))
    }

    /// Whether `layout` is the one that was matched.
    #[inline]
    pub(super) fn is_for(&self, layout: &Arc<Layout>) -> bool {
        Arc::ptr_eq(&self.layout, layout) || self.layout.encoded == layout.encoded
    }

    #[inline]
    pub(super) fn encode<T: TableRow>(&self, row: &T) -> Result<Vec<u8>> {
        assemble_row(&self.layout, |column, position, bytes| {
            let cell = row
                .field_cell(self.fields[position])
                .map_err(|error| error.in_column(&column.name))?;
            encode_cell(column, &cell, bytes)
        })
    }

    #[inline]
    pub(super) fn decode<T: TableRow>(&self, row: &[u8]) -> Result<T> {
        let fields = T::DECLARATION.fields;
        let mut cells = match fields.len() {
            len @ ..=16 => SmallVec::from_buf_and_len([const { Cell::Null }; 16], len),
            len => SmallVec::from_elem(Cell::Null, len),
        };
        decode_into(&self.layout, row, &mut cells)?;
        T::from_cells(&mut FieldCells { cells: &mut cells, positions: &self.positions, fields })
    }
}

fn describe(column_type: ColumnType, nullable: bool) -> String {
    format!("{}{column_type}", if nullable { "nullable " } else { "" })
}

fn compare_indexes(declared: &Declaration, layout: &Layout, differences: &mut Vec<String>) {
    let schema = &layout.schema;
    if schema.key != declared.key {
        let key = |columns: Vec<&str>| match &columns[..] {
            [] => "the row number".to_owned(),
            _ => Listed(columns.iter()).to_string(),
        };
        let (stored, wanted) =
            (key(schema.key.iter().map(String::as_str).collect()), key(declared.key.into()));
        differences.push(format!("the key is {stored} in the table, and {wanted} in the struct"));
    }
    let are_alike =
        |index: &Index, wanted: &IndexInfo| index.columns().eq(wanted.columns.iter().copied());
    let kind = |unique: bool, hashed: bool| {
        format!(
            "{}{}",
            if unique { "unique" } else { "not unique" },
            if hashed { " and hashed" } else { "" }
        )
    };
    for (index, spec) in schema.indexes.iter().zip(&layout.indexes) {
        let columns = Listed(index.columns());
        let Some(wanted) = declared.indexes.iter().find(|wanted| are_alike(index, wanted)) else {
            differences.push(format!("the index on {columns} is only in the table"));
            continue;
        };
        let is_hashed = spec.kind == IndexKind::Hashed;
        let wants_hashed = wanted.hashed && layout.column_type(spec.columns[0]).is_string();
        if (index.unique, is_hashed) != (wanted.unique, wants_hashed) {
            let (stored, wanted) =
                (kind(index.unique, is_hashed), kind(wanted.unique, wants_hashed));
            differences.push(format!(
                "the index on {columns} is {stored} in the table, but {wanted} in the struct"
            ));
        }
    }
    for wanted in declared.indexes {
        if !schema.indexes.iter().any(|index| are_alike(index, wanted)) {
            differences.push(format!(
                "the index on {} is only in the struct",
                Listed(wanted.columns.iter())
            ));
        }
    }
}

/// Decodes rows to `T`.
pub(crate) struct Typed<T>(pub(super) Arc<Binding>, pub(super) PhantomData<fn() -> T>);

impl<T: TableRow> RowDecoder for Typed<T> {
    type Item = Plain<T>;

    #[inline]
    fn decode<'a>(
        &self,
        _: &Arc<Layout>,
        (_, row): StoredRow<'a>,
    ) -> Result<<Plain<T> as Lent>::At<'a>> {
        self.0.decode(&row)
    }
}
