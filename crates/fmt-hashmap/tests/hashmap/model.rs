//! Random operations, beside `std`'s map, on each kind of space.

use std::collections::BTreeSet;
use std::sync::Mutex;

use fmt_hashmap::{HashMap, HashSet};
use fmt_space::{FlatFile, Space, SparseSpace};
use quickcheck::{Arbitrary, Gen, QuickCheck, Testable};

use crate::support::{BACK_PIECE, Model, OLD_CAPACITY, assert_holds, key, word};

#[derive(Clone, Debug)]
enum Op {
    /// Sets `count` keys from `first` on, to values of up to `len` bytes.
    Insert {
        first: u32,
        count: u32,
        len: usize,
    },
    Remove {
        first: u32,
        count: u32,
    },
    InsertBytes(Vec<u8>, Vec<u8>),
    Retain {
        one_in: usize,
    },
    Reserve(u64),
    /// Removes keys without upkeep, and then takes so many steps of packing.
    Pack {
        first: u32,
        count: u32,
        steps: u32,
    },
    FinishResize,
    Compact,
    Clear,
    Reopen,
}

const KEYS: u32 = 900;

impl Arbitrary for Op {
    fn arbitrary(g: &mut Gen) -> Self {
        let mut rng = fastrand::Rng::with_seed(u64::arbitrary(g));
        let (first, count) = (rng.u32(..KEYS), rng.choice([1, 5, 40, 200, KEYS]).unwrap());
        match rng.u32(..40) {
            0..14 => Self::Insert { first, count, len: rng.choice([0, 8, 60, 300]).unwrap() },
            14..17 => Self::Insert { first, count: count.min(5), len: 20_000 },
            17..28 => Self::Remove { first, count },
            28..31 => Self::InsertBytes(
                rng.choice([vec![], vec![7; 5000], Vec::arbitrary(g)]).unwrap(),
                Vec::arbitrary(g),
            ),
            31 => Self::Retain { one_in: rng.usize(1..12) },
            32 => Self::Reserve(rng.u64(..3000)),
            33 => Self::FinishResize,
            34 => Self::Compact,
            35 if rng.bool() => Self::Clear,
            36..38 => Self::Pack { first, count: count.min(200), steps: rng.u32(..12) },
            _ => Self::Reopen,
        }
    }
}

/// What a map can be in the middle of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Idle,
    Growing,
    Shrinking,
    Compacting,
    MovingArray,
    ResizingOverCompaction,
}

fn phase(space: &impl Space) -> Phase {
    let stats = fmt_hashmap::HashMapRef::open(space.view()).unwrap().stats();
    match (stats.resizing, stats.compacting) {
        (true, true) => Phase::ResizingOverCompaction,
        (true, false) if word(space.view(), OLD_CAPACITY) < stats.buckets => Phase::Growing,
        (true, false) => Phase::Shrinking,
        (false, true) if word(space.view(), BACK_PIECE) != 0 => Phase::MovingArray,
        (false, true) => Phase::Compacting,
        (false, false) => Phase::Idle,
    }
}

struct Run<S, F> {
    space: Option<S>,
    reopen: F,
    model: Model,
    rng: fastrand::Rng,
    phases: BTreeSet<Phase>,
}

impl<S: Space, F: Fn(S) -> S> Run<S, F> {
    /// A new handle for each operation, so that all state has to be in the space.
    fn map(&mut self) -> HashMap<&mut S> {
        HashMap::open(self.space.as_mut().unwrap()).unwrap()
    }

    fn apply(&mut self, op: Op) {
        match op {
            Op::Insert { first, count, len } => (first..first + count).for_each(|id| {
                let value = vec![self.rng.u8(..3); self.rng.usize(..=len)];
                self.write(key(id % KEYS), Some(value));
            }),
            Op::Remove { first, count } => {
                (first..first + count).for_each(|id| self.write(key(id % KEYS), None));
            }
            Op::InsertBytes(key, value) => self.write(key, Some(value)),
            Op::Retain { one_in } => {
                let keep =
                    |key: &[u8], value: &[u8]| (key.len() + value.len()).is_multiple_of(one_in);
                let before = self.model.len();
                self.model.retain(|key, value| keep(key, value));
                assert_eq!(self.map().retain(keep).unwrap(), (before - self.model.len()) as u64);
            }
            Op::Reserve(additional) => self.map().reserve(additional).unwrap(),
            Op::Pack { first, count, steps } => {
                // Most growths are over within a few inserts.
                for id in KEYS..2 * KEYS {
                    if phase(self.space.as_ref().unwrap()) == Phase::Growing {
                        break;
                    }
                    self.write(key(id), Some(vec![1; 20]));
                }
                for key in (first..first + count).map(key) {
                    let removed = self.map().remove_without_upkeep(&key).unwrap();
                    assert_eq!(removed, self.model.remove(&key).is_some());
                }
                for _ in 0..steps {
                    self.map().pack_some(8000).unwrap();
                    self.phases.insert(phase(self.space.as_ref().unwrap()));
                }
            }
            Op::FinishResize => {
                self.map().finish_resize().unwrap();
                assert!(!self.map().view().stats().resizing);
            }
            Op::Compact => {
                self.map().compact().unwrap();
                let stats = self.map().view().stats();
                assert!(stats.dead_bytes <= 40 && !stats.compacting, "{stats:?}");
            }
            Op::Clear => {
                self.model.clear();
                self.map().clear().unwrap();
            }
            Op::Reopen => self.space = self.space.take().map(&self.reopen),
        }
        self.verify();
    }

