//! What a program does with a database, a step at a time.

use anyhow::{Result, bail, ensure};
use fastrand::Rng;
use kistdb::Durability::{EverySecond, Synced};
use kistdb::{ErrorKind, Value};

use crate::model::{Name, open};
use crate::run::{Run, expect};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Open,
    Close,
    /// An unsynced commit, a killed process, and a new opening.
    Kill,
    /// Adds to a small and a large collection of every kind.
    Fill,
    Exclusive,
    Unsynced,
    /// Two commits that share a sync.
    Group,
    /// With another commit between its start and its own.
    Optimistic,
    /// The same, where the other commit changes what it read.
    Conflict,
    /// One child that commits, and one that rolls back.
    Nested,
    /// A migration step, which commits its edits together with the next version.
    Migrate,
    /// Larger than the least budget.
    Bulk,
    BulkRollback,
    /// Several commits of scattered overwrites, whose patches checkpoints have to carry.
    Churn,
    /// Takes a snapshot to hold, or compares the one held and lets it go.
    Hold,
    Sweep,
    Compact,
    /// What a quiet database does by itself.
    Tidy,
    Sync,
    /// The engine's own check, which includes that each page is used once or is free.
    Check,
    /// Compares the latest state with the model.
    Compare,
    /// The smallest durable commit.
    Probe,
}

impl Step {
    /// Every kind of work, in a random order.
    pub(crate) fn deck(rng: &mut Rng) -> Vec<Self> {
        let mut deck = vec![Self::Group, Self::Optimistic, Self::Conflict, Self::Nested];
        deck.extend([Self::Bulk, Self::BulkRollback, Self::Sweep, Self::Compact, Self::Sync]);
        deck.extend([Self::Close, Self::Kill, Self::Tidy, Self::Churn, Self::Migrate]);
        deck.extend([Self::Exclusive, Self::Unsynced, Self::Hold].repeat(2));
        rng.shuffle(&mut deck);
        deck
    }

    /// Checks leave the clock alone, so that nothing expires unseen.
    pub(crate) fn takes_time(self) -> bool {
        !matches!(self, Self::Open | Self::Check | Self::Compare | Self::Probe)
    }

    pub(crate) fn take(self, run: &mut Run) -> Result<()> {
        match self {
            Self::Close => return run.close(),
            Self::Kill => {
                run.write(EverySecond, |editor| editor.some_edits())?;
                run.kill()?;
            }
            _ => {}
        }
        let database = run.database()?;
        match self {
            Self::Open | Self::Close | Self::Kill => {}
            Self::Fill => {
                run.write(Synced, |editor| editor.every_kind())?;
                run.tally.note_encodings(&database)?;
            }
            Self::Exclusive => run.write(Synced, |editor| editor.some_edits())?,
            Self::Unsynced => run.write(EverySecond, |editor| editor.some_edits())?,
            Self::Bulk => run.write(Synced, |editor| editor.bulk())?,
            Self::Churn => {
                for durability in [EverySecond, Synced].repeat(4) {
                    run.write(durability, |editor| editor.churn())?;
                }
            }
            Self::Probe => run.write(Synced, |editor| editor.probe())?,
            Self::Group => group(run)?,
            Self::Optimistic | Self::Conflict => optimistic(run, self == Self::Conflict)?,
            Self::Nested => nested(run)?,
            Self::Migrate => run.migrate()?,
            Self::BulkRollback => {
                let tx = database.begin()?;
                run.edit(&tx, run.current(), |editor| editor.bulk())?;
                tx.rollback()?;
            }
            Self::Hold if run.release()? => {}
            Self::Hold => run.held = Some((database.snapshot(), run.current())),
            Self::Sweep => database.sweep()?,
            Self::Compact => drop(database.compact()?),
            Self::Tidy => database.tidy_simulated()?,
            Self::Sync => {
                database.sync()?;
                run.timeline.acknowledge_as_durable();
            }
            Self::Check => {
                if let Some(damage) = database.check()?.damage.first() {
                    bail!("the check found: {damage}");
                }
            }
            Self::Compare => expect(&database.snapshot(), &run.current())?,
        }
        Ok(())
    }
}

fn group(run: &mut Run) -> Result<()> {
    let mut pending = Vec::new();
    for _ in 0..2 {
        let tx = run.database()?.begin()?;
        let model = run
            .edit(&tx, run.current(), |editor| editor.some_edits().and_then(|()| editor.probe()))?;
        pending.push(run.submit(tx, model)?);
    }
    pending.into_iter().try_for_each(kistdb::PendingCommit::wait)?;
    run.timeline.acknowledge_as_durable();
    Ok(())
}

fn optimistic(run: &mut Run, conflicts: bool) -> Result<()> {
    let tx = run.database()?.begin_optimistic()?;
    if conflicts {
        open!(tx, Value<[u8]>, Name::PROBE).get()?;
    }
    let mut model = run.edit(&tx, run.current(), |editor| {
        editor.some_edits()?;
        if conflicts { editor.probe() } else { Ok(()) }
    })?;
    run.write(EverySecond, |editor| editor.probe())?;
    model.0.insert(Name::PROBE, run.current().0[&Name::PROBE].clone());
    let outcome = run.commit(tx, model, Synced);
    let kind =
        outcome.as_ref().err().and_then(|error| error.downcast_ref()).map(kistdb::Error::kind);
    if conflicts && kind == Some(ErrorKind::Conflict) {
        return Ok(());
    }
    ensure!(!conflicts || outcome.is_err(), "a transaction that read stale data committed");
    outcome
}

fn nested(run: &mut Run) -> Result<()> {
    let mut tx = run.database()?.begin()?;
    let mut model = run.edit(&tx, run.current(), |editor| editor.some_edits())?;
    let (first_is_kept, spills) = (run.rng.bool(), run.rng.u8(..4) == 0);
    for is_kept in [first_is_kept, !first_is_kept] {
        let child = tx.begin_nested()?;
        let edited = run.edit(&child, model.clone(), |editor| {
            if spills && !is_kept { editor.bulk() } else { editor.some_edits() }
        })?;
        if is_kept {
            child.commit()?;
            model = edited;
        }
    }
    run.commit(tx, model, Synced)
}
