//! The keys of a snapshot as Redis would have them, for dumps and migrations.

use anyhow::{Context, Result};
use kist_commands::Export;
use kistdb::{Description, KeyspaceId, Kind, Snapshot};

use crate::progress;
use crate::terminal::Examples;
use crate::text::key_name;

/// Gives `visit` each key of `keyspaces` that has a Redis form, and then warns of the others.
pub(crate) fn each(
    snapshot: &Snapshot,
    keyspaces: &[KeyspaceId],
    task: &'static str,
    mut visit: impl FnMut(KeyspaceId, &[u8], &Export<'_, Snapshot>) -> Result<()>,
) -> Result<()> {
    let total =
        keyspaces.iter().map(|&id| snapshot.keyspace(id).len()).sum::<kistdb::Result<u64>>()?;
    let bar = progress::items(task, total);
    let mut left_out = Examples::default();
    for &id in keyspaces {
        let keyspace = snapshot.keyspace(id);
        for name in keyspace.names()? {
            let name = name?;
            if let Some(value) = Export::open(snapshot, id, &name)
                .with_context(|| format!("key {}", key_name(id, &name)))?
            {
                visit(id, &name, &value)?;
            } else if let Some(description) = keyspace.describe(&name)? {
                left_out
                    .add(|| format!("{} ({})", key_name(id, &name), foreign_kind(&description)));
            }
            bar.inc(1);
        }
    }
    drop(bar);
    left_out.warn("left out, as it has no Redis form");
    Ok(())
}

fn foreign_kind(description: &Description) -> String {
    match description.kind {
        kind @ (Kind::Table | Kind::SortedMap) => format!("a {kind}"),
        kind => format!("a {kind} of Rust types"),
    }
}
