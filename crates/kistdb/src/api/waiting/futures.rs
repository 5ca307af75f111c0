//! Writing from async code, without a dependency on any runtime.
//!
//! There are two ways, because no one way can have both of these properties:
//!
//! - [`Database::write_async`] never blocks the executor, since it runs on another thread. That
//!   thread may commit just before the future is dropped, and then nobody gets the result.
//! - [`Database::write_when_async`] never commits without handing over the result, since it does both
//!   in one call of `poll`. So it runs on the executor, though it does not wait there for long.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::api::database::Database;
use crate::api::transaction::Transaction;
use crate::engine::commit::{CommitFuture, PendingCommit};
use crate::engine::promise::promise;
use crate::model::error::{Error, Result};
use crate::model::time::Moment;
use crate::notify::change::Topic;
use crate::notify::listener::Listener;
use crate::notify::subscription::Subscription;

/// How long an attempt blocks its executor for the write lock, which is enough for short transactions.
const LOCK_PATIENCE: Duration = Duration::from_millis(1);
/// While another writer keeps the lock, the pause between attempts doubles up to this.
const MAX_BUSY_PAUSE: Duration = Duration::from_millis(8);
/// How long after its pause a task may be polled, and still find that the lock has been kept for it.
const TURN_GRACE: Duration = Duration::from_millis(10);

/// What one run of a waiting write came to.
enum Attempt<T> {
    /// Another writer holds the lock.
    Busy,
    /// There is nothing to do before the next change, or else before this time.
    Later(Option<Moment>),
    /// The closure has taken something or has failed, with the commits that its result rests on.
    Ended(Result<T>, PendingCommit),
}

