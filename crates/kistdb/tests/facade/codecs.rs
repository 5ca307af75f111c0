//! Values come back as they went in, and keys keep their order.

use std::borrow::Cow;

use kistdb::{Codec, ErrorKind, Json, Key, Map, Postcard, SortedMap, Value};
use quickcheck::{Arbitrary, Gen};
use serde::{Deserialize, Serialize};

use crate::support::{TestDb, all, fails};

type Strings = (Vec<u8>, String, i8);

pub(crate) fn samples<T: Arbitrary>() -> Vec<T> {
    let mut random = Gen::from_size_and_seed(4, 1);
    (0..300).map(|_| T::arbitrary(&mut random)).collect()
}

pub(crate) fn keeps_order<K, T>(mut keys: Vec<T>, encode: impl Fn(&T) -> Vec<u8>)
where
    K: for<'a> Key<Out<'a> = T>,
    T: PartialOrd + std::fmt::Debug,
{
    keys.retain(|key| key.partial_cmp(key).is_some());
    let encoded = keys.iter().map(encode).collect::<Vec<_>>();
    for (key, bytes) in keys.iter().zip(&encoded) {
        assert_eq!(K::decode(bytes.into()).unwrap(), *key);
        for (other, other_bytes) in keys.iter().zip(&encoded) {
            assert_eq!(key.partial_cmp(other), Some(bytes.cmp(other_bytes)), "{key:?}, {other:?}");
        }
    }
}

pub(crate) fn bytes<K: Key + ?Sized>(key: &K::In<'_>) -> Vec<u8> {
    K::encode_key(key).unwrap().as_ref().to_vec()
}

#[test]
fn numbers_and_tuples_order_as_their_bytes_do() {
    macro_rules! each {
        ($($type:ty),*) => { $(keeps_order::<$type, _>(samples(), bytes::<$type>);)* };
    }
    each!(bool, u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, f32, f64);
    each!((bool, i8), (bool, f64, u8), (bool, bool, i16, u64));

    let edgy =
        |bytes: Vec<u8>| bytes.iter().map(|byte| [0, 1, 255][usize::from(byte % 3)]).collect();
    let keys = samples::<Strings>().into_iter().map(|(a, b, c)| (edgy(a), b, c)).collect();
    keeps_order::<Strings, _>(keys, |(a, b, c)| bytes::<Strings>(&(a, b, *c)));
}

#[test]
fn stored_keys_have_these_bytes() {
    assert_eq!(bytes::<u16>(&0x0102), [1, 2]);
    assert_eq!(bytes::<i16>(&-2), [0x7F, 0xFE]);
    assert_eq!(bytes::<f32>(&1.0), [0xBF, 0x80, 0, 0]);
    assert_eq!(bytes::<f32>(&-1.0), [0x40, 0x7F, 0xFF, 0xFF]);
    assert_eq!(bytes::<f32>(&-0.0), bytes::<f32>(&0.0));
    assert_eq!(bytes::<(String, bool)>(&("a\0b", true)), b"a\0\xFFb\0\0\x01");
    assert_eq!(<(String, u32)>::type_name(), "(bytes, u32)");
}

