//! Power cuts, failed calls and full disks, on the simulated disk.

use fastrand::Rng;
use fmt_space::{Offset, Space};
use kist_pager::simulate::{Event, Fault, SimulatedDisk};
use kist_pager::{Access, Durability, ErrorKind, Options, SpaceId, Stats};

use crate::workload::{History, Model};
use crate::{KIB, MIB, assert_sound, has_patch_queue, noise, put, read_all, tiny};

fn options() -> Options {
    Options::new().memory_budget(512 * KIB)
}

/// A run of the workload, with what had been promised after each step.
struct Run {
    disk: SimulatedDisk,
    history: History,
    /// The disk's events, the durable state, and the last state handed to a commit.
    steps: Vec<(usize, usize, usize)>,
    stats: Stats,
}

impl Run {
    fn new(fault: Option<Fault>) -> Self {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        disk.set_fault(fault);
        let history = History::starting_at(Model::default());
        Self { disk, history, steps: vec![(0, 0, 0)], stats: Stats::default() }
    }

    /// Opens, takes up to `steps` steps, and closes; says whether all went well.
    fn session(&mut self, steps: usize, rng: &mut Rng) -> bool {
        // Some sessions spill often, and others keep a longer log.
        let options = Options::new().memory_budget((128 * KIB) << (rng.u8(..2) * 2));
        let Ok(pager) = self.disk.open(&options) else { return false };
        let snapshot = pager.snapshot();
        let History { states, acknowledged, .. } = &mut self.history;
        *acknowledged = (*acknowledged..states.len())
            .rfind(|&index| states[index].matches(&snapshot))
            .expect("a reopened file has all that was acknowledged");
        states[*acknowledged].forget_empty_spaces();
        drop(snapshot);
        let went_well = (0..steps).all(|_| {
            let outcome = self.history.step(&pager, rng);
            self.note_step();
            outcome.is_ok()
        });
        self.stats = pager.stats();
        let closed = pager.close().is_ok();
        if closed {
            self.history.durable = self.history.acknowledged;
        }
        self.note_step();
        went_well && closed
    }

    fn note_step(&mut self) {
        self.steps.push((self.disk.events(), self.history.durable, self.history.states.len() - 1));
    }

    /// The states that the file may be in after a cut that follows `events` events.
    fn allowed(&self, events: usize) -> &[Model] {
        let done = self.steps.partition_point(|step| step.0 <= events);
        let newest = self.steps.get(done).map_or(self.history.states.len() - 1, |step| step.2);
        &self.history.states[self.steps[done - 1].1..=newest]
    }

    /// Cuts the power after each of `events`, and returns the first cut that broke a promise.
    fn first_loss(&self, events: impl Iterator<Item = usize>, tries: u64) -> Option<usize> {
        let mut cuts = self.disk.power_cuts();
        events.into_iter().find(|&events| {
            (0..tries).any(|seed| {
                let image = cuts.image_after(events, events as u64 * tries + seed);
                !recovers(&SimulatedDisk::new(image).unwrap(), self.allowed(events))
            })
        })
    }
}

fn recovers(disk: &SimulatedDisk, allowed: &[Model]) -> bool {
    disk.open(&options()).is_ok_and(|pager| {
        pager.check().unwrap().damage.is_empty()
            && allowed.iter().any(|model| model.matches(&pager.snapshot()))
    })
}

#[test]
fn a_reader_does_not_take_a_torn_superblock_for_damage() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    for _ in 0..2 {
        put(&disk.open(&tiny()).unwrap(), 0, b"starts a log, and ends it").unwrap();
    }
    let mut cuts = disk.power_cuts();
    for (events, seed) in (0..=disk.events()).flat_map(|at| (0..40).map(move |seed| (at, seed))) {
        let left = SimulatedDisk::new(cuts.image_after(events, seed)).unwrap();
        assert_sound(&left.open(&tiny().access(Access::Read)).unwrap());
    }
}

#[test]
fn a_power_cut_at_any_write_loses_nothing_acknowledged() {
    let (mut reached, mut queues) = ([0; 4], 0);
    for seed in 0..4 {
        let (mut run, mut rng) = (Run::new(None), Rng::with_seed(seed));
        for _ in 0..2 {
            assert!(run.session(40, &mut rng));
            let Stats { checkpoints, spills, log_growths, shrinks, .. } = run.stats;
            for (total, count) in
                reached.iter_mut().zip([checkpoints, spills, log_growths, shrinks])
            {
                *total += count;
            }
        }
        assert_eq!(run.first_loss(0..=run.disk.events(), 2), None, "seed {seed}");
        let names_queue = |event: &&Event| matches!(event, Event::Write { offset: Offset::ZERO, bytes } if has_patch_queue(bytes));
        queues += run.disk.history().iter().filter(names_queue).count();
    }
    assert!(reached.iter().all(|&count| count > 0) && queues > 10, "{reached:?}, {queues}");
}

