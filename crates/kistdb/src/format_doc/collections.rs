//! Generates the examples of each kind of collection, in its small and its large encoding.

use std::time::{Duration, UNIX_EPOCH};

use kist_spec::{Dump, table};

use super::show::{database, hashed_rows, note_record, record, spaces, tree_rows};
use crate::api::collections::list::List;
use crate::api::collections::map::Map;
use crate::api::collections::set::Set;
use crate::api::collections::sorted_map::SortedMap;
use crate::api::collections::sorted_set::SortedSet;
use crate::api::collections::value::Value;
use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Kind};
use crate::store::record::INLINE_SORTED_BYTES;
use crate::store::view::View;

pub(super) fn kind_row(kind: Kind) -> [String; 5] {
    let (types, inline, spaces) = match kind {
        Kind::Value => ("value", "The bytes", "One space that is exactly the bytes"),
        Kind::Map => ("key, value", "Key, value, key, value, …", "A hash map"),
        Kind::Set => ("key", "The members", "A hash map from each member to an empty value"),
        Kind::List => ("value", "The elements in order", "[Three spaces](#large-lists)"),
        Kind::SortedMap => ("key, value", "Key, value, key, value, …", "An ordered tree"),
        Kind::SortedSet => (
            "key",
            "Member, score, member, score, …",
            "A hash map from member to score, then an ordered tree of places",
        ),
        Kind::Table => ("none", "Never", "See [Tables](tables.md)"),
        Kind::Stream => {
            ("value", "As for a sorted map", "An ordered tree. See [Streams](streams.md)")
        }
    };
    [kind.tag().to_string(), kind.to_string(), types.into(), inline.into(), spaces.into()]
}

/// Returns an annotated hex dump of the records of `names`, one after the other.
fn records(view: View<'_>, names: &[&str]) -> Result<String> {
    let records = names.iter().map(|name| record(view, name)).collect::<Result<Vec<_>>>()?;
    let joined = records.concat();
    let mut dump = Dump::new(&joined);
    records.iter().try_for_each(|record| note_record(&mut dump, "head", record))?;
    Ok(dump.to_string())
}

pub(super) fn small() -> Result<String> {
    let database = database()?;
    database.write(|tx| {
        tx.open(Value::<str>::new("value"))?.set("hi")?;
        tx.open(Map::<str, str>::new("map"))?.insert("a", "12")?;
        tx.open(Set::<str>::new("set"))?.insert("a")?;
        tx.open(Set::<str>::new("decimals"))?.insert("-2")?;
        tx.open(Set::<i16>::new("integers"))?.insert(&-2)?;
        let list = tx.open(List::<str>::new("list"))?;
        list.push_back("a")?;
        list.push_back("b")?;
        let ordered = tx.open(SortedMap::<str, str>::new("ordered"))?;
        ordered.insert("9", "a")?;
        ordered.insert("10", "b")?;
        let sorted = tx.open(SortedSet::<str>::new("sorted"))?;
        sorted.insert("a", 2.0)?;
        sorted.insert("b", 1.5)
    })?;
    let names = ["value", "map", "set", "decimals", "integers", "list", "ordered", "sorted"];
    records(database.snapshot().view(), &names)
}

pub(super) fn large() -> Result<String> {
    let (database, long) = (database()?, "x".repeat(INLINE_SORTED_BYTES + 1));
    database.write(|tx| {
        tx.open(Value::<str>::new("value"))?.set(&long)?;
        let map = tx.open(Map::<str, str>::new("map"))?;
        map.insert("a", &long)?;
        map.insert("a", "12")?;
        let set = tx.open(Set::<str>::new("set"))?;
        set.insert("a")?;
        set.insert(&long)?;
        set.remove(&long)?;
        let ordered = tx.open(SortedMap::<str, str>::new("sorted map"))?;
        ordered.insert("a", &long)?;
        ordered.insert("a", "12")?;
        let sorted = tx.open(SortedSet::<str>::new("sorted set"))?;
        sorted.insert("b", 1.5)?;
        sorted.insert(&long, 0.0)?;
        sorted.remove(&long)
    })?;
    let snapshot = database.snapshot();
    let (view, mut rows) = (snapshot.view(), Vec::new());
    for (name, link) in [("map", 0), ("set", 0), ("sorted set", 0)] {
        let id = spaces(view, name)?[link];
        rows.extend(hashed_rows(view, &format!("{id}: hash map of the {name}"), id)?);
    }
    for (name, link) in [("sorted map", 0), ("sorted set", 1)] {
        let id = spaces(view, name)?[link];
        rows.extend(tree_rows(view, &format!("{id}: tree of the {name}"), id)?);
    }
    rows.sort();
    let records = records(view, &["value", "map", "set", "sorted map", "sorted set"])?;
    Ok(format!("{records}\n{}", table(["Space", "Key", "Value"], rows)))
}

pub(super) fn timed() -> Result<String> {
    let (database, long) = (database()?, "x".repeat(INLINE_SORTED_BYTES + 1));
    let at = |millis| Some(UNIX_EPOCH + Duration::from_millis(millis));
    database.write(|tx| {
        let [small, large] = ["small", "large"].map(Map::<str, str>::new);
        tx.open(small)?.insert_with_deadline("a", "x", at(5))?;
        tx.open(small)?.insert("b", "y")?;
        tx.open(large)?.insert("a", &long)?;
        tx.open(large)?.insert_with_deadline("a", "x", at(7))
    })?;
    let snapshot = database.snapshot();
    let view = snapshot.view();
    let deadlines = view.keyspace(KeyspaceId::DEFAULT)?.deadlines.get().unwrap();
    let schedule = tree_rows(view, "schedule of `large`", spaces(view, "large")?[1])?;
    let rows = schedule.into_iter().chain(tree_rows(view, "deadlines", deadlines)?);
    Ok(format!(
        "{}\n{}",
        records(view, &["small", "large"])?,
        table(["Space", "Key", "Value"], rows)
    ))
}
