//! Imports a Redis dump into the keyspaces, in one transaction.

use std::fmt::Write;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow, bail};
use kist_commands::{ImportError, KEYSPACES, import_any};
use kist_rdb::{AnyValue, DatabaseId, Reader, Record, UnixMillis};
use kist_tabular::Input;
use kistdb::{Database, ErrorKind, KeyspaceId, Transaction};

use super::Import;
use crate::terminal::{self, Examples};
use crate::text::{count, key_name};
use crate::{advice, progress};

#[derive(Debug, Default)]
struct Tally {
    stored: u64,
    /// Keys that had expired, or whose fields all had, and the expired fields of other keys.
    expired: u64,
    expired_fields: u64,
    skipped: Examples,
    /// Hashes with a deadline that was too late to store, and streams with released entries.
    shortened: Examples,
    released: Examples,
    /// Keys in a database whose number `SELECT` does not take.
    out_of_reach: u64,
}

/// Returns the report, which the caller prints once the database is closed.
pub(super) fn import(flags: &Import, database: &Database, input: &mut Input) -> Result<String> {
    let transaction = database.begin()?;
    let bar = progress::bytes("Loading", input.size());
    let mut reader = Reader::new(bar.wrap_read(input.reader().map_err(advice::explain)?))?;
    let mut tally = Tally::default();
    while let Some(record) = reader.next_record()? {
        match record {
            Record::Key { database, key, deadline, value } => {
                let key = Key { keyspace: keyspace_of(database)?, name: key, deadline };
                store(flags, &transaction, key, value, &mut tally)?;
            }
            Record::Unsupported(part) if flags.skip_unsupported => {
                tally.skipped.add(|| part.to_string());
            }
            Record::Unsupported(part) => bail!("{part}; --skip-unsupported leaves such parts out"),
        }
    }
    drop((reader, bar));
    let spinner = progress::spinner("Saving");
    transaction.commit()?;
    drop(spinner);

    tally.skipped.warn("left out");
    tally.shortened.warn("deadlines of fields were brought forward to the year 10889");
    tally.released.warn("entries that XNACK had released went to the consumer with the empty name");
    if tally.out_of_reach > 0 {
        let keys = count(tally.out_of_reach, "key");
        terminal::warn(format_args!(
            "commands reach keyspaces 0 to {}, and {keys} went to higher ones",
            KEYSPACES - 1
        ));
    }
    let mut report = format!("Imported {}", count(tally.stored, "key"));
    for (number, what) in [
        (tally.expired, "expired key"),
        (tally.expired_fields, "expired field"),
        (tally.skipped.total(), "unsupported part"),
    ] {
        if number > 0 {
            write!(report, "; left out {}", count(number, what))?;
        }
    }
    Ok(report + "\n")
}

/// A key of the dump, without its value.
#[derive(Clone, Copy)]
struct Key<'a> {
    keyspace: KeyspaceId,
    name: &'a [u8],
    deadline: Option<UnixMillis>,
}

fn keyspace_of(DatabaseId(number): DatabaseId) -> Result<KeyspaceId> {
    u16::try_from(number)
        .map(KeyspaceId::new)
        .map_err(|_| anyhow!("its database {number} is past the last keyspace, 65535"))
}

fn store(
    flags: &Import,
    transaction: &Transaction,
    Key { keyspace, name, deadline }: Key<'_>,
    value: AnyValue<'_>,
    tally: &mut Tally,
) -> Result<()> {
    let (names, shown) = (transaction.keyspace(keyspace), || key_name(keyspace, name));
    let now = transaction.now().duration_since(UNIX_EPOCH).unwrap_or_default();
    if deadline.is_some_and(|deadline| Duration::from_millis(deadline.0) <= now) {
        tally.expired += 1;
        return Ok(());
    }
    if !flags.replace && names.contains(name)? {
        bail!("the key {} exists already; --replace overwrites such keys", shown());
    }
    // Only a stream can turn out to be over our limits when a part of it is stored already.
    let may_skip = flags.skip_unsupported && matches!(value, AnyValue::Stream(_));
    let import =
        |transaction: &Transaction| import_any(transaction, keyspace, name, value, deadline);
    let imported = match if may_skip { transaction.try_nested(import) } else { import(transaction) }
    {
        Err(ImportError::Storage(cause))
            if may_skip
                && matches!(cause.kind(), ErrorKind::InvalidInput | ErrorKind::TooLarge) =>
        {
            tally.skipped.add(|| format!("key {}: {cause}", shown()));
            return Ok(());
        }
        outcome => outcome.with_context(|| format!("key {}", shown()))?,
    };
    if imported.expired_fields > 0 && !names.contains(name)? {
        tally.expired += 1;
        return Ok(());
    }
    tally.stored += 1;
    tally.expired_fields += imported.expired_fields;
    tally.out_of_reach += u64::from(keyspace.get() >= KEYSPACES);
    if imported.shortened_deadlines > 0 {
        tally.shortened.add(shown);
    }
    if imported.released_entries > 0 {
        tally.released.add(shown);
    }
    Ok(())
}
