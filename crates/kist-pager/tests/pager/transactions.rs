//! Commits, rollbacks, savepoints, snapshots and forks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Durability, ErrorKind, Options, Pager, SpaceId};

use crate::workload::{History, Model, edit};
use crate::{KIB, MIB, assert_sound, noise, put, read_all, tiny};

fn agrees_with_the_model(open: impl Fn() -> Pager, seed: u64) {
    let (mut rng, mut history) = (Rng::with_seed(seed), History::starting_at(Model::default()));
    for _ in 0..3 {
        let pager = open();
        let mut held = Vec::new();
        for _ in 0..80 {
            assert!(history.current().matches(&pager.snapshot()), "seed {seed}");
            history.step(&pager, &mut rng).unwrap();
            match rng.u8(..16) {
                0 => held.push((pager.snapshot(), history.current().clone())),
                1 => {
                    // A view of a transaction, spilled pages included, outlives its rollback.
                    let (mut tx, mut model) = (pager.begin().unwrap(), history.current().clone());
                    edit(&mut tx, &mut model, &mut rng).unwrap();
                    held.push((tx.snapshot().unwrap(), model));
                }
                2 if !held.is_empty() => {
                    let (snapshot, model) = held.swap_remove(rng.usize(..held.len()));
                    assert!(model.matches(&snapshot), "seed {seed}");
                }
                _ => {}
            }
        }
        assert_sound(&pager);
        pager.close().unwrap();
        assert!(held.iter().all(|(snapshot, model)| model.matches(snapshot)), "seed {seed}");
    }
}

#[test]
fn spaces_agree_with_the_model_on_the_simulated_disk() {
    for seed in 0..20 {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let options = Options::new().memory_budget((64 * KIB) << (seed % 5));
        agrees_with_the_model(|| disk.open(&options).unwrap(), seed);
    }
}

#[test]
fn spaces_agree_with_the_model_beside_background_checkpoints() {
    for seed in 100..103 {
        let folder = tempfile::tempdir().unwrap();
        let options = Options::new().memory_budget(MIB);
        agrees_with_the_model(|| options.open(folder.path().join("db")).unwrap(), seed);
    }
}

#[test]
fn a_fork_is_private_limited_and_cannot_commit() {
    let pager = SimulatedDisk::new(Vec::new()).unwrap().open(&tiny()).unwrap();
    put(&pager, 0, b"base").unwrap();
    let mut fork = pager.snapshot().fork(64 * KIB);
    fork.space_mut(SpaceId::FIRST).unwrap().write(Offset::ZERO, b"fork").unwrap();
    put(&pager, 0, b"main").unwrap();
    assert_eq!(read_all(&fork.snapshot().unwrap()).unwrap(), b"fork");
    assert_eq!(read_all(&pager.snapshot()).unwrap(), b"main");

    let savepoint = fork.savepoint();
    let mut space = fork.space_mut(SpaceId::FIRST).unwrap();
    space.resize(MIB).unwrap();
    assert_eq!(space.write(Offset::ZERO, &noise(MIB, 0)).unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!(fork.snapshot().unwrap_err().kind(), ErrorKind::TooLarge);
    fork.rollback_to(savepoint);
    assert_eq!(read_all(&fork.snapshot().unwrap()).unwrap(), b"fork");
    assert_eq!(fork.commit().unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn a_second_transaction_on_one_thread_is_an_error() {
    let pager = SimulatedDisk::new(Vec::new()).unwrap().open(&tiny()).unwrap();
    let tx = pager.begin().unwrap();
    assert_eq!(pager.begin().unwrap_err().kind(), ErrorKind::Deadlock);
    assert_eq!(pager.checkpoint().unwrap_err().kind(), ErrorKind::Deadlock);
    drop(tx);
    put(&pager, 0, b"next").unwrap();
}

#[test]
fn a_panic_rolls_back_and_lets_the_next_writer_run() {
    let pager = SimulatedDisk::new(Vec::new()).unwrap().open(&tiny()).unwrap();
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let mut tx = pager.begin().unwrap();
        tx.space_mut(SpaceId::FIRST).unwrap().resize(100).unwrap();
        panic!("in the middle");
    }));
    assert!(outcome.is_err());
    thread::scope(|scope| scope.spawn(|| put(&pager, 0, b"next").unwrap()).join().unwrap());
    assert_eq!(read_all(&pager.snapshot()).unwrap(), b"next");
}

