//! What the tests share: keys, comparison with a model, and a reader of the raw bytes.

use std::collections::HashMap as StdMap;

use fmt_hashmap::HashMapRef;
use fmt_space::{Offset, SpaceRef};

pub(crate) type Model = StdMap<Vec<u8>, Vec<u8>>;

/// Offsets of fields of the state block, from the start of the space.
pub(crate) const OLD_CAPACITY: usize = 56 + 25;
pub(crate) const BACK_PIECE: usize = 56 + 49;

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
