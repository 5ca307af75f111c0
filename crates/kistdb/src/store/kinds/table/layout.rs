//! A table's layout, which is its schema with column names resolved to positions, and the stored
//! form of that schema.
//!
//! The stored form is three sequences in postcard's encoding: the columns (name, number of the
//! type, nullable, decimals), the key (positions of columns), and the indexes (position of the
//! column, unique, ordered).

use std::fmt;

use crate::model::error::{Error, Result};
use crate::model::table::cell::ColumnType;
use crate::model::table::schema::{Column, Index, Schema};

/// An upper bound on the encoded size of any valid schema.
pub(super) const MAX_BYTES: u64 = 8 << 20;

type EncodedSchema<'a> = (Vec<(&'a str, u8, bool, Option<u8>)>, Vec<u16>, Vec<(u16, bool, bool)>);

#[derive(Debug)]
pub(crate) struct Layout {
    pub(crate) schema: Schema,
    /// The positions of the key's columns.
    pub(crate) key: Vec<usize>,
    pub(crate) indexes: Vec<IndexSpec>,
    pub(crate) encoded: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct IndexSpec {
    pub(crate) column: usize,
    pub(crate) unique: bool,
    pub(crate) kind: IndexKind,
}

/// The key type of an index, which determines the data structure that stores it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IndexKind {
    Bool,
    I8,
    I16,
    I32,
    F32,
    I64,
    F64,
    Hashed,
    Ordered,
}

impl IndexKind {
    fn of(column_type: ColumnType, ordered: bool) -> Self {
        match column_type {
            ColumnType::Bool => Self::Bool,
            ColumnType::Int8 => Self::I8,
            ColumnType::Int16 => Self::I16,
            ColumnType::Int32 | ColumnType::Date => Self::I32,
            ColumnType::Float32 => Self::F32,
            ColumnType::Int64 | ColumnType::Timestamp => Self::I64,
            ColumnType::Float64 => Self::F64,
            ColumnType::Text | ColumnType::Bytes if ordered => Self::Ordered,
            ColumnType::Text | ColumnType::Bytes => Self::Hashed,
        }
    }
}

impl fmt::Display for IndexKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool | Self::I8 => "8-bit",
            Self::I16 => "16-bit",
            Self::I32 | Self::F32 => "32-bit",
            Self::I64 | Self::F64 => "64-bit",
            Self::Hashed => "hashed",
            Self::Ordered => "ordered",
        })
    }
}

impl Layout {
    pub(crate) fn new(schema: Schema) -> Result<Self> {
        schema.validate()?;
        let key: Vec<_> =
            schema.key.iter().map(|name| schema.position(name)).collect::<Result<_>>()?;
        let (mut indexes, mut stored) = (Vec::new(), EncodedSchema::default());
        for Index { column, unique, ordered } in &schema.indexes {
            let column = schema.position(column)?;
            let kind = IndexKind::of(schema.columns[column].column_type, *ordered);
            indexes.push(IndexSpec { column, unique: *unique, kind });
            stored.2.push((column as u16, *unique, *ordered));
        }
        stored.0.extend(
            schema
                .columns
                .iter()
                .map(|c| (c.name.as_str(), c.column_type as u8, c.nullable, c.decimals)),
        );
        stored.1.extend(key.iter().map(|&column| column as u16));
        let encoded = postcard::to_allocvec(&stored).map_err(Error::codec)?;
        Ok(Self { schema, key, indexes, encoded })
    }

    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let layout = parse_schema(bytes).and_then(|schema| Self::new(schema).ok());
        layout
            .filter(|layout| layout.encoded == bytes)
            .ok_or_else(|| Error::corrupt("the schema of a table"))
    }
}

fn parse_schema(bytes: &[u8]) -> Option<Schema> {
    let (columns, key, indexes): EncodedSchema<'_> = postcard::from_bytes(bytes).ok()?;
    let name = |column: u16| columns.get(usize::from(column)).map(|&(name, ..)| name.to_owned());
    let column = |&(name, number, nullable, decimals): &(&str, u8, bool, _)| {
        Some(Column {
            name: name.into(),
            column_type: ColumnType::ALL.get(usize::from(number))?.0,
            nullable,
            decimals,
        })
    };
    let index = |(column, unique, ordered)| Some(Index { column: name(column)?, unique, ordered });
    // The counts are checked before any name is copied. A reference to a column takes only a few
    // bytes, so a damaged schema could otherwise cause very many copies of a long name.
    (key.len() + indexes.len() <= columns.len().min(Schema::MAX_INDEXES) * 2).then_some(())?;
    Some(Schema {
        columns: columns.iter().map(column).collect::<Option<_>>()?,
        key: key.into_iter().map(name).collect::<Option<_>>()?,
        indexes: indexes.into_iter().map(index).collect::<Option<_>>()?,
    })
}