#[test]
fn a_commit_is_hidden_until_synced_and_waiting_commits_share_the_sync() {
    let pager = SimulatedDisk::new(Vec::new()).unwrap().open(&Options::new()).unwrap();
    put(&pager, 0, &[0]).unwrap();
    let syncs = pager.stats().syncs;
    let submit = |value: u8, durability| {
        let mut tx = pager.begin().unwrap();
        let mut space = tx.space_mut(SpaceId::FIRST).unwrap();
        assert_eq!(*space.view().read(Offset::ZERO, 1).unwrap(), [value - 1]);
        space.write(Offset::ZERO, &[value]).unwrap();
        tx.set_durability(durability);
        tx.submit(|_| ()).unwrap()
    };
    let pending = [
        submit(1, Durability::Synced),
        submit(2, Durability::EverySecond),
        submit(3, Durability::Synced),
    ];
    assert_eq!(read_all(&pager.snapshot()).unwrap(), [0]);

    // A transaction that only read them must not return before they are published.
    pager.begin().unwrap().rollback().unwrap();
    assert_eq!(read_all(&pager.snapshot()).unwrap(), [3]);
    pending.into_iter().try_for_each(kist_pager::PendingCommit::wait).unwrap();
    assert_eq!(pager.stats().syncs, syncs + 1);
}

#[test]
fn an_unsynced_commit_is_synced_without_another_call() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().durability(Durability::EverySecond);
    let pager = options.open(folder.path().join("db")).unwrap();
    for _ in 0..2 {
        put(&pager, 0, b"value").unwrap();
        let syncs = pager.stats().syncs;
        let synced = (0..3000).any(|_| {
            thread::sleep(Duration::from_millis(10));
            pager.stats().syncs > syncs
        });
        assert!(synced);
    }
}

#[test]
fn readers_see_whole_commits_while_threads_write_and_shrink() {
    const PAGES: u64 = 24;
    let folder = tempfile::tempdir().unwrap();
    let pager = Options::new().memory_budget(512 * KIB).open(folder.path().join("db")).unwrap();
    put(&pager, 0, &vec![0; PAGES as usize * 4096]).unwrap();
    let counters = |space: kist_pager::SpaceView<'_>| -> Vec<u64> {
        (0..PAGES).map(|page| space.read_as(Offset::new(page * 4096)).unwrap()).collect()
    };
    let add_one = |round: u32| {
        let mut tx = pager.begin().unwrap();
        tx.set_durability([Durability::Synced, Durability::EverySecond][round as usize % 2]);
        let mut space = tx.space_mut(SpaceId::FIRST).unwrap();
        for (page, count) in (0..).zip(counters(space.view())) {
            space.write_as(Offset::new(page * 4096), &(count + 1)).unwrap();
        }
        // Pages beyond the counters keep checkpoints coming.
        space.resize(8 * MIB).unwrap();
        space.write(Offset::new(MIB + u64::from(round) * 16 * KIB), &[1; 9000]).unwrap();
        tx.commit().unwrap();
    };
    thread::scope(|scope| {
        let writers = [(); 3].map(|()| scope.spawn(|| (0..100).for_each(add_one)));
        scope.spawn(|| (0..5).for_each(|_| pager.shrink().unwrap()));
        let mut last = 0;
        while !writers.iter().all(thread::ScopedJoinHandle::is_finished) {
            let snapshot = pager.snapshot();
            thread::yield_now();
            let seen = counters(snapshot.space(SpaceId::FIRST).unwrap());
            assert!(seen[0] >= last && seen.iter().all(|&count| count == seen[0]), "{seen:?}");
            last = seen[0];
        }
    });
    assert_eq!(counters(pager.snapshot().space(SpaceId::FIRST).unwrap()), [300; PAGES as usize]);
    assert_sound(&pager);
}

#[test]
fn the_pages_of_a_sparse_space_are_found_without_passing_its_holes() {
    const FAR: u64 = 1 << 47;
    let pager = SimulatedDisk::new(Vec::new()).unwrap().open(&tiny()).unwrap();
    for offset in [0, 8 * KIB, MIB, FAR + 4 * KIB] {
        put(&pager, offset, b"old").unwrap();
    }
    pager.checkpoint().unwrap();
    let mut tx = pager.begin().unwrap();
    let mut space = tx.space_mut(SpaceId::FIRST).unwrap();
    space.resize(FAR + 3).unwrap();
    space.discard(Offset::new(MIB), 4 * KIB).unwrap();
    for offset in [8 * KIB, FAR] {
        space.write(Offset::new(offset), b"new").unwrap();
    }
    let mut found = Vec::new();
    let note = |offset: Offset, page: &[u8]| {
        found.push((offset.get(), page.len(), *page.first_chunk().unwrap()));
        Ok(())
    };
    space.view().for_each_page(note).unwrap();
    found.sort_unstable();
    assert_eq!(found, [(0, 4096, *b"old"), (8 * KIB, 4096, *b"new"), (FAR, 3, *b"new")]);
}
