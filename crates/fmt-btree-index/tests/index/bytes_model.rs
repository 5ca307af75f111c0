//! The ordered tree against a `BTreeMap`.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};

use fastrand::Rng;
use fmt_btree_index::{BytesTree, BytesTreeRef, Entry};
use fmt_space::{FlatFile, Offset, Space, SpaceRef, SparseSpace};
use quickcheck::{Arbitrary, Gen};

use crate::support::{assert_same_walk, bound, number, property};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;
type Pair<'a> = (Cow<'a, [u8]>, Cow<'a, [u8]>);

/// The kinds of key, each of which strains something else.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Shape {
    /// Few and tiny, with zeros that tie with the padding of heads.
    Tiny,
    Numbers,
    /// Long separators, so that inner nodes are narrow and the tree is deep.
    Deep,
    /// Keys and separators that overflow.
    Overflowing,
    /// Prefixes of every length, so that separators grow and shrink.
    Mixed,
}

impl Shape {
    pub(crate) const ALL: [Self; 5] =
        [Self::Tiny, Self::Numbers, Self::Deep, Self::Overflowing, Self::Mixed];

    pub(crate) fn key(self, id: u16) -> Vec<u8> {
        let mut rng = Rng::with_seed(id.into());
        let padding = match self {
            Self::Tiny => return (0..rng.u8(..8)).map(|_| [0, 1, 255][rng.usize(..3)]).collect(),
            Self::Numbers => 2,
            Self::Deep => 700,
            Self::Overflowing => [765, 766, 767, 4346, 5000][usize::from(id / 100 % 5)],
            Self::Mixed => [0, 20, 23, 24, 250, 255, 600, 760, 900][usize::from(id / 16 % 9)],
        };
        let group = if matches!(self, Self::Mixed) { (id >> 6) as u8 } else { 7 };
        [&vec![group; padding][..], &id.to_be_bytes()].concat()
    }
}

pub(crate) fn value(rng: &mut Rng) -> Vec<u8> {
    let len = match rng.u8(..40) {
        0 => rng.usize(..13_000),
        1 => 4092 * rng.usize(1..3) + rng.usize(..3) - 1,
        2 => rng.usize(1200..2100),
        3..12 => 0,
        _ => rng.usize(..200),
    };
    let mut value = vec![0; len];
    rng.fill(&mut value);
    value
}

/// Up to 255 edits of one kind; the seed picks the keys.
#[derive(Clone, Debug)]
enum Op {
    Insert(u8),
    Ascend(u8),
    Descend(u8),
    Replace(u8),
    Remove(u8),
    Pop(u8),
    InsertMany(u8),
    RemoveMany(u8),
    RemoveKeys,
    RemoveRanks,
    Clear,
}

impl Arbitrary for Op {
    fn arbitrary(g: &mut Gen) -> Self {
        let count = u8::arbitrary(g);
        match u16::arbitrary(g) % 131 {
            101..121 => Self::InsertMany(count),
            121.. => Self::RemoveMany(count),
            50 => Self::Clear,
            0..35 => Self::Insert(count),
            35..44 => Self::Ascend(count),
            44..53 => Self::Descend(count),
            53..63 => Self::Replace(count),
            63..80 => Self::Remove(count),
            80..87 => Self::Pop(count),
            87..92 => Self::RemoveKeys,
            _ => Self::RemoveRanks,
        }
    }
}

