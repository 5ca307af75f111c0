//! All keyspaces to a Redis dump.

use anyhow::{Context, Result};
use kist_commands::KEYSPACES;
use kist_rdb::{DatabaseId, Writer};
use kistdb::Snapshot;

use super::Export;
use crate::redis_keys;
use crate::terminal;
use crate::text::{count, key_name};

pub(super) fn export(flags: &Export, snapshot: &Snapshot) -> Result<()> {
    let (mut keys, mut highest) = (0, 0);
    flags.output.write(&flags.database, |out| {
        let mut dump = Writer::new(out);
        redis_keys::each(snapshot, &snapshot.keyspaces()?, "Writing", |keyspace, key, value| {
            (keys, highest) = (keys + 1, keyspace.get());
            let database = DatabaseId(keyspace.get().into());
            let mut elements =
                dump.entry(database, key, value.deadline(), value.kind(), value.count())?;
            let written: Result<()> = value.for_each(|element| Ok(elements.push(element)?));
            written.with_context(|| format!("key {}", key_name(keyspace, key)))
        })?;
        Ok(dump.finish().map(drop)?)
    })?;
    if highest >= KEYSPACES {
        let needed = u32::from(highest) + 1;
        terminal::warn(format_args!(
            "Redis loads this dump only with `databases {needed}` or more"
        ));
    }
    flags.output.report(&format!("Exported {}", count(keys, "key")))
}
