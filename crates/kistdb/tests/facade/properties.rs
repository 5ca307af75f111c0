//! Streams and maps with deadlines against the model, while time passes and the file is maintained.
//!
//! The scripts come from quickcheck, which shrinks one that fails.

use std::cell::RefCell;
use std::collections::BTreeSet;

use fastrand::Rng;
use kistdb::{Encoding, Transaction};
use quickcheck::{Arbitrary, Gen, QuickCheck};

use crate::model::{Args, Model, NAMES, STREAM, Step, TIMED_MAP, Verbs, contents};
use crate::support::{START, TestDb, assert_sound};

#[derive(Clone, Copy, Debug)]
enum Way {
    Exclusive,
    Optimistic,
    Child,
    UndoneChild,
    RolledBack,
}

#[derive(Clone, Debug)]
enum Action {
    /// A transaction of this many operations, which the seed picks.
    Write {
        way: Way,
        operations: u8,
        seed: u64,
    },
    Wait {
        millis: u8,
    },
    Sweep,
    Compact,
    Backup,
    Reopen,
}

impl Arbitrary for Action {
    fn arbitrary(source: &mut Gen) -> Self {
        use Way::{Child, Exclusive, Optimistic, RolledBack, UndoneChild};
        let ways = [Exclusive, Exclusive, Optimistic, Optimistic, Child, UndoneChild, RolledBack];
        let mut random =
            Rng::with_seed(u64::arbitrary(source) ^ u64::from(u32::arbitrary(source)) << 9);
        match random.u8(..60) {
            0 => Self::Compact,
            1 => Self::Backup,
            2 => Self::Reopen,
            3..=6 => Self::Sweep,
            7..=24 => Self::Wait { millis: random.choice([1, 1, 1, 2, 5, 30]).unwrap() },
            _ => Self::Write {
                way: random.choice(ways).unwrap(),
                operations: random.u8(..60),
                seed: random.u64(..),
            },
        }
    }

    fn shrink(&self) -> Box<dyn Iterator<Item = Self>> {
        let &Self::Write { way, operations, seed } = self else {
            return quickcheck::empty_shrinker();
        };
        Box::new(operations.shrink().map(move |operations| Self::Write { way, operations, seed }))
    }
}

thread_local! {
    static SEEN: RefCell<BTreeSet<Option<Encoding>>> = RefCell::default();
}

fn steps(verbs: Verbs, keys: u64, now: u64, operations: u8, seed: u64) -> Vec<Step> {
    let random = &mut Rng::with_seed(seed);
    // In some transactions every entry gets a deadline, so that whole maps lapse.
    let lasting = random.choice([0, 0, 4]).unwrap();
    let step = |_| {
        let mut args = Args { now, ..Args::random(random, keys) };
        args.deadline = (random.u8(..10) >= lasting).then(|| now + random.u64(..25));
        let len = random.choice([0, 0, 0, 10, 10, keys as usize, 4 * keys as usize]).unwrap();
        args.text.push_str(&".".repeat(if random.u16(..2000) == 0 { 7000 } else { len }));
        let verbs = if random.u8(..150) == 0 { NAMES } else { verbs };
        Step::random(random, verbs, args)
    };
    (0..operations).map(step).collect()
}

fn write(db: &TestDb, model: &mut Model, way: Way, steps: Vec<Step>) {
    let steps = match way {
        Way::Child | Way::UndoneChild => {
            vec![Step::Child { steps, keep: matches!(way, Way::Child) }]
        }
        _ => steps,
    };
    let begin = || if matches!(way, Way::Optimistic) { db.begin_optimistic() } else { db.begin() };
    let (tx, mut fork): (Transaction, _) = (begin().unwrap(), model.clone());
    for step in steps {
        assert_eq!(step.run(&tx), step.imitate(&mut fork), "{step:?}");
    }
    assert_eq!(contents(&tx.snapshot().unwrap()), fork.names);
    if !matches!(way, Way::RolledBack) {
        tx.commit().unwrap();
        *model = fork;
    }
}

fn follows_the_model(verbs: Verbs, is_large: bool, script: Vec<Action>) {
    let (mut db, mut model, keys) =
        (TestDb::new(), Model::default(), if is_large { 150 } else { 6 });
    model.set_clock(START);
    for action in script {
        let mut before = Some((db.snapshot(), model.clone()));
        match action {
            Action::Write { way, operations, seed } => {
                let steps = steps(verbs, keys, model.now(), operations, seed);
                write(&db, &mut model, way, steps);
            }
            Action::Wait { millis } => {
                model.set_clock(model.now() + u64::from(millis));
                db.set_clock(model.now());
            }
            Action::Sweep => db.sweep().unwrap(),
            Action::Compact => drop(db.compact().unwrap()),
            Action::Backup => {
                db.backup(db.beside("copy")).unwrap();
                let copy = db.open_beside("copy");
                assert_eq!(contents(&copy.snapshot()), model.names);
                assert_sound(&copy);
                std::fs::remove_file(db.beside("copy")).unwrap();
            }
            Action::Reopen => {
                before = None;
                assert_sound(&db);
                db.reopen();
            }
        }
        // A snapshot keeps its own time, so nothing expires in it.
        before.inspect(|(snapshot, model)| assert_eq!(contents(snapshot), model.names));
        assert_eq!(contents(&db.snapshot()), model.names);
        SEEN.with_borrow_mut(|seen| seen.insert(db.encoding("it")));
    }
}

fn holds(property: fn(bool, Vec<Action>), large: Encoding) {
    let tests = std::env::var("KISTDB_PROPERTIES").map_or(40, |count| count.parse().unwrap());
    QuickCheck::new()
        .rng(Gen::from_size_and_seed(90, 19))
        .tests(tests)
        .max_tests(tests)
        .quickcheck(property);
    let seen = SEEN.take();
    assert!(
        [None, Some(Encoding::Ziplist), Some(large)].iter().all(|one| seen.contains(one)),
        "{seen:?}"
    );
}

/// `KISTDB_PROPERTIES` asks for a longer run of this and the next.
#[test]
fn a_stream_agrees_with_the_model_in_every_kind_of_transaction() {
    holds(|is_large, script| follows_the_model(STREAM, is_large, script), Encoding::Tree);
}

#[test]
fn a_map_with_deadlines_agrees_with_the_model_in_every_kind_of_transaction() {
    holds(|is_large, script| follows_the_model(TIMED_MAP, is_large, script), Encoding::HashMap);
}
