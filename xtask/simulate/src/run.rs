//! One database on one simulated disk, with the record of what it promised.

use std::sync::Arc;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use kistdb::simulate::{Fault, SimulatedDisk};
use kistdb::{
    Access, Database, Durability, ErrorKind, Migrations, Options, PendingCommit, Snapshot,
    Transaction,
};

use crate::edit::Editor;
use crate::live::LiveReader;
use crate::model::{Model, Second};
use crate::read;
use crate::steps::Step;
use crate::tally::Tally;
use crate::timeline::{Promise, Timeline};

/// Under the first nearly every commit starts a checkpoint, and under the second the log grows long.
const BUDGETS: [u64; 4] = [128 << 10, 2 << 20, 128 << 10, 512 << 10];

/// A file, and what it may hold.
#[derive(Clone, Debug)]
pub(crate) struct Start {
    pub(crate) image: Vec<u8>,
    pub(crate) promise: Promise,
}

impl Start {
    pub(crate) fn empty() -> Self {
        let promise = Promise { states: vec![Model::default()], now: Second::default() };
        Self { image: Vec::new(), promise }
    }
}

#[derive(Debug)]
pub(crate) struct Run {
    pub(crate) disk: SimulatedDisk,
    pub(crate) timeline: Timeline,
    pub(crate) tally: Tally,
    pub(crate) rng: Rng,
    /// A snapshot that is kept across steps, and what it must go on showing.
    pub(crate) held: Option<(Snapshot, Model)>,
    database: Option<Database>,
    reader: Option<LiveReader>,
    clock: Arc<AtomicU64>,
    fault: Option<Fault>,
    /// One that explains no error.
    harmless_fault: Option<Fault>,
    openings: usize,
}

impl Run {
    pub(crate) fn new(start: Start, seed: u64) -> Result<Self> {
        Ok(Self {
            disk: SimulatedDisk::new(start.image)?,
            clock: Arc::new(AtomicU64::new(start.promise.now.0)),
            timeline: Timeline::new(start.promise),
            tally: Tally::default(),
            rng: Rng::with_seed(seed),
            held: None,
            database: None,
            reader: None,
            fault: None,
            harmless_fault: None,
            openings: seed as usize % BUDGETS.len(),
        })
    }

    /// Opens a live reader, which is compared with the model after each step. The run must have no
    /// fault.
    pub(crate) fn add_live_reader(&mut self) -> Result<()> {
        let database = self.options().access(Access::ReadLive).open_simulated(&self.disk)?;
        self.reader = Some(LiveReader::new(database));
        Ok(())
    }

    fn options(&self) -> Options {
        let clock = self.clock.clone();
        Options::new().clock(move || Second(clock.load(Ordering::Relaxed)).into())
    }

    fn compare_live_reader(&mut self) -> Result<()> {
        let Some(mut reader) = self.reader.take() else { return Ok(()) };
        reader.compare(self.current())?;
        self.reader = Some(reader);
        self.tally.live_snapshots += 1;
        Ok(())
    }

    pub(crate) fn set_fault(&mut self, fault: Option<Fault>) {
        self.fault = fault;
        self.disk.set_fault(fault);
    }

    /// Leaves the fault in place, but takes no more errors for it.
    pub(crate) fn demand_success(&mut self) {
        self.harmless_fault = self.fault.take();
    }

    fn is_disk_full(&self) -> bool {
        matches!(self.fault, Some(Fault::Full(_) | Fault::FullFromCall(_)))
    }

    /// Ends the fault. It may have stopped the database in work that no call waited for.
    pub(crate) fn mend(&mut self) -> Result<()> {
        let may_stop = !self.is_disk_full();
        self.set_fault(None);
        if self.database.as_ref().is_some_and(is_stopped) {
            ensure!(may_stop, "a full disk stopped the database");
            self.release()?;
            self.database = None;
        }
        Ok(())
    }

    pub(crate) fn now(&self) -> Second {
        Second(self.clock.load(Ordering::Relaxed))
    }

    /// The state that the next transaction builds on.
    pub(crate) fn current(&self) -> Model {
        self.timeline.newest().at(self.now())
    }

    /// Takes a step a second later. It may fail as the fault explains, and in no other way.
    pub(crate) fn step(&mut self, step: Step) -> Result<()> {
        self.clock.fetch_add(u64::from(step.takes_time()), Ordering::Relaxed);
        let outcome = step.take(self).or_else(|error| self.survive(error));
        let outcome = outcome.and_then(|()| self.compare_live_reader());
        self.mark();
        outcome.with_context(|| format!("in the step {step:?} at second {}", self.now().0))
    }

    pub(crate) fn steps(&mut self, steps: &[Step]) -> Result<()> {
        steps.iter().try_for_each(|&step| self.step(step))
    }

    pub(crate) fn mark(&mut self) {
        self.timeline.mark(self.disk.events(), self.now());
    }

