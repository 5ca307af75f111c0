//! The set against a `BTreeSet`, and what it shares and allocates.
#![cfg(test)]

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::ops::Bound;

use fastrand::Rng;
use quickcheck::{Gen, QuickCheck};
use snapshot_idset::IdSet;

/// An id at an edge of a word near the model's highest, an id that it has, or a far jump.
fn id(rng: &mut Rng, model: &BTreeSet<u64>) -> u64 {
    let highest = model.last().copied().unwrap_or(0);
    match rng.u8(..100) {
        0 => u64::MAX - rng.u64(..130),
        1..5 => highest.saturating_add(1 << rng.u32(7..50)),
        5..10 => rng.u64(..130),
        10..35 => model.iter().nth(rng.usize(..=model.len())).copied().unwrap_or(0),
        35..50 => highest.saturating_add_signed(rng.i64(-200..20)),
        _ => (highest / 64 * 64).saturating_add_signed(64 * rng.i64(-3..=3) + rng.i64(-1..=1)),
    }
}

fn compare(rng: &mut Rng, set: &IdSet, model: &BTreeSet<u64>) {
    assert!(set.iter().eq(model.iter().copied()), "{set:?} is not {model:?}");
    assert_eq!((set.len(), set.is_empty()), (model.len(), model.is_empty()));
    assert_eq!((set.first().as_ref(), set.last().as_ref()), (model.first(), model.last()));
    for _ in 0..8 {
        let probe = id(rng, model);
        assert_eq!(set.get(probe), model.contains(&probe));
    }
}

#[test]
fn every_version_agrees_with_a_btree_set() {
    fn property(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let mut versions = vec![(IdSet::new(), BTreeSet::new())];
        for _ in 0..60 {
            let (set, mut model) = versions[versions.len() - 1].clone();
            let (other, other_model) = &versions[rng.usize(..versions.len())];
            let operand = id(rng, &model);
            let (set, model) = match rng.u8(..20) {
                0 => (&set | other, &model | other_model),
                1 => (&set & other, &model & other_model),
                2 => (&set - other, &model - other_model),
                3 => (other - &set, other_model - &model),
                4 => {
                    let last = operand.saturating_add_signed(rng.i64(-2..200));
                    model.extend(operand..=last);
                    (set.set_range(operand..=last), model)
                }
                5 => {
                    let (mut set, ids) = (set, [operand, id(rng, &model), operand]);
                    set.extend(ids);
                    model.extend(ids);
                    (set, model)
                }
                6..11 => (set.clear(operand), &model - &[operand].into()),
                _ => (set.set(operand), &model | &[operand].into()),
            };
            compare(rng, &set, &model);
            assert_eq!(set == *other, model == *other_model);
            versions.push((set, model));
        }
        let hasher = RandomState::new();
        for (set, model) in versions {
            let rebuilt: IdSet = model.iter().rev().copied().collect();
            assert_eq!((&set, hasher.hash_one(&set)), (&rebuilt, hasher.hash_one(&rebuilt)));
            let (mut ours, mut theirs) = (set.into_iter(), model.into_iter());
            for _ in 0..theirs.len() + 2 {
                assert_eq!(ours.len(), theirs.len());
                if rng.bool() {
                    assert_eq!(ours.next(), theirs.next());
                } else {
                    assert_eq!(ours.next_back(), theirs.next_back());
                }
            }
        }
    }
    QuickCheck::new().rng(Gen::from_size_and_seed(100, 1)).tests(500).quickcheck(property as fn(_));
}

#[test]
fn ranges_at_the_ends_of_the_ids() {
    let none = IdSet::new();
    assert_eq!(none.set_range(..2), [0, 1].into());
    assert_eq!(none.set_range(u64::MAX - 1..), [u64::MAX - 1, u64::MAX].into());
    assert_eq!(none.set_range((Bound::Excluded(3), Bound::Excluded(5))), [4].into());
    assert_eq!(none.set_range(..0), none);
    assert_eq!(none.set_range((Bound::Excluded(u64::MAX), Bound::Unbounded)), none);
    assert_eq!(format!("{:?}", none.set(900).set_range(1..3)), "{1, 2, 900}");
}

#[test]
#[should_panic = "capacity overflow"]
fn a_range_that_cannot_fit_is_refused_at_once() {
    let _ = IdSet::new().set_range(..);
}

#[test]
fn only_a_change_to_the_array_allocates() {
    let allocates = |make: &dyn Fn() -> IdSet| {
        allocation_counter::measure(|| drop(std::hint::black_box(make()))).count_total > 0
    };
    // The window is 960..1088.
    let set = IdSet::from([1, 2, 1_030]);
    for id in 960..1_088 {
        let other = set.set(id);
        assert!(!allocates(&|| set.set(id).clear(id).set_range(id..1_088)));
        assert!(!allocates(&|| &(&(&set | &other) & &other) - &set));
    }
    assert!(!allocates(&|| set.set(1).clear(3).clear(u64::MAX)));
    assert!(!allocates(&|| set.set(1_088)), "nothing falls out of this slide");
    assert!(!allocates(&|| set.clear(1_030).set(u64::MAX)));
    assert!(allocates(&|| set.set(959)) && allocates(&|| set.set(1_152)));
}

#[test]
fn sets_cross_threads() {
    fn shareable<T: Send + Sync>(set: T) -> T {
        set
    }
    let set = shareable(IdSet::from([1, 1_000]));
    assert_eq!(std::thread::spawn(move || set.clear(1)).join().unwrap(), [1_000].into());
}
