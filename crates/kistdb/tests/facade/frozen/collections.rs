//! Every kind of collection but tables, in each of its encodings, and every codec.

use std::fmt::Debug;

use kistdb::Encoding::{self, HashMap, Inline, IntSet, Pages, Segments, Tree, Ziplist};
use kistdb::{
    Json, KeyspaceId, List, Map, Postcard, Result, Set, Snapshot, SortedMap, SortedSet, Value,
};
use serde::{Deserialize, Serialize};

use super::Pass;
use crate::support::{all, at};

#[derive(Debug, Serialize, Deserialize)]
struct Point {
    x: i32,
    label: Option<String>,
}

/// A codec gives back other types than it takes, but they print alike.
fn printed(items: impl IntoIterator<Item: Debug>) -> Vec<String> {
    items.into_iter().map(|item| format!("{item:?}")).collect()
}

fn unordered(items: impl IntoIterator<Item: Debug>) -> Vec<String> {
    let mut items = printed(items);
    items.sort();
    items
}

fn assert_encoding(snapshot: &Snapshot, keyspace: KeyspaceId, name: &[u8], expected: Encoding) {
    let found = snapshot.keyspace(keyspace).describe(name).unwrap().map(|found| found.encoding);
    assert_eq!(found, Some(expected), "{}", name.escape_ascii());
}

/// Writes each of `$items` with `$write`, or compares: `$read` must find each, and a walk no more.
macro_rules! collection {
    ($place:expr, $definition:expr, $encoding:expr, $items:expr, $order:ident,
        |$handle:ident, $item:pat_param| $write:expr, $read:expr) => {{
        let ((pass, keyspace), items) = ($place, Vec::from_iter($items));
        let definition = $definition.in_keyspace(keyspace);
        match pass {
            Pass::Write(db) => db.write(|tx| {
                let $handle = tx.open(definition)?;
                items.iter().try_for_each(|$item| $write.map(drop))
            })?,
            Pass::Compare(snapshot) => {
                assert_encoding(snapshot, keyspace, definition.name(), $encoding);
                let $handle = snapshot.open(definition)?;
                assert_eq!($order(all($handle.iter())), $order(&items));
                assert_eq!($handle.len()?, items.len() as u64);
                for item @ $item in &items {
                    assert!($read, "{item:?}");
                }
            }
        }
    }};
}

macro_rules! map {
    ($($start:expr),*; $order:ident) => {
        collection!($($start),*, $order, |map, (key, value)| map.insert(key, value),
            printed(map.get(key)?) == printed([value]))
    };
}

macro_rules! set {
    ($($start:expr),*) => {
        collection!($($start),*, unordered, |set, member| set.insert(member), set.contains(member)?)
    };
}

macro_rules! list {
    ($($start:expr),*) => {
        collection!($($start),*, printed, |list, element| list.push_back(element),
            list.find(element, ..)?.is_some())
    };
}

macro_rules! sorted_set {
    ($($start:expr),*) => {
        collection!($($start),*, printed, |set, (member, score)| set.insert(member, *score),
            set.score(member)? == Some(*score))
    };
}

macro_rules! values {
    ($place:expr, $encoding:expr, $($name:literal: $codec:ty = $value:expr),*) => {$({
        let (pass, keyspace) = $place;
        let definition = Value::<$codec>::new($name).in_keyspace(keyspace);
        match pass {
            Pass::Write(db) => db.write(|tx| tx.open(definition)?.set($value))?,
            Pass::Compare(snapshot) => {
                assert_encoding(snapshot, keyspace, definition.name(), $encoding);
                assert_eq!(printed(snapshot.open(definition)?.get()?), printed([$value]));
            }
        }
    })*};
}

