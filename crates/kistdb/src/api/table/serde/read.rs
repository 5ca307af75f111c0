//! A serde deserializer over a row.
//!
//! A value may have been converted on its way into its column, and only its type knows what it can be
//! read from. So some cells have a *second reading*: bytes as text, a whole float as an integer, and a
//! null as a field that is absent. If a type refuses a cell, the row is read again with that cell's
//! second reading.

use std::cell::Cell as Shared;
use std::fmt;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};

use super::cell_reader::{CellReader, second_reading};
use crate::model::error::{Error, Result};
use crate::model::table::cell::Cell;
use crate::model::table::schema::Column;

#[derive(Debug, thiserror::Error)]
pub(super) enum Mismatch {
    #[error("missing field `{0}`")]
    Missing(&'static str),
    #[error("{0}")]
    Other(Box<str>),
}

impl de::Error for Mismatch {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::Other(cause.to_string().into())
    }

    fn missing_field(field: &'static str) -> Self {
        Self::Missing(field)
    }
}

#[inline]
pub(crate) fn deserialize_row<'r, T: Deserialize<'r>>(
    columns: &'r [Column],
    cells: &'r [Cell<'r>],
) -> Result<T> {
    // The columns that have been refused, each with the reason.
    let mut refused = Vec::<(usize, Mismatch)>::new();
    loop {
        let last = Shared::new(0);
        let mismatch =
            match T::deserialize(RowReader { columns, cells, refused: &refused, last: &last }) {
                Ok(value) => return Ok(value),
                Err(mismatch) => mismatch,
            };
        // If a second reading has not helped, the reason against the first says more.
        let is_about = |&&(at, _): &&(usize, _)| match mismatch {
            Mismatch::Missing(field) => columns[at].name == field,
            Mismatch::Other(_) => at == last.get(),
        };
        if let Some((_, first)) = refused.iter().find(is_about) {
            return Err(Error::codec(first));
        }
        let cell = &cells[last.get()];
        if matches!(mismatch, Mismatch::Missing(_)) || second_reading(cell).is_none() {
            return Err(Error::codec(mismatch));
        }
        refused.push((last.get(), mismatch));
    }
}

#[derive(Clone, Copy)]
struct RowReader<'r, 'a> {
    columns: &'r [Column],
    cells: &'r [Cell<'r>],
    refused: &'a [(usize, Mismatch)],
    /// The position of the cell that was handed out last.
    last: &'a Shared<usize>,
}

impl<'r> RowReader<'r, '_> {
    #[inline]
    fn cells(self) -> impl Iterator<Item = CellReader<'r>> {
        self.columns.iter().zip(self.cells).enumerate().map(move |(at, (column, cell))| {
            self.last.set(at);
            let is_second = self.refused.iter().any(|&(refused, _)| refused == at);
            CellReader { column: &column.name, cell, is_second }
        })
    }
}

impl<'r> Deserializer<'r> for RowReader<'r, '_> {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        MapDeserializer::new(self.cells().map(|cell| (cell.column, cell))).deserialize_any(visitor)
    }

    fn deserialize_struct<V: Visitor<'r>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let present = self.cells().filter(|cell| !(cell.is_second && cell.cell.is_null()));
        MapDeserializer::new(present.map(|cell| (cell.column, cell))).deserialize_any(visitor)
    }

    fn deserialize_seq<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        SeqDeserializer::new(self.cells()).deserialize_any(visitor)
    }

    fn deserialize_tuple<V: Visitor<'r>>(self, _: usize, visitor: V) -> Result<V::Value, Mismatch> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'r>>(
        self,
        _: &str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'r>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        visitor.visit_newtype_struct(self)
    }

    forward_to_deserialize_any! {
        <W: Visitor<'r>>
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct map enum identifier ignored_any
    }
}