struct Run {
    model: Model,
    shape: Shape,
    rng: Rng,
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self { model: Model::new(), shape: Shape::ALL[rng.usize(..5)], rng }
    }

    fn any_key(&mut self) -> Vec<u8> {
        self.shape.key(self.rng.u16(..4000))
    }

    fn present_key(&mut self) -> Vec<u8> {
        let near = self.any_key();
        self.model.range(near.clone()..).next().map_or(near, |(key, _)| key.clone())
    }

    fn bounds(&mut self) -> (Bound<Vec<u8>>, Bound<Vec<u8>>) {
        let mut keys = [self.any_key(), self.present_key()];
        if self.rng.u8(..8) > 0 {
            keys.sort();
        }
        let [start, end] = keys;
        (bound(&mut self.rng, start), bound(&mut self.rng, end))
    }

    fn ranks(&mut self) -> (Bound<u64>, Bound<u64>) {
        let start = self.rng.u64(..self.model.len() as u64 + 3);
        let most = 1 << self.rng.u8(..11);
        let end = (start + self.rng.u64(..most)).saturating_sub(1);
        (bound(&mut self.rng, start), bound(&mut self.rng, end))
    }

    fn insert(&mut self, space: &mut impl Space, key: Vec<u8>) {
        let value = value(&mut self.rng);
        let new = BytesTree::open(space).unwrap().insert(&key, &value).unwrap();
        assert_eq!(new, self.model.insert(key, value).is_none());
    }

    fn remove(&mut self, space: &mut impl Space, key: &[u8]) {
        let removed = BytesTree::open(space).unwrap().remove(key).unwrap();
        assert_eq!(removed, self.model.remove(key).is_some());
    }

    fn apply(&mut self, space: &mut impl Space, op: &Op) {
        let before = self.model.len() as u64;
        let mut tree = BytesTree::open_or_create(&mut *space).unwrap();
        match *op {
            Op::Insert(count) | Op::Replace(count) => (0..count).for_each(|_| {
                let key = if let Op::Insert(_) = op { self.any_key() } else { self.present_key() };
                self.insert(space, key);
            }),
            Op::Ascend(count) | Op::Descend(count) => {
                let start = self.rng.u16(256..4000);
                for step in 0..u16::from(count) {
                    let id = if let Op::Ascend(_) = op { start + step } else { start - step };
                    self.insert(space, self.shape.key(id));
                }
            }
            Op::Remove(count) => (0..count).for_each(|turn| {
                let key = if turn % 8 == 7 { self.any_key() } else { self.present_key() };
                self.remove(space, &key);
            }),
            Op::Pop(count) => (0..count).for_each(|_| {
                let mut keys = self.model.keys();
                let key = if count % 2 == 0 { keys.next() } else { keys.next_back() };
                self.remove(space, &key.cloned().unwrap_or_default());
            }),
            Op::InsertMany(count) => {
                // Mostly ascending, with jumps, repeats and values that overflow in between.
                let (mut id, is_plain) = (self.rng.u16(..4000), self.rng.bool());
                let entries: Vec<_> = (0..count)
                    .map(|_| {
                        id = if self.rng.u8(..60) == 0 {
                            self.rng.u16(..4000)
                        } else {
                            id + u16::from(self.rng.u8(..40) > 0)
                        };
                        (
                            self.shape.key(id),
                            if is_plain { vec![id as u8; 20] } else { value(&mut self.rng) },
                        )
                    })
                    .collect();
                let added = tree.insert_many(&entries).unwrap();
                self.model.extend(entries);
                assert_eq!(added, self.model.len() as u64 - before);
            }
            Op::RemoveMany(count) => {
                let first = self.any_key();
                let mut keys: Vec<_> = self
                    .model
                    .range(first..)
                    .take(count.into())
                    .map(|(key, _)| key.clone())
                    .collect();
                for _ in 0..self.rng.usize(..4).min(keys.len()) {
                    let at = self.rng.usize(..keys.len());
                    keys[at] = self.any_key();
                }
                let present = keys.iter().filter_map(|key| self.model.remove(key)).count();
                assert_eq!(tree.remove_many(&keys).unwrap(), present as u64);
            }
            Op::RemoveKeys => {
                let keys = self.bounds();
                self.model.retain(|key, _| !keys.contains(key));
                let removed = tree.remove_range(borrowed(&keys)).unwrap();
                assert_eq!(removed, before - self.model.len() as u64);
            }
            Op::RemoveRanks => {
                let (ranks, mut rank) = (self.ranks(), 0..);
                self.model.retain(|_, _| !ranks.contains(&rank.next().unwrap()));
                let removed = tree.remove_range_by_rank(ranks).unwrap();
                assert_eq!(removed, before - self.model.len() as u64);
            }
            Op::Clear => {
                self.model.clear();
                tree.clear().unwrap();
            }
        }
        self.compare(&BytesTreeRef::open(space.view()).unwrap());
    }

    fn compare<'a>(&mut self, tree: &BytesTreeRef<'a, impl SpaceRef<'a>>) {
        tree.check().unwrap();
        let (keys, ranks) = (self.bounds(), self.ranks());
        let probes = [self.any_key(), self.present_key(), self.present_key(), Vec::new()];
        let all: Vec<Pair<'_>> = self.model.iter().map(|(k, v)| (k.into(), v.into())).collect();
        assert_eq!((tree.len(), tree.is_empty()), (all.len() as u64, all.is_empty()));
        assert_eq!(tree.first().unwrap().map(fetch).as_ref(), all.first());
        assert_eq!(tree.last().unwrap().map(fetch).as_ref(), all.last());
        for key in &probes {
            let place = all.binary_search_by(|(other, _)| other[..].cmp(key));
            let (Ok(rank) | Err(rank)) = place;
            assert_eq!(tree.get(key).unwrap().as_deref(), self.model.get(key).map(|v| &v[..]));
            assert_eq!(tree.contains_key(key).unwrap(), place.is_ok());
            assert_eq!(tree.rank(key).unwrap(), place.ok().map(|rank| rank as u64));
            assert_eq!(tree.ranks(&key[..]..).unwrap(), rank as u64..tree.len());
            assert_eq!(tree.nth(rank as u64).unwrap().map(fetch).as_ref(), all.get(rank));
        }

        let keys = borrowed(&keys);
        let inside = all.iter().filter(|(key, _)| RangeBounds::<[u8]>::contains(&keys, &key[..]));
        assert_eq!(tree.count(keys).unwrap(), inside.clone().count() as u64);
        let walk = tree.range(keys).unwrap().map(|entry| fetch(entry.unwrap()));
        assert_same_walk(&mut self.rng, walk, inside.cloned());

        let inside = all.iter().enumerate().filter(|(rank, _)| ranks.contains(&(*rank as u64)));
        let walk = tree.range_by_rank(ranks).map(|entry| fetch(entry.unwrap()));
        assert_same_walk(&mut self.rng, walk, inside.map(|(_, pair)| pair.clone()));
    }

    fn finish(&mut self, space: &impl Space) {
        let tree = BytesTreeRef::open(space.view()).unwrap();
        let expected = self.model.iter().map(|(key, value)| (key.into(), value.into()));
        assert_same_walk(&mut self.rng, tree.iter().map(|entry| fetch(entry.unwrap())), expected);
    }
}

