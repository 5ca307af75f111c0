//! The shape that a `Postcard` collection keeps: what it refuses, what it learns, and where it goes.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use fmt_hashmap::HashMap;
use kist_pager::{Features, SpaceId};
use kistdb::{
    BackupOptions, ErrorKind, List, Map, Postcard, Result, SortedMap, Transaction, Value,
};
use serde::de::{DeserializeOwned, Error as _, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::small::{WAYS, has_flag};
use crate::support::{
    MAIN, OTHER, TestDb, assert_sound, eventually, fails, links, record, space_bytes,
};
use crate::untyped::{Raw, shown};

/// Declares versions of one type, which all have the same serde name.
macro_rules! versions {
    ($name:literal: $($version:item)*) => {$(
        #[derive(Debug, PartialEq, Serialize, Deserialize)]
        #[serde(rename = $name)]
        $version
    )*};
}

versions! { "Account":
    struct Account { balance: u64, limit: u64 }
    struct Signed { balance: i64, limit: u64 }
    struct Swapped { limit: u64, balance: u64 }
    struct Longer { balance: u64, note: u8, limit: u64 }
    struct Shorter { limit: u64 }
    struct Narrower { balance: u64, limit: u32 }
    struct Renamed { #[serde(alias = "balance", alias = "zed")] funds: Cents, limit: u128 }
    struct Cents(u64);
}

versions! { "Event":
    enum Old { Opened, Paid { sum: u32 } }
    enum New { #[serde(alias = "Started")] Opened, Paid { sum: u32 }, Closed(String) }
    enum Inserted { Opened, Held, Paid { sum: u32 } }
    enum Retyped { Opened, Paid { sum: Option<u32> } }
}

const ACCOUNT: Account = Account { balance: 101, limit: 5 };

trait Stored: Serialize + DeserializeOwned + 'static {}

impl<T: Serialize + DeserializeOwned + 'static> Stored for T {}

fn push<T: Stored>(tx: &Transaction, name: &str, value: &T) -> Result<()> {
    tx.open(List::<Postcard<T>>::new(name))?.push_back(value).map(drop)
}

fn first<T: Stored>(db: &kistdb::Database, name: &str) -> Result<Option<T>> {
    db.snapshot().open(List::<Postcard<T>>::new(name))?.get(0)
}

#[test]
fn a_type_that_would_decode_differently_is_refused_and_the_field_is_named() {
    let mut db = TestDb::new();
    db.run(|tx| push(tx, "a", &ACCOUNT).and(push(tx, "e", &Old::Opened)));
    db.run(|tx| push(tx, "nested", &BTreeMap::from([(1_u8, vec![(true, ACCOUNT)])])));
    db.reopen();
    let nested = first::<BTreeMap<u8, Vec<(bool, Signed)>>>(&db, "nested");
    let signed = r#""a" holds a list of postcard<Account> of another shape: "balance" is stored as u64, not i64"#;
    for (outcome, words) in [
        (first::<Signed>(&db, "a").map(drop), signed),
        (first::<Swapped>(&db, "a").map(drop), r#""limit" is stored at position 2, not 1"#),
        (first::<Longer>(&db, "a").map(drop), r#""note" is not stored"#),
        (first::<Shorter>(&db, "a").map(drop), r#""balance" is stored, but the type lacks it"#),
        (first::<Narrower>(&db, "a").map(drop), r#""limit" is stored as u64, not u32"#),
        (first::<Inserted>(&db, "e").map(drop), r#""Paid" is stored at position 2, not 3"#),
        (first::<Retyped>(&db, "e").map(drop), r#""Paid.sum" is stored as u32, not option"#),
        (nested.map(drop), r#""value.1.balance" is stored as u64, not i64"#),
        (first::<String>(&db, "nested").map(drop), "the value is stored as map, not string"),
        (db.write(|tx| push(tx, "a", &Signed { balance: 1, limit: 1 })), "balance"),
    ] {
        fails(outcome, ErrorKind::WrongType, &[words]);
    }
    assert_eq!(first(&db, "a").unwrap(), Some(ACCOUNT));
}

#[test]
fn a_compatible_type_reads_the_values_and_its_first_addition_updates_the_shape() {
    for way in WAYS {
        let db = TestDb::new();
        way(&db, &|tx| push(tx, "a", &ACCOUNT).and(push(tx, "a", &ACCOUNT))).unwrap();
        let renamed = Renamed { funds: Cents(101), limit: 5 };
        assert_eq!(first(&db, "a").unwrap().as_ref(), Some(&renamed));
        way(&db, &|tx| tx.open(List::<Postcard<Renamed>>::new("a"))?.pop_back().map(drop)).unwrap();
        assert_eq!(shown(&db.snapshot(), "a"), [r#"{"balance":101,"limit":5}"#]);
        way(&db, &|tx| push(tx, "a", &renamed)).unwrap();
        assert_eq!(shown(&db.snapshot(), "a"), [r#"{"funds":101,"limit":5}"#; 2]);

        // A large collection's record is not otherwise rewritten by an insert.
        db.run(|tx| (0..3000).try_for_each(|_| push(tx, "e", &Old::Paid { sum: 7 })));
        let undone = way(&db, &|tx| push(tx, "e", &New::Opened).and(Err(kistdb::Error::codec(""))));
        assert!(undone.is_err() && first::<Old>(&db, "e").is_ok());
        way(&db, &|tx| push(tx, "e", &New::Closed("bye".into()))).unwrap();
        let events = shown(&db.snapshot(), "e");
        assert_eq!(events[2999..], [r#"{"Paid":{"sum":7}}"#, r#"{"Closed":"bye"}"#]);
        fails(first::<Old>(&db, "e"), ErrorKind::WrongType, &["\"Closed\" is stored, but"]);
    }
}

#[test]
fn a_name_takes_any_shape_once_its_collection_is_gone() {
    let (db, signed) = (TestDb::new(), Signed { balance: -1, limit: 0 });
    db.run(|tx| push(tx, "a", &ACCOUNT));
    db.run(|tx| tx.keyspace(MAIN).remove("a").and(push(tx, "a", &signed)));
    db.run(|tx| tx.keyspace(MAIN).replace::<Postcard<Account>>("v", &ACCOUNT, None));
    let value = Value::<Postcard<Signed>>::new("v");
    fails(db.write(|tx| tx.open(value)?.set(&signed)), ErrorKind::WrongType, &["balance"]);
    db.run(|tx| tx.keyspace(MAIN).replace::<Postcard<Signed>>("v", &signed, None));
    for name in ["a", "v"] {
        assert_eq!(shown(&db.snapshot(), name), [r#"{"balance":-1,"limit":0}"#]);
    }
}

#[test]
fn an_optimistic_commit_conflicts_with_a_shape_that_it_has_not_checked() {
    let db = TestDb::new();
    let [same, other] = [(); 2].map(|()| db.begin_optimistic().unwrap());
    push(&same, "a", &ACCOUNT).and(push(&other, "a", &Signed { balance: -1, limit: 0 })).unwrap();
    db.run(|tx| push(tx, "a", &ACCOUNT));
    same.commit().unwrap();
    fails(other.commit(), ErrorKind::Conflict, &["\"a\""]);
    assert_eq!(shown(&db.snapshot(), "a"), [r#"{"balance":101,"limit":5}"#; 2]);
}

#[test]
fn only_a_stored_shape_sets_the_flag_and_a_collection_without_one_gets_it_on_an_addition() {
    let mut db = TestDb::new();
    db.run(|tx| {
        let list = tx.open(List::<Raw<0>>::new("old"))?;
        list.push_back(&[1, 2]).and(list.push_back(&[3, 4]))
    });
    assert_eq!(first(&db, "old").unwrap(), Some((1_u8, 2_u8)));
    assert_eq!(first(&db, "old").unwrap(), Some((1_i8, 1_i16)));
    db.run(|tx| tx.open(List::<Postcard<(u8, u8)>>::new("old"))?.pop_back());
    assert_eq!(shown(&db.snapshot(), "old"), [r#""\\x0102""#]);
    db.shut();
    assert!(!has_flag(&db.file()));

    db.reopen();
    db.run(|tx| push(tx, "old", &(5_u8, 6_u8)));
    assert_eq!(shown(&db.snapshot(), "old"), ["[1,2]", "[5,6]"]);
    db.backup(db.beside("shaped")).unwrap();
    db.run(|tx| tx.keyspace(MAIN).remove("old"));
    db.backup(db.beside("plain")).unwrap();
    db.shut();
    assert!(
        has_flag(&db.file()) && has_flag(&db.beside("shaped")) && !has_flag(&db.beside("plain"))
    );
    let before_shapes = kist_pager::Options::new().known_features(Features::read(0));
    assert_eq!(
        before_shapes.open(db.file()).unwrap_err().kind(),
        kist_pager::ErrorKind::NewerFormat
    );
}

#[test]
fn a_shape_follows_its_collection_everywhere() {
    const LARGE: Map<u32, Postcard<Account>> = Map::new("large");
    let db = TestDb::new();
    db.run(|tx| {
        (0..900).try_for_each(|key| tx.open(LARGE)?.insert(&key, &ACCOUNT).map(drop))?;
        (0..3000).try_for_each(|_| push(tx, "list", &ACCOUNT))?;
        push(tx, "small", &ACCOUNT)
    });
    db.run(|tx| {
        tx.open(LARGE)?.retain(|key, _| key == 0)?;
        let names = tx.keyspace(MAIN);
        names.copy("list", "copy").and(names.rename_into("small", OTHER, "small"))?;
        tx.keyspace(OTHER).rename_into("small", MAIN, "moved").and(tx.keyspace(OTHER).clear())
    });
    db.compact().unwrap();
    assert_eq!(db.backup(db.beside("backup")).unwrap().collections, 4);
    for db in [&*db, &db.open_beside("backup")] {
        assert_eq!(db.snapshot().keyspaces().unwrap(), [MAIN]);
        assert_eq!(db.check().unwrap().collections, 4);
        assert_sound(db);
        for name in ["large", "list", "copy", "moved"] {
            assert!(shown(&db.snapshot(), name)[0].ends_with(r#"{"balance":101,"limit":5}"#));
        }
        fails(first::<Signed>(db, "copy"), ErrorKind::WrongType, &["balance"]);
    }
}

#[test]
fn a_compaction_keeps_a_shape_that_was_extended_during_its_copy() {
    let db = TestDb::new();
    db.run(|tx| {
        let map = tx.open(SortedMap::<u32, Postcard<Old>>::new("events"))?;
        (1..60_000).rev().try_for_each(|key| map.insert(&key, &Old::Opened).map(drop))?;
        (1..60_000).step_by(2).try_for_each(|key| map.remove(&key).map(drop))
    });
    let (start, closed) = (db.stats().commits, New::Closed("bye".into()));
    std::thread::scope(|scope| {
        scope.spawn(|| db.compact().unwrap());
        // The copy takes several commits, and nothing before it needs one.
        eventually(|| db.stats().commits > start);
        db.run(|tx| tx.open(SortedMap::<u32, Postcard<New>>::new("events"))?.insert(&0, &closed));
    });
    assert_eq!(shown(&db.snapshot(), "events")[0], r#"0 => {"Closed":"bye"}"#);
}

#[test]
fn a_damaged_shape_is_found_by_the_check_and_left_out_of_a_salvage() {
    let mut db = TestDb::new();
    db.run(|tx| push(tx, "a", &ACCOUNT).and(push(tx, "e", &Old::Opened)));
    db.backup(db.beside("damaged")).unwrap();
    db.shut();
    let pager = crate::support::open_pager(&db.beside("damaged"));
    // The record has its head, the two type names, and then the id, which names the shape.
    let id = record(&pager, "a")[22..30].to_vec();
    let shapes = links(&space_bytes(&pager, SpaceId::FIRST)[16..24])[0];
    let mut tx = pager.begin().unwrap();
    let mut shapes = HashMap::open(tx.space_mut(shapes).unwrap()).unwrap();
    assert!(!shapes.insert(&id, b"\x01\0\0\x01\x06\0").unwrap());
    tx.commit().and(pager.close()).unwrap();

    let damaged = db.open_beside("damaged");
    let named: Vec<_> = damaged.check().unwrap().damage.into_iter().map(|it| it.name).collect();
    assert_eq!(named, [None, Some(b"a".to_vec())]);
    assert_eq!(first(&damaged, "a").unwrap(), Some(ACCOUNT));
    fails(first::<Signed>(&damaged, "a"), ErrorKind::Corrupt, &["shape", "\"a\""]);
    fails(damaged.backup(db.beside("copy")), ErrorKind::Corrupt, &["shape"]);
    let report = damaged.backup_with(db.beside("copy"), &BackupOptions::new().salvage(true));
    assert_eq!(report.unwrap().damage.len(), 1);
    let copy = db.open_beside("copy");
    assert_sound(&copy);
    assert_eq!(shown(&copy.snapshot(), "a"), [r#""\\x6505""#]);
    assert_eq!(shown(&copy.snapshot(), "e"), ["\"Opened\""]);
}

static PICKY_RUNS: AtomicUsize = AtomicUsize::new(0);

/// A type that takes no made-up value, as one that validates its text.
#[derive(Debug, PartialEq, Serialize)]
struct Picky(String);

impl<'de> Deserialize<'de> for Picky {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        PICKY_RUNS.fetch_add(1, Ordering::Relaxed);
        let text = String::deserialize(deserializer)?;
        assert!(!text.contains("://"), "a sample that this type did not expect");
        if text == "ok" { Ok(Self(text)) } else { Err(D::Error::custom("not ok")) }
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Guarded<T> {
    picky: Picky,
    after: T,
    hidden: Option<(Picky, T)>,
    any: Option<serde_json::Value>,
}

#[test]
fn a_type_that_resists_tracing_is_checked_as_far_as_it_can_be_and_traced_once() {
    let (db, ok) = (TestDb::new(), || Picky("ok".into()));
    let values = [None, Some((ok(), 2_u8))];
    let values = values.map(|hidden| Guarded { picky: ok(), after: 1, hidden, any: None });
    db.run(|tx| values.iter().try_for_each(|value| push(tx, "it", value)));
    let expected =
        [r#"{"picky":"ok","after":1,"hidden":null,"any":null}"#, r#""\\x026f6b0101026f6b0200""#];
    assert_eq!(shown(&db.snapshot(), "it"), expected);
    fails(first::<Guarded<i8>>(&db, "it"), ErrorKind::WrongType, &["\"after\""]);

    let runs = PICKY_RUNS.load(Ordering::Relaxed);
    assert_eq!(first(&db, "it").unwrap().as_ref(), Some(&values[0]));
    assert_eq!(PICKY_RUNS.load(Ordering::Relaxed), runs + 1);
}

/// A recursion without a named type, which has more nodes than a shape can hold.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
struct Endless(BTreeMap<Endless, Endless>);

/// A struct whose hand-written code reads its fields only by position.
#[derive(Serialize)]
struct Positional {
    low: u8,
    high: i64,
}

impl<'de> Deserialize<'de> for Positional {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let blank = Self { low: 0, high: 0 };
        deserializer.deserialize_struct("Positional", &["low", "high"], blank)
    }
}

impl<'de> Visitor<'de> for Positional {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("two numbers")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Self, A::Error> {
        let low = fields.next_element()?.unwrap_or(self.low);
        Ok(Self { low, high: fields.next_element()?.unwrap_or(self.high) })
    }
}

#[test]
fn an_untraceable_type_works_without_a_shape_and_hand_written_code_is_traced() {
    let mut db = TestDb::new();
    let endless = Endless([Default::default()].into());
    db.run(|tx| push(tx, "endless", &endless));
    assert_eq!(first(&db, "endless").unwrap(), Some(endless));
    assert_eq!(shown(&db.snapshot(), "endless"), [r#""\\x010000""#]);
    db.shut();
    assert!(!has_flag(&db.file()));

    db.reopen();
    db.run(|tx| push(tx, "positional", &Positional { low: 1, high: -2 }));
    assert_eq!(shown(&db.snapshot(), "positional"), [r#"{"low":1,"high":-2}"#]);
}
