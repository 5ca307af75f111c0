//! Each collection against `std`, through its encodings, rollbacks and reopening.

use std::collections::{BTreeSet, VecDeque};

use fastrand::Rng;
use kistdb::{Encoding, Kind, List, Map, Result, ScanCursor, Set, SortedMap, SortedSet};

use crate::model::{Args, KINDS, Model, NAMES, Step, Verbs, contents};
use crate::support::{MAIN, START, TestDb, all, space_bytes, spaces};

/// Pads a number. The same one always gets the same length, so that it is met again.
fn stretch(text: &mut String) {
    let number: usize = text.parse().unwrap();
    let len = match number % 50 {
        0 => 9000,
        1..=3 => 998 + number % 50,
        4..=9 => 250 + number % 7,
        _ => number % 24,
    };
    text.extend(std::iter::repeat_n('.', len.saturating_sub(text.len())));
}

fn step(random: &mut Rng, verbs: Verbs, keys: u64, long: bool, depth: u32) -> Step {
    if depth < 3 && random.u8(..40) == 0 {
        let steps = (0..random.u8(..20)).map(|_| step(random, verbs, keys, long, depth + 1));
        return Step::Child { steps: steps.collect(), keep: random.bool() };
    }
    let mut args = Args::random(random, keys);
    if long {
        [&mut args.key, &mut args.other_key, &mut args.text].into_iter().for_each(stretch);
    }
    let verbs = if random.u16(..1000) == 0 { NAMES } else { verbs };
    Step::random(random, verbs, args)
}

fn agrees_with_std(kind: Kind, encodings: &[Encoding]) {
    agrees_in(TestDb::new(), kind, encodings);
    // The small budget sends the pages through checkpoints, and so into the memory that stands in
    // for the file.
    agrees_in(TestDb::in_memory(|options| options.memory_budget(256 << 10)), kind, encodings);
}

fn agrees_in(mut db: TestDb, kind: Kind, encodings: &[Encoding]) {
    let verbs = KINDS.iter().find(|(other, _)| *other == kind).unwrap().1;
    let mut seen = BTreeSet::new();
    for (seed, (keys, long)) in (0..).zip([(9, false), (40, true), (900, false), (400, true)]) {
        let (mut random, mut model) = (Rng::with_seed(seed), Model::default());
        model.set_clock(START);
        for round in 0..100 {
            let (tx, mut fork) = (db.begin().unwrap(), model.clone());
            let before = db.snapshot();
            for _ in 0..random.u32(..100) {
                let step = step(&mut random, verbs, keys, long, 0);
                assert_eq!(step.run(&tx), step.imitate(&mut fork), "seed {seed}: {step:?}");
                seen.extend(tx.keyspace(MAIN).describe("it").unwrap().map(|it| it.encoding));
            }
            let kept = random.u8(..6) > 0;
            if kept { tx.commit() } else { tx.rollback() }.unwrap();
            assert!(contents(&before) == model.names, "seed {seed}, round {round}");
            drop(before);
            if kept {
                model = fork;
            }
            if round % 40 == 39 {
                crate::support::assert_sound(&db);
                if db.is_in_memory() {
                    db.compact().unwrap();
                } else {
                    db.reopen();
                }
            }
        }
        assert!(contents(&db.snapshot()) == model.names, "seed {seed}");
        crate::support::assert_sound(&db);
        db.run(|tx| tx.keyspace(MAIN).clear());
    }
    assert!(encodings.iter().all(|encoding| seen.contains(encoding)), "{seen:?}");
}

#[test]
fn a_value_agrees_with_a_vector() {
    agrees_with_std(Kind::Value, &[Encoding::Inline, Encoding::Pages]);
}

#[test]
fn a_map_agrees_with_std() {
    agrees_with_std(Kind::Map, &[Encoding::Ziplist, Encoding::HashMap]);
}

#[test]
fn a_set_agrees_with_std() {
    agrees_with_std(Kind::Set, &[Encoding::IntSet, Encoding::Ziplist, Encoding::HashMap]);
}

#[test]
fn a_list_agrees_with_std() {
    agrees_with_std(Kind::List, &[Encoding::Ziplist, Encoding::Segments]);
}

#[test]
fn a_sorted_map_agrees_with_std() {
    agrees_with_std(Kind::SortedMap, &[Encoding::Ziplist, Encoding::Tree]);
}

#[test]
fn a_sorted_set_agrees_with_a_sorted_vector() {
    agrees_with_std(Kind::SortedSet, &[Encoding::Ziplist, Encoding::Tree]);
}

