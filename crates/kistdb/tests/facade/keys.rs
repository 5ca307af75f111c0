//! Newtypes, byte arrays and UUIDs as keys and values, alone and in tuples.

use std::borrow::{Borrow, Cow};
use std::collections::BTreeSet;

use kistdb::{
    Codec, CustomKey, Error, ErrorKind, Key, KeyPart, List, Map, Result, Set, SortedMap, SortedSet,
    Value,
};
use uuid::Uuid;

use crate::codecs::{bytes, keeps_order, samples};
use crate::support::{MAIN, TestDb, all, fails};
use crate::untyped::shown;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Key)]
struct UserId(u64);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Key)]
struct Sku {
    code: String,
}

#[derive(Debug, PartialEq, PartialOrd, Key)]
struct Blob(Vec<u8>);

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Key)]
struct Celsius(f32);

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Key)]
struct Digest<const N: usize>([u8; N]);

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Key)]
struct Wrapped<T>(T);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Side {
    Buy,
    Sell,
}

impl CustomKey for Side {
    type Stored = u8;

    fn to_stored(&self) -> impl Borrow<u8> {
        *self as u8
    }

    fn from_stored(number: u8) -> Result<Self> {
        let side = [Self::Buy, Self::Sell].get(usize::from(number)).copied();
        side.ok_or_else(|| Error::codec(format_args!("{number} is not a side")))
    }
}

fn sku(code: &str) -> Sku {
    Sku { code: code.into() }
}

/// Few distinct bytes make ties common, and these are the ones that escaping treats specially.
fn edgy<const N: usize>(seed: u64) -> [u8; N] {
    let mut random = fastrand::Rng::with_seed(seed);
    [(); N].map(|()| [0, 1, 255][random.usize(..3)])
}

fn each<T>(make: impl Fn(u64, Vec<u8>, String) -> T) -> Vec<T> {
    let seeds = (0..).zip(samples::<(u8, String)>());
    let blob = |seed: u64, len: u8| edgy::<3>(!seed)[..usize::from(len % 4)].to_vec();
    seeds.map(|(seed, (len, text))| make(seed, blob(seed, len), text)).collect()
}

#[test]
fn keys_round_trip_and_order_as_their_bytes_do() {
    macro_rules! alone {
        ($($type:ty: $keys:expr;)*) => { $(keeps_order::<$type, _>($keys, bytes::<$type>);)* };
    }
    let uuid = |seed| Uuid::from_bytes(edgy(seed));
    alone! {
        [u8; 0]: vec![[], []];
        [u8; 3]: each(|seed, _, _| edgy(seed));
        Digest<100>: each(|seed, _, _| Digest(edgy(seed)));
        Uuid: each(|seed, _, _| uuid(seed));
        UserId: samples().into_iter().map(UserId).collect();
        Celsius: samples().into_iter().map(Celsius).collect();
        Wrapped<i16>: samples().into_iter().map(Wrapped).collect();
        Wrapped<Sku>: each(|_, _, code| Wrapped(Sku { code }));
        Blob: each(|_, blob, _| Blob(blob));
        ([u8; 1], Wrapped<bool>, Wrapped<UserId>, Uuid): each(|seed, _, _| {
            (edgy(seed), Wrapped(seed % 2 == 0), Wrapped(UserId(seed % 5)), uuid(seed))
        });
    }
    keeps_order::<(Blob, Digest<2>, Wrapped<Sku>), _>(
        each(|seed, blob, code| (Blob(blob), Digest(edgy(seed)), Wrapped(Sku { code }))),
        |(a, b, c)| bytes::<(Blob, Digest<2>, Wrapped<Sku>)>(&(a, *b, c)),
    );
}

#[test]
fn arrays_and_uuids_have_these_bytes_and_names() {
    let id = Uuid::parse_str("00112233-4455-6677-8899-aabbccddeeff").unwrap();
    assert_eq!(bytes::<Uuid>(&id), (0..16).map(|n| n * 0x11).collect::<Vec<u8>>());
    assert_eq!(bytes::<([u8; 2], [u8; 1])>(&([0, 255], [0])), [0, 255, 0]);
    assert_eq!(<([u8; 2], Wrapped<Uuid>, Sku)>::type_name(), "([u8; 2], uuid, bytes)");
    assert_eq!([Digest::<32>::type_name(), Sku::type_name()], ["[u8; 32]", ""]);
}