    fn survive(&mut self, error: anyhow::Error) -> Result<()> {
        let kind = error.downcast_ref::<kistdb::Error>().map(kistdb::Error::kind);
        let is_explained = match self.fault {
            None | Some(Fault::SkipSync(_)) => false,
            _ if self.is_disk_full() => {
                kind == Some(ErrorKind::Io) && !self.database.as_ref().is_some_and(is_stopped)
            }
            _ => matches!(kind, Some(ErrorKind::Io | ErrorKind::Stopped)),
        };
        if !is_explained {
            return Err(error);
        }
        self.tally.errors += 1;
        match &self.database {
            Some(database) if is_stopped(database) => self.release().map(|_| self.database = None),
            Some(database) => expect(&database.snapshot(), &self.current())
                .with_context(|| format!("after the error: {error}")),
            None => Ok(()),
        }
    }

    /// The database, which is opened and compared with what was promised if it is not open.
    pub(crate) fn database(&mut self) -> Result<Database> {
        if let Some(database) = &self.database {
            return Ok(database.clone());
        }
        let options = self.options().memory_budget(BUDGETS[self.openings % BUDGETS.len()]);
        self.openings += 1;
        let database = match options.open_simulated(&self.disk) {
            Err(error) if matches!(self.fault, Some(Fault::Full(4096..))) => {
                bail!("a full disk kept the file from opening: {error}")
            }
            opened => opened?,
        };
        self.timeline.resume(read::model(&database.snapshot())?, self.now())?;
        Ok(self.database.insert(database).clone())
    }

    /// Lets go of the held snapshot, and says whether there was one.
    pub(crate) fn release(&mut self) -> Result<bool> {
        let Some((snapshot, model)) = self.held.take() else { return Ok(false) };
        expect(&snapshot, &model).context("in a held snapshot").map(|()| true)
    }

    pub(crate) fn close(&mut self) -> Result<()> {
        self.release()?;
        let Some(database) = self.database.take() else { return Ok(()) };
        self.tally.note(&database)?;
        database.close()?;
        self.timeline.acknowledge_as_durable();
        Ok(())
    }

    /// Ends the process, and leaves what it had not synced in the cache.
    pub(crate) fn kill(&mut self) -> Result<()> {
        self.release()?;
        self.disk.set_fault(Some(Fault::Killed));
        let noted = self.database.take().map_or(Ok(()), |database| self.tally.note(&database));
        self.disk.set_fault(self.fault.or(self.harmless_fault));
        noted
    }

    /// What `edits` makes of `model`, in `tx`.
    pub(crate) fn edit(
        &mut self,
        tx: &Transaction,
        mut model: Model,
        edits: impl FnOnce(&mut Editor<'_>) -> kistdb::Result<()>,
    ) -> kistdb::Result<Model> {
        edits(&mut Editor { tx, model: &mut model, rng: &mut self.rng }).map(|()| model)
    }

    /// Hands in `tx`, which leaves the state `model`.
    pub(crate) fn submit(&mut self, tx: Transaction, model: Model) -> Result<PendingCommit> {
        self.timeline.submit(model);
        Ok(tx.submit().inspect_err(|_| {
            if !self.database.as_ref().is_some_and(is_stopped) {
                self.timeline.withdraw();
            }
        })?)
    }

    pub(crate) fn commit(
        &mut self,
        tx: Transaction,
        model: Model,
        durability: Durability,
    ) -> Result<()> {
        // A commit that changes nothing syncs nothing.
        let is_synced = durability == Durability::Synced && model != self.current();
        tx.set_durability(durability);
        self.submit(tx, model)?.wait()?;
        if is_synced {
            self.timeline.acknowledge_as_durable();
        } else {
            self.timeline.acknowledge();
        }
        self.mark();
        Ok(())
    }

    /// Runs `edits` in an exclusive transaction, and commits.
    pub(crate) fn write(
        &mut self,
        durability: Durability,
        edits: impl FnOnce(&mut Editor<'_>) -> kistdb::Result<()>,
    ) -> Result<()> {
        let tx = self.database()?.begin()?;
        let model = self.edit(&tx, self.current(), edits)?;
        self.commit(tx, model, durability)
    }

    /// Runs one migration step of random edits.
    pub(crate) fn migrate(&mut self) -> Result<()> {
        let (database, before, seed) = (self.database()?, self.current(), self.rng.u64(..));
        let (version, edited) = (before.1 + 1, OnceLock::new());
        let outcome = database.migrate(&Migrations::new().step(version, |tx| {
            let mut model = Model(before.0.clone(), version);
            tx.set_durability(Durability::Synced);
            Editor { tx, model: &mut model, rng: &mut Rng::with_seed(seed) }.some_edits()?;
            edited.set(model).expect("a step runs once");
            Ok(())
        }));
        // A commit that stopped the file may have reached the disk.
        if let Some(model) =
            edited.into_inner().filter(|_| outcome.is_ok() || is_stopped(&database))
        {
            self.timeline.submit(model);
        }
        outcome?;
        self.timeline.acknowledge_as_durable();
        self.mark();
        Ok(())
    }
}

fn is_stopped(database: &Database) -> bool {
    database.begin().is_err_and(|error| error.kind() == ErrorKind::Stopped)
}

pub(crate) fn expect(snapshot: &Snapshot, model: &Model) -> Result<()> {
    let found = read::model(snapshot)?;
    ensure!(found == *model, "the model differs in: {}", model.differences(&found));
    Ok(())
}
