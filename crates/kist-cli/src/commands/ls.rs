//! `kist ls`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use indicatif::HumanBytes;
use kist_commands::glob_matches;
use kist_tabular::format_cell;
use kistdb::table::{Cell, Column, ColumnType, Timestamp};
use kistdb::{Description, ErrorKind, KeyspaceId, Kind, Snapshot};
use serde_json::json;

use crate::database;
use crate::exit::failure;
use crate::rows::RowPrinter;
use crate::terminal::{self, Examples};
use crate::text::{count, escape_json};

const EXAMPLES: &str = "\
Examples:
  kist ls app.kist
  kist ls app.kist 'user:*' -n 2
  kist ls app.kist --json | jq '.[] | select(.kind == \"table\") | .name'";

/// Names are sorted in batches of about this much memory.
const BATCH_BYTES: usize = 16 << 20;
/// What a name in a batch takes beside its own bytes.
const NAME_OVERHEAD_BYTES: usize = 48;

/// List names, with their kind, types, length, size and deadline
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Ls {
    /// The database
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// Only the names that match, as in Redis's KEYS: * ? [a-z] [^abc]
    pattern: Option<OsString>,
    /// List only this keyspace [default: all]
    #[arg(short = 'n', long, value_name = "N")]
    keyspace: Option<u16>,
    /// Print one JSON array, with sizes in bytes
    #[arg(long)]
    json: bool,
}

struct Entry {
    keyspace: KeyspaceId,
    name: String,
    about: Description,
}

impl Ls {
    pub(super) fn run(self) -> Result<()> {
        let snapshot = database::read(&self.database)?.snapshot();
        let keyspaces = match self.keyspace {
            Some(number) => vec![KeyspaceId::new(number)],
            None => snapshot.keyspaces()?,
        };
        let mut listing =
            Listing { flags: &self, snapshot, keyspaces, damage: Examples::default() };
        let printed = if self.json { listing.print_json() } else { listing.print_grid() };
        listing.damage.warn("not listed");
        printed?;
        match listing.damage.total() {
            0 => Ok(()),
            total => Err(failure(format_args!("{} could not be read", count(total, "collection")))),
        }
    }
}

struct Listing<'a> {
    flags: &'a Ls,
    snapshot: Snapshot,
    keyspaces: Vec<KeyspaceId>,
    damage: Examples,
}

impl Listing<'_> {
    /// Visits each name that matches. A damaged collection is noted, and does not hide the others.
    fn for_each(&mut self, mut visit: impl FnMut(&Entry) -> Result<()>) -> Result<()> {
        let pattern = self.flags.pattern.as_ref().map(|pattern| pattern.as_encoded_bytes());
        for &keyspace in &self.keyspaces {
            let handle = self.snapshot.keyspace(keyspace);
            let mut names = handle.names()?.peekable();
            while names.peek().is_some() {
                for name in sorted_batch(&mut names, pattern)? {
                    match handle.describe(&name) {
                        Ok(Some(about)) => visit(&Entry { keyspace, name: spell(name), about })?,
                        Ok(None) => {}
                        Err(error) if error.kind() == ErrorKind::Corrupt => {
                            self.damage.add(|| error.to_string());
                        }
                        Err(error) => return Err(error.into()),
                    }
                }
            }
        }
        Ok(())
    }

    fn print_grid(&mut self) -> Result<()> {
        use ColumnType::{Int64, Text};
        let columns = [
            ("keyspace", Int64),
            ("name", Text),
            ("kind", Text),
            ("key", Text),
            ("value", Text),
            ("length", Int64),
            ("size", Int64),
            ("deadline", Text),
        ]
        .map(|(heading, alignment)| Column::new(heading, alignment));
        // Most files use only keyspace 0, and need no column for it.
        let first = usize::from(self.keyspaces.iter().all(|&id| id == KeyspaceId::DEFAULT));
        let columns: Vec<_> = columns[first..].iter().collect();
        let mut printer = RowPrinter::new(&columns, None)?;
        let outcome = self.for_each(|entry| {
            let ([key, value], about) = (entry.types(), &entry.about);
            let cells = [
                entry.keyspace.to_string(),
                entry.name.clone(),
                about.kind.to_string(),
                key.unwrap_or_default().to_owned(),
                value.unwrap_or_default().to_owned(),
                about.len.to_string(),
                HumanBytes(about.bytes).to_string(),
                entry.deadline().unwrap_or_default(),
            ];
            printer.print(&cells.map(Cell::from)[first..])
        });
        outcome.and(printer.finish())
    }

    fn print_json(&mut self) -> Result<()> {
        let (mut out, mut lead) = (terminal::stdout(), "");
        out.write_all(b"[")?;
        self.for_each(|entry| {
            let [key_type, value_type] = entry.types();
            let object = json!({
                "name": entry.name,
                "keyspace": entry.keyspace.get(),
                "kind": entry.about.kind.to_string(),
                "key_type": key_type,
                "value_type": value_type,
                "length": entry.about.len,
                "bytes": entry.about.bytes,
                "deadline": entry.deadline(),
            });
            let lead = std::mem::replace(&mut lead, ",");
            Ok(write!(out, "{lead}\n{}", escape_json(&object.to_string()))?)
        })?;
        out.write_all(if lead.is_empty() { b"]\n" } else { b"\n]\n" })?;
        Ok(out.flush()?)
    }
}

impl Entry {
    /// The types of the keys and of the values, where the kind has them.
    fn types(&self) -> [Option<&str>; 2] {
        let Description { kind, key_type, value_type, .. } = &self.about;
        let [key, value] = [key_type, value_type]
            .map(|name| Some(if name.is_empty() { "bytes" } else { name.as_str() }));
        match kind {
            Kind::Table => [None, None],
            Kind::Value | Kind::List | Kind::Stream => [None, value],
            Kind::Set | Kind::SortedSet => [key, None],
            _ => [key, value],
        }
    }

    fn deadline(&self) -> Option<String> {
        self.about.deadline.map(|deadline| Timestamp::from(deadline).to_string())
    }
}

/// Takes the next names that match, as many as fit in a batch.
fn sorted_batch(
    names: &mut impl Iterator<Item = kistdb::Result<impl Into<Vec<u8>> + AsRef<[u8]>>>,
    pattern: Option<&[u8]>,
) -> Result<Vec<Vec<u8>>> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while bytes < BATCH_BYTES
        && let Some(name) = names.next().transpose()?
    {
        if pattern.is_none_or(|pattern| glob_matches(pattern, name.as_ref())) {
            bytes += NAME_OVERHEAD_BYTES + name.as_ref().len();
            batch.push(name.into());
        }
    }
    batch.sort_unstable();
    Ok(batch)
}

/// The name as `show` takes it: its text, or in hexadecimal if an argument cannot be that text.
fn spell(name: Vec<u8>) -> String {
    match str::from_utf8(&name) {
        Ok(text) if !text.contains('\0') => text.to_owned(),
        _ => format_cell(&Cell::Bytes(name.into()), &Column::new("name", ColumnType::Bytes)),
    }
}
