//! Numbered values of 1 KB in a database, with a record of which ones it must have.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::{Duration, Instant, SystemTime};
use std::{io, thread};

use anyhow::{Context, Result, ensure};
use kistdb::{Database, KeyspaceId, Map, Transaction, Value};
use serde::{Deserialize, Serialize};

use crate::blob::Blob;
use crate::ensure_sound;

const VALUE_LEN: usize = 1000;
/// How many keys a transaction writes or removes, as a pipelining client would.
pub(super) const BATCH_KEYS: u64 = 64;
/// How long writes may still be refused after room was made, since a thread may have to free it.
const PATIENCE: Duration = Duration::from_secs(10);

const MAP: Map<str, [u8]> = Map::new("map");

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Shape {
    /// Each value has a name, as after `SET`.
    Names,
    /// The same, and the odd ones have this deadline.
    HalfExpiring(SystemTime),
    /// All values are in one map.
    Map,
}

/// The keys count up from 0, and a refused write is tried again with the same keys.
#[derive(Debug)]
pub(super) struct Data {
    shape: Shape,
    written: u64,
    present: BTreeSet<u64>,
}

impl Data {
    /// The record of a database to which `written` keys were written.
    pub(super) fn new(shape: Shape, written: u64) -> Self {
        Self { shape, written, present: (0..written).collect() }
    }

    pub(super) fn written(&self) -> u64 {
        self.written
    }

    /// Writes `count` new keys in one transaction.
    pub(super) fn append(&mut self, db: &Database, count: u64) -> kistdb::Result<()> {
        let keys = self.written..self.written + count;
        db.write(|tx| self.put(tx, keys.clone()))?;
        self.written = keys.end;
        self.present.extend(keys);
        Ok(())
    }

    fn put(&self, tx: &Transaction, keys: Range<u64>) -> kistdb::Result<()> {
        for key in keys {
            let (name, value) = (name(key), value(key));
            let deadline = match self.shape {
                Shape::Map => {
                    tx.open(MAP)?.insert(&name, &value)?;
                    continue;
                }
                Shape::HalfExpiring(deadline) if is_odd(key) => Some(deadline),
                Shape::HalfExpiring(_) | Shape::Names => None,
            };
            tx.keyspace(KeyspaceId::DEFAULT).replace::<[u8]>(name, &value, deadline)?;
        }
        Ok(())
    }

    /// Writes at least `count` new keys, and returns how long it had to wait for room.
    pub(super) fn resume(&mut self, db: &Database, count: u64) -> Result<Duration> {
        let (first, mut waited) = (self.written, Duration::ZERO);
        // Keys that are written from now on must stay.
        if let Shape::HalfExpiring(_) = self.shape {
            self.shape = Shape::Names;
        }
        while self.written < first + count {
            let start = Instant::now();
            if let Err(error) = self.append(db, BATCH_KEYS) {
                let done = self.written - first;
                ensure!(
                    is_full(&error) && waited < PATIENCE,
                    "writes did not resume, with {done} of {count} keys after {waited:.0?}: {error}"
                );
                thread::sleep(Duration::from_millis(20));
                waited += start.elapsed();
            }
        }
        Ok(waited)
    }

    /// Removes the odd keys, which touches every page and empties none. No removal may be refused.
    pub(super) fn remove_half(&mut self, db: &Database) -> Result<()> {
        let keys: Vec<_> = self.present.iter().copied().filter(|&key| is_odd(key)).collect();
        for (done, batch) in keys.chunks(BATCH_KEYS as usize).enumerate() {
            let removed = db.write(|tx| batch.iter().try_for_each(|&key| self.remove(tx, key)));
            let done = done as u64 * BATCH_KEYS;
            removed.with_context(|| format!("removing failed after {done} of {}", keys.len()))?;
        }
        self.forget_half();
        Ok(())
    }

    fn remove(&self, tx: &Transaction, key: u64) -> kistdb::Result<()> {
        match self.shape {
            Shape::Map => tx.open(MAP)?.remove(&name(key))?,
            _ => tx.keyspace(KeyspaceId::DEFAULT).remove(name(key))?,
        };
        Ok(())
    }

    /// Notes that the odd keys are gone.
    pub(super) fn forget_half(&mut self) {
        self.present.retain(|&key| !is_odd(key));
    }

    pub(super) fn clear(&mut self, db: &Database) -> Result<()> {
        db.write(|tx| tx.keyspace(KeyspaceId::DEFAULT).clear()).context("clearing failed")?;
        self.present.clear();
        Ok(())
    }

    /// Fails unless the database passes the check, and has exactly the keys on record.
    pub(super) fn verify(&self, db: &Database) -> Result<()> {
        ensure_sound(db)?;
        let snapshot = db.snapshot();
        let is_map = matches!(self.shape, Shape::Map);
        let found = if is_map {
            snapshot.open(MAP)?.len()?
        } else {
            snapshot.keyspace(KeyspaceId::DEFAULT).len()?
        };
        let expected = self.present.len() as u64;
        ensure!(found == expected, "there are {found} keys, and should be {expected}");
        for &key in &self.present {
            let (name, value) = (name(key), value(key));
            let is_right = if is_map {
                snapshot.open(MAP)?.get(&name)?.as_deref() == Some(&value)
            } else {
                snapshot.open(Value::<[u8]>::new(&name))?.get()?.as_deref() == Some(&value)
            };
            ensure!(is_right, "{name} is lost or wrong");
        }
        Ok(())
    }
}

pub(super) fn is_full(error: &kistdb::Error) -> bool {
    error.io_kind() == Some(io::ErrorKind::StorageFull)
}

fn is_odd(key: u64) -> bool {
    key % 2 == 1
}

fn name(key: u64) -> String {
    format!("key:{key}")
}

fn value(key: u64) -> Vec<u8> {
    Blob::new(key, VALUE_LEN).bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_extra_and_exchanged_keys_are_noticed() {
        for shape in [Shape::Names, Shape::Map] {
            let folder = tempfile::tempdir().unwrap();
            let db = Database::open(folder.path().join("db")).unwrap();
            let mut data = Data::new(shape, 0);
            data.append(&db, 10).unwrap();
            data.verify(&db).unwrap();
            assert!(Data::new(shape, 9).verify(&db).is_err());
            data.remove_half(&db).unwrap();
            data.verify(&db).unwrap();
            assert!(Data::new(shape, 10).verify(&db).is_err());
            assert!(Data::new(shape, 5).verify(&db).is_err());
        }
    }
}