fn borrowed((start, end): &(Bound<Vec<u8>>, Bound<Vec<u8>>)) -> (Bound<&[u8]>, Bound<&[u8]>) {
    (start.as_ref().map(Vec::as_slice), end.as_ref().map(Vec::as_slice))
}

fn fetch<'a>(entry: Entry<'a, impl SpaceRef<'a>>) -> Pair<'a> {
    let (key, value) = (entry.key().unwrap(), entry.value().unwrap());
    assert_eq!((entry.key_len(), entry.value_len()), (key.len(), value.len()));
    (key, value)
}

fn agrees<S: Space + Default>(seed: u64, ops: Vec<Op>) {
    let (mut run, mut space) = (Run::new(seed), S::default());
    BytesTree::create(&mut space).unwrap();
    for op in ops {
        run.apply(&mut space, &op);
    }
    run.finish(&space);
}

#[test]
fn agrees_with_a_model_in_a_vector() {
    property(40, 60, agrees::<Vec<u8>> as fn(_, _));
}

#[test]
fn agrees_with_a_model_in_a_sparse_space() {
    property(15, 60, agrees::<SparseSpace> as fn(_, _));
}

#[test]
fn agrees_with_a_model_in_a_file_that_is_reopened_with_spare_zeros() {
    fn agrees(seed: u64, ops: Vec<Op>) {
        let folder = tempfile::tempdir().unwrap();
        let mut run = Run::new(seed);
        for op in ops {
            let mut file = FlatFile::open(folder.path().join("tree")).unwrap();
            run.apply(&mut file, &op);
            run.finish(&file);
            file.resize(SpaceRef::len(file.view()) + run.rng.u64(..6000)).unwrap();
        }
    }
    property(6, 25, agrees as fn(_, _));
}

#[test]
fn grows_deep_and_shrinks_to_nothing() {
    for (seed, shape) in (0..).zip([Shape::Deep, Shape::Overflowing, Shape::Mixed]) {
        let (mut run, mut space) = (Run { shape, ..Run::new(seed) }, SparseSpace::new());
        (0..12).for_each(|_| run.apply(&mut space, &Op::Insert(255)));
        let header = space.view().read(Offset::ZERO, 44).unwrap();
        assert!(number(&header, 20, 4) >= 4, "{shape:?} has too few levels to test");
        while !run.model.is_empty() {
            run.apply(&mut space, &Op::Remove(100));
            run.apply(&mut space, &Op::Pop(2));
        }
        assert_eq!(space.view().len(), 4096);
    }
}
