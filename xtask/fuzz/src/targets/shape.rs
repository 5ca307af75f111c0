//! A stored shape and a postcard value, put into a database under the id that makes the shape valid.
//!
//! The input is the length of the shape in one byte, the shape, and then the value.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::LazyLock;
use std::time::Duration;

use fmt_hashmap::HashMap;
use fmt_space::{Offset, SpaceRef};
use kist_pager::{Features, Pager, SpaceId};
use kistdb::simulate::SimulatedDisk;
use kistdb::untyped::Element;
use kistdb::{Codec, Database, ErrorKind, KeyspaceId, Postcard, Untyped, Value};

use super::database::open_at;
use crate::Verdict;
use crate::judge::Judge;
use crate::script::Script;

/// Between them, these two have every form that has parts.
type Nested = Postcard<Vec<(Result<Duration, Option<IpAddr>>, (), char)>>;
type Keyed = Postcard<BTreeMap<String, Range<i64>>>;

const NAME: &str = "it";
/// The start of the record of a value with the type name `postcard` and a shape.
const SHAPED_VALUE: &[u8] = b"\x01\x00\x06\x00\x08postcard";
const PLAIN_VALUE: &[u8] = b"\x01\x00\x00";
/// Where the catalog links to the names of the scratch keyspace, and to those of keyspace 0.
const SHAPES_LINK: Offset = Offset::new(16);
const NAMES_LINK: Offset = Offset::new(32);

/// A closed file that holds `value` under [`NAME`].
fn file_with<V: Codec>(value: &V::In<'_>) -> Vec<u8> {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let database = open_at(&disk, 0).unwrap();
    database.write(|tx| tx.keyspace(KeyspaceId::DEFAULT).replace::<V>(NAME, value, None)).unwrap();
    database.close().unwrap();
    disk.image().unwrap()
}

fn open_pager(disk: &SimulatedDisk) -> Pager {
    disk.open(&kist_pager::Options::new().known_features(Features::read(1))).unwrap()
}

fn names(tx: &mut kist_pager::Transaction, link: Offset) -> HashMap<kist_pager::SpaceMut<'_>> {
    let id: [u8; 8] = tx.space(SpaceId::FIRST).unwrap().read_as(link).unwrap();
    HashMap::open(tx.space_mut(SpaceId::new(u64::from_le_bytes(id))).unwrap()).unwrap()
}

pub(super) fn samples() -> Vec<Vec<u8>> {
    let nested = vec![(Ok(Duration::MAX), (), 'é'), (Err(Some([1, 2, 3, 4].into())), (), 'a')];
    let keyed = [("a".to_owned(), -1..300), (String::new(), 0..0)].into();
    let sample = |file| {
        let pager = open_pager(&SimulatedDisk::new(file).unwrap());
        let mut tx = pager.begin().unwrap();
        let record = names(&mut tx, NAMES_LINK).get(NAME.as_bytes()).unwrap().unwrap().to_vec();
        let (id, value) = record[SHAPED_VALUE.len()..].split_at(8);
        let shape = names(&mut tx, SHAPES_LINK).get(id).unwrap().unwrap().to_vec();
        let shape = &shape[PLAIN_VALUE.len()..];
        [&[u8::try_from(shape.len()).unwrap()], shape, value].concat()
    };
    [file_with::<Nested>(&nested), file_with::<Keyed>(&keyed)].map(sample).into()
}

/// A database that holds `value` with `shape`.
fn plant(shape: &[u8], value: &[u8]) -> Database {
    static FILE: LazyLock<Vec<u8>> = LazyLock::new(|| file_with::<Postcard<u8>>(&0));
    let step = |hash: u64, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    let id = shape.iter().fold(0xcbf2_9ce4_8422_2325, step).max(1).to_le_bytes();
    let disk = SimulatedDisk::new(FILE.clone()).unwrap();
    let pager = open_pager(&disk);
    let mut tx = pager.begin().unwrap();
    names(&mut tx, SHAPES_LINK).insert(&id, &[PLAIN_VALUE, shape].concat()).unwrap();
    let record = [SHAPED_VALUE, &id, value].concat();
    names(&mut tx, NAMES_LINK).insert(NAME.as_bytes(), &record).unwrap();
    tx.commit().and_then(|()| pager.close()).unwrap();
    open_at(&disk, 0).unwrap()
}

pub(super) fn run(_: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    let parts = bytes.split_first().and_then(|(&len, rest)| rest.split_at_checked(len.into()));
    let Some((shape, value)) = parts else { return Verdict::Refused };
    let database = plant(shape, value);
    let (judge, snapshot) =
        (Judge::new(database.check().unwrap().damage.is_empty()), database.snapshot());

    let handle = snapshot.open(Untyped::new(NAME)).unwrap();
    for element in judge.succeeds(handle.iter()).into_iter().flatten() {
        let Ok(Element::Value(value)) = element else { panic!("a value is one element") };
        let json = value.to_string();
        assert!(serde_json::from_str::<serde::de::IgnoredAny>(&json).is_ok(), "{json}");
    }
    let opened = [
        snapshot.open(Value::<Nested>::new(NAME)).map(drop),
        snapshot.open(Value::<Keyed>::new(NAME)).map(drop),
    ];
    for error in opened.into_iter().filter_map(Result::err) {
        let expected = if judge.is_sound() { ErrorKind::WrongType } else { ErrorKind::Corrupt };
        assert_eq!(error.kind(), expected, "{error}");
    }
    judge.verdict()
}