#[test]
fn a_second_power_cut_during_recovery_loses_nothing() {
    let mut run = Run::new(None);
    assert!(run.session(40, &mut Rng::with_seed(7)));
    let mut cuts = run.disk.power_cuts();
    for events in (0..run.disk.events()).step_by(5) {
        let disk = SimulatedDisk::new(cuts.image_after(events, events as u64)).unwrap();
        assert!(recovers(&disk, run.allowed(events)));
        let mut second_cuts = disk.power_cuts();
        for second in 0..=disk.events() {
            let again = SimulatedDisk::new(second_cuts.image_after(second, second as u64)).unwrap();
            assert!(recovers(&again, run.allowed(events)), "cuts after {events} and {second}");
        }
    }
}

#[test]
fn the_power_cuts_notice_a_sync_that_did_nothing() {
    // The 7th sync is that of the first commit: after creating, confirming and starting the log.
    let mut run = Run::new(Some(Fault::SkipSync(6)));
    let pager = run.disk.open(&Options::new()).unwrap();
    put(&pager, 0, b"acknowledged").unwrap();
    assert_eq!(run.disk.syncs(), 7);
    let mut cuts = run.disk.power_cuts();
    assert!((0..20).any(|seed| {
        let disk = SimulatedDisk::new(cuts.image_after(run.disk.events(), seed)).unwrap();
        read_all(&disk.open(&Options::new()).unwrap().snapshot()).unwrap().is_empty()
    }));

    let caught = (6..40).filter(|&sync| {
        run = Run::new(Some(Fault::SkipSync(sync)));
        assert!(run.session(15, &mut Rng::with_seed(1)));
        run.first_loss(0..=run.disk.events(), 1).is_some()
    });
    assert!(caught.take(3).count() == 3);
}

#[test]
fn after_any_failed_call_a_reopening_and_a_power_cut_lose_nothing() {
    let mut clean = Run::new(None);
    assert!(clean.session(25, &mut Rng::with_seed(3)));
    for call in 0..clean.disk.calls() {
        for fault in [Fault::FailCall(call), Fault::FailFromCall(call)] {
            let (mut run, mut rng) = (Run::new(Some(fault)), Rng::with_seed(3));
            run.session(25, &mut rng);
            let failed_at = run.disk.events();
            run.disk.set_fault(None);
            assert!(run.session(3, &mut rng), "{fault:?}");
            assert_eq!(
                run.first_loss((failed_at..=run.disk.events()).step_by(3), 1),
                None,
                "{fault:?}"
            );
        }
    }
}

#[test]
fn a_failed_sync_fails_every_unpublished_commit_and_stops_writes() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&Options::new()).unwrap();
    put(&pager, 0, b"kept").unwrap();
    let mut tx = pager.begin().unwrap();
    tx.create_space().unwrap();
    let earlier = tx.submit(|_| ()).unwrap();
    disk.set_fault(Some(Fault::FailCall(disk.calls() + 1)));

    assert_eq!(put(&pager, 0, b"lost").unwrap_err().kind(), ErrorKind::Io);
    assert_eq!(earlier.wait().unwrap_err().kind(), ErrorKind::Stopped);
    let refusal = pager.begin().unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Stopped);
    assert!(refusal.to_string().contains("cannot sync the file"), "{refusal}");
    assert_eq!(read_all(&pager.snapshot()).unwrap(), b"kept");
}

