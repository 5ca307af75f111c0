//! Random operations, beside a `Vec`, on each kind of space.

use fmt_list::{ELEMENT_OVERHEAD_BYTES, List, empty_space_len};
use fmt_space::{FlatFile, Space, SpaceRef, SparseSpace};
use quickcheck::{Arbitrary, Gen, QuickCheck, Testable};

use crate::elements;

/// Positions are taken modulo what the list allows.
#[derive(Clone, Debug)]
enum Op {
    Push(Value, usize),
    PushIfAbsent(Value),
    /// The space may grow by this many bytes.
    PushFront(Value, usize),
    Insert(usize, Value),
    Set(usize, Value),
    Pop,
    Remove(usize),
    RemoveRange(usize, usize),
    RemoveValue(Value),
    Truncate(usize),
    Read(Value, usize, usize),
    Compact,
    ShrinkTo(u32),
    Clear,
    Reopen,
}

/// Few enough to repeat: a byte and how many of it.
#[derive(Clone, Copy, Debug)]
struct Value(u8, usize);

impl Value {
    fn bytes(self) -> Vec<u8> {
        (0..self.1).map(|index| (index as u8).wrapping_mul(self.0)).collect()
    }
}

impl Arbitrary for Op {
    fn arbitrary(g: &mut Gen) -> Self {
        let mut rng = fastrand::Rng::with_seed(u64::arbitrary(g));
        let value = Value(rng.u8(..3), rng.choice([0, 1, 2, 7, 30, 503, 504, 9000]).unwrap());
        let (a, b) = (rng.usize(..10_000), rng.usize(..10_000));
        match rng.u32(..46) {
            0..5 => Self::Push(value, 1),
            5..7 => Self::Push(Value(value.0, value.1 % 40), rng.usize(..400)),
            7..9 => Self::PushIfAbsent(value),
            9..15 => Self::Insert(a, value),
            15..20 => Self::Set(a, value),
            20..22 => Self::Pop,
            22..26 => Self::Remove(a),
            26..28 => Self::RemoveRange(a, b),
            28..30 => Self::RemoveValue(value),
            30 => Self::Truncate(a),
            31..34 => Self::Read(value, a, b),
            34..36 => Self::Compact,
            36 => Self::ShrinkTo(rng.u32(..50)),
            37 if rng.bool() => Self::Clear,
            40.. => Self::PushFront(value, rng.choice([0, value.1 + a % 20, a]).unwrap()),
            _ => Self::Reopen,
        }
    }
}

/// Applies `op` to both, and returns the length that was foreseen for the space, if one was.
fn apply(list: &mut List<impl Space>, model: &mut Vec<Vec<u8>>, op: &Op) -> Option<u64> {
    let len = model.len();
    let range = |a: usize, b: usize| {
        let (a, b) = (a % (len + 1), b % (len + 1));
        a.min(b)..a.max(b)
    };
    match *op {
        Op::Push(value, count) => (0..count).for_each(|extra| {
            let value = Value(value.0, value.1 + extra % 5).bytes();
            list.push(&value).unwrap();
            model.push(value);
        }),
        Op::PushIfAbsent(value) => {
            let absent = !model.contains(&value.bytes());
            assert_eq!(list.push_if_absent(&value.bytes()).unwrap(), absent);
            model.extend(absent.then(|| value.bytes()));
        }
        Op::PushFront(value, growth) => {
            let (before, size) =
                (list.view().space_len().unwrap(), value.1 as u64 + ELEMENT_OVERHEAD_BYTES);
            let can_push = (1..list.view().capacity() as usize).contains(&len);
            if list.push_front_within(&value.bytes(), before + growth as u64).unwrap() {
                model.insert(0, value.bytes());
                assert!(can_push && list.view().space_len().unwrap() <= before + growth as u64);
            } else {
                assert!(!can_push || (growth as u64) < size + ELEMENT_OVERHEAD_BYTES);
                return Some(before);
            }
        }
        Op::Insert(at, value) => {
            let foreseen = list.view().space_len_after_insert(value.1).unwrap();
            list.insert(at % (len + 1), &value.bytes()).unwrap();
            model.insert(at % (len + 1), value.bytes());
            return Some(foreseen);
        }
        Op::Set(..) | Op::Remove(_) if len == 0 => {}
        Op::Set(at, value) => {
            let foreseen = list.view().space_len_after_set(at % len, value.1).unwrap();
            list.set(at % len, &value.bytes()).unwrap();
            model[at % len] = value.bytes();
            return Some(foreseen);
        }
        Op::Pop => assert_eq!(list.pop().unwrap(), model.pop()),
        Op::Remove(at) => {
            list.remove(at % len).unwrap();
            model.remove(at % len);
        }
        Op::RemoveRange(a, b) => {
            list.remove_range(range(a, b)).unwrap();
            model.drain(range(a, b));
        }
        Op::RemoveValue(value) => {
            let found = model.iter().position(|element| *element == value.bytes());
            assert_eq!(list.remove_value(&value.bytes()).unwrap(), found);
            found.map(|at| model.remove(at));
        }
        Op::Truncate(to) => {
            list.truncate(to % (len + 3)).unwrap();
            model.truncate(to % (len + 3));
        }
        Op::Read(value, a, b) => {
            let (view, range, value) = (list.view(), range(a, b), value.bytes());
            let matches = || range.clone().filter(|&at| model[at] == value);
            assert_eq!(view.find(&value, range.clone()).unwrap(), matches().next());
            assert_eq!(view.rfind(&value, range.clone()).unwrap(), matches().next_back());
            let backwards = view.range(range.clone()).unwrap().rev().map(Result::unwrap);
            assert_eq!(backwards.len(), range.len());
            assert!(backwards.eq(model[range.clone()].iter().rev().map(Vec::as_slice)));
            let expected = model.get(range.end);
            assert_eq!(view.get(range.end).unwrap().as_deref(), expected.map(Vec::as_slice));
            assert_eq!(view.element_len(range.end).unwrap(), expected.map(Vec::len));
        }
        Op::Compact => {
            list.compact().unwrap();
            assert_eq!(list.view().stats().unwrap().dead_bytes, 0);
        }
        Op::ShrinkTo(capacity) => {
            let before = list.view().capacity();
            list.shrink_to(capacity).unwrap();
            assert_eq!(list.view().capacity(), capacity.clamp(len as u32, before));
        }
        Op::Clear => {
            list.clear().unwrap();
            model.clear();
        }
        Op::Reopen => {}
    }
    None
}

