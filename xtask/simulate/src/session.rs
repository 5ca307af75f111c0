//! One seed's workload, and all the ways in which it is made to fail.

use anyhow::{Context, Result};
use fastrand::Rng;
use kistdb::simulate::{Event, Fault, PowerCuts};

use crate::run::{Run, Start};
use crate::steps::Step;
use crate::tally::Tally;
use crate::way_out;

/// After one power cut in this many, the recovery is cut at each of its events and not at just one.
const WHOLE_RECOVERY_EVERY: u8 = 8;
const FULL_DISKS: u64 = 12;
/// From one call in this many on, overwrites too find no room.
const FULL_FROM_EVERY: u8 = 4;
const WAYS_OUT: usize = 6;

/// A file to start from and steps to take on it, both made from a seed.
#[derive(Debug)]
pub struct Session {
    seed: u64,
    start: Start,
    steps: Vec<Step>,
}

impl Session {
    /// One seed in five starts with no file. The others start with one that earlier work left, by
    /// a close, a killed process or a power cut.
    pub fn new(seed: u64) -> Result<Self> {
        let mut rng = Rng::with_seed(seed);
        let mut steps = Step::deck(&mut rng);
        if seed.is_multiple_of(5) {
            steps.insert(rng.usize(..4), Step::Fill);
            return Ok(Self { seed, start: Start::empty(), steps });
        }
        let mut run = Run::new(Start::empty(), rng.u64(..))?;
        run.step(Step::Fill)?;
        for _ in 0..rng.u8(1..3) {
            run.steps(&Step::deck(&mut rng))?;
        }
        // The cost of a state follows the size of its file.
        run.steps(&[Step::Sweep, Step::Compact, Step::Exclusive])?;
        run.steps(&[Step::Unsynced, if seed % 5 == 1 { Step::Close } else { Step::Unsynced }])?;
        let events = run.disk.events();
        let image = if seed % 5 < 3 {
            run.disk.image()?
        } else {
            run.disk.power_cuts().image_after(events, seed)
        };
        let start = Start { image, promise: run.timeline.promise_after(events) };
        Ok(Self { seed, start, steps })
    }

    /// Cuts the power after each event, fails each call, and fills the disk.
    ///
    /// # Errors
    /// The first broken promise, with where it was found.
    pub fn explore(&self) -> Result<Tally> {
        let mut run = self.begin(None)?;
        if self.seed.is_multiple_of(2) {
            // The first opening finds out which of the promised states the file has.
            run.step(Step::Open)?;
            run.add_live_reader()?;
        }
        let run = self.finish(run)?;
        let (mut tally, mut rng) = (Tally { sessions: 1, ..run.tally.clone() }, self.rng());
        tally.patch_queues = run.disk.history().iter().filter(|e| names_queue(e)).count() as u64;
        cut_everywhere(&run, &mut rng, &mut tally)?;
        for call in 0..run.disk.calls() {
            for fault in [Fault::FailCall(call), Fault::FailFromCall(call)] {
                self.suffer(fault, &mut rng, &mut tally).with_context(|| format!("{fault:?}"))?;
                tally.failed_calls += 1;
            }
            if rng.u8(..FULL_FROM_EVERY) == 0 {
                let fault = Fault::FullFromCall(call);
                self.suffer(fault, &mut rng, &mut tally).with_context(|| format!("{fault:?}"))?;
                tally.full_disks += 1;
            }
        }
        let least = (self.start.image.len() as u64).max(4096);
        let length = |event: &Event| match event {
            Event::Truncate { len } => Some(*len),
            event => end_of_write(event),
        };
        let most = run.disk.history().iter().filter_map(length).fold(least, u64::max);
        for share in 0..FULL_DISKS {
            let fault = Fault::Full(least + (most - least) * share / FULL_DISKS);
            self.suffer(fault, &mut rng, &mut tally).with_context(|| format!("{fault:?}"))?;
            tally.full_disks += 1;
        }
        for way in 0..WAYS_OUT {
            let mut run = self.begin(None)?;
            run.steps(&self.steps[..rng.usize(..=self.steps.len())])?;
            way_out::find(run, way, &mut rng, &mut tally)
                .with_context(|| format!("in way {way} out of a full disk"))?;
        }
        Ok(tally)
    }

    /// Runs with `fault`, and cuts the power after each event. The error is the first loss.
    pub fn cut_with(&self, fault: Fault) -> Result<()> {
        cut_everywhere(&self.run(Some(fault))?, &mut self.rng(), &mut Tally::default())
    }

