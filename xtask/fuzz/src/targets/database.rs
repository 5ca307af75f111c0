//! A whole database through the facade, with the file's checksums made right.
//!
//! A file that passes its check can still refuse a call, as a name of other types does, but no call
//! may find damage in it.

use std::time::{Duration, SystemTime};

use kistdb::simulate::SimulatedDisk;
use kistdb::{
    Database, Error, ErrorKind, KeyspaceId, Kind, List, Map, Options, Postcard, Result, ScanCursor,
    Set, Snapshot, SortedMap, SortedSet, Stream, Table, Transaction, Untyped, Value,
};
use uuid::Uuid;

use super::{streams, tables};
use crate::Verdict;
use crate::judge::Judge;
use crate::script::Script;
use crate::seal::{normalize, seal};

type Bytes = [u8];

const SHAPED: List<Postcard<(u16, String)>> = List::new("shaped");
/// The same list, with a type that changes its shape.
const WIDENED: List<Postcard<(u64, String)>> = List::new("shaped");
/// Its type names give the lengths by which `Untyped` splits its keys and values.
const TYPED: SortedMap<([u8; 2], String, Uuid), [u8; 10]> = SortedMap::new("typed");

/// A long value can be sparse, so its length says nothing of the file's.
const MOST_VALUE_BYTES: u64 = 64 << 10;

/// A name in its keyspace, and what it holds.
struct Name {
    keyspace: KeyspaceId,
    bytes: Vec<u8>,
    kind: Kind,
}

/// Opens the collection of a [`Name`] in a snapshot or a transaction.
macro_rules! open {
    ($source:expr, $collection:ty, $name:expr) => {
        $source.open(<$collection>::from_bytes(&$name.bytes).in_keyspace($name.keyspace))?
    };
}

fn at_second(second: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(second)
}

/// Opens `disk` at a fixed time, so that an input does the same on every run.
pub(super) fn open_at(disk: &SimulatedDisk, second: u64) -> Result<Database> {
    Options::new().memory_budget(512 << 10).clock(move || at_second(second)).open_simulated(disk)
}

/// A closed file with a collection of each of `kinds`, of `count` members of `len` bytes or more. A
/// table with an odd `count` gets an extended schema after half of its rows.
fn sample(kinds: &[Kind], count: u8, len: usize) -> Result<Vec<u8>> {
    let disk = SimulatedDisk::new(Vec::new())?;
    let database = open_at(&disk, 0)?;
    for (number, &kind) in (0..).zip(kinds) {
        let name = Name { keyspace: KeyspaceId::new(number / 4), bytes: vec![number as u8], kind };
        database.write(|tx| {
            if kind == Kind::Table {
                let table = Table::from_bytes(&name.bytes).in_keyspace(name.keyspace);
                tx.create_table(table, &tables::schema(len > 1))?;
            }
            for member in 0..count {
                let (is_timed, key) =
                    (kind == Kind::Map && kinds.contains(&Kind::Stream), format!("{member:0len$}"));
                if kind == Kind::Table && count % 2 == 1 && member == count / 2 {
                    tables::extend(&open!(tx, Table, name))?;
                }
                add(tx, &name, key.as_bytes(), member)?;
                if is_timed {
                    let deadline = Some(at_second(3 * u64::from(member) + 1));
                    open!(tx, Map<Bytes, Bytes>, name).set_deadline(key.as_bytes(), deadline)?;
                }
            }
            if kind == Kind::List {
                tx.open(SHAPED)?.push_back(&(count.into(), "shaped".into()))?;
            }
            if kind == Kind::SortedMap {
                tx.open(TYPED)?.insert(&([0, count], "typed", Uuid::max()), &[count; 10])?;
            }
            let deadline = (number % 3 == 1).then(|| at_second(u64::from(number) * 50));
            tx.keyspace(name.keyspace).set_deadline(&name.bytes, deadline)
        })?;
    }
    database.close()?;
    let mut image = disk.image()?;
    normalize(&mut image);
    Ok(image)
}