impl Database {
    /// Like [`write`](Self::write), for async code on any runtime. `work` runs on a thread of the
    /// database, so the executor never blocks, and tasks that write at the same time share one fsync.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Value;
    ///
    /// const VISITS: Value<u64> = Value::new("visits");
    /// # tokio::runtime::Runtime::new().unwrap().block_on(async {
    /// assert_eq!(db.write_async(|tx| tx.open(VISITS)?.add(1)).await?, 1);
    /// # Ok::<(), kistdb::Error>(()) })?;
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// If the future is dropped before `work` has returned, the transaction is rolled back. If it is
    /// dropped later, the commit goes on and the result is lost. To take an element that must not be
    /// lost, use [`write_when_async`](Self::write_when_async). A panic in `work` rolls the transaction
    /// back, and continues in the task. A task that has a transaction open must not await this, because it
    /// would wait for itself.
    pub async fn write_async<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Transaction) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.try_write_async(work).await
    }

    /// Like [`write_async`](Self::write_async), for a closure that fails with an error type of its own.
    pub async fn try_write_async<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        work: impl FnOnce(&Transaction) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        self.engine().ensure_own()?;
        // The future owns the closure and the clone until their turn comes, so dropping it frees them.
        let (queued, (promise, promised)) =
            (Arc::new(Mutex::new(Some((self.clone(), work)))), promise());
        let place = Arc::downgrade(&queued);
        self.writer().run(move || {
            let ran = catch_unwind(AssertUnwindSafe(|| {
                // The clone is dropped here, so that the task can close the file as soon as it has the
                // result.
                let (database, work) = place.upgrade()?.lock().take()?;
                Some(database.write_unless_dropped(work, || promise.is_awaited()))
            }));
            match ran {
                Ok(None) => {}
                Ok(Some(Err(error))) => promise.keep(Ok(Err(error))),
                Ok(Some(Ok((outcome, commit)))) => {
                    commit.then(move |synced| promise.keep(Ok(synced.map(|()| outcome))));
                }
                Err(panic) => promise.keep(Err(panic)),
            }
        });
        promised.await.unwrap_or_else(|panic| resume_unwind(panic))?
    }

    /// Like [`write_when`](Self::write_when), for async code on any runtime. It has no timeout of its
    /// own, since it can simply be dropped.
    ///
    /// **It is cancel-safe:** the transaction commits in the same call of `poll` that returns its
    /// result, so a future that is dropped has changed nothing. That is why it returns before the fsync.
    /// Await the [`CommitFuture`] to know that the commit is durable, and that snapshots see it.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use std::time::Duration;
    /// use kistdb::List;
    /// use tokio::time::timeout;
    ///
    /// const JOBS: List<str> = List::new("jobs");
    /// # tokio::runtime::Runtime::new().unwrap().block_on(async {
    /// let next_job = || db.write_when_async(JOBS.topic(), |tx| tx.open(JOBS)?.pop_front());
    /// assert!(timeout(Duration::from_millis(1), next_job()).await.is_err());
    ///
    /// db.write_async(|tx| tx.open(JOBS)?.push_back("resize")).await?;
    /// let (job, commit) = next_job().await?;
    /// commit.await?;
    /// assert_eq!(job, "resize");
    /// # Ok::<(), kistdb::Error>(()) })?;
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// `work` runs in the task, so keep it short. The task blocks for at most a millisecond at a time
    /// while another writer has the lock. Like any writer, it is slowed if writes outrun the disk.
    ///
    /// # Errors
    /// The same as for [`write`](Self::write), and [`Stopped`](crate::ErrorKind::Stopped) once any
    /// clone of the database has been [closed](Self::close).
    pub async fn write_when_async<T>(
        &self,
        topic: Topic,
        mut work: impl FnMut(&Transaction) -> Result<Option<T>>,
    ) -> Result<(T, CommitFuture)> {
        self.engine().ensure_own()?;
        let (changes, mut busy_pause) = (self.subscribe(topic), LOCK_PATIENCE);
        let listener = Listener::new(&changes);
        loop {
            if self.engine().pager.is_full() {
                // A transaction begins by freeing room then, which is too slow for the executor.
                self.write_async(|_| Ok(())).await?;
            }
            match self.attempt(&changes, &mut work)? {
                Attempt::Ended(Ok(value), commit) => return Ok((value, commit.into_future())),
                Attempt::Ended(Err(error), read) => return read.await.and(Err(error)),
                Attempt::Busy => {
                    self.engine().turns.ask(busy_pause + TURN_GRACE);
                    self.pause(None, Some(busy_pause)).await?;
                    busy_pause = MAX_BUSY_PAUSE.min(2 * busy_pause);
                }
                Attempt::Later(wake) => {
                    busy_pause = LOCK_PATIENCE;
                    // One pass always awaits, so that a busy topic cannot keep the task from yielding.
                    self.pause(None, Some(Duration::ZERO)).await?;
                    while !self.has_come(wake)
                        && !self.pause(Some(&listener), self.pause_before(wake)).await?
                    {
                    }
                }
            }
        }
    }

    /// Runs `work`, and commits if it succeeds and its result `is_awaited`.
    fn write_unless_dropped<T, E>(
        &self,
        work: impl FnOnce(&Transaction) -> Result<T, E>,
        is_awaited: impl Fn() -> bool,
    ) -> Result<(Result<T, E>, PendingCommit)> {
        let transaction = self.begin()?;
        let outcome = work(&transaction);
        let commits = outcome.is_ok() && is_awaited();
        Ok((outcome, if commits { transaction.submit()? } else { transaction.abandon() }))
    }

    fn attempt<T>(
        &self,
        changes: &Subscription,
        work: impl FnOnce(&Transaction) -> Result<Option<T>>,
    ) -> Result<Attempt<T>> {
        self.engine().ensure_own()?;
        if changes.is_closing() {
            return Err(super::register::ended(self));
        }
        // Once one task has waited in vain, the others need not block to find out the same.
        let turns = &self.engine().turns;
        let patience = if turns.is_asked() { Duration::ZERO } else { LOCK_PATIENCE };
        let Some(editor) = self.engine().edit_within(patience)? else { return Ok(Attempt::Busy) };
        turns.take();
        let transaction = Transaction::exclusive(self.clone(), editor);
        // Discard the queued notices, because this transaction already sees those commits.
        changes.take_all();
        Ok(match work(&transaction) {
            Ok(Some(value)) => Attempt::Ended(Ok(value), transaction.submit()?),
            Err(error) => Attempt::Ended(Err(error), transaction.abandon()),
            Ok(None) => {
                let wake = transaction.wake_time();
                transaction.abandon().then(drop);
                Attempt::Later(wake)
            }
        })
    }

    /// Yields to the executor until `listener` is ready, or `timeout` has passed. Returns whether it
    /// was the listener.
    async fn pause(&self, listener: Option<&Listener>, timeout: Option<Duration>) -> Result<bool> {
        let (end, mut alarm, mut has_yielded) =
            (timeout.map(|timeout| Instant::now() + timeout), None, false);
        poll_fn(|context| {
            if listener.is_some_and(|listener| listener.poll_ready(context).is_ready()) {
                return Poll::Ready(Ok(true));
            }
            match end {
                Some(end) if Instant::now() < end => {
                    alarm.replace(self.engine().publisher.worker.wake_at(end, context.waker())?);
                }
                Some(_) if has_yielded => return Poll::Ready(Ok(false)),
                Some(_) => context.waker().wake_by_ref(),
                None => {}
            }
            has_yielded = true;
            Poll::Pending
        })
        .await
    }
}
