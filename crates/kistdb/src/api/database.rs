//! The handle to an open database.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use kist_pager::{Access, Pager};

use super::options::Options;
use super::snapshot::Snapshot;
use super::transaction::Transaction;
use super::waiting::register::{Waits, comes_to_hold};
use crate::engine::Engine;
use crate::engine::sweeper::{Sweeper, sweep_before_closing};
use crate::model::error::{Error, ErrorKind, Result};
use crate::notify::change::Topic;
use crate::notify::subscription::Subscription;

/// After this many conflicts in a row, a closure runs alone, and so cannot starve.
const OPTIMISTIC_ATTEMPTS: u32 = 8;

/// An open database. Clones share it between threads, and dropping the last one closes it.
///
/// It belongs to the process that opened it. In a forked child, whatever would read or write through
/// it fails with [`Locked`](ErrorKind::Locked), and dropping it leaves the file and its lock alone.
#[derive(Clone)]
pub struct Database(Arc<Shared>);

struct Shared {
    engine: Arc<Engine>,
    /// Started with the first attempt to commit, or at the opening if there is something to sweep.
    sweeper: OnceLock<Option<Sweeper>>,
    waits: Waits,
    /// What it was opened with, which a backup opens its copy with too.
    options: Options,
}

impl Database {
    /// Opens or creates the file with the default [`Options`].
    ///
    /// # Errors
    /// Those of [`Options::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    pub(crate) fn new(pager: Pager, options: Options) -> Result<Self> {
        let (engine, (sweeper, waits)) =
            (Arc::new(Engine::new(pager, options.settings.clone())), Default::default());
        let database = Self(Arc::new(Shared { engine, sweeper, waits, options }));
        let snapshot = database.snapshot();
        // A damaged catalog is left for reads and the check to report.
        match snapshot.view().header() {
            Err(error) if error.kind() != ErrorKind::Corrupt => Err(error.in_file(database.path())),
            _ => Ok(()),
        }?;
        if snapshot.view().needs_sweeper().unwrap_or(false) {
            database.start_sweeper();
        }
        Ok(database)
    }

    /// The file's path.
    pub fn path(&self) -> &Path {
        self.engine().pager.path()
    }

    /// The latest committed state, in O(1). It never waits for a writer.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Value;
    ///
    /// const LIGHT: Value<str> = Value::new("light");
    /// db.write(|tx| tx.open(LIGHT)?.set("red"))?;
    /// let before = db.snapshot();
    /// db.write(|tx| tx.open(LIGHT)?.set("green"))?;
    /// assert_eq!(before.open(LIGHT)?.get()?.as_deref(), Some("red"));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.engine().snapshot(), None)
    }

    /// Runs `work` in a transaction, and commits if it returns `Ok`. An error or a panic rolls
    /// back. One such transaction runs at a time, so it never conflicts, and it can be of any size.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Value;
    ///
    /// const VISITS: Value<u64> = Value::new("visits");
    /// assert_eq!(db.write(|tx| tx.open(VISITS)?.add(1))?, 1);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of `work`, of [`begin`](Self::begin) and of [`Transaction::commit`].
    pub fn write<T>(&self, work: impl FnOnce(&Transaction) -> Result<T>) -> Result<T> {
        self.try_write(work)
    }

    /// Like [`write`](Self::write), for a closure that fails with an error type of its own.
    pub fn try_write<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        let transaction = self.begin()?;
        let outcome = work(&transaction);
        if outcome.is_ok() { transaction.commit() } else { transaction.rollback() }?;
        outcome
    }

    /// Begins a transaction as [`write`](Self::write) does, waiting for the one before it.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::List;
    ///
    /// const JOBS: List<str> = List::new("jobs");
    /// let tx = db.begin()?;
    /// tx.open(JOBS)?.push_back("sweep")?;
    /// assert!(db.snapshot().open(JOBS)?.is_empty()?);
    /// tx.commit()?;
    /// assert_eq!(db.snapshot().open(JOBS)?.len()?, 1);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Deadlock`](ErrorKind::Deadlock) if that one is this thread's own,
    /// [`ReadOnly`](ErrorKind::ReadOnly) if the file is open for reading, and
    /// [`Stopped`](ErrorKind::Stopped) after a failed sync.
    pub fn begin(&self) -> Result<Transaction> {
        self.engine().begin().map(|editor| Transaction::exclusive(self.clone(), editor))
    }

    /// Runs `work` in an optimistic transaction, and again after each conflict. After eight, it
    /// runs as in [`write`](Self::write), so it never ends in a conflict.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Map;
    ///
    /// const STOCK: Map<str, u32> = Map::new("stock");
    /// std::thread::scope(|threads| {
    ///     for _ in 0..4 {
    ///         threads.spawn(|| db.write_optimistic(|tx| tx.open(STOCK)?.add("bolts", 5)));
    ///     }
    /// });
    /// assert_eq!(db.snapshot().open(STOCK)?.get("bolts")?, Some(20));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    pub fn write_optimistic<T>(&self, work: impl FnMut(&Transaction) -> Result<T>) -> Result<T> {
        self.try_write_optimistic(work)
    }

    /// Like [`write_optimistic`](Self::write_optimistic), for a closure that fails with an error
    /// type of its own.
    pub fn try_write_optimistic<T, E: From<Error>>(
        &self,
        mut work: impl FnMut(&Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        for _ in 0..OPTIMISTIC_ATTEMPTS {
            let transaction = self.begin_optimistic()?;
            let value = work(&transaction)?;
            match transaction.commit() {
                Err(error) if error.kind() == ErrorKind::Conflict => {}
                outcome => return Ok(outcome.map(|()| value)?),
            }
        }
        self.try_write(work)
    }

    /// Begins an optimistic transaction, in O(1). Any number run at once, each on a private fork,
    /// and hold no lock until they commit. That fails with [`Conflict`](ErrorKind::Conflict) if
    /// something that the transaction read has changed meanwhile.
    ///
    /// # Errors
    /// [`ReadOnly`](ErrorKind::ReadOnly) if the file is open for reading.
    pub fn begin_optimistic(&self) -> Result<Transaction> {
        self.engine().ensure_own()?;
        if self.engine().settings.access == Access::Read {
            let error = Error::new(ErrorKind::ReadOnly, "the file is open for reading only");
            return Err(error.in_file(self.path()));
        }
        Ok(Transaction::optimistic(self.clone()))
    }

    /// Starts to collect what later commits change within `topic`.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::{Notice, Set, Topic};
    ///
    /// let rooms = db.subscribe(Topic::prefix("room:"));
    /// db.write(|tx| tx.open(Set::<str>::new("room:7"))?.insert("guest"))?;
    ///
    /// let Some(Notice::Changed(changes)) = rooms.recv() else { unreachable!() };
    /// assert_eq!(changes[0].name.as_deref(), Some(&b"room:7"[..]));
    /// assert_eq!(changes[0].keys, Some(vec![b"guest".to_vec()]));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    pub fn subscribe(&self, topic: Topic) -> Subscription {
        self.engine().publisher.subscribers.add(topic)
    }

    /// Like [`begin`](Self::begin), for a subscriber that also writes, and needs to know exactly
    /// what other writers have changed.
    ///
    /// When this returns, `subscription` holds the notice of every commit that the transaction builds
    /// on, even of one that is still waiting for its fsync and that snapshots do not see yet. The
    /// transaction's own commit is not reported to `subscription`.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::{Topic, Value};
    ///
    /// const PRICE: Value<u32> = Value::new("price");
    /// let others = db.subscribe(Topic::all());
    /// db.write(|tx| tx.open(PRICE)?.set(&5))?;
    ///
    /// let tx = db.begin_caught_up(&others)?;
    /// assert!(others.try_recv().is_some());
    /// tx.open(PRICE)?.set(&6)?;
    /// tx.commit()?;
    /// assert!(others.try_recv().is_none());
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`begin`](Self::begin), and [`InvalidInput`](ErrorKind::InvalidInput) for a
    /// subscription to another database.
    pub fn begin_caught_up(&self, subscription: &Subscription) -> Result<Transaction> {
        self.engine().ensure_own()?;
        let publisher = &self.engine().publisher;
        if !publisher.subscribers.has(subscription) {
            return Err(Error::invalid("the subscription is to another database"));
        }
        let transaction = self.begin()?;
        publisher.catch_up(subscription);
        Ok(transaction.hidden_from(subscription.share()))
    }

    /// Makes every commit so far durable, whatever its [`Durability`](crate::Durability).
    pub fn sync(&self) -> Result<()> {
        let Engine { pager, publisher, .. } = self.engine();
        pager.sync()?;
        publisher.publish(pager.snapshot().commit_number());
        Ok(())
    }

    /// Frees all expired names and cleared keyspaces now, in short transactions.
    pub fn sweep(&self) -> Result<()> {
        while self.engine().sweep_step()? {}
        Ok(())
    }

    /// Closes the file as dropping does, but reports a failure. While clones or a transaction
    /// remain, it only syncs.
    ///
    /// If all other clones are waiting in [`write_when`](Self::write_when) or in a pop, it ends those
    /// waits with [`Stopped`](ErrorKind::Stopped).
    ///
    /// # Errors
    /// [`Locked`](ErrorKind::Locked) if those clones are not dropped within a second. They then go
    /// on working, and the last of them closes the file.
    pub fn close(self) -> Result<()> {
        self.engine().ensure_own()?;
        let others = || Arc::strong_count(&self.0) - 1;
        let is_left_open = self.0.waits.end_if_all_wait(others) && !comes_to_hold(|| others() == 0);
        if is_left_open {
            self.0.waits.resume();
        }
        let pager = self.engine().pager.clone();
        let message = "the file stays open, as a handle whose wait was ended has not been dropped";
        let left_open = Error::new(ErrorKind::Locked, message).in_file(pager.path());
        drop(self);
        pager.close()?;
        if is_left_open { Err(left_open) } else { Ok(()) }
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.0.engine
    }

    pub(crate) fn options(&self) -> &Options {
        &self.0.options
    }

    pub(super) fn waits(&self) -> &Waits {
        &self.0.waits
    }

    #[inline]
    pub(crate) fn start_sweeper(&self) {
        if self.0.has_sweeper() {
            self.0.sweeper.get_or_init(|| Sweeper::start(self.0.engine.clone()));
        }
    }
}

impl Shared {
    fn has_sweeper(&self) -> bool {
        self.engine.settings.sweeper && self.engine.settings.access != Access::Read
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let Some(sweeper) = self.sweeper.take() else { return };
        if !self.engine.opener.is_this_process() {
            // This process lacks the thread.
            return std::mem::forget(sweeper);
        }
        sweeper.into_iter().for_each(Sweeper::stop);
        if !std::thread::panicking() {
            sweep_before_closing(&self.engine);
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").field("path", &self.path()).finish_non_exhaustive()
    }
}
