//! Random edits and reads, compared with a `BTreeSet`.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::ops::{Bound, RangeBounds};

use fastrand::Rng;
use intset::{IntSet, IntSetRef};
use quickcheck::{Gen, QuickCheck};

/// Mostly narrow, so that a set has many elements by the time that it widens.
pub(crate) fn value(rng: &mut Rng) -> i64 {
    let edge: i64 = match rng.u8(..100) {
        0 => rng.choice([i64::MIN, i64::MAX]).unwrap(),
        1..4 => rng.choice([i32::MIN, i32::MAX]).unwrap().into(),
        4..10 => rng.choice([i16::MIN, i16::MAX]).unwrap().into(),
        _ => rng.i64(-40..40),
    };
    edge.saturating_add(rng.i64(-1..=1))
}

fn values(rng: &mut Rng, most: usize) -> Vec<i64> {
    (0..rng.usize(..=most)).map(|_| value(rng)).collect()
}

fn bound(rng: &mut Rng) -> Bound<i64> {
    let value = value(rng);
    rng.choice([Bound::Included(value), Bound::Excluded(value), Bound::Unbounded]).unwrap()
}

fn width_of(value: i64) -> usize {
    match value {
        -32_768..=32_767 => 2,
        -2_147_483_648..=2_147_483_647 => 4,
        _ => 8,
    }
}

fn same_from_both_ends<'a>(
    rng: &mut Rng,
    mut ours: impl DoubleEndedIterator<Item = i64>,
    theirs: impl IntoIterator<Item = &'a i64>,
) {
    let mut theirs = Vec::from_iter(theirs).into_iter().copied();
    for _ in 0..theirs.len() + 2 {
        let (least, most) = ours.size_hint();
        assert!((least..=most.unwrap()).contains(&theirs.len()));
        match rng.u8(..12) {
            0 => assert_eq!(ours.nth(2), theirs.nth(2)),
            1 => assert_eq!(ours.nth_back(2), theirs.nth_back(2)),
            2..7 => assert_eq!(ours.next(), theirs.next()),
            _ => assert_eq!(ours.next_back(), theirs.next_back()),
        }
    }
}

fn check(property: fn(u64)) {
    QuickCheck::new().rng(Gen::from_size_and_seed(100, 1)).tests(1_000).quickcheck(property);
}

#[test]
fn edits_and_reads_agree_with_a_btree_set() {
    check(|seed| {
        let mut rng = Rng::with_seed(seed);
        let (mut set, mut model, mut width) = (IntSet::new(), BTreeSet::new(), 2);
        for _ in 0..100 {
            let operand = value(&mut rng);
            match rng.u8(..40) {
                0 => assert_eq!(set.pop_first(), model.pop_first()),
                1 => assert_eq!(set.pop_last(), model.pop_last()),
                2 => {
                    set.retain(|value| value % 3 != 0);
                    model.retain(|value| value % 3 != 0);
                }
                3..7 => {
                    let more = values(&mut rng, 8);
                    set.extend(&more);
                    model.extend(&more);
                }
                7..17 => assert_eq!(set.remove(operand), model.remove(&operand)),
                _ => assert_eq!(set.insert(operand), model.insert(operand)),
            }
            let sorted: Vec<i64> = model.iter().copied().collect();
            width = sorted.iter().copied().map(width_of).fold(width, usize::max);
            assert_eq!((set.width().bytes(), set.len()), (width, sorted.len()));
            assert_eq!((set.first().as_ref(), set.last().as_ref()), (model.first(), model.last()));

            let unaligned = [&[0], set.as_bytes()].concat();
            assert!(IntSetRef::new(&unaligned[1..]).unwrap().iter().eq(model.iter().copied()));

            let (probe, rank) = (value(&mut rng), rng.usize(..sorted.len() + 2));
            assert_eq!(set.contains(probe), model.contains(&probe));
            assert_eq!(set.rank(probe), sorted.binary_search(&probe));
            assert_eq!(set.nth(rank).as_ref(), sorted.get(rank));
            let range = (bound(&mut rng), bound(&mut rng));
            let within = model.iter().filter(|value| range.contains(*value));
            same_from_both_ends(&mut rng, set.range(range), within);
        }
        let (narrowest, hasher) = (model.iter().copied().collect::<IntSet>(), RandomState::new());
        assert_eq!(set, narrowest);
        assert_eq!(hasher.hash_one(&set), hasher.hash_one(&narrowest));
        assert_eq!(format!("{set:?}"), format!("{model:?}"));
        same_from_both_ends(&mut rng, set.into_iter(), &model);
    });
}

#[test]
fn algebra_agrees_with_a_btree_set() {
    check(|seed| {
        let rng = &mut Rng::with_seed(seed);
        let [(a, left), (b, right)] = [(); 2].map(|()| {
            let most = rng.choice([2, 100]).unwrap();
            let values = values(rng, most);
            (values.iter().copied().collect::<IntSet>(), BTreeSet::from_iter(values))
        });
        same_from_both_ends(rng, a.union(&b), left.union(&right));
        same_from_both_ends(rng, a.intersection(&b), left.intersection(&right));
        same_from_both_ends(rng, a.difference(&b), left.difference(&right));
        same_from_both_ends(rng, a.symmetric_difference(&b), left.symmetric_difference(&right));
        assert!((&a | &b).iter().eq(&left | &right) && (&a & &b).iter().eq(&left & &right));
        assert!((&a - &b).iter().eq(&left - &right) && (&a ^ &b).iter().eq(&left ^ &right));
        assert_eq!(a.is_subset(&b), left.is_subset(&right));
        assert_eq!(a.is_disjoint(&b), left.is_disjoint(&right));
        assert_eq!((a.cmp(&b), a == b), (left.cmp(&right), left == right));
    });
}
