//! Every operation, at rest and in the middle of resizes both ways, compared with `HashMap`.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use rehash_dict::{Dict, Entry, ScanCursor};

use crate::{Hashing, TestDict, any_hashing, check, settled};

const OPERATIONS: usize = 13;

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    items.sort_unstable();
    items
}

fn apply(
    operation: usize,
    key: u64,
    rng: &mut Rng,
    dict: &mut TestDict,
    model: &mut HashMap<u64, u64>,
) {
    let value = rng.u64(..1_000);
    match operation {
        0 => assert_eq!(dict.insert(key, value), model.insert(key, value)),
        1 => assert_eq!(dict.remove_entry(&key), model.remove_entry(&key)),
        2 => {
            let absent = !model.contains_key(&key);
            let stored = model.entry(key).or_insert(value);
            assert_eq!(dict.try_insert(key, value), if absent { Ok(stored) } else { Err(value) });
        }
        3 => assert_eq!(
            dict.entry(key).and_modify(|value| *value += 1).or_insert(value),
            model.entry(key).and_modify(|value| *value += 1).or_insert(value)
        ),
        4 => match dict.entry(key) {
            Entry::Occupied(entry) => {
                assert_eq!(Some((entry.key(), entry.get())), model.get_key_value(&key));
                assert_eq!(Some(entry.remove()), model.remove(&key));
            }
            Entry::Vacant(entry) => assert!(!model.contains_key(&entry.into_key())),
        },
        5 => assert_eq!(
            dict.get_mut(&key).map(|old| std::mem::replace(old, value)),
            model.get_mut(&key).map(|old| std::mem::replace(old, value))
        ),
        6 => match dict.random_entry(|| rng.u64(..)) {
            Some((key, value)) => assert_eq!(model[key], *value),
            None => assert!(model.is_empty()),
        },
        7 => {
            dict.scan_retain(rng.u64(..64).into(), |key, value| {
                assert_eq!(model[key], *value);
                key % 2 == 0 || model.remove(key).is_none()
            });
        }
        8 => assert_eq!(dict.rehash(rng.usize(..3)), dict.is_rehashing()),
        9 => dict.set_avoid_resize(rng.u8(..4) == 0),
        10 => {
            let keep = |other: &u64, value: &mut u64| {
                *value += 1;
                other % 97 != key % 97
            };
            dict.retain(keep);
            model.retain(keep);
        }
        11 => {
            dict.values_mut().chain(model.values_mut()).for_each(|value| *value += 1);
            assert_eq!(sorted(&mut *dict), sorted(&mut *model));
            assert_eq!(sorted(dict.keys().rev()), sorted(model.keys()));
            assert_eq!(dict.values().len(), model.len());
        }
        _ => {
            let mut copy = dict.clone();
            assert_eq!(copy, *dict);
            assert_eq!(sorted(copy.drain()), sorted(model.clone()));
            assert!(copy.is_empty() && !copy.is_rehashing() && copy.get(&key).is_none());
            assert_eq!(copy == *dict, model.is_empty());
        }
    }
    assert_eq!((dict.len(), dict.get(&key)), (model.len(), model.get(&key)));
}

#[test]
fn agrees_with_a_hash_map() {
    check(100, |seed| {
        let mut rng = Rng::with_seed(seed);
        let (mut dict, mut model) = (Dict::with_hasher(any_hashing(&mut rng)), HashMap::new());
        for filling in [true, false, true, false] {
            for key in 0..rng.u64(100..300) {
                apply(usize::from(!filling), key, &mut rng, &mut dict, &mut model);
                if dict.is_rehashing() || rng.u8(..8) == 0 {
                    let (operation, other) = (rng.usize(..OPERATIONS), rng.u64(..300));
                    apply(operation, other, &mut rng, &mut dict, &mut model);
                }
            }
            assert!((0..300).all(|key| dict.get(&key) == model.get(&key)));
        }
        assert_eq!(sorted(dict.into_values()), sorted(model.into_values()));
    });
}

