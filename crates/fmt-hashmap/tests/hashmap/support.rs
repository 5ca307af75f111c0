//! What the tests share: keys, sample maps, comparison with a model, and access to raw fields.

use std::collections::HashMap as StdMap;

use fmt_hashmap::{HashMap, HashMapRef};
use fmt_space::{Offset, Space, SpaceRef};
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(crate) type Model = StdMap<Vec<u8>, Vec<u8>>;

/// A key, and its new value or nothing to remove it.
type Write = (Vec<u8>, Option<Vec<u8>>);

pub(crate) const SEED: u64 = 7;

/// Offsets of fields, from the start of the space.
pub(crate) const CAPACITY: usize = 8;
pub(crate) const LEN: usize = 16;
pub(crate) const ARRAY: usize = 24;
pub(crate) const END: usize = 32;
pub(crate) const DEAD_BYTES: usize = 56 + 9;
pub(crate) const OLD_ARRAY: usize = 56 + 17;
pub(crate) const OLD_CAPACITY: usize = 56 + 25;
pub(crate) const RELINKED: usize = 56 + 33;
pub(crate) const COMPACT_AT: usize = 56 + 41;
pub(crate) const BACK_PIECE: usize = 56 + 49;
pub(crate) const FRONT_BUCKETS: usize = 56 + 57;

/// Where a new map has its buckets, and its first record.
pub(crate) const BUCKETS: usize = 144;
pub(crate) const FIRST_RECORD: usize = 400;

pub(crate) fn new_map<S: Space>(space: S) -> HashMap<S> {
    HashMap::create_with_seed(space, SEED).unwrap()
}

pub(crate) fn hash(key: &[u8]) -> u64 {
    xxh3_64_with_seed(key, SEED)
}

/// Keys of six bytes that belong to `bucket` in a table of `capacity`.
pub(crate) fn keys_in(bucket: u64, capacity: u64) -> impl Iterator<Item = Vec<u8>> {
    (100_000..1_000_000).map(key).filter(move |key| hash(key) % capacity == bucket)
}

pub(crate) fn set_word(bytes: &mut [u8], at: usize, value: u64) {
    bytes[at..at + 8].copy_from_slice(&value.to_le_bytes());
}

/// A map's bytes and entries in each state that upkeep can leave it in.
pub(crate) fn maps_in_every_phase() -> Vec<(&'static str, Vec<u8>, Model)> {
    let (mut space, mut model) = (new_map(Vec::new()).into_space(), Model::new());
    let mut found = Vec::new();
    let mut run = |name, write: fn(u32) -> Write, until: fn(&[u8]) -> bool| {
        let mut id = 0;
        while !until(&space) {
            assert!(id < 20_000, "{name} is never reached");
            let mut map = HashMap::open(&mut space).unwrap();
            let (key, value) = write(id);
            match value {
                Some(value) => map.insert(&key, &value).map(|_| model.insert(key, value)),
                None => map.remove(&key).map(|_| model.remove(&key)),
            }
            .unwrap();
            id += 1;
        }
        found.push((name, space.clone(), model.clone()));
    };
    let add = |id| (key(id), Some(key(id)));
    let lengthen = |id| (key(id % 380), Some(vec![1; 10 + id as usize / 380 % 2 * 80]));
    let remove = |id| (key(id), None);
    run("growing", add, |bytes| word(bytes, RELINKED) == 128);
    run("idle", add, |bytes| word(bytes, LEN) == 384);
    run("compacting", lengthen, |bytes| word(bytes, COMPACT_AT) != 0);
    run("moving the array", lengthen, |bytes| word(bytes, BACK_PIECE) != 0);
    run(
        "growing from two pieces",
        |id| (key(384 + id), Some(Vec::new())),
        |bytes| word(bytes, BACK_PIECE) != 0 && word(bytes, RELINKED) != 0,
    );
    run("shrinking", remove, |bytes| word(bytes, OLD_CAPACITY) > word(bytes, CAPACITY));
    found
}

pub(crate) fn key(id: u32) -> Vec<u8> {
    id.to_string().into_bytes()
}

pub(crate) fn word<'a>(space: impl SpaceRef<'a>, at: usize) -> u64 {
    u64::from_le_bytes(space.read_as(Offset::new(at as u64)).unwrap())
}

/// Asserts that the map is whole, and that each way of reading it gives `model`.
pub(crate) fn assert_holds<'a>(map: HashMapRef<'a, impl SpaceRef<'a>>, model: &Model) {
    map.check().unwrap();
    assert_eq!(map.len(), model.len() as u64);
    let mut seen = 0;
    for entry in &map {
        let entry = entry.unwrap();
        assert_eq!(*entry.value().unwrap(), model[&*entry.key().unwrap()]);
        seen += 1;
    }
    assert_eq!(seen, model.len());
    let values = map.get_many(model.keys()).map(|value| value.unwrap().unwrap());
    assert!(values.eq(model.values().map(Vec::as_slice)));
}
