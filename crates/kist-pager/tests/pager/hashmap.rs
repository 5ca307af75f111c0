//! `fmt-hashmap` in a space of the pager, beside `std`'s map.

use std::collections::BTreeSet;
use std::sync::Mutex;

use fastrand::Rng;
use fmt_hashmap::{HashMap, HashMapRef};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Pager, SpaceId, SpaceView, Transaction};
use quickcheck::{Arbitrary, Gen, QuickCheck};

use crate::{KIB, assert_sound, noise, tiny};

type Model = std::collections::HashMap<Vec<u8>, Vec<u8>>;

const KEYS: u32 = 1200;

/// What the runs have reached, of what the test is there for.
static REACHED: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());

#[derive(Clone, Debug)]
enum Edit {
    Insert { first: u32, count: u32, most_bytes: u64 },
    Remove { first: u32, count: u32 },
    Reserve(u64),
    FinishResize,
    Compact,
    Clear,
}

#[derive(Clone, Debug)]
enum Step {
    Commit(Vec<Edit>),
    Rollback(Vec<Edit>),
    /// Undoes the first edits by a savepoint, and commits the second.
    UndoThenCommit(Vec<Edit>, Vec<Edit>),
    Shrink,
    Reopen,
    Crash,
}

fn random_edit(rng: &mut Rng) -> Edit {
    let (first, count) = (rng.u32(..KEYS), rng.choice([1, 8, 50, 200, KEYS]).unwrap());
    match rng.u8(..30) {
        0..12 => Edit::Insert { first, count, most_bytes: rng.choice([0, 30, 400]).unwrap() },
        12..15 => Edit::Insert { first, count: count.min(4), most_bytes: 30 * KIB },
        15..25 => Edit::Remove { first, count },
        25 | 26 => Edit::Reserve(rng.u64(..5000)),
        27 => Edit::FinishResize,
        28 => Edit::Compact,
        _ => Edit::Clear,
    }
}

impl Arbitrary for Step {
    fn arbitrary(g: &mut Gen) -> Self {
        let mut rng = Rng::with_seed(u64::arbitrary(g));
        let kind = rng.u8(..16);
        let mut edits = || (0..rng.u8(1..4)).map(|_| random_edit(&mut rng)).collect();
        match kind {
            0..7 => Self::Commit(edits()),
            7 | 8 => Self::Rollback(edits()),
            9 | 10 => Self::UndoThenCommit(edits(), edits()),
            11 => Self::Shrink,
            12 | 13 => Self::Reopen,
            _ => Self::Crash,
        }
    }
}

fn keys(first: u32, count: u32) -> impl Iterator<Item = Vec<u8>> {
    (first..first + count).map(|id| (id % KEYS).to_string().into_bytes())
}

fn apply(tx: &mut Transaction, model: &mut Model, edits: Vec<Edit>, rng: &mut Rng) {
    let mut map = HashMap::open(tx.space_mut(SpaceId::FIRST).unwrap()).unwrap();
    for edit in edits {
        match edit {
            Edit::Insert { first, count, most_bytes } => {
                for key in keys(first, count) {
                    let value = noise(rng.u64(..=most_bytes), rng.u64(..));
                    let is_new = map.insert(&key, &value).unwrap();
                    assert_eq!(is_new, model.insert(key, value).is_none());
                }
            }
            Edit::Remove { first, count } => {
                for key in keys(first, count) {
                    assert_eq!(map.remove(&key).unwrap(), model.remove(&key).is_some());
                }
            }
            Edit::Reserve(additional) => map.reserve(additional).unwrap(),
            Edit::FinishResize => map.finish_resize().unwrap(),
            Edit::Compact => map.compact().unwrap(),
            Edit::Clear => {
                map.clear().unwrap();
                model.clear();
            }
        }
    }
    assert_holds(tx.space(SpaceId::FIRST).unwrap(), model);
}

fn assert_holds(space: SpaceView<'_>, model: &Model) {
    let map = HashMapRef::open(space).unwrap();
    map.check().unwrap();
    assert_eq!((map.len(), map.iter().count()), (model.len() as u64, model.len()));
    for key in keys(0, KEYS) {
        assert!(map.get(&key).unwrap().as_deref() == model.get(&key).map(Vec::as_slice));
    }
}

fn note_what_is_reached(pager: &Pager) {
    let snapshot = pager.snapshot();
    let map = HashMapRef::open(snapshot.space(SpaceId::FIRST).unwrap()).unwrap().stats();
    let reached = [
        ("a compaction", map.compacting),
        ("a log", pager.stats().log_bytes > 0),
        ("a resize", map.resizing),
        ("a spill", pager.stats().spills > 0),
    ];
    REACHED.lock().unwrap().extend(reached.iter().filter(|found| found.1).map(|found| found.0));
}

fn agrees_with_std(seed: u64, steps: Vec<Step>) {
    let (mut rng, mut model) = (Rng::with_seed(seed), Model::new());
    let options = tiny().memory_budget((128 * KIB) << rng.u8(..6));
    let mut disk = SimulatedDisk::new(Vec::new()).unwrap();
    let mut pager = disk.open(&options).unwrap();
    let mut tx = pager.begin().unwrap();
    HashMap::create_with_seed(tx.space_mut(SpaceId::FIRST).unwrap(), seed).unwrap();
    tx.commit().unwrap();

    for step in steps {
        match step {
            Step::Commit(edits) => {
                let (mut tx, before) = (pager.begin().unwrap(), (pager.snapshot(), model.clone()));
                apply(&mut tx, &mut model, edits, &mut rng);
                tx.commit().unwrap();
                assert_holds(before.0.space(SpaceId::FIRST).unwrap(), &before.1);
            }
            Step::Rollback(edits) => {
                apply(&mut pager.begin().unwrap(), &mut model.clone(), edits, &mut rng);
            }
            Step::UndoThenCommit(undone, kept) => {
                let mut tx = pager.begin().unwrap();
                let savepoint = tx.savepoint();
                apply(&mut tx, &mut model.clone(), undone, &mut rng);
                tx.rollback_to(savepoint);
                apply(&mut tx, &mut model, kept, &mut rng);
                tx.commit().unwrap();
            }
            Step::Shrink => pager.shrink().unwrap(),
            Step::Reopen => {
                note_what_is_reached(&pager);
                pager.close().unwrap();
                pager = disk.open(&options).unwrap();
            }
            Step::Crash => {
                note_what_is_reached(&pager);
                let left = disk.power_cuts().image_after(disk.events(), rng.u64(..));
                disk = SimulatedDisk::new(left).unwrap();
                pager = disk.open(&options).unwrap();
            }
        }
        assert_holds(pager.snapshot().space(SpaceId::FIRST).unwrap(), &model);
    }
    assert_sound(&pager);
}

#[test]
fn a_hash_map_agrees_with_std_across_commits_rollbacks_and_reopening() {
    let mut check = QuickCheck::new().rng(Gen::from_size_and_seed(50, 1)).tests(60);
    check.quickcheck(agrees_with_std as fn(u64, Vec<Step>));
    let reached = REACHED.lock().unwrap();
    assert_eq!(*reached, ["a compaction", "a log", "a resize", "a spill"].into());
}
