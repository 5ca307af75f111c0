//! Writes that wait until there is something to do, as Redis's `BLPOP` does. Those here block their
//! thread, and [`futures`] has those for async code.

mod futures;
pub(super) mod register;

use std::time::{Duration, Instant};

use super::collections::list::List;
use super::collections::sorted_set::SortedSet;
use super::database::Database;
use super::transaction::Transaction;
use crate::codec::{Codec, Key};
use crate::model::error::Result;
use crate::model::time::Moment;
use crate::notify::change::Topic;

/// A wait for a time looks at the clock at least this often, because the clock can jump.
const CLOCK_INTERVAL: Duration = Duration::from_millis(250);

impl Database {
    /// Runs `work` in a transaction, as [`write`](Self::write) does, until it returns `Some`. Each
    /// time it returns `None`, the transaction is rolled back, and `work` runs again after the next
    /// commit that changes `topic`, or at the time that it has asked for with [`Transaction::wake_at`].
    /// No lock is held between the runs. Returns `None` once `timeout` has passed.
    ///
    /// For a work queue, take a job and mark it as taken in the same closure. Then a crash cannot
    /// lose the job. Async code uses [`write_when_async`](Self::write_when_async): this call cannot be
    /// cancelled, so on an abandoned thread it would take the next job and drop it.
    ///
    /// # Errors
    /// The same as for [`write`](Self::write), and [`Stopped`](crate::ErrorKind::Stopped) if
    /// [`close`](Self::close) interrupts the wait.
    pub fn write_when<T>(
        &self,
        topic: Topic,
        timeout: Duration,
        mut work: impl FnMut(&Transaction) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        self.engine().ensure_own()?;
        let (deadline, changes) = (Instant::now().checked_add(timeout), self.subscribe(topic));
        let waiter = self.waits().enter(self)?;
        loop {
            let transaction = self.begin()?;
            // Discard the queued notices, because this transaction already sees those commits.
            changes.take_all();
            let outcome = work(&transaction);
            if let Ok(Some(_)) = outcome {
                return transaction.commit().and(outcome);
            }
            let wake = transaction.wake_time();
            transaction.rollback().and(outcome)?;
            loop {
                if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                    return Ok(None);
                }
                let look = self.pause_before(wake).map(|pause| Instant::now() + pause);
                let until = look.into_iter().chain(deadline).min();
                if waiter.wait(&changes, until)?.is_some() || self.has_come(wake) {
                    break;
                }
            }
        }
    }

    fn has_come(&self, wake: Option<Moment>) -> bool {
        wake.is_some_and(|wake| wake <= self.engine().time.now())
    }

    /// How long to sleep before looking whether `wake` has come.
    fn pause_before(&self, wake: Option<Moment>) -> Option<Duration> {
        let left = wake?.0.saturating_sub(self.engine().time.now().0);
        Some(Duration::from_millis(left).min(CLOCK_INTERVAL))
    }

    /// Removes and returns the first element of `list`, in a transaction of its own. If the list is
    /// empty, it waits up to `timeout` for an element. When several threads wait, each element goes
    /// to exactly one of them.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use std::time::Duration;
    /// use kistdb::List;
    ///
    /// const JOBS: List<str> = List::new("jobs");
    /// let producer = db.clone();
    /// std::thread::spawn(move || producer.write(|tx| tx.open(JOBS)?.push_back("resize")));
    /// assert_eq!(db.wait_pop_front(JOBS, Duration::MAX)?.as_deref(), Some("resize"));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    pub fn wait_pop_front<V: Codec + ?Sized>(
        &self,
        list: List<'_, V>,
        timeout: Duration,
    ) -> Result<Option<V::Out<'static>>> {
        self.write_when(list.topic(), timeout, |tx| tx.open(list)?.pop_front())
    }

    /// Like [`wait_pop_front`](Self::wait_pop_front), for the last element.
    pub fn wait_pop_back<V: Codec + ?Sized>(
        &self,
        list: List<'_, V>,
        timeout: Duration,
    ) -> Result<Option<V::Out<'static>>> {
        self.write_when(list.topic(), timeout, |tx| tx.open(list)?.pop_back())
    }

    /// Like [`wait_pop_front`](Self::wait_pop_front), for the member with the lowest score.
    pub fn wait_pop_first<K: Key + ?Sized>(
        &self,
        set: SortedSet<'_, K>,
        timeout: Duration,
    ) -> Result<Option<(K::Out<'static>, f64)>> {
        self.write_when(set.topic(), timeout, |tx| tx.open(set)?.pop_first())
    }

    /// Like [`wait_pop_front`](Self::wait_pop_front), for the member with the highest score.
    pub fn wait_pop_last<K: Key + ?Sized>(
        &self,
        set: SortedSet<'_, K>,
        timeout: Duration,
    ) -> Result<Option<(K::Out<'static>, f64)>> {
        self.write_when(set.topic(), timeout, |tx| tx.open(set)?.pop_last())
    }
}
