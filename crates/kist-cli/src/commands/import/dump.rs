//! Imports a Redis dump into the keyspaces, in one transaction.

use std::fmt::Write;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow, bail};
use kist_commands::KEYSPACES;
use kist_rdb::{Entry, Item, Reader};
use kist_tabular::Input;
use kistdb::{Database, KeyspaceId, Transaction};

use super::Import;
use crate::terminal::{self, Examples};
use crate::text::{count, key_name};
use crate::{advice, progress};

#[derive(Debug, Default)]
struct Tally {
    stored: u64,
    expired: u64,
    /// Keys in a database whose number `SELECT` does not take.
    out_of_reach: u64,
}

/// Returns the report, which the caller prints once the database is closed.
pub(super) fn import(flags: &Import, database: &Database, input: &mut Input) -> Result<String> {
    let transaction = database.begin()?;
    let bar = progress::bytes("Loading", input.size());
    let mut reader = Reader::new(bar.wrap_read(input.reader().map_err(advice::explain)?))?;
    let (mut tally, mut skipped) = (Tally::default(), Examples::default());
    while let Some(item) = reader.next_item()? {
        match item {
            Item::Entry(entry) => store(&transaction, entry, flags.replace, &mut tally)?,
            Item::Unsupported(part) if flags.skip_unsupported => skipped.add(|| part.to_string()),
            Item::Unsupported(part) => bail!("{part}; --skip-unsupported leaves such parts out"),
        }
    }
    drop((reader, bar));
    let spinner = progress::spinner("Saving");
    transaction.commit()?;
    drop(spinner);

    skipped.warn("left out");
    if tally.out_of_reach > 0 {
        let keys = count(tally.out_of_reach, "key");
        terminal::warn(format_args!(
            "commands reach keyspaces 0 to {}, and {keys} went to higher ones",
            KEYSPACES - 1
        ));
    }
    let mut report = format!("Imported {}", count(tally.stored, "key"));
    for (number, what) in [(tally.expired, "expired key"), (skipped.total(), "unsupported part")] {
        if number > 0 {
            write!(report, "; left out {}", count(number, what))?;
        }
    }
    Ok(report + "\n")
}

fn store(
    transaction: &Transaction,
    entry: Entry<'_>,
    replace: bool,
    tally: &mut Tally,
) -> Result<()> {
    let Entry { database, key, deadline, value, .. } = entry;
    let number = u16::try_from(database.0)
        .map_err(|_| anyhow!("its database {} is past the last keyspace, 65535", database.0))?;
    let keyspace = KeyspaceId::new(number);
    let now = transaction.now().duration_since(UNIX_EPOCH).unwrap_or_default();
    if deadline.is_some_and(|deadline| Duration::from_millis(deadline.0) <= now) {
        tally.expired += 1;
        return Ok(());
    }
    if !replace && transaction.keyspace(keyspace).contains(key)? {
        bail!("the key {} exists already; --replace overwrites such keys", key_name(keyspace, key));
    }
    kist_commands::import(transaction, keyspace, key, value, deadline)
        .with_context(|| format!("key {}", key_name(keyspace, key)))?;
    tally.stored += 1;
    tally.out_of_reach += u64::from(number >= KEYSPACES);
    Ok(())
}