#[test]
fn a_full_disk_is_an_error_and_writing_resumes_when_there_is_room() {
    for limit in (8..600).step_by(23).map(|kib| kib * KIB) {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        disk.set_fault(Some(Fault::Full(limit)));
        let pager = disk.open(&tiny()).unwrap();
        let data = noise(MIB, limit);
        let (mut stored, mut rng) = (0, Rng::with_seed(limit));
        let error = loop {
            let len = if rng.u8(..8) == 0 { 150_000 } else { 3000 };
            match put(&pager, stored as u64, &data[stored..stored + len]) {
                Ok(()) => stored += len,
                Err(error) => break error,
            }
        };
        assert_eq!(error.io_kind(), Some(std::io::ErrorKind::StorageFull), "{error}");
        assert!(read_all(&pager.snapshot()).unwrap() == data[..stored]);

        // A crash now, with the disk still full: the file opens, for writing too.
        for access in [Access::Read, Access::Write] {
            let crashed = SimulatedDisk::new(disk.image().unwrap()).unwrap();
            crashed.set_fault(Some(Fault::Full(0)));
            let reopened = crashed.open(&tiny().access(access)).unwrap();
            assert!(read_all(&reopened.snapshot()).unwrap() == data[..stored]);
        }

        disk.set_fault(None);
        put(&pager, stored as u64, &data[stored..]).unwrap();
        assert!(read_all(&pager.snapshot()).unwrap() == data);
        assert_sound(&pager);
    }
}

#[test]
fn on_a_full_disk_scattered_free_pages_are_used() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&tiny()).unwrap();
    let mut data = noise(4 * MIB, 1);
    put(&pager, 0, &data).unwrap();
    let mut tx = pager.begin().unwrap();
    for start in (0..4 * MIB).step_by(16 << 10) {
        tx.space_mut(SpaceId::FIRST).unwrap().discard(Offset::new(start), 4096).unwrap();
        data[start as usize..][..4096].fill(0);
    }
    tx.commit().unwrap();
    pager.checkpoint().unwrap();

    // A quarter of the file is free, in single pages. One write may fail in finding the disk full.
    disk.set_fault(Some(Fault::Full(0)));
    let mut failures = 0;
    for (round, len) in (0..).zip([5000, 200_000].repeat(10)) {
        let (start, bytes) = (round * 10_000, noise(len, round));
        match put(&pager, start, &bytes) {
            Ok(()) => data[start as usize..][..bytes.len()].copy_from_slice(&bytes),
            Err(_) => failures += 1,
        }
    }
    assert!(failures <= 1, "{failures}");
    assert!(read_all(&pager.snapshot()).unwrap() == data);
    assert_sound(&pager);
}

#[test]
fn closing_gives_back_what_a_write_took_of_a_full_disk() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&Options::new().memory_budget(4 * MIB)).unwrap();
    disk.set_fault(Some(Fault::Full(200 * KIB)));
    put(&pager, 0, &noise(MIB, 1)).unwrap_err();
    pager.close().unwrap();
    assert_eq!(disk.image().unwrap().len(), 8192);
}

#[test]
fn a_commit_that_fails_and_does_not_stop_the_pager_is_not_in_the_file() {
    let mut refused = 0;
    for len in [100, 200 * KIB] {
        for call in 0.. {
            let disk = SimulatedDisk::new(Vec::new()).unwrap();
            let pager = disk.open(&tiny()).unwrap();
            disk.set_fault(Some(Fault::FailCall(disk.calls() + call)));
            let (before, outcome) = (disk.calls(), put(&pager, 0, &noise(len, 1)));
            if disk.calls() <= before + call {
                break;
            }
            if outcome.is_err() && pager.begin().is_ok() {
                let killed = SimulatedDisk::new(disk.image().unwrap()).unwrap();
                assert_eq!(read_all(&killed.open(&tiny()).unwrap().snapshot()).unwrap(), []);
                refused += 1;
            }
        }
    }
    assert!(refused > 2, "{refused}");
}

#[test]
fn a_sync_after_an_opening_that_could_not_store_the_log_holds_or_fails() {
    let mut outcomes = [0; 2];
    for call in 0..20 {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let pager = disk.open(&Options::new().durability(Durability::EverySecond)).unwrap();
        put(&pager, 0, b"only in the cache").unwrap();
        disk.set_fault(Some(Fault::Killed));
        drop(pager);

        disk.set_fault(Some(Fault::FailCall(disk.calls() + call)));
        let Ok(pager) = disk.open(&Options::new()) else { continue };
        let is_synced = pager.sync().is_ok();
        outcomes[usize::from(is_synced)] += 1;
        for seed in (0..20).filter(|_| is_synced) {
            let left = disk.power_cuts().image_after(disk.events(), seed);
            let pager = SimulatedDisk::new(left).unwrap().open(&Options::new()).unwrap();
            assert_eq!(read_all(&pager.snapshot()).unwrap(), b"only in the cache", "call {call}");
        }
    }
    assert!(!outcomes.contains(&0), "{outcomes:?}");
}
