//! When the map resizes, to what size, and how much one write does.

use std::cell::Cell;

use rehash_dict::Dict;

use crate::{Hashing, TestDict, settled};

/// Each change of size while `write` runs on `keys`: the entries just after it, and the new size.
fn resizes(
    dict: &mut TestDict,
    keys: std::ops::Range<u64>,
    write: fn(&mut TestDict, u64) -> Option<u64>,
) -> Vec<(usize, usize)> {
    let mut changes = Vec::new();
    for key in keys {
        let before = dict.buckets();
        write(dict, key);
        if dict.buckets() != before {
            changes.push((dict.len(), dict.buckets()));
        }
    }
    changes
}

fn insert(dict: &mut TestDict, key: u64) -> Option<u64> {
    dict.insert(key, key)
}

fn remove(dict: &mut TestDict, key: u64) -> Option<u64> {
    dict.remove(&key)
}

/// How many writes that change nothing it takes to finish the resize.
fn writes_to_finish(mut dict: TestDict) -> usize {
    let mut writes = 0;
    while dict.is_rehashing() {
        dict.remove(&u64::MAX);
        writes += 1;
    }
    writes
}

#[test]
fn grows_at_load_one_and_shrinks_below_a_tenth() {
    let mut dict = TestDict::default();
    assert_eq!(dict.buckets(), 4);
    assert_eq!(resizes(&mut dict, 0..64, insert), [(5, 8), (9, 16), (17, 32), (33, 64)]);
    let mut dict = settled(Hashing::Mixed, 0..1_024);
    assert_eq!(resizes(&mut dict, 0..922, remove), [(102, 128)]);
    dict.rehash(usize::MAX);
    assert_eq!(resizes(&mut dict, 922..1_012, remove), [(12, 16)]);
    dict.rehash(usize::MAX);
    assert_eq!(resizes(&mut dict, 1_012..1_024, remove), [(1, 4)]);
}

#[test]
fn avoiding_resizes_waits_for_load_five_and_never_shrinks() {
    let mut dict = TestDict::default();
    dict.set_avoid_resize(true);
    dict.clear();
    assert_eq!(resizes(&mut dict, 0..1_000, insert), [(21, 64), (321, 1_024)]);
    assert_eq!(resizes(&mut dict, 0..997, remove), []);
    assert!(!dict.rehash(usize::MAX) && dict.buckets() == 1_024);
    dict.set_avoid_resize(false);
    assert!(!dict.rehash(usize::MAX) && dict.buckets() == 4);

    dict.set_avoid_resize(true);
    assert_eq!(resizes(&mut dict, 0..10, insert), []);
    dict.set_avoid_resize(false);
    assert!(dict.rehash(0) && dict.buckets() == 32);
}

#[test]
fn a_write_moves_one_bucket_and_passes_at_most_ten_empty_ones() {
    let mut full = settled(Hashing::Identity, 0..8_192);
    full.insert(8_192, 0);
    assert_eq!(writes_to_finish(full), 8_192);

    for (only_key, writes) in [(9, 1), (10, 2), (1_000, 101)] {
        let mut sparse = settled(Hashing::Identity, 0..1_024);
        sparse.retain(|&key, _| key == only_key);
        assert_eq!(writes_to_finish(sparse), writes);
    }
}

#[test]
fn an_emptied_table_is_freed_a_segment_at_a_time() {
    let mut dict = settled(Hashing::Identity, 0..8 * 4_096);
    dict.retain(|_, _| false);
    assert_eq!(writes_to_finish(dict), 8);
}

#[test]
fn a_shrink_that_inserts_overtake_turns_back() {
    let mut dict = settled(Hashing::Identity, 0..32_768);
    dict.retain(|&key, _| key == 3 || key == 32_767);
    assert_eq!(dict.buckets(), 4);
    assert_eq!(resizes(&mut dict, 100..5_000, insert), [(22, 32_768)]);
    assert!((100..5_000).chain([3, 32_767]).all(|key| dict.get(&key) == Some(&key)));
    assert_eq!(dict.iter().count(), 4_902);
}

#[test]
fn a_resize_never_hashes_or_compares_keys() {
    thread_local!(static CALLS: Cell<usize> = const { Cell::new(0) });
    struct Counted(u64);
    impl std::hash::Hash for Counted {
        fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
            CALLS.set(CALLS.get() + 1);
            self.0.hash(state);
        }
    }
    impl PartialEq for Counted {
        fn eq(&self, other: &Self) -> bool {
            CALLS.set(CALLS.get() + 1);
            self.0 == other.0
        }
    }
    impl Eq for Counted {}

    let mut dict = Dict::with_hasher(Hashing::Identity);
    dict.extend((0..1_000).map(|key| (Counted(key), ())));
    assert_eq!(CALLS.get(), 1_000);
}
