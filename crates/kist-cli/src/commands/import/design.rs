//! The flags that shape a table, and the schema that they make of a file's columns.

use anyhow::{Result, bail};
use kistdb::table::{Column, ColumnType, Index, Schema};

use crate::infer::FileColumn;
use crate::names;
use crate::text::quote;

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Making a table")]
pub(super) struct Design {
    /// The table's name [default: the file's, without its extension]
    #[arg(long, value_name = "NAME")]
    pub(super) table: Option<String>,
    /// The primary key [default: a row number that is not shown]
    #[arg(long, value_name = "COL[,COL]")]
    key: Vec<String>,
    /// Index a column; `:ordered` lets text serve ranges, prefixes and sorting; repeatable
    #[arg(long, value_name = "COL[:ordered]")]
    index: Vec<String>,
    /// Index a column, and refuse a value twice in it; repeatable
    #[arg(long, value_name = "COL")]
    unique: Vec<String>,
    /// Set a column's type: bool, int8, int16, int32, int64, float32, float64, date, timestamp,
    /// text or bytes; repeatable
    #[arg(long = "type", value_name = "COL=TYPE", value_parser = parse_typing)]
    types: Vec<(String, ColumnType)>,
    /// Add the rows to the table if it exists
    #[arg(long, conflicts_with = "replace")]
    pub(super) append: bool,
}

fn parse_typing(text: &str) -> Result<(String, ColumnType)> {
    let Some((column, name)) = text.rsplit_once('=') else {
        bail!("expected COL=TYPE, such as zip=text")
    };
    Ok((column.to_owned(), name.trim().parse()?))
}

impl Design {
    /// The type that `--type` gives to the column at `position` among `columns`.
    pub(super) fn type_of(
        &self,
        columns: &[impl AsRef<str>],
        position: usize,
    ) -> Option<ColumnType> {
        let mut typings = self.types.iter().rev();
        typings
            .find(|(name, _)| names::position(columns, name) == Some(position))
            .map(|&(_, found)| found)
    }

    /// Refuses a flag that names none of `columns`.
    pub(super) fn check_names(&self, columns: &[impl AsRef<str>]) -> Result<()> {
        self.types.iter().try_for_each(|(name, _)| names::column(columns, name).map(drop))?;
        self.key(columns)?;
        self.indexes(columns).map(drop)
    }

    /// A schema without indexes. All but the key may be null, so that later rows can be appended.
    pub(super) fn schema(&self, columns: &[FileColumn]) -> Result<Schema> {
        let key = self.key(&columns.iter().map(|column| &column.name).collect::<Vec<_>>())?;
        let declare = |found: &FileColumn| {
            let mut column = Column::new(&found.name, found.parser.column_type);
            column.decimals = found.decimals;
            if key.contains(&found.name) { column } else { column.nullable() }
        };
        Ok(Schema::new(columns.iter().map(declare)).with_key(key))
    }

    /// Refuses flags that contradict the table that is being appended to.
    pub(super) fn check_agrees(&self, schema: &Schema) -> Result<()> {
        let columns = names::of(schema);
        self.check_names(&columns)?;
        if !self.key.is_empty() && self.key(&columns)? != schema.key() {
            bail!("--key is not the table's key, which --append cannot change");
        }
        for (position, Column { name, column_type, .. }) in schema.columns().iter().enumerate() {
            if self.type_of(&columns, position).is_some_and(|asked| asked != *column_type) {
                bail!("column {} is {column_type}, which --append cannot change", quote(name));
            }
        }
        Ok(())
    }

    /// One index for each column that has any of `--index` and `--unique`.
    pub(super) fn indexes(&self, columns: &[impl AsRef<str>]) -> Result<Vec<Index>> {
        let plain = self.index.iter().map(|flag| (flag, false));
        let mut indexes: Vec<Index> = Vec::new();
        for (flag, unique) in plain.chain(self.unique.iter().map(|flag| (flag, true))) {
            let stem =
                flag.strip_suffix(":ordered").filter(|_| names::position(columns, flag).is_none());
            let name = columns[names::column(columns, stem.unwrap_or(flag))?].as_ref();
            let at = indexes.iter().position(|index| index.column == name).unwrap_or_else(|| {
                indexes.push(Index::on(name));
                indexes.len() - 1
            });
            indexes[at].unique |= unique;
            indexes[at].ordered |= stem.is_some();
        }
        Ok(indexes)
    }

    fn key(&self, columns: &[impl AsRef<str>]) -> Result<Vec<String>> {
        let positions = names::columns(columns, &self.key)?;
        Ok(positions.into_iter().map(|position| columns[position].as_ref().to_owned()).collect())
    }
}
