//! Writers, readers, forks, checkpoints, shrinking and checks, all at once.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::thread::{self, ScopedJoinHandle};
use std::time::Duration;

use fastrand::Rng;
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Durability, Options, Pager, Snapshot};

use crate::workload::{Model, edit};
use crate::{KIB, MIB, assert_sound};

const WRITERS: usize = 3;
const PAUSE: Duration = Duration::from_millis(1);

/// What the file holds after each commit, by its number.
struct States(Mutex<BTreeMap<u64, Arc<Model>>>);

impl States {
    fn new() -> Self {
        Self(Mutex::new([(0, Arc::default())].into()))
    }

    fn after(&self, commit: u64) -> Arc<Model> {
        self.0.lock().unwrap()[&commit].clone()
    }

    #[track_caller]
    fn assert_matches(&self, snapshot: &Snapshot) {
        let commit = snapshot.commit_number().get();
        assert!(self.after(commit).matches(snapshot), "commit {commit}");
    }

    /// One transaction. Returns its number if it changed anything and was synced.
    fn write(&self, pager: &Pager, rng: &mut Rng) -> Option<u64> {
        let mut tx = pager.begin().unwrap();
        let base = tx.base_commit().get();
        let mut model = Model::clone(&self.after(base));
        edit(&mut tx, &mut model, rng).unwrap();
        if rng.u8(..8) == 0 {
            let own = tx.snapshot().unwrap();
            tx.rollback().unwrap();
            assert!(model.matches(&own));
            return None;
        }
        // If nothing changed, the next writer replaces this before it makes that commit.
        self.0.lock().unwrap().insert(base + 1, Arc::new(model));
        let durability = if rng.bool() { Durability::Synced } else { Durability::EverySecond };
        tx.set_durability(durability);
        let mut made = None;
        tx.submit(|commit| made = Some(commit.get())).unwrap().wait().unwrap();
        assert!(pager.snapshot().commit_number().get() >= made.unwrap_or(base));
        made.filter(|_| durability == Durability::Synced)
    }

    /// Takes a snapshot, edits a fork of it, and reads again one that was taken long ago.
    fn read(&self, pager: &Pager, held: &mut VecDeque<Snapshot>, rng: &mut Rng) {
        let snapshot = pager.snapshot();
        assert!(held.back().is_none_or(|last| last.commit_number() <= snapshot.commit_number()));
        let mut fork = snapshot.fork(64 * MIB);
        let mut model = Model::clone(&self.after(snapshot.commit_number().get()));
        edit(&mut fork, &mut model, rng).unwrap();
        assert!(model.matches(&fork.snapshot().unwrap()));
        held.push_back(snapshot);
        if held.len() > 6 {
            self.assert_matches(&held.remove(rng.usize(..6)).unwrap());
        }
    }

    /// Runs all of it until each writer has made `rounds` transactions, then closes the pager.
    /// Returns the last commit.
    fn run(&self, pager: Pager, seed: u64, rounds: usize, synced: impl Fn(u64) + Sync) -> u64 {
        let (mut rng, mut held) = (Rng::with_seed(seed), VecDeque::new());
        let rngs = [(); WRITERS].map(|()| rng.fork());
        let write = |mut rng: Rng| {
            (0..rounds).filter_map(|_| self.write(&pager, &mut rng)).for_each(&synced);
        };
        thread::scope(|scope| {
            let writers = Arc::new(rngs.map(|rng| scope.spawn(move || write(rng))));
            let are_writing = move || !writers.iter().all(ScopedJoinHandle::is_finished);
            for _ in 0..2 {
                let (are_writing, mut rng, pager) = (are_writing.clone(), rng.fork(), &pager);
                scope.spawn(move || {
                    while are_writing() {
                        match rng.u8(..30) {
                            0 => pager.shrink().unwrap(),
                            1 => pager.checkpoint().unwrap(),
                            2 => pager.sync().unwrap(),
                            3 => assert_sound(pager),
                            _ => thread::sleep(PAUSE * 4),
                        }
                    }
                });
            }
            while are_writing() {
                self.read(&pager, &mut held, &mut rng);
                thread::sleep(PAUSE);
            }
        });
        assert_sound(&pager);
        let last = pager.snapshot().commit_number().get();
        pager.close().unwrap();
        for snapshot in held {
            self.assert_matches(&snapshot);
        }
        last
    }
}

#[test]
fn every_snapshot_of_a_real_file_is_one_commit_and_reopening_finds_the_last() {
    for (seed, budget) in [(1, 256 * KIB), (2, MIB), (3, 2 * MIB)] {
        let (folder, states) = (tempfile::tempdir().unwrap(), States::new());
        let open = || Options::new().memory_budget(budget).open(folder.path().join("db")).unwrap();
        let last = states.run(open(), seed, 100, drop);
        let pager = open();
        assert_eq!(pager.snapshot().commit_number().get(), last);
        states.assert_matches(&pager.snapshot());
        assert_sound(&pager);
    }
}

#[test]
fn a_power_cut_among_threads_loses_no_commit_that_was_synced() {
    let (disk, states) = (SimulatedDisk::new(Vec::new()).unwrap(), States::new());
    let (options, promises) = (Options::new().memory_budget(MIB), Mutex::new(Vec::new()));
    let synced = |commit| promises.lock().unwrap().push((disk.events(), commit));
    states.run(disk.open(&options).unwrap(), 4, 60, synced);

    let (promises, mut cuts) = (promises.into_inner().unwrap(), disk.power_cuts());
    for events in 0..=disk.events() {
        let left = SimulatedDisk::new(cuts.image_after(events, events as u64)).unwrap();
        let pager = left.open(&options).unwrap();
        let found = pager.snapshot().commit_number().get();
        assert!(promises.iter().all(|&(made, commit)| made > events || commit <= found));
        states.assert_matches(&pager.snapshot());
        assert_sound(&pager);
    }
}
