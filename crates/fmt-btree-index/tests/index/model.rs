//! The typed index against a `BTreeMap`, for every key type.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::ops::RangeBounds;

use fastrand::Rng;
use fmt_btree_index::{Index, IndexCursor, IndexRef, OrderedKey};
use fmt_space::{FlatFile, Space, SpaceRef, SparseSpace};
use quickcheck::{Arbitrary, Gen};

use crate::keys::{SEED, Sample};
use crate::support::{assert_same_walk, bound, pointer, property};

/// A key in the order of its type's own `<`, by which −0 equals 0.
#[derive(Clone, Debug, PartialEq)]
struct ByValue<T>(T);

impl<T: PartialEq> Eq for ByValue<T> {}

impl<T: PartialOrd> Ord for ByValue<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.partial_cmp(&other.0).unwrap()
    }
}

impl<T: PartialOrd> PartialOrd for ByValue<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Up to 511 edits of one kind; the seed picks the keys.
#[derive(Clone, Copy, Debug)]
enum Op {
    Insert(u32),
    Ascend(u32),
    Descend(u32),
    Replace(u32),
    Remove(u32),
    RemoveRun(u32),
    Clear,
}

impl Arbitrary for Op {
    fn arbitrary(g: &mut Gen) -> Self {
        let count = u32::from(u8::arbitrary(g)) * 2 + u32::from(bool::arbitrary(g));
        match u16::arbitrary(g) % 101 {
            50 => Self::Clear,
            0..25 => Self::Insert(count),
            25..40 => Self::Ascend(count),
            40..55 => Self::Descend(count),
            55..60 => Self::Replace(count),
            60..80 => Self::Remove(count),
            _ => Self::RemoveRun(count),
        }
    }
}

struct Run<K: Sample + ?Sized> {
    model: BTreeMap<ByValue<K::Owned>, NonZeroU64>,
    /// Ids are below this, and are multiplied by the stride.
    ids: u32,
    stride: u32,
    rng: Rng,
}

impl<K: Sample + ?Sized> Run<K> {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let ids = [700, 6000, 20_000][rng.usize(..3)].min(K::COUNT);
        let stride = if rng.bool() { 1 } else { K::COUNT / ids };
        Self { model: BTreeMap::new(), ids, stride, rng }
    }

    fn key(&self, id: u32) -> K::Owned {
        K::nth(id % self.ids * self.stride)
    }

    fn any_key(&mut self) -> K::Owned {
        if self.rng.u8(..30) == 0 {
            return self.rng.choice(K::extremes()).unwrap();
        }
        let id = self.rng.u32(..);
        self.key(id)
    }

    fn present_from(&self, near: K::Owned) -> K::Owned {
        let next = self.model.range(ByValue(near.clone())..).next();
        next.map_or(near, |(key, _)| key.0.clone())
    }

    fn present_key(&mut self) -> K::Owned {
        let near = self.any_key();
        self.present_from(near)
    }

    fn apply(&mut self, space: &mut impl Space, op: Op) {
        let (start, near) = (self.rng.u32(512..1 << 20), self.any_key());
        let count = match op {
            Op::Clear => {
                self.model.clear();
                return Index::<K, _>::open(space).unwrap().clear().unwrap();
            }
            Op::Insert(count)
            | Op::Ascend(count)
            | Op::Descend(count)
            | Op::Replace(count)
            | Op::Remove(count)
            | Op::RemoveRun(count) => count,
        };
        let mut index = Index::<K, _>::open_or_create(space).unwrap();
        for step in 0..count {
            let key = match op {
                Op::Ascend(_) => self.key(start + step),
                Op::Descend(_) => self.key(start - step),
                Op::RemoveRun(_) => self.present_from(near.clone()),
                Op::Replace(_) | Op::Remove(_) if step % 8 < 7 => self.present_key(),
                _ => self.any_key(),
            };
            let new = pointer([1, u64::MAX, self.rng.u64(1..), 1 << 32][self.rng.usize(..4)]);
            let (got, wanted) = match op {
                Op::Remove(_) | Op::RemoveRun(_) => {
                    (index.remove(key.borrow()), self.model.remove(&ByValue(key)))
                }
                _ => (index.insert(key.borrow(), new), self.model.insert(ByValue(key), new)),
            };
            assert_eq!((got.unwrap(), index.len()), (wanted, self.model.len() as u64));
        }
    }

    fn compare<'a>(&mut self, index: &IndexRef<'a, K, impl SpaceRef<'a>>) {
        index.check().unwrap();
        assert_eq!(index.len(), self.model.len() as u64);
        assert_eq!(index.is_empty(), self.model.is_empty());
        let probes = (0..40).map(|n| if n % 2 == 0 { self.any_key() } else { self.present_key() });
        for key in probes.chain(K::extremes()).collect::<Vec<_>>() {
            let wanted = self.model.get(&ByValue(key.clone())).copied();
            assert_eq!(index.get(key.borrow()).unwrap(), wanted, "{key:?}");
            assert_eq!(index.contains_key(key.borrow()).unwrap(), wanted.is_some());
        }
    }

    /// Walks with a detached cursor, opening the index again for each step.
    fn compare_all(&self, space: &impl Space) {
        let (mut cursor, mut left) = (IndexCursor::<K>::new(), self.model.clone());
        while let Some((key, found)) = cursor.next(&IndexRef::open(space.view()).unwrap()).unwrap()
        {
            let key = <K::Found<'_> as Borrow<K>>::borrow(&key).to_owned();
            assert_eq!(left.remove(&ByValue(key)), Some(found));
        }
        assert_eq!(left, BTreeMap::new());
    }
}