#[test]
fn a_table_agrees_with_a_vector_of_rows() {
    agrees_with_std(Kind::Table, &[Encoding::Tree]);
}

#[test]
fn a_list_gains_and_loses_a_level_of_its_directory() {
    const LIST: List<str> = List::new("list");
    let (mut db, mut random, mut model) =
        (TestDb::new(), Rng::with_seed(1), VecDeque::<String>::new());
    let mut levels = Vec::new();
    for goal in [300, 6000, 2500, 5000, 40, 3000, 1] {
        db.run(|tx| {
            let list = tx.open(LIST)?;
            while model.len() != goal {
                let len = random.choice([0, 9, 700, 900, 1000, 1000, 1001, 4500]).unwrap();
                let element = format!("{:.<len$}", random.u16(..));
                let anywhere = random.usize(..=model.len());
                let at = random.choice([0, model.len(), anywhere, anywhere]).unwrap();
                if random.u8(..5) == 0 && at < model.len() {
                    assert_eq!(list.get(at as u64)?.as_deref(), Some(&*model[at]));
                    list.set(at as u64, &element)?;
                    model[at] = element;
                } else if model.len() < goal {
                    list.insert(at as u64, &element)?;
                    model.insert(at, element);
                } else {
                    let most = if random.u8(..200) == 0 { 900 } else { 3 };
                    let count = random.usize(..=most.min(model.len() - goal));
                    let at = at.min(model.len() - count);
                    assert_eq!(list.remove_range(at as u64..(at + count) as u64)?, count as u64);
                    model.drain(at..at + count);
                }
            }
            assert!(all(list.iter()).iter().eq(&model));
            for element in model.iter().step_by(97) {
                let found = model.iter().rposition(|other| other == element);
                assert_eq!(list.rfind(element, ..)?, found.map(|at| at as u64));
            }
            Ok(())
        });
        crate::support::assert_sound(&db);
        let pager = db.pager();
        levels.push(space_bytes(&pager, spaces(&pager, "list")[0])[2]);
        drop(pager);
        db.reopen();
    }
    assert_eq!((levels[0], levels[1], levels[6]), (1, 2, 1), "{levels:?}");
}

#[test]
fn sets_of_integers_keep_their_extremes_in_each_encoding() {
    macro_rules! check {
        ($($type:ty),*) => {$({
            let (db, set) = (TestDb::new(), Set::<$type>::new("set"));
            let mut model = BTreeSet::new();
            let spread = (0..4000_u64).map(|n| n.wrapping_mul(0x9E37_79B9_7F4A_7C15) as $type);
            let large = if <$type>::BITS == 8 { Encoding::IntSet } else { Encoding::HashMap };
            for (batch, encoding) in [
                (vec![<$type>::MIN, 0, 1, <$type>::MAX], Encoding::IntSet),
                (spread.collect(), large),
            ] {
                for member in batch {
                    assert_eq!(db.run(|tx| tx.open(set)?.insert(&member)), model.insert(member));
                }
                assert_eq!(db.encoding("set"), Some(encoding));
                let stored = all(db.snapshot().open(set).unwrap().iter());
                assert_eq!((stored.len(), &BTreeSet::from_iter(stored)), (model.len(), &model));
            }
        })*};
    }
    check!(u8, i8, i16, u32, i64, u64);
}

#[test]
fn numbers_spelt_another_way_are_other_members() {
    let db = TestDb::new();
    let spellings = ["7", "0", "-0", "07", "+7", "7 ", "", "9223372036854775808", "7.0"];
    db.run(|tx| {
        let (set, map) = (tx.open(Set::<str>::new("set"))?, tx.open(Map::<str, str>::new("map"))?);
        for spelling in spellings {
            assert!(set.insert(spelling)? && map.insert(spelling, spelling)?, "{spelling:?}");
        }
        assert_eq!(BTreeSet::from_iter(all(set.iter())), spellings.map(Into::into).into());
        assert!(all(map.iter()).iter().all(|(key, value)| key == value));
        Ok(())
    });
}

#[test]
fn set_algebra_and_random_picks_agree_with_std_at_each_size() {
    let db = TestDb::new();
    for (one, other) in [(0, 5), (7, 9), (3000, 20), (20, 3000), (2500, 2000)] {
        let models = [(one, 2), (other, 3)].map(|(len, step)| (0..len).map(|n| n * step).collect());
        let [left, right]: &[BTreeSet<u32>; 2] = &models;
        let tx = db.begin().unwrap();
        let [a, b] = ["a", "b"].map(|name| tx.open(Set::<u32>::new(name)).unwrap());
        for (set, members) in [(&a, left), (&b, right)] {
            assert!(members.iter().all(|member| set.insert(member).unwrap()));
        }
        for (found, expected) in [
            (a.union(&b), left | right),
            (a.intersection(&b), left & right),
            (a.difference(&b), left - right),
        ] {
            let mut found = all(found);
            found.sort_unstable();
            assert_eq!(found, Vec::from_iter(expected));
        }
        let popped = std::iter::from_fn(|| b.pop().unwrap()).collect::<BTreeSet<_>>();
        assert_eq!((&popped, b.random().unwrap()), (right, None));
    }
}

