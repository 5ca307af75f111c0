//! The largest and smallest entries, refused calls, and a space that is full.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fmt_hashmap::{ErrorKind, HashMap, HashMapRef, HashSetRef};
use fmt_space::{Space, SpaceRef};

use crate::meter::Meter;
use crate::support::{Model, assert_holds, key, new_map};

#[test]
fn empty_keys_and_values_work() {
    let mut map = new_map(Vec::new());
    assert_eq!(map.get(b"").unwrap(), None);
    assert!(map.insert(b"", b"").unwrap());
    assert_holds(map.view(), &Model::from([(vec![], vec![])]));
    assert!(map.remove(b"").unwrap() && map.is_empty());
}

#[test]
fn a_key_and_a_value_of_512_mib_work() {
    let mut large = vec![0; 512 << 20];
    (large[0], large[(512 << 20) - 1]) = (1, 2);
    let mut map = new_map(Vec::new());
    assert!(map.insert(&large, &large).unwrap());
    assert!(map.insert(b"small", b"entry").unwrap());
    assert!(map.get(&large).unwrap().as_deref() == Some(&large[..]));
    assert!(map.remove(&large).unwrap());
    assert_holds(map.view(), &Model::from([(b"small".to_vec(), b"entry".to_vec())]));
    assert_eq!(map.into_space().len(), 400 + 51);
}

#[test]
#[cfg(target_pointer_width = "64")]
fn what_passes_a_limit_is_refused_before_anything_is_written() {
    // Never touched, so it takes no memory.
    let huge = vec![0; 1 << 32];
    let mut meter = new_map(Meter::default()).into_space();
    meter.take();
    let mut map = HashMap::open(&mut meter).unwrap();
    for (error, names) in [
        (map.insert(&huge, b"").unwrap_err(), "a key of 4294967296 bytes"),
        (map.insert(b"", &huge).unwrap_err(), "a value of 4294967296 bytes"),
        (map.reserve(u64::MAX).unwrap_err(), "256 TiB"),
        (map.reserve(1 << 44).unwrap_err(), "256 TiB"),
    ] {
        assert!(error.kind() == ErrorKind::TooLarge && error.message().contains(names), "{error}");
    }
    assert_eq!((meter.take().edits, meter.view().len()), (0, 400));
}

#[test]
fn other_bytes_are_refused_and_left_alone() {
    let map = new_map(Vec::new()).into_space();
    let with_version = |version| [&map[..7], &[version], &map[8..]].concat();
    for (mut bytes, kind) in [
        (b"some text".to_vec(), ErrorKind::WrongFormat),
        (vec![0; 1 << 20], ErrorKind::WrongFormat),
        (with_version(2), ErrorKind::NewerFormat),
        (with_version(0), ErrorKind::Corrupt),
        (map[..100].to_vec(), ErrorKind::Corrupt),
        (map[..399].to_vec(), ErrorKind::Corrupt),
    ] {
        let before = bytes.clone();
        assert_eq!(HashMap::open_or_create(&mut bytes).unwrap_err().kind(), kind);
        assert_eq!(HashMap::create(&mut bytes).unwrap_err().kind(), ErrorKind::InvalidInput);
        assert_eq!(bytes, before);
    }
    assert_eq!(HashMapRef::open(&[][..]).unwrap_err().kind(), ErrorKind::WrongFormat);
}

#[test]
fn a_new_file_that_was_left_as_zeros_becomes_a_map() {
    assert_holds(HashMap::open_or_create(vec![0; 4496]).unwrap().view(), &Model::new());
}

#[test]
fn bytes_past_the_end_do_not_leak_into_a_new_array() {
    let mut bytes = new_map(Vec::new()).into_space();
    bytes.extend([0xAB; 10_000]);
    let (mut map, mut model) = (HashMap::open(bytes).unwrap(), Model::new());
    for id in 0..30 {
        map.insert(&key(id), b"").unwrap();
        model.insert(key(id), vec![]);
        assert_holds(map.view(), &model);
    }
}

#[test]
fn a_full_space_refuses_writes_and_keeps_the_map_whole() {
    for most_bytes in (400..12_000).step_by(97) {
        let mut rng = fastrand::Rng::with_seed(most_bytes);
        let mut meter = new_map(Meter::default()).into_space();
        meter.most_bytes = Some(most_bytes);
        let (mut map, mut model, mut refused) = (HashMap::open(meter).unwrap(), Model::new(), 0);
        for _ in 0..400 {
            let (key, value) = (key(rng.u32(..200)), vec![1; rng.usize(..100)]);
            let written = if rng.u8(..5) == 0 {
                map.remove(&key).map(|_| model.remove(&key))
            } else {
                map.insert(&key, &value).map(|_| model.insert(key, value))
            };
            if let Err(error) = written {
                assert_eq!(error.kind(), ErrorKind::Io);
                refused += 1;
                if refused % 16 == 1 {
                    assert_holds(map.view(), &model);
                }
            }
        }
        assert!(refused > 0);
        assert_holds(HashMapRef::open(map.into_space().view()).unwrap(), &model);
    }
}

#[test]
fn a_panic_in_retain_leaves_the_map_whole() {
    let mut space = new_map(Vec::new()).into_space();
    let mut map = HashMap::open(&mut space).unwrap();
    assert!([b"a", b"b"].iter().all(|key| map.insert(*key, b"").unwrap()));
    let keep = |key: &[u8], _: &[u8]| key != b"a" && std::panic::resume_unwind(Box::new(()));
    assert!(catch_unwind(AssertUnwindSafe(|| map.retain(keep))).is_err());
    assert_holds(HashMapRef::open(&space[..]).unwrap(), &Model::from([(b"b".to_vec(), vec![])]));
}

#[test]
fn a_map_with_values_is_not_a_set() {
    let mut map = new_map(Vec::new());
    map.insert(b"key", b"value").unwrap();
    let error = HashSetRef::open(&map.into_space()[..]).unwrap().check().unwrap_err();
    assert!(error.message().contains("without a value"), "{error}");
}
