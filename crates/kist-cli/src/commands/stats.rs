//! `kist stats`.

use std::path::PathBuf;

use anyhow::Result;
use indicatif::HumanBytes;
use kistdb::{Inventory, LiveReader, Stats as Sizes};
use serde_json::json;

use crate::grid::Grid;
use crate::terminal;
use crate::text::{count, escape_json, lossless};
use crate::{database, progress};

const EXAMPLES: &str = "\
Examples:
  kist stats app.kist
  kist stats app.kist --json | jq .free_bytes";

/// Show collections by kind and encoding, the largest ones, and live and free bytes
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Stats {
    /// The database
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// Print one JSON object, with sizes in bytes
    #[arg(long)]
    json: bool,
    /// How many of the largest collections to list
    #[arg(long, value_name = "N", default_value_t = 10)]
    largest: usize,
}

impl Stats {
    pub(super) fn run(self) -> Result<()> {
        let database = database::read(&self.database)?;
        let spinner = progress::spinner("Counting");
        let snapshot = database.snapshot();
        let (inventory, app_version) = (snapshot.inventory(self.largest)?, snapshot.app_version()?);
        drop((spinner, snapshot));
        let describe = if self.json { as_json } else { as_text };
        Ok(terminal::print(describe(&database.stats(), &inventory, app_version))?)
    }
}

fn collections(inventory: &Inventory) -> u64 {
    inventory.groups.iter().map(|group| group.collections).sum()
}

fn as_text(sizes: &Sizes, inventory: &Inventory, app_version: u64) -> String {
    let size = |bytes| HumanBytes(bytes).to_string();
    let log = if sizes.log_bytes > 0 {
        format!(", {} of log", size(sizes.log_bytes))
    } else {
        String::new()
    };
    let version = if app_version > 0 {
        format!("The application's version is {app_version}\n")
    } else {
        String::new()
    };
    let summary = format!(
        "{} in a file of {}: {} live, {} free{log}\n{version}",
        count(collections(inventory), "collection"),
        size(sizes.file_bytes),
        size(sizes.live_bytes),
        size(sizes.free_bytes),
    );
    let summary = sizes.live_readers.iter().fold(summary, |text, reader| text + &as_line(reader));
    if inventory.groups.is_empty() {
        return summary;
    }
    let mut groups = Grid::new(&["kind", "encoding", "collections", "size"]).numeric([2, 3]);
    for group in &inventory.groups {
        groups.push([
            group.kind.to_string(),
            group.encoding.to_string(),
            group.collections.to_string(),
            size(group.bytes),
        ]);
    }
    let mut largest = Grid::new(&["largest", "keyspace", "kind", "encoding", "length", "size"])
        .numeric([1, 4, 5]);
    for (keyspace, name, about) in &inventory.largest {
        let (kind, encoding) = (about.kind.to_string(), about.encoding.to_string());
        largest.push([
            lossless(name),
            keyspace.to_string(),
            kind,
            encoding,
            about.len.to_string(),
            size(about.bytes),
        ]);
    }
    format!("{summary}\n{groups}\n{largest}")
}

fn as_line(reader: &LiveReader) -> String {
    let held = reader.commits_behind.map_or(String::new(), |commits| {
        format!(", and keeps a checkpoint of {} ago", count(commits, "commit"))
    });
    format!("Process {} is reading it{held}\n", reader.process_id)
}

fn as_json(sizes: &Sizes, inventory: &Inventory, app_version: u64) -> String {
    let groups = inventory.groups.iter().map(|group| {
        json!({
            "kind": group.kind.to_string(),
            "encoding": group.encoding.to_string(),
            "collections": group.collections,
            "bytes": group.bytes,
        })
    });
    let largest = inventory.largest.iter().map(|(keyspace, name, about)| {
        json!({
            "name": lossless(name),
            "keyspace": keyspace.get(),
            "kind": about.kind.to_string(),
            "encoding": about.encoding.to_string(),
            "length": about.len,
            "bytes": about.bytes,
        })
    });
    let readers = sizes.live_readers.iter().map(
        |reader| json!({ "process_id": reader.process_id, "commits_behind": reader.commits_behind }),
    );
    let mut all = json!({
        "file_bytes": sizes.file_bytes,
        "live_bytes": sizes.live_bytes,
        "free_bytes": sizes.free_bytes,
        "log_bytes": sizes.log_bytes,
        "commits": sizes.commits,
        "collections": collections(inventory),
        "live_readers": readers.collect::<Vec<_>>(),
        "groups": groups.collect::<Vec<_>>(),
        "largest": largest.collect::<Vec<_>>(),
    });
    if app_version > 0 {
        all["app_version"] = app_version.into();
    }
    format!("{}\n", escape_json(&all.to_string()))
}
