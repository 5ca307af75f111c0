//! Blocking writes, which wait until there is something to do, as Redis's `BLPOP` does.

pub(super) mod register;

use std::time::{Duration, Instant};

use super::collections::list::List;
use super::collections::sorted_set::SortedSet;
use super::database::Database;
use super::transaction::Transaction;
use crate::codec::{Codec, Key};
use crate::model::error::Result;
use crate::notify::change::Topic;

impl Database {
    /// Runs `work` in a transaction, as [`write`](Self::write) does, until it returns `Some`. Each
    /// time it returns `None`, the transaction is rolled back, and `work` runs again after the next
    /// commit that changes `topic`. No lock is held between the runs. Returns `None` once `timeout`
    /// has passed.
    ///
    /// For a work queue, take a job and mark it as taken in the same closure. Then a crash cannot
    /// lose the job.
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
            transaction.rollback().and(outcome)?;
            let in_time = deadline.is_none_or(|deadline| Instant::now() < deadline);
            if !in_time || waiter.wait(&changes, deadline)?.is_none() {
                return Ok(None);
            }
        }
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
