//! Writes that wait for their turn: the pops of a work queue.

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
    /// Runs `work` as [`write`](Self::write) does. While it returns `None` it is rolled back, and
    /// run again after each commit that changes `topic`, for up to `timeout`. No lock is held
    /// between the runs.
    ///
    /// Taking a job and marking it as taken in one closure means that a crash loses no job.
    ///
    /// # Errors
    /// Those of [`write`](Self::write), and [`Stopped`](crate::ErrorKind::Stopped) once
    /// [`close`](Self::close) has ended the waits.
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
            // The transaction sees all that has been announced.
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

    /// Removes the first element of `list` in a transaction of its own, waiting up to `timeout` for
    /// there to be one. Each element goes to one of the threads that wait.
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
