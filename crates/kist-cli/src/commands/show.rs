//! `kist show`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, bail};
use kist_tabular::{Format, parse_cell};
use kistdb::table::{Cell, Column, ColumnType};
use kistdb::untyped::{Dynamic, Element};
use kistdb::{Description, Keyspace, KeyspaceId, Kind, Table, Untyped};

use crate::rows::RowPrinter;
use crate::text::{escape_json, key_name};
use crate::{database, terminal};

const EXAMPLES: &str = "\
Examples:
  kist show app.kist users --limit 10
  kist show app.kist users --format jsonl | jq .value.name
  kist show app.kist '\\xff00' -n 2    # a name that is not text, in keyspace 2";

/// Print the contents of any collection or table, decoded by its stored types
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Show {
    /// The database
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// The name, or its bytes as \x and hexadecimal digits
    name: OsString,
    /// The keyspace of the name
    #[arg(short = 'n', long, value_name = "N", default_value_t = 0)]
    keyspace: u16,
    /// Stop after this many elements
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// How to print elements [default: table on a terminal, else csv]
    #[arg(long, ignore_case = true)]
    format: Option<Style>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Style {
    Table,
    Csv,
    Jsonl,
}

impl Show {
    pub(super) fn run(self) -> Result<()> {
        let (snapshot, id) =
            (database::read(&self.database)?.snapshot(), KeyspaceId::new(self.keyspace));
        let (name, about) = self.find(&snapshot.keyspace(id))?;
        let collection = snapshot.open(Untyped::from_bytes(&name).in_keyspace(id))?;
        let mut elements = collection.iter()?.take(self.limit.unwrap_or(usize::MAX));
        let format = match self.format {
            Some(Style::Table) => None,
            None if terminal::stdout_is_terminal() => None,
            Some(Style::Csv) | None => Some(Format::Csv),
            Some(Style::Jsonl) => Some(Format::JsonLines),
        };
        let columns = if about.kind == Kind::Table {
            snapshot.open(Table::from_bytes(&name).in_keyspace(id))?.schema()?.columns().to_vec()
        } else {
            columns_of(&about)
        };
        if format == Some(Format::JsonLines) && about.kind != Kind::Table {
            return print_json(elements, &columns);
        }
        let columns: Vec<_> = columns.iter().collect();
        let mut printer = RowPrinter::new(&columns, format)?;
        let outcome = elements.try_for_each(|element| match element? {
            Element::Row(row) => printer.print(row.cells()),
            element => printer.print(&fields(element)?.into_iter().map(cell).collect::<Vec<_>>()),
        });
        // What was read before any damage is still printed.
        outcome.and(printer.finish())
    }

    /// Looks the name up as it is, and then as the hexadecimal form in which `ls` prints a name that
    /// is not text. An argument could not hold all such names, since it cannot have a zero byte.
    fn find(&self, names: &Keyspace) -> Result<(Vec<u8>, Description)> {
        let given = self.name.as_encoded_bytes();
        let hex = self.name.to_str().filter(|name| name.starts_with("\\x"));
        let decoded = hex.and_then(|hex| parse_cell(hex, ColumnType::Bytes).ok());
        for name in [Some(given), decoded.as_ref().and_then(Cell::as_bytes)].into_iter().flatten() {
            if let Some(about) = names.describe(name)? {
                return Ok((name.to_vec(), about));
            }
        }
        let name = key_name(KeyspaceId::new(self.keyspace), given);
        bail!("no collection {name}; `kist ls` lists the names")
    }
}

/// The columns of a collection that is not a table. Their types only decide their alignment.
fn columns_of(about: &Description) -> Vec<Column> {
    let (key, value) = (about.key_type.as_str(), about.value_type.as_str());
    let columns: &[_] = match about.kind {
        Kind::Map | Kind::SortedMap => &[("key", key), ("value", value)],
        Kind::SortedSet => &[("member", key), ("score", "f64")],
        Kind::Stream => &[("id", ""), ("value", value)],
        Kind::Set => &[("value", key)],
        _ => &[("value", value)],
    };
    let column = |&(heading, type_name): &(&str, &str)| {
        let bits = type_name.strip_prefix(['u', 'i', 'f']);
        let is_number = bits.is_some_and(|bits| bits.parse::<u8>().is_ok());
        Column::new(heading, if is_number { ColumnType::Float64 } else { ColumnType::Text })
    };
    columns.iter().map(column).collect()
}

/// The parts of an element, in the order of [`columns_of`].
fn fields(element: Element<'_, Dynamic>) -> Result<Vec<Dynamic>> {
    Ok(match element {
        Element::Value(value) => vec![value],
        Element::Entry { key, value } => vec![key, value],
        Element::Scored { member, score } => vec![member, Dynamic::Float64(score)],
        Element::Appended { id, value } => vec![Dynamic::Text(id.to_string()), value],
        _ => bail!("this kind of collection cannot be shown"),
    })
}

/// A value that has parts is its JSON. What JSON shows as a string loses its quotes.
fn cell(value: Dynamic) -> Cell<'static> {
    match value {
        Dynamic::Null => Cell::Null,
        Dynamic::Text(text) => Cell::Text(text.into()),
        Dynamic::Bytes(bytes) => Cell::Bytes(bytes.into()),
        Dynamic::Float32(float) => Cell::Float32(float),
        Dynamic::Float64(float) => Cell::Float64(float),
        Dynamic::Variant(name, None) => Cell::Text(name.to_string().into()),
        other => Cell::Text(other.to_string().into()),
    }
}

fn print_json<'a>(
    elements: impl Iterator<Item = kistdb::Result<Element<'a, Dynamic>>>,
    columns: &[Column],
) -> Result<()> {
    let (mut out, is_terminal) = (terminal::stdout(), terminal::stdout_is_terminal());
    for element in elements {
        let mut lead = '{';
        for (Column { name, .. }, value) in columns.iter().zip(fields(element?)?) {
            if is_terminal {
                write!(out, "{lead}\"{name}\":{}", escape_json(&value.to_string()))?;
            } else {
                write!(out, "{lead}\"{name}\":{value}")?;
            }
            lead = ',';
        }
        out.write_all(b"}\n")?;
    }
    Ok(out.flush()?)
}
