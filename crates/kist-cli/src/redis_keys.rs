//! The keys of a snapshot as Redis would have them, for dumps and migrations.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use kist_commands::{AnyExport, Loss};
use kist_rdb::Target;
use kistdb::{Description, KeyspaceId, Kind, Snapshot};

use crate::progress;
use crate::terminal::Examples;
use crate::text::key_name;

/// Gives `visit` each key of `keyspaces` that has a Redis form, and then warns of the others.
pub(crate) fn each(
    snapshot: &Snapshot,
    keyspaces: &[KeyspaceId],
    task: &'static str,
    mut visit: impl FnMut(KeyspaceId, &[u8], &AnyExport<'_, Snapshot>) -> Result<()>,
) -> Result<()> {
    let total =
        keyspaces.iter().map(|&id| snapshot.keyspace(id).len()).sum::<kistdb::Result<u64>>()?;
    let bar = progress::items(task, total);
    let mut left_out = Examples::default();
    for &id in keyspaces {
        let keyspace = snapshot.keyspace(id);
        for name in keyspace.names()? {
            let name = name?;
            if let Some(value) = AnyExport::open(snapshot, id, &name)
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

/// The target with the lowest version that holds every key of `keyspaces` whole.
pub(crate) fn oldest_target(snapshot: &Snapshot, keyspaces: &[KeyspaceId]) -> Result<Target> {
    let _spinner = progress::spinner("Inspecting");
    let mut oldest = Target::default();
    for &id in keyspaces {
        for name in snapshot.keyspace(id).names()? {
            let name = name?;
            let needed = AnyExport::open(snapshot, id, &name)
                .and_then(|value| value.map_or(Ok(oldest), |value| value.oldest_target()))
                .with_context(|| format!("key {}", key_name(id, &name)))?;
            if needed.version() > oldest.version() {
                oldest = needed;
            }
        }
    }
    Ok(oldest)
}

/// The keys that were written without something that their target cannot hold.
#[derive(Debug, Default)]
pub(crate) struct Losses(BTreeMap<Loss, Examples>);

impl Losses {
    pub(crate) fn add(&mut self, keyspace: KeyspaceId, key: &[u8], losses: &[Loss]) {
        for &loss in losses {
            self.0.entry(loss).or_default().add(|| key_name(keyspace, key));
        }
    }

    /// `holder` names the target.
    pub(crate) fn warn(&self, holder: &str) {
        for (loss, keys) in &self.0 {
            keys.warn(&format!("{holder} cannot hold {loss}"));
        }
    }
}

fn foreign_kind(description: &Description) -> String {
    match description.kind {
        kind @ (Kind::Table | Kind::SortedMap) => format!("a {kind}"),
        kind => format!("a {kind} of Rust types"),
    }
}