fn codecs(place: (Pass<'_>, KeyspaceId)) -> Result<()> {
    values!(place, Inline,
        "str": str = "grüß",
        "bytes": [u8] = &[0, 255][..],
        "unit": () = &(),
        "bool": bool = &true,
        "u8": u8 = &200,
        "u16": u16 = &258,
        "u32": u32 = &66_051,
        "u64": u64 = &(u64::MAX - 1),
        "u128": u128 = &(3_u128 << 100),
        "i8": i8 = &-2,
        "i16": i16 = &-258,
        "i32": i32 = &66_051,
        "i64": i64 = &(i64::MIN + 1),
        "i128": i128 = &(-3_i128 << 100),
        "f32": f32 = &1.5,
        "f64": f64 = &-0.1,
        "tuple": (String, i16, Vec<u8>, bool) = &("a\0b", -7, &[0, 1][..], true),
        "postcard": Postcard<Point> = &Point { x: -300, label: Some("west".into()) },
        "json": Json<Point> = &Point { x: 2, label: None }
    );
    Ok(())
}

pub(super) fn small(pass: Pass<'_>, keyspace: KeyspaceId) -> Result<()> {
    let place = (pass, keyspace);
    codecs(place)?;
    // Integers of each width, and strings with each size of length.
    let words = ["", "7", "-100", "30000", "-8000000", "2000000000", "9000000000", "007"];
    let words = || words.into_iter().map(String::from).chain([70, 300].map(|len| "w".repeat(len)));
    map!(place, Map::<str, str>::new("small map"), Ziplist, words().zip(words().rev()); unordered);
    map!(place, Map::<u16, f32>::from_bytes(b"\xff\0"), Ziplist, [(1, 0.5), (9, -2.0)]; unordered);
    set!(place, Set::<str>::new("small set"), Ziplist, words());
    set!(place, Set::<str>::new("digits"), IntSet, ["-2", "5"]);
    set!(place, Set::<i32>::new("i32 set"), IntSet, [-70_000, 1]);
    set!(place, Set::<u64>::new("u64 set"), IntSet, [1 << 40, u64::MAX]);
    list!(place, List::<str>::new("small list"), Ziplist, words());
    let scores = [("low", f64::NEG_INFINITY), ("a", -1.0), ("b", -1.0), ("c", 0.25), ("d", 1e300)];
    sorted_set!(place, SortedSet::<str>::new("small sorted set"), Ziplist, scores);

    values!(place, Inline, "lease": str = "until 2100");
    let deadline = Some(at(4_102_444_800_000));
    match pass {
        Pass::Write(db) => {
            _ = db.write(|tx| tx.keyspace(keyspace).set_deadline("lease", deadline))?;
        }
        Pass::Compare(snapshot) => {
            let names = snapshot.keyspace(keyspace);
            assert_eq!((names.deadline("lease")?, names.deadline("str")?), (deadline, None));
        }
    }
    Ok(())
}

/// Text that differs from place to place. Every fiftieth is longer than a page.
fn text(number: u32) -> String {
    let len = if number % 50 == 7 { 900 } else { 6 + number % 5 };
    (0..len).map(|part| format!("{number:03}{part:02}")).collect::<Vec<_>>().join(" ")
}

/// `is_as_frozen` says that format 1 chose the encodings. Two of these collections are small enough to
/// be inline once they are written again or compacted.
pub(super) fn large(pass: Pass<'_>, keyspace: KeyspaceId, is_as_frozen: bool) -> Result<()> {
    let place = (pass, keyspace);
    let (integers, pairs) = if is_as_frozen { (HashMap, Tree) } else { (IntSet, Ziplist) };
    values!(place, Pages, "large value": str = &text(7));
    // The last of these starts a resize.
    let entries = (0..97).map(|number| (number, text(number)));
    map!(place, Map::<u32, str>::new("large map"), HashMap, entries; unordered);
    set!(place, Set::<str>::new("large set"), HashMap, (0..80).map(text));
    set!(place, Set::<i64>::new("large i64 set"), integers, (-200..200).map(|number| number << 40));
    list!(place, List::<str>::new("large list"), Segments, (0..200).map(text));
    let entries = (0..120).map(|number| (text(number), text(number + 1)));
    map!(place, SortedMap::<str, str>::new("sorted map"), Tree, entries; printed);
    let entries = [(("a", -1), ()), (("a", 1), ()), (("a\0", 0), ())];
    map!(place, SortedMap::<(String, i8), ()>::new("pairs"), pairs, entries; printed);
    let scores = (0..150).map(|number| (text(number), f64::from(number / 2) / 4.0 - 9.0));
    sorted_set!(place, SortedSet::<str>::new("large sorted set"), Tree, scores);
    Ok(())
}
