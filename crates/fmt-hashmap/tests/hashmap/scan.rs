//! Scans, detached cursors, batched gets and random picks.

use std::collections::{BTreeMap, BTreeSet};

use fmt_hashmap::{Cursor, HashMapRef, ScanCursor};
use fmt_space::{Space, SpaceRef, SparseSpace};

use crate::meter::Meter;
use crate::support::{key, maps_in_every_phase, new_map};

/// Takes one step, through a cursor that is a plain number, and asserts that no key repeats.
fn step<'a>(map: HashMapRef<'a, impl SpaceRef<'a>>, at: u64, seen: &mut BTreeSet<Vec<u8>>) -> u64 {
    let scan = map.scan(ScanCursor::from(at)).unwrap();
    let next = scan.next_cursor().into();
    for entry in scan {
        assert!(seen.insert(entry.unwrap().key().unwrap().into_owned()), "a key came twice");
    }
    next
}

#[test]
fn a_scan_yields_each_key_once_in_every_phase() {
    for (phase, bytes, model) in maps_in_every_phase() {
        let (map, mut seen) = (HashMapRef::open(&bytes[..]).unwrap(), BTreeSet::new());
        let mut cursor = step(map, 0, &mut seen);
        while cursor != 0 {
            cursor = step(map, cursor, &mut seen);
        }
        assert_eq!(seen, model.into_keys().collect(), "{phase}");
        assert_eq!(step(map, u64::MAX, &mut BTreeSet::new()), 0);
    }
}

#[test]
fn the_cursor_counts_in_reversed_bits() {
    let map = new_map(Vec::new());
    let next = |&cursor: &u64| Some(step(map.view(), cursor, &mut BTreeSet::new()));
    let cursors: Vec<_> = std::iter::successors(Some(0), next).take(17).collect();
    assert_eq!(cursors, [0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15, 0]);
}

#[test]
fn a_scan_misses_no_lasting_key_while_the_map_grows_and_shrinks() {
    let (mut growths, mut shrinks, mut mid_resize) = (0, 0, 0);
    for seed in 0..60 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut map, lasting) = (new_map(Vec::new()), rng.u32(1..100));
        assert!((0..lasting).all(|id| map.insert(&key(id), b"").unwrap()));
        let (mut len, mut target) = (lasting, lasting);
        let (mut cursor, mut seen) = (0, BTreeSet::new());
        loop {
            let before = map.view().stats();
            for _ in 0..rng.u32(..20) {
                if len == target {
                    target = if len == lasting { rng.u32(lasting + 1..2000) } else { lasting };
                }
                if len < target {
                    map.insert(&key(len), b"").unwrap();
                    len += 1;
                } else {
                    len -= 1;
                    map.remove(&key(len)).unwrap();
                }
            }
            let after = map.view().stats();
            growths += u32::from(after.buckets > before.buckets);
            shrinks += u32::from(after.buckets < before.buckets);
            mid_resize += u32::from(after.resizing);
            cursor = step(map.view(), cursor, &mut seen);
            if cursor == 0 {
                break;
            }
        }
        assert!((0..lasting).all(|id| seen.contains(&key(id))), "seed {seed}");
    }
    assert!(growths > 200 && shrinks > 100 && mid_resize > 200, "{growths} {shrinks} {mid_resize}");
}

#[test]
fn a_detached_cursor_goes_on_with_a_new_handle_and_results_outlive_theirs() {
    for (_, bytes, model) in maps_in_every_phase() {
        let (mut cursor, mut found) = (Cursor::new(), BTreeMap::new());
        while let Some(entry) = cursor.next(&HashMapRef::open(&bytes[..]).unwrap()).unwrap() {
            found.insert(entry.key().unwrap().into_owned(), entry.value().unwrap().into_owned());
        }
        assert_eq!(found, model.into_iter().collect());
        assert!(cursor.next(&HashMapRef::open(&bytes[..]).unwrap()).unwrap().is_none());
    }
}

#[test]
fn a_batch_of_any_length_answers_in_order() {
    let mut map = new_map(SparseSpace::new());
    for id in (0..200).step_by(2) {
        map.insert(&key(id), &key(id).repeat(id as usize)).unwrap();
    }
    for count in 0..100 {
        let keys = || (0..count).map(|index| key(index * 7 % 200));
        let batch = map.view().get_many(keys());
        assert_eq!(batch.size_hint(), (count as usize, Some(count as usize)));
        assert!(batch.map(Result::unwrap).eq(keys().map(|key| map.get(&key).unwrap())));
    }
}

#[test]
fn random_entries_are_fair_in_every_phase() {
    const PICKS_EACH: usize = 100;
    let mut rng = fastrand::Rng::with_seed(1);
    for (phase, bytes, model) in maps_in_every_phase() {
        let (map, mut picks) = (HashMapRef::open(&bytes[..]).unwrap(), BTreeMap::new());
        for _ in 0..model.len() * PICKS_EACH {
            let entry = map.random_entry(|| rng.u64(..)).unwrap().unwrap();
            *picks.entry(entry.key().unwrap()).or_insert(0_usize) += 1;
        }
        assert_eq!(picks.len(), model.len(), "{phase}");
        // A fair pick gives about 1; any record of a random chain gives over 10.
        let squares: usize = picks.values().map(|count| count.abs_diff(PICKS_EACH).pow(2)).sum();
        let spread = squares as f64 / (PICKS_EACH * model.len()) as f64;
        assert!(spread < 1.4, "{phase}: {spread}");
    }
}

#[test]
fn a_random_entry_of_a_sparse_table_takes_few_reads_whatever_the_numbers() {
    let mut map = new_map(Meter::default());
    assert!(map.view().random_entry(|| 0).unwrap().is_none());
    map.reserve(10_000_000).unwrap();
    assert!((0..3).all(|id| map.insert(&key(id), b"").unwrap()));
    let meter = map.into_space();
    let map = HashMapRef::open(meter.view()).unwrap();
    for number in 0..3 {
        let entry = map.random_entry(|| number).unwrap().unwrap();
        assert_eq!(entry.key().unwrap(), key(number as u32));
        assert!(meter.take().chunks < 50);
    }
}
