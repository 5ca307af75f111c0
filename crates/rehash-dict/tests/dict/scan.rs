//! The promise of a scan, while the map changes size under it.

use std::collections::BTreeSet;

use fastrand::Rng;
use rehash_dict::ScanCursor;

use crate::{Hashing, TestDict, any_hashing, check, settled};

#[test]
fn the_cursor_counts_in_reversed_bit_order() {
    let dict = settled(Hashing::Identity, 0..8);
    let (mut keys, mut cursor) = (Vec::new(), Some(ScanCursor::START));
    while let Some(at) = cursor {
        cursor = dict.scan(at, |&key, _| keys.push((u64::from(at), key)));
    }
    assert_eq!(keys, [0, 4, 2, 6, 1, 5, 3, 7].map(|key| (key, key)));
    assert_eq!(dict.scan(u64::MAX.into(), |_, _| panic!("no hash is this late")), None);
    assert_eq!(TestDict::default().scan(ScanCursor::START, |_, _| panic!("it is empty")), None);
}

#[test]
fn lasting_keys_are_seen_once_across_growth_and_shrinking() {
    check(300, |seed| {
        let mut rng = Rng::with_seed(seed);
        let lasting = rng.u64(1..40);
        let mut dict = settled(any_hashing(&mut rng), 0..lasting + rng.u64(..300));
        let (mut seen, mut cursor) = (BTreeSet::new(), Some(ScanCursor::START));
        while let Some(at) = cursor {
            let mut visit = |key: u64| assert!(seen.insert(key), "{key} came twice");
            cursor = if rng.bool() {
                dict.scan(at, |&key, _| visit(key))
            } else {
                dict.scan_retain(at, |&key, _| {
                    visit(key);
                    key < lasting
                })
            };
            match rng.u8(..40) {
                0 => dict.extend((lasting..rng.u64(..600)).map(|key| (key, key))),
                1..3 => dict.retain(|&key, _| key < lasting),
                3..6 => _ = dict.rehash(usize::MAX),
                _ => _ = dict.rehash(rng.usize(..3)),
            }
        }
        assert!((0..lasting).all(|key| seen.contains(&key) && dict.contains_key(&key)));
    });
}

#[test]
fn a_shrink_or_growth_at_any_step_loses_nothing() {
    let lasting = |key: u64| key.is_multiple_of(37);
    for (step, resize_steps) in (0..256).flat_map(|step| [0, 7, usize::MAX].map(|n| (step, n))) {
        for grow in [false, true] {
            let mut dict = settled(Hashing::Mixed, 0..256);
            let (mut seen, mut cursor, mut steps) = (Vec::new(), Some(ScanCursor::START), 0);
            while let Some(at) = cursor {
                if steps == step {
                    if grow {
                        dict.insert(256, 0);
                    } else {
                        dict.retain(|&key, _| lasting(key));
                    }
                    dict.rehash(resize_steps);
                    assert_eq!(dict.buckets(), if grow { 512 } else { 8 });
                }
                cursor = dict.scan(at, |&key, _| seen.extend(lasting(key).then_some(key)));
                steps += 1;
            }
            seen.sort_unstable();
            assert_eq!(seen, [0, 37, 74, 111, 148, 185, 222]);
        }
    }
}

#[test]
fn a_sweep_removes_all_that_it_refuses_and_shrinks_the_map() {
    let mut dict = settled(Hashing::Mixed, 0..30_000);
    let mut cursor = Some(ScanCursor::START);
    while let Some(at) = cursor {
        cursor = dict.scan_retain(at, |&key, _| key < 100);
    }
    assert!(dict.buckets() <= 4_096);
    assert_eq!(dict, settled(Hashing::Mixed, 0..100));
}
