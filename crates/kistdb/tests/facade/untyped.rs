//! Reading a name without its Rust types.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use kistdb::untyped::{Dynamic, Element};
use kistdb::{
    Codec, ErrorKind, Json, Kind, List, Map, Postcard, Result, Set, SortedMap, SortedSet, Source,
    Untyped, Value,
};
use serde::{Deserialize, Serialize};

use crate::space::{KINDS, fill};
use crate::support::{MAIN, OTHER, START, TestDb, all, at, fails};

/// Each element of a name in the default keyspace, as JSON with ` => ` between its parts.
#[track_caller]
pub(crate) fn shown(source: &impl Source, name: &str) -> Vec<String> {
    let handle = source.open(Untyped::new(name)).unwrap();
    let show = |element| match element {
        Element::<Dynamic>::Value(value) => value.to_string(),
        Element::Entry { key, value } => format!("{key} => {value}"),
        Element::Scored { member, score } => format!("{member} => {score}"),
        Element::Appended { id, value } => format!("{id} => {value}"),
        Element::Row(row) => serde_json::to_string(&row).unwrap(),
        other => panic!("{other:?}"),
    };
    all(handle.iter()).into_iter().map(show).collect()
}

/// Stores any bytes under the type name that `AS` picks.
pub(crate) struct Raw<const AS: usize>;

impl<const AS: usize> Codec for Raw<AS> {
    type In<'a> = [u8];
    type Out<'a> = Cow<'a, [u8]>;

    fn type_name() -> Cow<'static, str> {
        ["postcard", "json", "u16", "(u8, bytes)", "bytes"][AS].into()
    }

    fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
        Ok(value)
    }

    fn decode(bytes: Cow<'_, [u8]>) -> Result<Self::Out<'_>> {
        Ok(bytes)
    }
}

#[test]
fn every_kind_and_size_yields_each_element_from_every_source() {
    let db = TestDb::new();
    for (kind, count) in KINDS.into_iter().flat_map(|kind| [(kind, 2), (kind, 400)]) {
        let tx = db.begin_optimistic().unwrap();
        fill(&tx, kind, "it", 0..count).unwrap();
        let own = tx.nested(|tx| Ok(shown(&tx, "it"))).unwrap();
        tx.commit().unwrap();
        let handle = db.snapshot().open(Untyped::new("it")).unwrap();
        let len = if kind == Kind::Value { 1 } else { count as usize };
        assert_eq!((handle.kind(), all(handle.iter_bytes()).len()), (kind, len));
        let mut seen = [own, shown(&db.snapshot(), "it"), db.run(|tx| Ok(shown(&tx, "it")))];
        for lines in &mut seen {
            lines.sort();
        }
        assert!(seen[0] == seen[1] && seen[1] == seen[2] && seen[0].is_sorted_by(|a, b| a < b));
        db.run(|tx| tx.keyspace(MAIN).remove("it"));
    }
}

