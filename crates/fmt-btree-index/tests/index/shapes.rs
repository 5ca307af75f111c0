//! Shapes that random edits do not reach: deep trees, full groups, and long chains of one hash.

use std::collections::{BTreeMap, HashMap};

use fmt_btree_index::{Index, IndexRef, OrderedKey};

use crate::keys::{Sample, colliding, colliding_long};
use crate::support::{HEIGHT, PAGE, ROOT, index_of, number, pointer, shuffled};

/// Inserts the ids in one order and removes them in another, and checks the tree twenty times.
fn grow_and_shrink<K: Sample<Owned = K> + OrderedKey>(inserts: &[u32], removals: &[u32]) {
    let (mut space, mut model) = (index_of::<K>(None::<K>).into_space(), BTreeMap::new());
    for (ids, adds) in [(inserts, true), (removals, false)] {
        for batch in ids.chunks(ids.len() / 10) {
            let mut index = Index::<K, _>::open(&mut space).unwrap();
            for &id in batch {
                let (key, new) = (K::nth(id), pointer(u64::from(id) + 1));
                if adds {
                    assert_eq!(
                        index.insert(&key, new).unwrap(),
                        model.insert(id, (key, new)).map(|e| e.1)
                    );
                } else {
                    assert_eq!(index.remove(&key).unwrap(), model.remove(&id).map(|e| e.1));
                }
            }
            index.check().unwrap();
            let entries = index.view().iter().map(Result::unwrap);
            assert!(entries.rev().eq(model.values().rev().copied()));
        }
        if adds {
            let third_child = number(&space, ROOT, 4) * PAGE + 2 * (8 + size_of::<K>());
            assert_eq!(number(&space, HEIGHT, 4), 3);
            assert_ne!(number(&space, third_child, 8), 0, "too few inner nodes to test");
        }
    }
    assert_eq!(space, index_of::<K>(None::<K>).into_space());
}

fn in_every_order<K: Sample<Owned = K> + OrderedKey>(count: u32) {
    let up: Vec<u32> = (0..count).collect();
    let down: Vec<u32> = (0..count).rev().collect();
    grow_and_shrink::<K>(&up, &down);
    grow_and_shrink::<K>(&down, &shuffled(1, 0..count));
    grow_and_shrink::<K>(&shuffled(2, 0..count), &up);
}

#[test]
fn a_32_bit_tree_grows_to_three_levels_and_shrinks_to_nothing() {
    in_every_order::<f32>(200_000);
}

#[test]
fn a_64_bit_tree_grows_to_three_levels_and_shrinks_to_nothing() {
    in_every_order::<i64>(120_000);
}

#[test]
#[ignore = "fills 140 MB with nine million keys"]
fn a_tree_grows_to_four_levels_and_shrinks_to_nothing() {
    const COUNT: u64 = 9_000_000;
    let space = index_of::<u64>(0..COUNT).into_space();
    assert_eq!(number(&space, HEIGHT, 4), 4);
    let mut index = Index::<u64, _>::open(space).unwrap();
    for step in 0..COUNT {
        let key = step * 1_000_003 % COUNT;
        assert_eq!(index.remove(&key).unwrap(), Some(pointer(key + 1)));
        if step % 1_000_000 == 0 {
            index.check().unwrap();
        }
    }
    assert_eq!(index.into_space().len(), PAGE);
}

#[test]
fn a_hashed_index_grows_to_three_levels_and_shrinks_to_nothing() {
    let key = |id: u64| format!("user {id}");
    let space = index_of::<str>((1..=70_000).map(key)).into_space();
    assert_eq!(number(&space, HEIGHT, 4), 3);
    let mut index = Index::<str, _>::open(space).unwrap();
    for batch in shuffled(3, 1..=70_000).chunks(20_000) {
        assert!(batch.iter().all(|&id| index.remove(&key(id)).unwrap() == Some(pointer(id))));
        index.check().unwrap();
    }
    assert_eq!(index.into_space(), index_of::<str>(None::<&str>).into_space());
}

#[test]
fn every_16_bit_key_fits_and_full_groups_are_told_from_empty_ones() {
    let mut index = index_of::<i16>(i16::MIN..=i16::MAX);
    let entry = |key: i16| (key, pointer((i64::from(key) + 32_769) as u64));
    assert_eq!(index.len(), 65_536);
    assert!((i16::MIN..=i16::MAX).all(|key| index.get(&key).unwrap() == Some(entry(key).1)));

    let gone = |key: &i16| (-256..0).contains(key) || [i16::MIN, 256, 767, i16::MAX].contains(key);
    for key in shuffled(4, (i16::MIN..=i16::MAX).filter(gone)) {
        assert_eq!(index.remove(&key).unwrap(), Some(entry(key).1));
    }
    index.check().unwrap();
    let left = (i16::MIN..=i16::MAX).filter(|key| !gone(key)).map(entry);
    assert!(left.clone().all(|(key, pointer)| index.get(&key).unwrap() == Some(pointer)));
    assert!(index.view().iter().map(Result::unwrap).eq(left.clone()));
    assert!(index.view().iter().rev().map(Result::unwrap).eq(left.rev()));

    for (key, pointer) in shuffled(5, (i16::MIN..=i16::MAX).filter(gone).map(entry)) {
        assert_eq!(index.insert(&key, pointer).unwrap(), None);
    }
    assert!(index.into_space() == index_of::<i16>(i16::MIN..=i16::MAX).into_space());
}

#[test]
fn every_8_bit_key_fits() {
    let index = index_of::<u8>(0..=255);
    let entries = (0..=255).map(|key| (key, pointer(u64::from(key) + 1)));
    assert!(index.view().iter().map(Result::unwrap).eq(entries));
}

#[test]
fn keys_with_one_hash_come_and_go_anywhere_in_their_chain() {
    let short = (0..300).map(|member| colliding(1, member).into_bytes());
    for keys in [short.collect::<Vec<_>>(), (0..20).map(colliding_long).collect()] {
        let (mut space, mut model) = (index_of::<[u8]>(None::<&[u8]>).into_space(), HashMap::new());
        for round in 1..=8 {
            let mut index = Index::<[u8], _>::open(&mut space).unwrap();
            for (new, key) in (1..).map(pointer).zip(&shuffled(round, &keys)[..keys.len() * 3 / 4])
            {
                if round % 2 == 1 {
                    assert_eq!(index.insert(key, new).unwrap(), model.insert((*key).clone(), new));
                } else {
                    assert_eq!(index.remove(key).unwrap(), model.remove(*key));
                }
            }
            let index = IndexRef::<[u8], _>::open(&space[..]).unwrap();
            index.check().unwrap();
            assert!(keys.iter().all(|key| index.get(key).unwrap() == model.get(key).copied()));
            let entries = index.iter().map(Result::unwrap).map(|(key, to)| (key.into_owned(), to));
            assert!(entries.collect::<HashMap<_, _>>() == model);
            let second_hash = number(&space, ROOT, 4) * PAGE + 16;
            assert_eq!(number(&space, second_hash, 8), 0);
        }
    }
}