    fn write(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        let present = self.model.contains_key(&key);
        let mut map = self.map();
        assert_eq!(map.contains_key(&key).unwrap(), present);
        match &value {
            Some(value) => assert_eq!(map.insert(&key, value).unwrap(), !present),
            None => assert_eq!(map.remove(&key).unwrap(), present),
        }
        assert_eq!(map.get(&key).unwrap().as_deref(), value.as_deref());
        match value {
            Some(value) => self.model.insert(key, value),
            None => self.model.remove(&key),
        };
        let phase = phase(self.space.as_ref().unwrap());
        if phase != Phase::Idle && self.rng.u8(..8) == 0 {
            self.phases.insert(phase);
            if self.rng.u8(..4) == 0 {
                self.space = self.space.take().map(&self.reopen);
            }
            self.verify();
        }
    }

    fn verify(&mut self) {
        let view = self.space.as_ref().unwrap().view();
        assert_holds(fmt_hashmap::HashMapRef::open(view).unwrap(), &self.model);
    }
}

fn run<S: Space>(space: S, reopen: impl Fn(S) -> S, seed: u64, ops: Vec<Op>) -> BTreeSet<Phase> {
    let space = Some(HashMap::create_with_seed(space, seed).unwrap().into_space());
    let rng = fastrand::Rng::with_seed(seed);
    let mut run = Run { space, reopen, model: Model::new(), rng, phases: BTreeSet::new() };
    for op in ops {
        run.apply(op);
    }
    run.phases
}

fn quickcheck(seed: u64, tests: u64, property: impl Testable) {
    QuickCheck::new().rng(Gen::from_size_and_seed(60, seed)).tests(tests).quickcheck(property);
}

#[test]
fn agrees_with_std_in_a_vector_through_every_phase() {
    static PHASES: Mutex<BTreeSet<Phase>> = Mutex::new(BTreeSet::new());
    fn property(seed: u64, ops: Vec<Op>) {
        let phases = run(Vec::new(), |space| space, seed, ops);
        PHASES.lock().unwrap().extend(phases);
    }
    quickcheck(1, 60, property as fn(_, _));
    assert_eq!(PHASES.lock().unwrap().len(), 6, "{PHASES:?}");
}

#[test]
fn agrees_with_std_in_a_sparse_space() {
    fn property(seed: u64, ops: Vec<Op>) {
        run(SparseSpace::new(), |space| space, seed, ops);
    }
    quickcheck(2, 40, property as fn(_, _));
}

#[test]
fn agrees_with_std_in_a_flat_file_that_is_left_with_spare_zeros() {
    fn property(seed: u64, ops: Vec<Op>) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("map");
        let reopen = |space: FlatFile| {
            drop(space);
            let file = std::fs::File::options().write(true).open(&path).unwrap();
            file.set_len(file.metadata().unwrap().len() + seed % 3 * 777).unwrap();
            FlatFile::open(&path).unwrap()
        };
        run(FlatFile::open(&path).unwrap(), reopen, seed, ops);
    }
    quickcheck(3, 15, property as fn(_, _));
}

#[test]
fn a_set_agrees_with_std() {
    fn property(seed: u64, ops: Vec<(u8, u8)>) {
        let mut set = HashSet::create_with_seed(SparseSpace::new(), seed).unwrap();
        let mut model = BTreeSet::new();
        for (op, id) in ops {
            let member = key(u32::from(id % 64));
            match op % 16 {
                0..10 => assert_eq!(set.insert(&member).unwrap(), model.insert(member.clone())),
                10..13 => assert_eq!(set.remove(&member).unwrap(), model.remove(&member)),
                13 => set.compact().unwrap(),
                14 => set = HashSet::open(set.into_space()).unwrap(),
                _ => {
                    set.retain(|member| member[0] != b'2').unwrap();
                    model.retain(|member| member[0] != b'2');
                }
            }
            assert_eq!(set.contains(&member).unwrap(), model.contains(&member));
        }
        let view = set.view();
        view.check().unwrap();
        assert_eq!(
            view.iter().map(|member| member.unwrap().into_owned()).collect::<BTreeSet<_>>(),
            model
        );
        let found = view.contains_many((0..64).map(key)).map(Result::unwrap);
        assert!(found.eq((0..64).map(|id| model.contains(&key(id)))));
        let picked = view.random_member(|| seed).unwrap();
        assert!(picked.map_or(model.is_empty(), |member| model.contains(&*member)));
    }
    quickcheck(4, 200, property as fn(_, _));
}