#[test]
fn keys_and_values_are_decoded_by_their_type_names_or_stay_bytes() {
    let db = TestDb::new();
    db.run(|tx| {
        tx.open(SortedMap::<(String, i64, f32), u128>::new("map"))?
            .insert(&("a\0", -5, 0.1), &u128::MAX)?;
        tx.open(Set::<i16>::new("set"))?.insert(&-2)?;
        tx.open(SortedSet::<[u8]>::new("scores"))?.insert(b"\xff\n", 0.5)?;
        tx.open(List::<f64>::new("floats"))?.push_back(&f64::NAN)?;
        tx.open(Value::<Json<(u8, String)>>::new("json"))?.set(&(1, "é".into()))?;
        let names = tx.keyspace(MAIN);
        names.replace::<Raw<1>>("spread", b"[1,\r\n\t1e999]", None)?;
        names.replace::<Raw<1>>("no json", b"[1", None)?;
        names.replace::<Raw<2>>("long", b"abc", None)?;
        names.replace::<Raw<3>>("cut", b"\x01a\0", None)?;
        names.replace::<Raw<4>>("own", b"a\0\0", None)
    });
    for (name, expected) in [
        ("map", r#"["a\u0000",-5,0.1] => 340282366920938463463374607431768211455"#),
        ("set", "-2"),
        ("scores", r#""\\xff0a" => 0.5"#),
        ("floats", r#""NaN""#),
        ("json", r#"[1,"é"]"#),
        ("spread", "[1,1e999]"),
        ("no json", r#""\\x5b31""#),
        ("long", r#""\\x616263""#),
        ("cut", r#""\\x016100""#),
        ("own", r#""\\x610000""#),
    ] {
        assert_eq!(shown(&db.snapshot(), name), [expected]);
    }
    let set = db.snapshot().open(Untyped::new("set")).unwrap();
    assert!(
        matches!(&all(set.iter_bytes())[..], [Element::Value(bytes)] if **bytes == [0x7f, 0xfe])
    );
}

#[derive(Serialize, Deserialize)]
enum Tree {
    Pair(Box<(Tree, Tree)>),
    Named { label: Tagged<String>, weight: Tagged<i64>, rest: Vec<Tree> },
    Index(BTreeMap<u16, Option<Tree>>),
    Network(IpAddr, Duration),
    Scalars(bool, char, i8, [u8; 2], u64, f64, ()),
    Leaf,
}

/// Two uses of it have one serde name, but not one shape.
#[derive(Serialize, Deserialize)]
struct Tagged<T> {
    tag: T,
}

fn random_tree(random: &mut fastrand::Rng, depth: u8) -> Tree {
    let (choice, number) = (random.u8(if depth == 0 { 3..6 } else { 0..6 }), random.u64(..));
    let mut inner = || random_tree(random, depth - 1);
    match choice {
        0 => Tree::Pair(Box::new((inner(), inner()))),
        1 => Tree::Named {
            label: Tagged { tag: format!("\"{number}\n") },
            weight: Tagged { tag: number as i64 },
            rest: vec![inner(), inner()],
        },
        2 => Tree::Index([(0, None), (number as u16, Some(inner()))].into()),
        3 => Tree::Network([1, 2, 3, number as u8].into(), Duration::from_nanos(number)),
        4 => Tree::Scalars(depth > 1, 'é', number as i8, [0, 255], number, number as f64 / 7.0, ()),
        _ => Tree::Leaf,
    }
}

#[test]
fn postcard_is_shown_as_serde_json_shows_the_type() {
    let (db, mut random) = (TestDb::new(), fastrand::Rng::with_seed(17));
    let trees: Vec<_> = (0..200).map(|_| random_tree(&mut random, 4)).collect();
    db.run(|tx| {
        let list = tx.open(List::<Postcard<Tree>>::new("trees"))?;
        trees.iter().try_for_each(|tree| list.push_back(tree).map(drop))?;
        let pairs = [((1, 2), 3)].into();
        tx.open(Value::<Postcard<BTreeMap<(u8, u8), u8>>>::new("pairs"))?.set(&pairs)
    });
    let shown_trees = shown(&db.snapshot(), "trees");
    assert_eq!(shown_trees.len(), trees.len());
    for (line, tree) in shown_trees.iter().zip(&trees) {
        // An address is text in a readable format, and an enum of numbers in postcard.
        let line =
            line.replace(r#"{"V4":[1,2,3,"#, "\"1.2.3.").replace(r#"]},{"secs""#, r#"",{"secs""#);
        let parsed: serde_json::Value = serde_json::from_str(&line).unwrap();
        assert_eq!(parsed, serde_json::to_value(tree).unwrap());
    }
    assert_eq!(shown(&db.snapshot(), "pairs"), ["[[[1,2],3]]"]);
}

#[derive(Serialize, Deserialize)]
struct Chain(Option<Box<Chain>>);

#[test]
fn a_postcard_value_that_is_too_large_or_too_deep_stays_bytes() {
    let db = TestDb::new();
    let deep = (0..300).fold(Chain(None), |chain, _| Chain(Some(Box::new(chain))));
    db.run(|tx| {
        tx.open(List::<Postcard<Vec<Vec<()>>>>::new("units"))?.push_back(&vec![vec![(); 2]])?;
        let units = tx.open(List::<Raw<0>>::new("units"))?;
        units.push_back(b"\x01\xff\xff\xff\xff\xff\x7f")?;
        units.push_back(b"\x02\xff\x1f\xff\x1f")?;
        tx.open(Value::<Postcard<Chain>>::new("deep"))?.set(&deep)
    });
    let units = ["[[null,null]]", r#""\\x01ffffffffff7f""#, r#""\\x02ff1fff1f""#];
    assert_eq!(shown(&db.snapshot(), "units"), units);
    assert_eq!(shown(&db.snapshot(), "deep"), [format!(r#""\\x{}00""#, "01".repeat(300))]);
}

#[test]
fn an_absent_or_expired_name_is_not_found_and_a_replaced_one_is_of_the_wrong_type() {
    let db = TestDb::new();
    db.run(|tx| tx.keyspace(MAIN).replace::<u8>("it", &1, Some(at(START + 1))));
    let elsewhere = db.snapshot().open(Untyped::new("it").in_keyspace(OTHER));
    fails(elsewhere, ErrorKind::NotFound, &["\"it\" of keyspace 1"]);
    let tx = db.begin().unwrap();
    let handle = tx.open(Untyped::new("it")).unwrap();
    let before = handle.iter();
    tx.keyspace(MAIN).replace::<i8>("it", &1, None).unwrap();
    assert!(matches!(all(before)[..], [Element::Value(Dynamic::Unsigned(1))]));
    fails(handle.iter(), ErrorKind::WrongType, &["i8"]);
    drop(tx);
    db.set_clock(START + 1);
    fails(db.snapshot().open(Untyped::new("it")), ErrorKind::NotFound, &["\"it\""]);
}

#[test]
fn an_optimistic_transaction_depends_on_exactly_what_it_read_untyped() {
    const MAP: Map<u8, u8> = Map::new("map");
    type Change = fn(&kistdb::Transaction) -> Result<bool>;
    let (insert, remove): (Change, Change) =
        (|tx| tx.open(MAP)?.insert(&2, &2), |tx| tx.keyspace(MAIN).remove("map"));
    let create: Change = |tx| tx.open(Set::<u8>::new("absent"))?.insert(&1);
    for (name, iterates, change, conflicts) in [
        ("map", true, insert, true),
        ("map", true, create, false),
        ("map", false, insert, false),
        ("map", false, remove, true),
        ("absent", false, create, true),
        ("absent", false, insert, false),
    ] {
        let db = TestDb::new();
        db.run(|tx| tx.open(MAP)?.insert(&1, &1));
        let tx = db.begin_optimistic().unwrap();
        if let Ok(handle) = tx.open(Untyped::new(name))
            && iterates
        {
            assert_eq!(all(handle.iter_bytes()).len(), 1);
        }
        tx.keyspace(OTHER).replace::<u8>("result", &1, None).unwrap();
        db.run(change);
        let refusal = tx.commit().err().map(|error| error.kind());
        assert_eq!(refusal, conflicts.then_some(ErrorKind::Conflict), "{name}, {iterates}");
    }
}
