//! All keyspaces to a Redis dump.

use anyhow::{Context, Result};
use kist_commands::{AnyExport, KEYSPACES};
use kist_rdb::{DatabaseId, Target, Writer};
use kistdb::Snapshot;

use super::Export;
use crate::redis_keys::{self, Losses};
use crate::terminal::{self, Examples};
use crate::text::{count, key_name};

/// The values of `--target`.
#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(super) enum Server {
    /// Redis 5.0 to 6.2: streams lose their counters, and hash fields their deadlines
    #[value(name = "redis-5.0")]
    Redis5_0,
    /// Redis 7.0: consumers lose their active times, and hash fields their deadlines
    #[value(name = "redis-7.0")]
    Redis7_0,
    /// Redis 7.2, and Valkey 7.2 to 8.1: hash fields lose their deadlines
    #[value(name = "redis-7.2")]
    Redis7_2,
    /// Redis 7.4 to 8.6
    #[value(name = "redis-7.4")]
    Redis7_4,
    /// Redis 8.8
    #[value(name = "redis-8.8")]
    Redis8_8,
    /// Valkey 9.0
    #[value(name = "valkey-9.0")]
    Valkey9_0,
    /// Valkey 9.1
    #[value(name = "valkey-9.1")]
    Valkey9_1,
}

impl Server {
    fn target(self) -> Target {
        match self {
            Self::Redis5_0 => Target::Redis5_0,
            Self::Redis7_0 => Target::Redis7_0,
            Self::Redis7_2 => Target::Redis7_2,
            Self::Redis7_4 => Target::Redis7_4,
            Self::Redis8_8 => Target::Redis8_8,
            Self::Valkey9_0 => Target::Valkey9_0,
            Self::Valkey9_1 => Target::Valkey9_1,
        }
    }
}

pub(super) fn export(flags: &Export, snapshot: &Snapshot) -> Result<()> {
    let keyspaces = snapshot.keyspaces()?;
    let (mut keys, mut highest) = (0, 0);
    let (mut losses, mut unportable) = (Losses::default(), Examples::default());
    let target = flags.output.write(&flags.database, |out| {
        let target = match flags.target {
            Some(server) => server.target(),
            None => redis_keys::oldest_target(snapshot, &keyspaces)?,
        };
        let mut dump = Writer::with_target(out, target);
        redis_keys::each(snapshot, &keyspaces, "Writing", |keyspace, key, value| {
            (keys, highest) = (keys + 1, keyspace.get());
            let mut write = || {
                // The default target was chosen for losing nothing.
                if flags.target.is_some() {
                    losses.add(keyspace, key, &value.losses(target)?);
                }
                if matches!(value, AnyExport::Stream(stream) if !stream.is_portable()?) {
                    unportable.add(|| key_name(keyspace, key));
                }
                value.write::<anyhow::Error>(&mut dump, DatabaseId(keyspace.get().into()))
            };
            write().with_context(|| format!("key {}", key_name(keyspace, key)))
        })?;
        dump.finish()?;
        Ok(target)
    })?;
    losses.warn(&target.to_string());
    unportable.warn(if matches!(target, Target::Redis8_8 | Target::Valkey9_1) {
        "servers before Redis 8.8 and Valkey 9.1 can crash on the layout of a string in this stream"
    } else {
        "Redis 8.8 and Valkey 9.1 can crash on the layout of a string in this stream, \
         unless --target names them"
    });
    if flags.target.is_none() && target != Target::default() {
        let others = match target {
            Target::Redis7_4 => "and Valkey cannot load it",
            Target::Valkey9_0 => "and Redis cannot load it",
            _ => "or Valkey",
        };
        terminal::warn(format_args!(
            "this dump needs {target} or later, {others}; --target writes for another server"
        ));
    }
    if highest >= KEYSPACES {
        let needed = u32::from(highest) + 1;
        terminal::warn(format_args!(
            "Redis loads this dump only with `databases {needed}` or more"
        ));
    }
    flags.output.report(&format!("Exported {}", count(keys, "key")))
}