#[test]
fn prefixes_and_ranges_agree_with_a_model() {
    const CARTS: SortedMap<(UserId, Sku, Uuid), ()> = SortedMap::new("carts");
    let model = BTreeSet::from_iter(each(|seed, _, _| {
        let code = ["", "a", "a\0", "ab"][seed as usize % 4];
        (UserId([0, 255, u64::MAX][seed as usize % 3]), sku(code), Uuid::from_bytes(edgy(seed)))
    }));
    let db = TestDb::new();
    db.run(|tx| {
        let carts = tx.open(CARTS)?;
        model.iter().try_for_each(|(user, sku, id)| carts.insert(&(*user, sku, *id), &()).map(drop))
    });
    let carts = db.snapshot().open(CARTS).unwrap();
    let keys = |entries| all(entries).into_iter().map(|(key, ())| key).collect::<BTreeSet<_>>();
    let wanted = |keep: &dyn Fn(&(UserId, Sku, Uuid)) -> bool| {
        model.iter().filter(|key| keep(key)).cloned().collect::<BTreeSet<_>>()
    };
    for from @ (user, sku, id) in model.iter().step_by(7) {
        assert_eq!(keys(carts.prefix(&(*user,))), wanted(&|key| key.0 == *user));
        assert_eq!(
            keys(carts.prefix(&(user, sku))),
            wanted(&|key| (&key.0, &key.1) == (user, sku))
        );
        assert_eq!(keys(carts.range((*user, sku, *id)..)), wanted(&|key| key >= from));
    }
}

#[test]
fn a_key_on_its_own_has_prefixes_and_ranges() {
    TestDb::new().run(|tx| {
        let skus = tx.open(SortedMap::<Wrapped<Sku>, ()>::new("skus"))?;
        let digests = tx.open(SortedMap::<Digest<2>, ()>::new("digests"))?;
        let arrays = tx.open(SortedMap::<[u8; 2], ()>::new("digests"))?;
        for code in ["aa", "ab", "ba"] {
            skus.insert(&Wrapped(sku(code)), &())?;
            digests.insert(&Digest(code.as_bytes().try_into().unwrap()), &())?;
        }
        assert_eq!(all(skus.prefix("b")), [(Wrapped(sku("ba")), ())]);
        assert_eq!(skus.count(&Wrapped(sku("ab"))..&Wrapped(sku("c")))?, 2);
        assert_eq!(all(digests.prefix(b"b")), [(Digest(*b"ba"), ())]);
        assert_eq!(all(arrays.prefix(&b"a"[..])), [(*b"aa", ()), (*b"ab", ())]);
        assert_eq!(all(arrays.prefix(b"aaa")), []);
        assert_eq!(arrays.count(*b"ab"..=*b"ba")?, 2);
        Ok(())
    });
}

#[test]
fn a_newtype_opens_what_its_field_wrote() {
    let mut db = TestDb::new();
    db.run(|tx| {
        tx.open(Map::<u64, str>::new("map"))?.insert(&7, "kettle")?;
        tx.open(Set::<u64>::new("integers"))?.insert(&u64::MAX)?;
        tx.open(Set::<[u8; 2]>::new("digits"))?.insert(b"12")?;
        tx.open(List::<[u8]>::new("list"))?.push_back(&[9; 200])?;
        tx.open(SortedSet::<(String, u64)>::new("scores"))?.insert(&("a\0", 7), 1.5)
    });
    db.reopen();
    db.run(|tx| {
        assert_eq!(tx.open(Map::<UserId, Sku>::new("map"))?.get(&UserId(7))?, Some(sku("kettle")));
        assert_eq!(all(tx.open(Set::<UserId>::new("integers"))?.iter()), [UserId(u64::MAX)]);
        assert_eq!(all(tx.open(Set::<Digest<2>>::new("digits"))?.iter()), [Digest(*b"12")]);
        assert_eq!(all(tx.open(List::<Blob>::new("list"))?.iter()), [Blob(vec![9; 200])]);
        let scores = tx.open(SortedSet::<(Sku, UserId)>::new("scores"))?;
        assert_eq!(scores.score(&(&sku("a\0"), UserId(7)))?, Some(1.5));
        let longer = tx.open(Set::<[u8; 3]>::new("digits"));
        fails(longer, ErrorKind::WrongType, &["[u8; 2]", "[u8; 3]"]);
        Ok(())
    });
}

