//! Random histories of interleaved transactions, against a model that runs them one at a time.
//!
//! Each result must be right twice: on the state that its transaction began on, and, if that
//! commits, on the state at its commit. The second makes commit order a serial order.

use fastrand::Rng;
use kistdb::{ErrorKind, KeyspaceId, List, Transaction};

use crate::model::{Args, KINDS, Model, NAMES, Outcome, Step, Verbs, contents};
use crate::support::{MAIN, OTHER, START, TestDb, all};

/// Each transaction pushes here, so none is one that only reads and takes its place at its start.
const ORDER: List<u64> = List::new("order").in_keyspace(KeyspaceId::new(2));

struct Open {
    tx: Transaction,
    /// What it should see.
    fork: Model,
    steps: Vec<Step>,
    outcomes: Vec<Vec<Outcome>>,
    commits_before: usize,
}

#[derive(Debug, Default)]
struct Counts {
    side_by_side: u32,
    conflicts: u32,
}

struct History<'a> {
    db: &'a TestDb,
    seed: u64,
    random: Rng,
    /// The few kinds that this history is about, so that its transactions meet.
    kinds: Vec<Verbs>,
    keys: u64,
    /// One step in this many is about names.
    names_every: u32,
    now: u64,
    serial: Model,
    order: Vec<u64>,
}

impl History<'_> {
    fn step(&mut self, began: u64, depth: u32) -> Step {
        if depth < 2 && self.random.u8(..7) == 0 {
            let steps = (0..self.random.u8(1..4)).map(|_| self.step(began, depth + 1)).collect();
            return Step::Child { steps, keep: self.random.bool() };
        }
        let (random, kinds) = (&mut self.random, self.kinds.len());
        let (kind, mut args) = (random.usize(..kinds), Args::random(random, self.keys));
        args.name = if random.u8(..8) == 0 { random.usize(..kinds) } else { kind }.to_string();
        args.now = began;
        args.other_name = random.usize(..kinds).to_string();
        [args.keyspace, args.other_keyspace] =
            [(); 2].map(|()| if random.u8(..10) == 0 { OTHER } else { MAIN });
        args.deadline = (random.u8(..5) > 0).then(|| self.now + random.u64(..4));
        let verbs = if random.u32(..self.names_every) == 0 { NAMES } else { self.kinds[kind] };
        Step::random(random, verbs, args)
    }

    fn open(&self, tx: Transaction) -> Open {
        let (steps, outcomes) = Default::default();
        Open { tx, fork: self.serial.clone(), steps, outcomes, commits_before: self.order.len() }
    }

    fn advance(&mut self, open: &mut Open) {
        let step = self.step(open.fork.now(), 0);
        let outcomes = step.run(&open.tx);
        assert_eq!(outcomes, step.imitate(&mut open.fork), "seed {}: {step:?}", self.seed);
        open.steps.push(step);
        open.outcomes.push(outcomes);
    }

    fn commit(&mut self, open: Open, counts: &mut Counts) {
        let (Open { tx, steps, outcomes, commits_before, .. }, seed) = (open, self.seed);
        let (mark, began) = (self.random.u64(..), tx.now());
        let had_company = commits_before < self.order.len();
        tx.open(ORDER).unwrap().push_back(&mark).unwrap();
        if let Err(error) = tx.commit() {
            assert_eq!(error.kind(), ErrorKind::Conflict, "seed {seed}: {error}");
            assert!(had_company || began < self.db.snapshot().now(), "seed {seed}: {error}");
            counts.conflicts += 1;
            return;
        }
        counts.side_by_side += u32::from(had_company && !steps.is_empty());
        self.order.push(mark);
        for (step, outcomes) in steps.iter().zip(outcomes) {
            let serial = step.imitate(&mut self.serial);
            assert_eq!(outcomes, serial, "seed {seed}: {step:?}, one of {steps:#?}");
        }
    }

    fn run(&mut self, counts: &mut Counts) {
        let mut running = Vec::new();
        for _ in 0..300 {
            let picked = self.random.usize(..3);
            match self.random.u8(..20) {
                0 => {
                    self.now += 1;
                    self.db.set_clock(self.now);
                    self.serial.set_clock(self.now);
                }
                1 if picked == 0 => self.db.sweep().unwrap(),
                1 if picked < running.len() => drop(running.swap_remove(picked)),
                2 | 3 => {
                    let mut alone = self.open(self.db.begin().unwrap());
                    (0..=picked).for_each(|_| self.advance(&mut alone));
                    self.commit(alone, counts);
                }
                _ if picked >= running.len() => {
                    running.push(self.open(self.db.begin_optimistic().unwrap()));
                }
                4..=7 => self.commit(running.swap_remove(picked), counts),
                _ => self.advance(&mut running[picked]),
            }
        }
        drop(running);
        let order = self.db.run(|tx| {
            let order = all(tx.open(ORDER)?.iter());
            tx.open(ORDER)?.clear().map(|()| order)
        });
        assert_eq!(order, self.order, "seed {}", self.seed);
        assert_eq!(contents(&self.db.snapshot()), self.serial.names, "seed {}", self.seed);
    }
}

/// `KISTDB_HISTORIES` asks for a longer run.
#[test]
fn every_history_equals_its_commits_run_one_at_a_time() {
    let histories = std::env::var("KISTDB_HISTORIES").map_or(1900, |count| count.parse().unwrap());
    println!("{:?}", run_histories(&TestDb::new(), histories));
}

#[test]
fn so_does_every_history_in_memory() {
    run_histories(&TestDb::in_memory(|options| options.memory_budget(256 << 10)), 400);
}

fn run_histories(db: &TestDb, histories: u64) -> Counts {
    let mut counts = Counts::default();
    for seed in 0..histories {
        let mut random = Rng::with_seed(seed);
        let kinds = (0..random.u8(1..=3)).map(|_| KINDS[random.usize(..10).min(8)].1).collect();
        let (keys, names_every) = (random.u64(2..9), random.choice([3, 8, 50]).unwrap());
        let (mut serial, order) = <(Model, _)>::default();
        serial.set_clock(START);
        db.set_clock(START);
        History { db, seed, random, kinds, keys, names_every, now: START, serial, order }
            .run(&mut counts);
        db.run(|tx| tx.keyspace(MAIN).clear().and(tx.keyspace(OTHER).clear()));
    }
    assert!(u64::from(counts.side_by_side.min(counts.conflicts)) > 5 * histories, "{counts:?}");
    assert_eq!(db.stats().conflict_history, 0);
    counts
}
