//! Flat files of version 1 open whole, and take edits. They are never written again.

use std::collections::BTreeMap;
use std::ops::Range;

use fmt_hashmap::{HashMap, HashMapRef};

type Entries = BTreeMap<Vec<u8>, Vec<u8>>;

const RESIZING: &[u8] = include_bytes!("1-resizing.bin");
const COMPACTING: &[u8] = include_bytes!("1-compacting.bin");

fn entries(numbers: Range<u8>) -> Entries {
    numbers.map(|number| (format!("key {number}").into(), vec![number; number.into()])).collect()
}

fn compare(map: HashMapRef<'_, &[u8]>, expected: &Entries) {
    map.check().unwrap();
    assert_eq!((map.len(), map.iter().count()), (expected.len() as u64, expected.len()));
    for (key, value) in expected {
        assert_eq!(map.get(key).unwrap().as_deref(), Some(&value[..]));
    }
}

#[test]
fn files_of_version_1_open_whole_and_take_edits() {
    for (bytes, numbers, resizing) in [(RESIZING, 0..98, true), (COMPACTING, 0..100, false)] {
        let (map, mut expected) = (HashMapRef::open(bytes).unwrap(), entries(numbers));
        assert_eq!((map.stats().resizing, map.stats().compacting), (resizing, !resizing));
        compare(map, &expected);

        let mut map = HashMap::open(bytes.to_vec()).unwrap();
        for (key, value) in entries(200..255) {
            map.insert(&key, &value).unwrap();
            expected.insert(key, value);
        }
        map.check().unwrap();
        compare(map.view(), &expected);
    }
}