#[test]
fn a_wrapped_float_follows_the_rules_of_keys_only_as_a_key() {
    assert_eq!(bytes::<Celsius>(&Celsius(-0.0)), bytes::<f32>(&0.0));
    TestDb::new().run(|tx| {
        let nan = Celsius(f32::NAN);
        let alone = tx.open(Set::<Celsius>::new("alone"))?.insert(&nan);
        let in_tuple = tx.open(Set::<(u8, Celsius)>::new("in tuple"))?.insert(&(1, nan));
        for refused in [alone, in_tuple] {
            assert!(refused.unwrap_err().to_string().contains("NaN cannot be a key"));
        }
        let value = tx.open(Value::<Celsius>::new("value"))?;
        value.set(&nan)?;
        assert!(value.get()?.unwrap().0.is_nan());
        Ok(())
    });
}

#[test]
fn bytes_that_are_no_key_are_an_error() {
    let decode = |bytes: &[u8]| <(Side, [u8; 2])>::decode(bytes.into());
    assert_eq!(
        decode(&bytes::<(Side, [u8; 2])>(&(Side::Sell, [2, 3]))).unwrap(),
        (Side::Sell, [2, 3])
    );
    fails(decode(&[2, 0, 0]), ErrorKind::Codec, &["2 is not a side"]);
    fails(decode(&[0, 0]), ErrorKind::Codec, &["not a tuple"]);
    fails(decode(&[0; 4]), ErrorKind::Codec, &["not a tuple"]);
    fails(Digest::<2>::decode(vec![0].into()), ErrorKind::Codec, &["[u8; 2] takes 2 bytes, but 1"]);
    fails(Uuid::decode(vec![0; 17].into()), ErrorKind::Codec, &["uuid takes 16 bytes, but 17"]);
    fails(Sku::decode(vec![255].into()), ErrorKind::Codec, &["not text"]);
}

#[test]
fn arrays_and_uuids_are_decoded_without_their_types() {
    /// Stores any bytes under a type name that they need not fit.
    struct Misnamed<const AS: usize>;

    impl<const AS: usize> Codec for Misnamed<AS> {
        type In<'a> = [u8];
        type Out<'a> = ();

        fn type_name() -> Cow<'static, str> {
            ["uuid", "(u8, [u8; 18446744073709551615])", "(u8, [u8; x])"][AS].into()
        }

        fn encode(value: &Self::In<'_>) -> Result<impl AsRef<[u8]>> {
            Ok(value)
        }

        fn decode(_: Cow<'_, [u8]>) -> Result<()> {
            Ok(())
        }
    }

    let (db, id) = (TestDb::new(), Uuid::from_u128(0x0011_2233_4455_6677_8899_aabb_ccdd_eeff));
    db.run(|tx| {
        tx.open(Map::<Uuid, [u8; 2]>::new("alone"))?.insert(&id, b"hi")?;
        let tuples = tx.open(Set::<(Digest<2>, Sku, Uuid, UserId)>::new("tuple"))?;
        tuples.insert(&(Digest([0, 0]), &sku("a"), id, UserId(7)))?;
        let names = tx.keyspace(MAIN);
        names.replace::<Misnamed<0>>("short", b"ab", None)?;
        names.replace::<Misnamed<1>>("huge", b"ab", None)?;
        names.replace::<Misnamed<2>>("no length", b"ab", None)
    });
    let now = db.snapshot();
    assert_eq!(shown(&now, "alone"), [format!(r#""{id}" => "\\x6869""#)]);
    assert_eq!(shown(&now, "tuple"), [format!(r#"["\\x0000","a","{id}",7]"#)]);
    for name in ["short", "huge", "no length"] {
        assert_eq!(shown(&now, name), [r#""\\x6162""#]);
    }
}

/// Each of these calls relies on there being only one implementation that fits.
#[test]
fn the_types_of_parts_and_prefixes_are_inferred() {
    fn name_of<P: KeyPart + Codec>() -> Cow<'static, str> {
        P::type_name()
    }
    assert_eq!(name_of::<u8>(), "u8");

    TestDb::new().run(|tx| {
        let (pairs, a) =
            (tx.open(SortedMap::<(String, u16, u8), ()>::new("pairs"))?, sku("a").code);
        pairs.insert(&(&a, 300, 1), &())?;
        assert_eq!(all(pairs.prefix(&(a.as_ref(), 300))).len(), 1);

        // The type of the keys is not yet known where the prefix is used.
        let late = tx.open(SortedMap::<_, ()>::new("late"))?;
        let found = late.prefix("a")?;
        let _: &kistdb::SortedMapHandle<str, (), _> = &late;
        assert_eq!(found.count(), 0);

        let plain = tx.open(SortedMap::<[u8], ()>::new("plain"))?;
        plain.insert(b"abc", &())?;
        assert_eq!(all(plain.prefix(b"ab")).len(), 1);
        assert_eq!(all(plain.prefix(&[97, 98])).len(), 1);
        Ok(())
    });
}