#[test]
fn every_operation_at_every_step_of_a_resize() {
    let mut growing = settled(Hashing::Mixed, 0..64);
    growing.insert(64, 64);
    let mut shrinking = settled(Hashing::Mixed, 0..256);
    shrinking.retain(|&key, _| key < 25);
    let mut rng = Rng::with_seed(2);
    for mut start in [growing, shrinking] {
        assert!(start.is_rehashing());
        while start.is_rehashing() {
            for (operation, key) in (0..OPERATIONS).flat_map(|op| (0..70).map(move |key| (op, key)))
            {
                let (mut dict, mut model) = (start.clone(), start.clone().into_iter().collect());
                apply(operation, key, &mut rng, &mut dict, &mut model);
                assert!((0..70).all(|key| dict.get(&key) == model.get(&key)));
            }
            start.rehash(1);
        }
    }
}

#[test]
fn agrees_across_many_segments() {
    let mut rng = Rng::with_seed(3);
    let (mut dict, mut model) = (TestDict::default(), HashMap::new());
    for filling in [true, false, true] {
        for key in 0..70_000 {
            apply(usize::from(!filling), key, &mut rng, &mut dict, &mut model);
            apply(rng.usize(5..9), rng.u64(..70_000), &mut rng, &mut dict, &mut model);
        }
        assert_eq!(sorted(&dict), sorted(&model));
    }
}

#[test]
fn a_segment_can_hold_more_nodes_than_it_has_lanes() {
    // The first 66,000 keys crowd half the buckets of each group, and leave the rest no lane.
    let key = |n: u64| n << 32 | (n * 8 + n / 512 % 4 + if n < 66_000 { 0 } else { 4 }) & 0xFFF;
    let mut dict = Dict::with_capacity_and_hasher(70_000, Hashing::Identity);
    dict.extend((0..70_000).map(|n| (key(n), n)));
    assert!((60_000..70_000).all(|n| dict.get(&key(n)) == Some(&n)));
    assert!((0..70_000).step_by(7).all(|n| dict.remove(&key(n)) == Some(n)));
    assert!((0..70_000).all(|n| dict.contains_key(&key(n)) == (n % 7 != 0)));
}

#[test]
fn looks_up_by_a_borrowed_key() {
    let mut dict = Dict::from([("one".to_owned(), 1)]);
    assert_eq!((dict["one"], dict.get("two")), (1, None));
    assert_eq!(format!("{dict:?}"), r#"{"one": 1}"#);
    assert_eq!(dict.remove("one"), Some(1));
}

#[test]
fn a_panic_in_a_callback_leaves_a_sound_map() {
    let mut dict = settled(Hashing::Masked(0), 0..100);
    let keep =
        |&key: &u64, _: &mut u64| if key == 50 { panic!("on purpose") } else { key % 2 == 0 };
    let mut other = dict.clone();
    assert!(catch_unwind(AssertUnwindSafe(|| dict.retain(keep))).is_err());
    assert!(catch_unwind(AssertUnwindSafe(|| other.scan_retain(ScanCursor::START, keep))).is_err());
    for dict in [dict, other] {
        let present: Vec<u64> = (0..100).filter(|key| dict.contains_key(key)).collect();
        assert!((51..100).contains(&present.len()));
        assert_eq!((dict.len(), sorted(dict.into_keys())), (present.len(), present));
    }
}

#[test]
fn random_entries_are_uniform() {
    let mut rng = Rng::with_seed(4);
    let mut resizing = settled(Hashing::Mixed, 0..16);
    resizing.extend((16..20).map(|key| (key, key)));
    assert!(resizing.is_rehashing());
    // Nineteen keys in one segment and one in another, among segments that are mostly empty.
    let lopsided = |buckets| {
        let mut dict = Dict::with_capacity_and_hasher(buckets, Hashing::Identity);
        dict.extend((0..20).map(|n| (if n == 0 { 5_000 } else { n }, n)));
        dict
    };
    for dict in [resizing, lopsided(1 << 13), lopsided(1 << 20)] {
        let mut counts = [0; 20];
        for _ in 0..20_000 {
            counts[*dict.random_entry(|| rng.u64(..)).unwrap().1 as usize] += 1;
        }
        assert!(counts.iter().all(|count| (850..1_150).contains(count)), "{counts:?}");
        assert!(dict.random_entry(|| u64::MAX).is_some());
    }
}
