//! Helpers that create example databases, and format their records and spaces as Markdown.

use std::time::UNIX_EPOCH;

use fmt_space::{Offset, SpaceRef};
use kist_pager::SpaceId;
use kist_pager::simulate::SimulatedDisk;
use kist_spec::Dump;
use ziplist::{Entry, ZiplistRef};

use crate::api::database::Database;
use crate::api::options::Options;
use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Kind, Name};
use crate::store::record::{Body, Record, RecordHead};
use crate::store::view::View;

/// How many bytes of a long string a table shows.
const SHOWN_BYTES: usize = 24;

/// An empty database whose bytes are the same on every run.
pub(crate) fn database() -> Result<Database> {
    Options::new().clock(|| UNIX_EPOCH).open_simulated(&SimulatedDisk::new(Vec::new())?)
}

/// Formats `bytes` as hex for a cell of a Markdown table, and abbreviates a long string.
pub(crate) fn hex(bytes: &[u8]) -> String {
    let shown: Vec<_> = bytes.iter().take(SHOWN_BYTES).map(|byte| format!("{byte:02x}")).collect();
    match bytes.len() {
        0 => "empty".into(),
        1..=SHOWN_BYTES => format!("`{}`", shown.join(" ")),
        len => format!("`{}` … ({len} bytes)", shown[..4].join(" ")),
    }
}

pub(crate) fn contents(view: View<'_>, id: SpaceId) -> Result<Vec<u8>> {
    let space = view.space(id)?;
    Ok(space.read(Offset::ZERO, space.len() as usize)?.into_owned())
}

/// The record of a name in the default keyspace.
pub(crate) fn record(view: View<'_>, name: &str) -> Result<Vec<u8>> {
    Ok(view.stored(&Name::new(KeyspaceId::DEFAULT, name.as_bytes()))?.unwrap().into_owned())
}

pub(crate) fn spaces(view: View<'_>, name: &str) -> Result<Vec<SpaceId>> {
    Ok(Record::parse(&record(view, name)?)?.body.all_spaces().to_vec())
}

/// Returns a table row of label, key and value for each entry of the ordered tree in space `id`. An
/// empty space gives no rows.
pub(crate) fn tree_rows(view: View<'_>, label: &str, id: SpaceId) -> Result<Vec<[String; 3]>> {
    let mut rows = Vec::new();
    for entry in view.tree_if_any(Some(id))?.iter().flatten() {
        let entry = entry?;
        rows.push([label.into(), hex(&entry.key()?), hex(&entry.value()?)]);
    }
    Ok(rows)
}

/// Like [`tree_rows`], for a hash map.
pub(crate) fn hashed_rows(view: View<'_>, label: &str, id: SpaceId) -> Result<Vec<[String; 3]>> {
    let (map, mut cursor, mut rows) = (view.hashed(id)?, fmt_hashmap::Cursor::new(), Vec::new());
    while let Some(entry) = cursor.next(&map)? {
        rows.push([label.into(), hex(&entry.key()?), hex(&entry.value()?)]);
    }
    Ok(rows)
}

pub(crate) fn record_dump(bytes: &[u8]) -> Result<String> {
    let mut dump = Dump::new(bytes);
    note_record(&mut dump, "head", bytes)?;
    Ok(dump.to_string())
}

/// Annotates the fields of the record `bytes`, which must come next in `dump`.
pub(crate) fn note_record(dump: &mut Dump<'_>, label: &str, bytes: &[u8]) -> Result<()> {
    let Record { holds, deadlines, body } = Record::parse(bytes)?;
    dump.note(size_of::<RecordHead>(), format_args!("{label}: {holds}"));
    if let Some(deadline) = deadlines.name {
        dump.note(size_of_val(&deadline), format_args!("  deadline {}", deadline.0));
    }
    if let Some(entries) = deadlines.entries {
        let (first, last) = (entries.first.0, entries.last.map_or(0, |last| last.0));
        dump.note(2 * size_of_val(&first), format_args!("  entries expire from {first} to {last}"));
    }
    if !holds.is_plain() {
        let (key, value) = (&holds.key, &holds.value);
        dump.note(2 + key.len() + value.len(), format_args!("  type names {key:?}, {value:?}"));
    }
    if let Some(shape) = holds.shape {
        dump.note(size_of_val(&shape), "  the id of the shape");
    }
    match body {
        Body::Absent => unreachable!("a stored record has a body"),
        Body::Inline(value) if holds.kind == Kind::Value => {
            dump.note(value.len(), "  the value");
        }
        Body::Inline(list) | Body::Timed(list) => {
            let entries: Vec<_> = ZiplistRef::new(list).unwrap().iter().map(entry).collect();
            dump.note(list.len(), format_args!("  ziplist: {}", entries.join(", ")));
        }
        Body::IntSet(set) => {
            let members: Vec<_> = intset::IntSetRef::new(set).unwrap().iter().collect();
            dump.note(set.len(), format_args!("  intset: {members:?}"));
        }
        Body::Spaces(links) => {
            let ids: Vec<_> = body.all_spaces().iter().map(|id| id.get()).collect();
            dump.note(size_of_val(links), format_args!("  spaces {ids:?}"));
        }
    }
    Ok(())
}

fn entry(entry: Entry<'_>) -> String {
    match entry {
        Entry::Int(integer) => integer.to_string(),
        Entry::Bytes(bytes) if bytes.iter().all(u8::is_ascii_graphic) => {
            format!("\"{}\"", bytes.escape_ascii())
        }
        Entry::Bytes(bytes) => hex(bytes),
    }
}