#[test]
fn a_prefix_finds_whole_parts_and_ends_after_bytes_of_all_ones() {
    let db = TestDb::new();
    db.run(|tx| {
        let pairs = tx.open(SortedMap::<(String, u8), ()>::new("pairs"))?;
        for key in [("a", 0), ("a", 255), ("a\0", 1), ("ab", 1), ("", 1)] {
            pairs.insert(&key, &())?;
        }
        let numbers = all(pairs.prefix(&("a",))).into_iter().map(|((_, number), ())| number);
        assert_eq!(numbers.collect::<Vec<_>>(), [0, 255]);

        let plain = tx.open(SortedMap::<[u8], ()>::new("plain"))?;
        for key in [&b""[..], b"\xFE\xFF", b"\xFE\xFF\xFF", b"\xFF", b"\xFF\xFF\0"] {
            plain.insert(key, &())?;
        }
        let prefixes = [&b""[..], b"\xFE\xFF", b"\xFF", b"\xFF\xFF", b"\0"];
        assert_eq!(prefixes.map(|prefix| all(plain.prefix(prefix)).len()), [5, 2, 2, 1, 0]);
        Ok(())
    });
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct User {
    name: String,
    logins: Vec<u32>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Account {
    name: String,
    admin: Option<bool>,
}

#[test]
fn serde_values_come_back_and_are_not_taken_for_another_type() {
    let (db, ada) = (TestDb::new(), User { name: "ada".into(), logins: vec![1, 300] });
    db.run(|tx| {
        tx.open(Map::<u8, Postcard<User>>::new("postcard"))?.insert(&1, &ada)?;
        tx.open(Value::<Json<User>>::new("json"))?.set(&ada)
    });
    let now = db.snapshot();
    assert_eq!(
        now.open(Map::<u8, Postcard<User>>::new("postcard")).unwrap().get(&1).unwrap(),
        Some(ada)
    );
    let other = now.open(Map::<u8, Postcard<Account>>::new("postcard"));
    fails(other, ErrorKind::WrongType, &["postcard<User>", "postcard<Account>"]);
    let grown = now.open(Value::<Json<Account>>::new("json")).unwrap().get().unwrap();
    assert_eq!(grown, Some(Account { name: "ada".into(), admin: None }));
    fails(now.open(Value::<Json<u8>>::new("json")).unwrap().get(), ErrorKind::Codec, &["json"]);
}

#[test]
fn floats_in_json_come_back_bit_for_bit() {
    const FLOATS: Value<Json<Vec<f64>>> = Value::new("floats");
    let db = TestDb::new();
    let floats: Vec<_> = (1..2000).map(|n| f64::from(n) / 49.0).collect();
    db.run(|tx| tx.open(FLOATS)?.set(&floats));
    assert_eq!(db.snapshot().open(FLOATS).unwrap().get().unwrap(), Some(floats));
}

#[test]
fn a_serde_value_that_could_not_be_read_back_is_refused_and_replaces_nothing() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Sparse(#[serde(skip_serializing_if = "Option::is_none")] Option<u8>, u8);

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Deep(Vec<Deep>);

    fn refuses<C, T>(good: T, bad: &T)
    where
        C: for<'a> Codec<In<'a> = T, Out<'a> = T>,
        T: PartialEq + std::fmt::Debug,
    {
        let (db, value) = (TestDb::new(), Value::<C>::new("value"));
        db.run(|tx| {
            tx.open(value)?.set(&good)?;
            fails(tx.open(value)?.set(bad), ErrorKind::Codec, &["could not be read back"]);
            Ok(())
        });
        assert_eq!(db.snapshot().open(value).unwrap().get().unwrap(), Some(good));
    }

    let deep = |levels| (1..levels).fold(Deep(Vec::new()), |inner, _| Deep(vec![inner]));
    refuses::<Postcard<_>, _>(Sparse(Some(1), 2), &Sparse(None, 2));
    refuses::<Json<_>, _>(deep(127), &deep(128));
    refuses::<Json<_>, _>(1.5, &f64::NAN);
    refuses::<Json<_>, _>(1.5, &f32::INFINITY);
}

#[test]
fn text_is_bytes_and_is_borrowed_from_a_snapshot() {
    let db = TestDb::new();
    db.run(|tx| {
        let map = tx.open(Map::<[u8], [u8]>::new("map"))?;
        map.insert(b"text", b"fine").and(map.insert(b"binary", b"\xFF"))
    });
    let map = db.snapshot().open(Map::<str, str>::new("map")).unwrap();
    assert!(matches!(map.get("text"), Ok(Some(Cow::Borrowed("fine")))));
    fails(map.get("binary"), ErrorKind::Codec, &["not text"]);
}