/// `reopen` may leave spare zeros; without them the space must be exactly as long as needed.
fn run<S: Space>(space: S, reopen: impl Fn(S) -> S, capacity: u8, ops: Vec<Op>) {
    let mut space =
        List::create_with_capacity(space, u32::from(capacity % 8)).unwrap().into_space();
    let (mut model, mut spare_end) = (Vec::new(), None);
    for op in ops {
        if let Op::Reopen = op {
            let before = space.view().len();
            space = reopen(space);
            spare_end = Some(space.view().len()).filter(|&len| len > before).or(spare_end);
        }
        let mut list = List::open(&mut space).unwrap();
        let foreseen = apply(&mut list, &mut model, &op);

        let view = list.view();
        view.check().unwrap();
        assert_eq!(elements(view), model);
        let (stats, needed) = (view.stats().unwrap(), view.space_len().unwrap());
        let live = model.iter().map(|element| element.len() as u64 + ELEMENT_OVERHEAD_BYTES);
        assert_eq!(stats.live_bytes, live.sum());
        assert_eq!(stats.index_bytes, empty_space_len(view.capacity()));
        assert_eq!(stats.index_bytes + stats.live_bytes + stats.dead_bytes, needed);
        assert_eq!(foreseen.unwrap_or(needed), needed);
        let len = space.view().len();
        assert!(len == needed || Some(len) == spare_end, "{len} bytes for {needed}");
    }
}

fn quickcheck(seed: u64, tests: u64, property: impl Testable) {
    QuickCheck::new().rng(Gen::from_size_and_seed(120, seed)).tests(tests).quickcheck(property);
}

#[test]
fn agrees_with_a_vec_in_a_vector() {
    fn property(capacity: u8, ops: Vec<Op>) {
        run(Vec::new(), |space| space, capacity, ops);
    }
    quickcheck(1, 300, property as fn(_, _));
}

#[test]
fn agrees_with_a_vec_in_a_sparse_space() {
    fn property(capacity: u8, ops: Vec<Op>) {
        run(SparseSpace::new(), |space| space, capacity, ops);
    }
    quickcheck(2, 100, property as fn(_, _));
}

#[test]
fn agrees_with_a_vec_in_a_flat_file_that_is_left_with_spare_zeros() {
    fn property(capacity: u8, spare: bool, ops: Vec<Op>) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("list");
        let reopen = |space: FlatFile| {
            drop(space);
            let file = std::fs::File::options().write(true).open(&path).unwrap();
            file.set_len(file.metadata().unwrap().len() + u64::from(spare) * 777).unwrap();
            FlatFile::open(&path).unwrap()
        };
        run(FlatFile::open(&path).unwrap(), reopen, capacity, ops);
    }
    quickcheck(3, 40, property as fn(_, _, _));
}