#[test]
fn a_scan_meets_every_lasting_key_while_the_map_grows_and_shrinks() {
    const MAP: Map<u32, u32> = Map::new("map");
    let (db, mut seen, mut cursor) = (TestDb::new(), BTreeSet::new(), 0);
    db.run(|tx| (0..1000).try_for_each(|key| tx.open(MAP)?.insert(&key, &key).map(drop)));
    for step in 0.. {
        let map = db.snapshot().open(MAP).unwrap();
        let (entries, next) = map.scan(ScanCursor::from(cursor), 50).unwrap();
        seen.extend(entries.into_iter().map(|(key, _)| key));
        cursor = u64::from(next);
        db.run(|tx| match step {
            3 => (1000..20_000).try_for_each(|key| tx.open(MAP)?.insert(&key, &0).map(drop)),
            30 => tx.open(MAP)?.retain(|key, _| key < 1000).map(drop),
            _ => Ok(()),
        });
        if cursor == 0 {
            assert!(step > 30);
            break;
        }
    }
    assert_eq!(seen.range(..1000).count(), 1000);
}

#[test]
fn members_with_equal_scores_range_by_member() {
    let db = TestDb::new();
    for len in [20, 2000] {
        let tx = db.begin().unwrap();
        let set = tx.open(SortedSet::<u32>::new("set")).unwrap();
        (0..len).for_each(|member| assert!(set.insert(&member, -0.0).unwrap()));
        assert_eq!(set.ranks_by_member(5..=9).unwrap(), 5..10);
        assert_eq!(all(set.range_by_member(len - 2..)), [(len - 2, 0.0), (len - 1, 0.0)]);
        assert!(set.score(&1).unwrap().unwrap().is_sign_positive());
        assert_eq!(set.remove_range_by_member(..7).unwrap(), 7);
        assert_eq!(set.rank(&12).unwrap(), Some(5));
    }
}

#[test]
fn members_whose_scores_rise_with_them_range_by_member() {
    let db = TestDb::new();
    for (len, members_per_score) in [(2, 1), (20, 3), (2000, 1), (2000, 700)] {
        let tx = db.begin().unwrap();
        let set = tx.open(SortedSet::<u32>::new("set")).unwrap();
        for rank in 0..len {
            set.insert(&(rank * 2), f64::from(rank / members_per_score)).unwrap();
        }
        let count_below = |bound: u32| u64::from(bound.div_ceil(2).min(len));
        for (low, high) in [(0, 0), (2, 2), (1, 1), (1, 9), (2, 2 * len - 2), (2 * len, 9000)] {
            let (start, end) = (count_below(low), count_below(high));
            assert_eq!(set.ranks_by_member(low..high).unwrap(), start..end);
            assert_eq!(set.ranks_by_member(low..=high).unwrap(), start..count_below(high + 1));
            assert_eq!(set.ranks_by_member(low..).unwrap(), start..len.into());
        }
        assert_eq!(set.remove_range_by_member(1..).unwrap(), u64::from(len) - 1);
    }
}

#[test]
fn an_iterator_keeps_its_state_and_can_leave_its_function() {
    const MAP: SortedMap<u32, str> = SortedMap::new("map");
    fn keys(db: &TestDb) -> impl Iterator<Item = Result<u32>> + Send + 'static {
        let map = db.snapshot().open(MAP).unwrap();
        map.iter().unwrap().into_owned().map(|entry| entry.map(|(key, _)| key))
    }
    let db = TestDb::new();
    db.run(|tx| (0..2000).try_for_each(|key| tx.open(MAP)?.insert(&key, "old").map(drop)));
    let before = keys(&db);
    db.run(|tx| {
        let map = tx.open(MAP)?;
        map.iter()?.try_for_each(|entry| {
            let (key, value) = entry?;
            assert!(map.remove(&key)? && map.insert(&(key + 2000), &value)?);
            Ok(())
        })
    });
    assert!(std::thread::spawn(|| before.map(Result::unwrap).eq(0..2000)).join().unwrap());
    assert!(keys(&db).map(Result::unwrap).eq(2000..4000));
}