pub(super) fn samples() -> Vec<Vec<u8>> {
    let kinds = [Kind::Value, Kind::Map, Kind::Set, Kind::List, Kind::SortedMap, Kind::SortedSet];
    // Inline, with the set once as an intset and once as a ziplist, and then each in its spaces.
    let small = [1, 3].map(|len| sample(&kinds, 4, len));
    let large = kinds.map(|kind| sample(&[kind], 24, 400));
    let tables = [(6, 1), (40, 100), (7, 1), (25, 20)]
        .map(|(count, len)| sample(&[Kind::Table], count, len));
    // A map beside a stream gets deadlines for its entries.
    let timed =
        [(6, 1), (24, 400)].map(|(count, len)| sample(&[Kind::Stream, Kind::Map], count, len));
    small.into_iter().chain(large).chain(tables).chain(timed).map(Result::unwrap).collect()
}

pub(super) fn run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    let mut image = bytes.to_vec();
    seal(&mut image);
    let disk = SimulatedDisk::new(image).unwrap();
    let Ok(database) = open_at(&disk, script.byte().into()) else { return Verdict::Refused };
    let judge = Judge::new(check(&database).is_ok());
    let finds_no_damage = |outcome: Result<()>| {
        let is_damage = |error: &Error| error.kind() == ErrorKind::Corrupt;
        judge.succeeds(outcome.err().filter(is_damage).map_or(Ok(()), Err));
    };
    let mut names = Vec::new();
    finds_no_damage(list(&database.snapshot(), &mut names));
    for name in &names {
        finds_no_damage(read(&database.snapshot(), name));
    }
    while let Some(operation) = script.operation(13) {
        let Some(name) = names.get(usize::from(script.byte()) % names.len().max(1)) else { break };
        finds_no_damage(match operation {
            0 => database.sweep(),
            1 => database.write_optimistic(|tx| edit(tx, name, script.byte() % 12, script)),
            2 | 10 if name.kind == Kind::Table && script.flag() => {
                let table = Table::from_bytes(&name.bytes).in_keyspace(name.keyspace);
                let table = database.snapshot().open(table);
                table.and_then(|table| tables::read_forged_page(&table, script))
            }
            12 if script.flag() => database.compact().map(drop),
            12 => database.snapshot().inventory(3).map(drop),
            _ => database.write(|tx| edit(tx, name, operation, script)),
        });
        finds_no_damage(read(&database.snapshot(), name));
    }
    judge.succeeds(check(&database));
    finds_no_damage(database.close());
    judge.verdict()
}

fn check(database: &Database) -> Result<()> {
    database.check()?.damage.pop().map_or(Ok(()), |damage| Err(damage.error))
}

fn list(snapshot: &Snapshot, names: &mut Vec<Name>) -> Result<()> {
    for id in snapshot.keyspaces()? {
        let keyspace = snapshot.keyspace(id);
        keyspace.len()?;
        keyspace.count_deadlines()?;
        keyspace.scan(ScanCursor::START, 10)?;
        for name in keyspace.names()?.take(32) {
            let bytes = name?.to_vec();
            let kind = keyspace.describe(&bytes)?.map(|description| description.kind);
            names.extend(kind.map(|kind| Name { keyspace: id, bytes, kind }));
        }
    }
    Ok(())
}

/// Walks a collection, and looks up all that it finds.
fn read(snapshot: &Snapshot, name: &Name) -> Result<()> {
    let about = snapshot.keyspace(name.keyspace).describe(&name.bytes)?;
    if about.is_some_and(|about| about.kind != Kind::Value || about.len <= MOST_VALUE_BYTES) {
        open!(snapshot, Untyped, name).iter()?.try_for_each(|element| element.map(drop))?;
    }
    match name.kind {
        Kind::Value => open!(snapshot, Value<Bytes>, name).get_range(..MOST_VALUE_BYTES).map(drop),
        Kind::Map => {
            let map = open!(snapshot, Map<Bytes, Bytes>, name);
            map.scan(ScanCursor::START, 10)?;
            map.count_deadlines()?;
            map.iter()?.try_for_each(|entry| {
                let (key, _) = entry?;
                map.get(&key).and(map.deadline(&key)).map(drop)
            })
        }
        Kind::Set => {
            let set = open!(snapshot, Set<Bytes>, name);
            set.scan(ScanCursor::START, 10)?;
            set.iter()?.try_for_each(|member| set.contains(&member?).map(drop))
        }
        Kind::List => {
            let list = open!(snapshot, List<Bytes>, name);
            list.rfind(b"absent", ..)?;
            (0..)
                .zip(list.iter()?)
                .try_for_each(|(at, element)| element.and(list.get(at)).map(drop))
        }
        Kind::SortedMap => {
            let map = open!(snapshot, SortedMap<Bytes, Bytes>, name);
            map.iter()?.rev().try_for_each(|entry| map.get(&entry?.0).map(drop))
        }
        Kind::SortedSet => {
            let set = open!(snapshot, SortedSet<Bytes>, name);
            set.count(1.0..9.0)?;
            set.iter()?.try_for_each(|member| set.rank(&member?.0).map(drop))
        }
        Kind::Stream => streams::read(&open!(snapshot, Stream<Bytes>, name)),
        _ => tables::read(&open!(snapshot, Table, name)),
    }
}

