//! Executing a batch of jobs in one transaction.
//!
//! What a batch does outside its transaction, to watches and to waiters, is noted in [`Effects`], so
//! that a batch which does not commit leaves no trace.

use std::collections::VecDeque;
use std::sync::Arc;

use kist_commands::{Attempt, Reply, Request, Session};
use kistdb::Transaction;
use tokio::sync::oneshot;

use super::blocked::{Place, Ticket, Waiter, Waiters};
use super::job::{Block, Order, Outcome, Scope, Task};
use crate::client::Client;
use crate::failure::Failure;
use crate::memory::Holder;
use crate::script::writes;
use crate::shared::Shared;
use crate::watch::Watch;

/// A batch begins no further job once its replies have this size. They are counted against the limit
/// on memory only after the batch.
const MAX_REPLY_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Care {
    /// The first failure ends the batch.
    Hopeful,
    /// A step that fails is undone alone, and answered with the error. A full disk still ends the
    /// batch, because the step that meets it may not be the one that filled it.
    Isolating,
}

/// The replies for the waiters that were served.
pub(super) type Served = Vec<(oneshot::Sender<Reply>, Reply)>;

#[derive(Default)]
pub(super) struct Effects {
    marked: Vec<Arc<Watch>>,
    added: Vec<Ticket>,
    served: Vec<(Waiter, Reply)>,
}

impl Effects {
    pub(super) fn keep(self) -> Served {
        self.served.into_iter().map(|(waiter, reply)| (waiter.sender, reply)).collect()
    }

    pub(super) fn undo(self, waiters: &mut Waiters) {
        for watch in self.marked {
            watch.unmark();
        }
        for (waiter, _) in self.served {
            waiters.insert(waiter);
        }
        for ticket in self.added {
            waiters.remove(ticket);
        }
    }
}

pub(super) struct Batch<'a> {
    shared: &'a Shared,
    tx: &'a Transaction,
    care: Care,
    waiters: &'a mut Waiters,
    effects: Effects,
    /// Keys that are waited for, and that the present step may have given an element.
    ready: VecDeque<Vec<u8>>,
}