impl<K: Sample<Owned = K> + OrderedKey> Run<K> {
    fn compare_ranges(&mut self, space: &impl Space) {
        let index = IndexRef::<K, _>::open(space.view()).unwrap();
        let all: Vec<_> = self.model.iter().map(|(key, pointer)| (key.0, *pointer)).collect();
        assert_eq!(index.first().unwrap().as_ref(), all.first());
        assert_eq!(index.last().unwrap().as_ref(), all.last());
        assert_same_walk(&mut self.rng, index.iter().map(Result::unwrap), all.iter().copied());
        for _ in 0..4 {
            let extreme = self.rng.choice(K::extremes()).unwrap();
            let mut keys = [self.any_key(), self.present_key(), self.present_key(), extreme];
            self.rng.shuffle(&mut keys);
            if keys[0] > keys[1] && self.rng.u8(..8) > 0 {
                keys.swap(0, 1);
            }
            let range = (bound(&mut self.rng, keys[0]), bound(&mut self.rng, keys[1]));
            let inside = all.iter().copied().filter(|(key, _)| range.contains(key));
            assert_same_walk(
                &mut self.rng,
                index.range(range).unwrap().map(Result::unwrap),
                inside,
            );
        }
    }
}

/// Runs `ops`, with `reopen` before each and `also` after it.
fn agrees<K: Sample + ?Sized, S: Space>(
    (seed, ops): (u64, Vec<Op>),
    mut space: S,
    reopen: impl Fn(S) -> S,
    also: fn(&mut Run<K>, &S),
) {
    let mut run = Run::<K>::new(seed);
    Index::<K, _>::create_with_seed(&mut space, SEED).unwrap();
    for op in ops {
        run.apply(&mut space, op);
        space = reopen(space);
        run.compare(&IndexRef::open(space.view()).unwrap());
        also(&mut run, &space);
    }
    run.compare_all(&space);
}

/// The file is closed after each step, and gains the spare zeros that a crash can leave.
fn agrees_in_a_file<K: Sample + ?Sized>(case: (u64, Vec<Op>), also: fn(&mut Run<K>, &FlatFile)) {
    let folder = tempfile::tempdir().unwrap();
    let open = || FlatFile::open(folder.path().join("index")).unwrap();
    let spare = case.0 % 3 * 777;
    let reopen = |mut file: FlatFile| {
        file.resize(SpaceRef::len(file.view()) + spare).unwrap();
        drop(file);
        open()
    };
    agrees(case, open(), reopen, also);
}

macro_rules! models {
    ($also:expr; $($name:ident: $key:ty, $cases:expr;)+) => {$(
        mod $name {
            use super::*;

            #[test]
            fn agrees_in_a_vector() {
                let test: fn(_) = |case| agrees::<$key, _>(case, Vec::new(), |space| space, $also);
                property($cases, 60, test);
            }

            #[test]
            fn agrees_in_a_sparse_space() {
                let test: fn(_) = |case| agrees::<$key, _>(case, SparseSpace::new(), |s| s, $also);
                property($cases / 4, 50, test);
            }

            #[test]
            fn agrees_in_a_file_that_is_reopened() {
                let test: fn(_) = |case| agrees_in_a_file::<$key>(case, $also);
                property(3, 30, test);
            }
        }
    )+};
}

models! {
    Run::compare_ranges;
    of_bool: bool, 4;
    of_u8: u8, 8;
    of_i8: i8, 8;
    of_u16: u16, 8;
    of_i16: i16, 8;
    of_u32: u32, 12;
    of_i32: i32, 8;
    of_f32: f32, 8;
    of_u64: u64, 12;
    of_i64: i64, 8;
    of_f64: f64, 8;
}

models! {
    |_, _| ();
    of_str: str, 12;
    of_bytes: [u8], 8;
}