fn add(tx: &Transaction, name: &Name, member: &[u8], number: u8) -> Result<()> {
    match name.kind {
        Kind::Value => open!(tx, Value<Bytes>, name).append(member).map(drop),
        Kind::Map => open!(tx, Map<Bytes, Bytes>, name).insert(member, &[number]).map(drop),
        Kind::Set => open!(tx, Set<Bytes>, name).insert(member).map(drop),
        Kind::List => {
            let list = open!(tx, List<Bytes>, name);
            list.insert(list.len()?.min(number.into()), member)
        }
        Kind::SortedMap => {
            open!(tx, SortedMap<Bytes, Bytes>, name).insert(member, &[number]).map(drop)
        }
        Kind::SortedSet => open!(tx, SortedSet<Bytes>, name).add(member, number.into()).map(drop),
        Kind::Stream => streams::add(&open!(tx, Stream<Bytes>, name), member, number),
        _ => tables::add(&open!(tx, Table, name), member, number),
    }
}

/// Takes out a part of the collection that `number` picks.
fn take(tx: &Transaction, name: &Name, number: u8) -> Result<()> {
    let ranks = u64::from(number % 8)..u64::from(number / 8);
    let keep = |member: &[u8]| member.last() < Some(&(b'0' + number % 11));
    match name.kind {
        Kind::Value => open!(tx, Value<Bytes>, name).set_range(ranks.end * 300, b"patch"),
        Kind::Map => open!(tx, Map<Bytes, Bytes>, name).retain(|key, _| keep(&key)).map(drop),
        Kind::Set => open!(tx, Set<Bytes>, name).retain(|member| keep(&member)).map(drop),
        Kind::List => {
            let list = open!(tx, List<Bytes>, name);
            list.remove_range(ranks).and(list.pop_front()).and(list.pop_back()).map(drop)
        }
        Kind::SortedMap => {
            let map = open!(tx, SortedMap<Bytes, Bytes>, name);
            map.pop_first().and(map.remove_range(&[number][..]..)).map(drop)
        }
        Kind::SortedSet => {
            let set = open!(tx, SortedSet<Bytes>, name);
            set.remove_range_by_rank(ranks).and(set.pop_last()).map(drop)
        }
        Kind::Stream => streams::take(&open!(tx, Stream<Bytes>, name), number),
        _ => tables::take(&open!(tx, Table, name), number),
    }
}

fn edit(tx: &Transaction, name: &Name, operation: u8, script: &mut Script<'_>) -> Result<()> {
    let (keyspace, number) = (tx.keyspace(name.keyspace), script.byte());
    let other = KeyspaceId::new(u16::from(number % 3));
    match (operation, number % 8) {
        (5, 0) => tx.open(WIDENED)?.push_back(&(u64::MAX, String::new())).map(drop),
        (4, _) if name.kind == Kind::Map => {
            let (map, key) = (open!(tx, Map<Bytes, Bytes>, name), script.bytes());
            let deadline = (number > 15).then(|| at_second(number.into()));
            let first = map.iter()?.next().transpose()?.filter(|_| number % 2 == 0);
            match first {
                Some((key, _)) => map.set_deadline(&key, deadline),
                None => map.insert_with_deadline(&key, &key, deadline),
            }
            .map(drop)
        }
        (..6, _) => add(tx, name, &script.bytes(), number),
        (6..10, _) => take(tx, name, number),
        (_, 0 | 1) => keyspace.copy_into(&name.bytes, other, "copy").map(drop),
        (_, 2) => keyspace.rename_into(&name.bytes, other, "moved").map(drop),
        (_, 3) => keyspace.remove(&name.bytes).map(drop),
        (_, 4) => keyspace.clear(),
        _ => keyspace.set_deadline(&name.bytes, Some(at_second(number.into()))).map(drop),
    }
}