impl Batch<'_> {
    /// Runs `orders`, and gives the transaction to submit.
    pub(super) fn run(
        shared: &Shared,
        waiters: &mut Waiters,
        orders: &mut [Order],
        scope: Scope,
        care: Care,
    ) -> Result<(Transaction, Effects), Failure> {
        let tx = Failure::catch(|| Ok(shared.database.begin()?))?;
        tx.set_durability(shared.config.durability);
        let (effects, ready) = Default::default();
        let mut batch = Batch { shared, tx: &tx, care, waiters, effects, ready };
        let outcome = Failure::catch(|| {
            let mut reply_bytes = 0;
            for order in orders {
                if reply_bytes > MAX_REPLY_BYTES {
                    // Its connection hands it in again.
                    order.rewind();
                    continue;
                }
                order.run(scope, |task, session, client| batch.step(task, session, client))?;
                reply_bytes += order.reply_bytes;
            }
            Ok(())
        });
        let effects = batch.effects;
        match outcome {
            Ok(()) => Ok((tx, effects)),
            Err(failure) => {
                effects.undo(waiters);
                Err(failure)
            }
        }
    }

    /// As in Redis, blocked clients are served after each command, but not within an `EXEC`.
    #[inline]
    fn step(
        &mut self,
        task: Task<'_>,
        session: &mut Session,
        client: &Arc<Client>,
    ) -> Result<Outcome, Failure> {
        let outcome = self.guard(|batch| match task {
            Task::One(request) => batch.command(request, session, client),
            Task::Block(block) => batch.exec(block, session, client).map(Outcome::Reply),
        })?;
        while let Some(key) = self.ready.pop_front() {
            self.serve(&key)?;
        }
        Ok(outcome.unwrap_or_else(Outcome::Reply))
    }

    /// Runs `work` with the batch's care. The inner error is the reply for work that failed alone.
    #[inline]
    fn guard<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Failure>,
    ) -> Result<Result<T, Reply>, Failure> {
        if self.care == Care::Hopeful {
            return work(self).map(Ok);
        }
        let (tx, marked) = (self.tx, self.effects.marked.len());
        match Failure::catch(|| tx.try_nested(|_| work(self))) {
            Ok(value) => Ok(Ok(value)),
            Err(failure) if failure.is_disk_full() => Err(failure),
            Err(failure) => {
                self.effects.marked.drain(marked..).for_each(|watch| watch.unmark());
                Ok(Err(failure.report()))
            }
        }
    }

    #[inline]
    fn command(
        &mut self,
        request: Request<'_>,
        session: &mut Session,
        client: &Arc<Client>,
    ) -> Result<Outcome, Failure> {
        let loan = Holder { shared: self.shared, client }.loan();
        Ok(match self.observe(request, |tx| request.within(&loan).attempt(session, tx))? {
            Attempt::Reply(reply) => Outcome::Reply(reply),
            Attempt::Blocked(blocked) => {
                let wait = self.waiters.add(request, session.clone(), client.clone(), blocked);
                self.effects.added.push(wait.ticket);
                Outcome::Wait(wait)
            }
        })
    }

    fn exec(
        &mut self,
        block: &Block,
        session: &mut Session,
        client: &Client,
    ) -> Result<Reply, Failure> {
        if block.watched.as_ref().is_some_and(|watched| !watched.holds(self.tx.now())) {
            return Ok(Reply::NullArray);
        }
        block.script.exec(session, Holder { shared: self.shared, client }, |request, session| {
            self.observe(request, |tx| request.write(session, tx))
        })
    }

    /// Runs `request` by `run`, and sees to those who watch or wait for its keys. A write that names
    /// no key, such as `SWAPDB`, may change any.
    #[inline]
    fn observe<T>(
        &mut self,
        request: Request<'_>,
        run: impl FnOnce(&Transaction) -> kistdb::Result<T>,
    ) -> Result<T, Failure> {
        let watches = &self.shared.watches;
        if (watches.is_empty() && self.waiters.is_empty()) || !writes(request) {
            return Ok(run(self.tx)?);
        }
        let is_keyless = request.keys().next().is_none();
        if is_keyless {
            self.ready.extend(self.waiters.keys().map(<[u8]>::to_vec));
        }
        let awaited = request.keys().filter(|key| self.waiters.wait_for(key));
        self.ready.extend(awaited.map(<[u8]>::to_vec));
        if watches.is_empty() || !(is_keyless || request.keys().any(|key| watches.contains(key))) {
            return Ok(run(self.tx)?);
        }
        // Only a child transaction can tell what this one command changed.
        let (value, changes) = self.tx.nested(|tx| Ok((run(tx)?, tx.changes())))?;
        watches.mark(self.tx, &changes, &mut self.effects.marked);
        Ok(value)
    }

    /// Serves the waiters for `key` in turn, for as long as it has elements.
    fn serve(&mut self, key: &[u8]) -> Result<(), Failure> {
        let mut after = Place::default();
        while let Some((place, waiter)) = self.waiters.next(key, after) {
            after = place;
            match self.tx.keyspace(place.keyspace).kind(key) {
                Ok(None) => after = place.end_of_line(),
                Ok(Some(kind)) if kind != waiter.kind => {}
                // A key that cannot be read gives the waiter its error.
                _ => self.resume(place.ticket)?,
            }
        }
        Ok(())
    }

    fn resume(&mut self, ticket: Ticket) -> Result<(), Failure> {
        let Some(waiter) = self.waiters.remove(ticket) else { return Ok(()) };
        if waiter.sender.is_closed() || waiter.client.has_gone() {
            return Ok(());
        }
        let (mut session, ready) = (waiter.session.clone(), self.ready.len());
        let outcome = Failure::catch(|| {
            let loan = Holder { shared: self.shared, client: &waiter.client }.loan();
            waiter.script.with(0, |request| {
                let request = request.within(&loan);
                self.guard(|batch| batch.observe(request, |tx| request.resume(&mut session, tx)))
            })
        });
        match outcome {
            Ok(Ok(Some(reply)) | Err(reply)) => self.effects.served.push((waiter, reply)),
            Ok(Ok(None)) => {
                // It changed nothing, and going round its keys again would never end.
                self.ready.truncate(ready);
                self.waiters.insert(waiter);
            }
            Err(failure) => {
                self.waiters.insert(waiter);
                return Err(failure);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use kistdb::{Database, List};

    use super::*;
    use crate::Config;

    #[test]
    fn a_step_that_panics_after_writing_is_undone_alone() {
        const STEPS: List<str> = List::new("steps");
        let folder = tempfile::tempdir().unwrap();
        let shared =
            Shared::new(Database::open(folder.path().join("db")).unwrap(), Config::new(), 1);
        let (tx, waiters) = (shared.database.begin().unwrap(), &mut Waiters::default());
        let (care, (effects, ready)) = (Care::Isolating, Default::default());
        let mut batch = Batch { shared: &shared, tx: &tx, care, waiters, effects, ready };
        let outcomes = ["first", "bug", "last"].map(|step| {
            let outcome = batch.guard(|batch| {
                batch.tx.open(STEPS)?.push_back(step)?;
                assert_ne!(step, "bug");
                Ok(())
            });
            outcome.unwrap().is_ok()
        });
        assert_eq!(outcomes, [true, false, true]);
        tx.commit().unwrap();
        let steps = shared.database.snapshot().open(STEPS).unwrap();
        assert_eq!((steps.len().unwrap(), steps.back().unwrap().as_deref()), (2, Some("last")));
    }
}