    /// All that a run without a fault does to the disk.
    pub fn history(&self) -> Result<Vec<Event>> {
        Ok(self.run(None)?.disk.history())
    }

    pub(crate) fn rng(&self) -> Rng {
        Rng::with_seed(!self.seed)
    }

    pub(crate) fn first_len(&self) -> u64 {
        self.start.image.len() as u64
    }

    fn begin(&self, fault: Option<Fault>) -> Result<Run> {
        let mut run = Run::new(self.start.clone(), self.seed)?;
        run.set_fault(fault);
        Ok(run)
    }

    pub(crate) fn run(&self, fault: Option<Fault>) -> Result<Run> {
        self.finish(self.begin(fault)?)
    }

    fn finish(&self, mut run: Run) -> Result<Run> {
        run.steps(&self.steps)?;
        run.steps(&[Step::Compare, Step::Close]).map(|()| run)
    }

    /// Works on for a little after the fault, mends the disk, and works on again. The power is cut
    /// before the mending, and twice after.
    fn suffer(&self, fault: Fault, rng: &mut Rng, tally: &mut Tally) -> Result<()> {
        let mut run = self.begin(Some(fault))?;
        let mut steps = self.steps.iter().copied().chain([Step::Compare, Step::Close]);
        let has_struck = |run: &Run| match fault {
            Fault::FailCall(call) | Fault::FailFromCall(call) | Fault::FullFromCall(call) => {
                run.disk.calls() > call
            }
            _ => false,
        };
        while let Some(step) = steps.next().filter(|_| !has_struck(&run)) {
            run.step(step)?;
        }
        // Whatever claims to have made commits durable must have.
        let next = [Step::Sync, Step::Close, Step::Exclusive, Step::Unsynced, Step::Sweep];
        run.step(next[rng.usize(..next.len())])?;
        let faulty = run.disk.events();
        run.mend()?;
        run.steps(&[Step::Probe, Step::Compare]).context("on the mended disk")?;
        let mended = run.disk.events();
        tally.errors += run.tally.errors;

        let mut cuts = run.disk.power_cuts();
        for events in [faulty, rng.usize(faulty..=mended), mended] {
            recover(&run, &mut cuts, events, rng)?;
            tally.cuts_after_faults += 1;
        }
        Ok(())
    }
}

pub(crate) fn end_of_write(event: &Event) -> Option<u64> {
    let Event::Write { offset, bytes } = event else { return None };
    Some(offset.get() + bytes.len() as u64)
}

fn names_queue(event: &Event) -> bool {
    /// The byte of a superblock whose lowest bit is the flag.
    const FLAG: usize = 30;
    matches!(event, Event::Write { offset, bytes } if offset.get() == 0 && bytes[FLAG] & 1 == 1)
}

fn cut_everywhere(run: &Run, rng: &mut Rng, tally: &mut Tally) -> Result<()> {
    let mut cuts = run.disk.power_cuts();
    for events in 0..=run.disk.events() {
        let (recovery, opened) = recover(run, &mut cuts, events, rng)?;
        tally.cuts += 1;
        let last = recovery.disk.events();
        let places = if rng.u8(..WHOLE_RECOVERY_EVERY) == 0 {
            0..=last
        } else {
            let place = rng.usize(..=opened);
            place..=place
        };
        let mut second_cuts = recovery.disk.power_cuts();
        for second in places {
            recover(&recovery, &mut second_cuts, second, rng)
                .with_context(|| format!("in the recovery from a cut after {events} events"))?;
            tally.second_cuts += 1;
        }
    }
    Ok(())
}

/// Cuts the power in `run`. What is left must be as promised, pass the check, and take a write.
/// Returns the run that did so, and how many of its events the opening took.
pub(crate) fn recover(
    run: &Run,
    cuts: &mut PowerCuts,
    events: usize,
    rng: &mut Rng,
) -> Result<(Run, usize)> {
    let image = cuts.image_after(events, rng.u64(..));
    let start = Start { image, promise: run.timeline.promise_after(events) };
    let mut recovery = Run::new(start, rng.u64(..))?;
    let outcome = recovery.step(Step::Open).and_then(|()| {
        let opened = recovery.disk.events();
        recovery.steps(&[Step::Check, Step::Probe]).map(|()| opened)
    });
    let opened = outcome.with_context(|| format!("a power cut after {events} events"))?;
    Ok((recovery, opened))
}
