//! The handle to an open database.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use kist_pager::{Access, Pager};

use super::options::Options;
use super::snapshot::Snapshot;
use super::transaction::Transaction;
use super::waiting::register::{Waits, comes_to_hold};
use crate::engine::Engine;
use crate::engine::sweeper::{Sweeper, sweep_before_closing};
use crate::engine::worker::Worker;
use crate::model::error::{Error, ErrorKind, Result};
use crate::notify::change::Topic;
use crate::notify::subscription::Subscription;

/// After this many conflicts in a row, a closure runs under the write lock, so it cannot starve.
const OPTIMISTIC_ATTEMPTS: u32 = 8;

/// An open database. Clone it to share it between threads. Dropping the last clone closes it.
///
/// A database belongs to the process that opened it. In a child process made by `fork`, reads and
/// writes fail with [`Locked`](ErrorKind::Locked), and dropping it touches neither the file nor the
/// file's lock.
#[derive(Clone)]
pub struct Database(Arc<Shared>);

struct Shared {
    engine: Arc<Engine>,
    /// The background thread. It starts at the first attempt to commit, or on opening if the file
    /// has deadlines or anything to sweep, or if this is a live reader. The inner `None` means that it could not be started.
    sweeper: OnceLock<Option<Sweeper>>,
    waits: Waits,
    /// Runs the closures of [`Database::write_async`].
    writer: Worker,
    /// The options that the database was opened with. A backup opens its copy with them too.
    options: Options,
}

impl Database {
    /// Opens or creates the file with the default [`Options`].
    ///
    /// # Errors
    /// The same as for [`Options::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Opens a new, empty database that lives in memory and uses no file, with the default
    /// [`Options`]. It behaves as one in a file does, but no commit waits for an fsync, and its data
    /// is gone once its last clone and snapshot are dropped. Each call gives a separate database.
    /// [`backup`](Self::backup) writes it to a file.
    ///
    /// ```
    /// use kistdb::{Database, Value};
    ///
    /// const VISITS: Value<u64> = Value::new("visits");
    /// let db = Database::in_memory()?;
    /// assert_eq!(db.write(|tx| tx.open(VISITS)?.add(1))?, 1);
    /// assert_eq!(Database::in_memory()?.snapshot().open(VISITS)?.get()?, None);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    pub fn in_memory() -> Result<Self> {
        Options::new().open_in_memory()
    }

    pub(crate) fn new(pager: Pager, options: Options) -> Result<Self> {
        let (engine, (sweeper, waits)) =
            (Arc::new(Engine::new(pager, options.settings.clone())), Default::default());
        let writer = Worker::new("kist-write");
        let database = Self(Arc::new(Shared { engine, sweeper, waits, writer, options }));
        let snapshot = database.snapshot();
        // A damaged catalog does not prevent opening. Reads and `check` report the damage.
        match snapshot.view().header() {
            Err(error) if error.kind() != ErrorKind::Corrupt => Err(error.in_file(database.path())),
            _ => Ok(()),
        }?;
        let is_live = database.engine().settings.access == Access::ReadLive;
        if is_live || snapshot.view().needs_sweeper().unwrap_or(false) {
            database.start_sweeper();
        }
        Ok(database)
    }

    /// The file's path. For a database in memory it is `(in memory)`, which names no file, and which
    /// errors show in place of a path.
    pub fn path(&self) -> &Path {
        self.engine().pager.path()
    }

    /// Whether the database is [in memory](Self::in_memory), and so has no file.
    pub fn is_in_memory(&self) -> bool {
        self.engine().pager.is_in_memory()
    }

    /// Takes a read-only snapshot of the latest committed state, in O(1). It never waits for a
    /// writer.
    ///
    /// With [`Access::ReadLive`], it first reads the commits that the writer has made since the
    /// last snapshot. If that fails, every read from the snapshot returns the error.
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

    /// Waits up to `timeout` for a commit that `seen` does not have, and returns a snapshot that
    /// has it. This is how a [live reader](Access::ReadLive) learns of changes. It notices a commit
    /// within about 10 ms.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("db");
    /// use std::time::Duration;
    /// use kistdb::{Access, Database, Options, Value};
    ///
    /// const PRICE: Value<u32> = Value::new("price");
    /// let writer = Database::open(&path)?;
    /// // As a rule, this is in another process.
    /// let reader = Options::new().access(Access::ReadLive).open(&path)?;
    ///
    /// let seen = reader.snapshot();
    /// assert!(reader.snapshot_after(&seen, Duration::ZERO)?.is_none());
    /// writer.write(|tx| tx.open(PRICE)?.set(&5))?;
    /// let next = reader.snapshot_after(&seen, Duration::MAX)?.unwrap();
    /// assert_eq!(next.open(PRICE)?.get()?, Some(5));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// Any failure to read the new commits, such as [`NewerFormat`](ErrorKind::NewerFormat) once a
    /// later version of kistdb has stored something that this one does not know.
    pub fn snapshot_after(&self, seen: &Snapshot, timeout: Duration) -> Result<Option<Snapshot>> {
        let engine = self.engine();
        let pages = engine.pager.snapshot_after(seen.pages().commit_number(), timeout)?;
        Ok(pages.map(|pages| Snapshot::new(engine.register(pages), None)))
    }

    /// Runs `work` in an exclusive transaction, and commits if it returns `Ok`. An error or a panic
    /// rolls the transaction back. Only one exclusive transaction runs at a time, so it never
    /// conflicts, and it can be of any size.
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
    /// Any error from `work`, [`begin`](Self::begin) or [`Transaction::commit`].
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

    /// Begins an exclusive transaction, the kind that [`write`](Self::write) uses, for the caller
    /// to commit. It blocks until the current writer has finished.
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
    /// [`Deadlock`](ErrorKind::Deadlock) if this thread already has an exclusive transaction open,
    /// [`ReadOnly`](ErrorKind::ReadOnly) if the file was opened read-only, and
    /// [`Stopped`](ErrorKind::Stopped) after a failed fsync.
    pub fn begin(&self) -> Result<Transaction> {
        self.engine().begin().map(|editor| Transaction::exclusive(self.clone(), editor))
    }

    /// Runs `work` in an [optimistic transaction](Self::begin_optimistic), and retries after each
    /// conflict. After eight conflicts it runs `work` under the write lock, as
    /// [`write`](Self::write) does, so the commit never fails with a conflict.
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

    /// Begins an optimistic transaction, in O(1). Any number can run at once. Each works on a
    /// private copy-on-write copy of the database, and holds no lock until it commits. The commit
    /// fails with [`Conflict`](ErrorKind::Conflict) if something that the transaction read has
    /// changed since it began.
    ///
    /// # Errors
    /// [`ReadOnly`](ErrorKind::ReadOnly) if the file was opened read-only.
    pub fn begin_optimistic(&self) -> Result<Transaction> {
        self.engine().ensure_own()?;
        if !self.engine().settings.access.writes() {
            let error = Error::new(ErrorKind::ReadOnly, "the file is open for reading only");
            return Err(error.in_file(self.path()));
        }
        Ok(Transaction::optimistic(self.clone()))
    }

    /// Subscribes to the changes that later commits make within `topic`. It reports only commits that
    /// are made through this handle and its clones, so a live reader uses
    /// [`snapshot_after`](Self::snapshot_after) instead.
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
    /// When this returns, `subscription` holds the notice of every commit that the transaction
    /// builds on, even of one that is still waiting for its fsync and that snapshots do not see
    /// yet. The transaction's own commit is not reported to `subscription`.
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
    /// The same as for [`begin`](Self::begin), and [`InvalidInput`](ErrorKind::InvalidInput) for a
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

    /// Frees the space of all expired names and entries, and of cleared keyspaces, now, in short transactions.
    pub fn sweep(&self) -> Result<()> {
        while self.engine().sweep_step()? {}
        Ok(())
    }

    /// Closes the file, as dropping the last clone does, but reports any error. If other clones or
    /// a transaction still exist, it only syncs the file, which stays open. It first waits up to a
    /// second for the closures of [`write_async`](Self::write_async), each of which has a transaction.
    ///
    /// It ends every async wait, on any clone, now and from now on:
    /// [`write_when_async`](Self::write_when_async) fails with [`Stopped`](ErrorKind::Stopped), and
    /// [`recv_async`](Subscription::recv_async) returns `None`. To give up one clone and leave the
    /// others waiting, drop it.
    ///
    /// If all other clones are then blocked in [`write_when`](Self::write_when) or in a blocking pop
    /// such as [`wait_pop_front`](Self::wait_pop_front), those calls fail with
    /// [`Stopped`](ErrorKind::Stopped), so that their threads can drop the clones.
    ///
    /// # Errors
    /// [`Locked`](ErrorKind::Locked) if the clones whose calls were stopped are not dropped within
    /// a second. They then remain usable, and dropping the last of them closes the file.
    pub fn close(self) -> Result<()> {
        self.engine().ensure_own()?;
        let others = || Arc::strong_count(&self.0) - 1;
        let (waits, woke_tasks) =
            (&self.0.waits, self.engine().publisher.subscribers.end_async_waits());
        // An async write that was cancelled has a clone until its closure has returned.
        comes_to_hold(|| self.0.writer.is_idle());
        // Tasks that were woken need a moment to drop their clones.
        let has_ended = waits.end_if_all_wait(others)
            || (woke_tasks
                && waits.is_any_blocked()
                && comes_to_hold(|| waits.end_if_all_wait(others)));
        let is_left_open = has_ended && !comes_to_hold(|| others() == 0);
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

    pub(super) fn writer(&self) -> &Worker {
        &self.0.writer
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
        // A commit that is still being waited for keeps the file locked.
        self.engine.publisher.worker.finish();
        let Some(sweeper) = self.sweeper.take() else { return };
        if !self.engine.opener.is_this_process() {
            // The thread does not exist in a forked child, so it cannot be stopped or joined.
            return std::mem::forget(sweeper);
        }
        sweeper.into_iter().for_each(Sweeper::stop);
        if self.engine.settings.access.writes() && !std::thread::panicking() {
            sweep_before_closing(&self.engine);
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").field("path", &self.path()).finish_non_exhaustive()
    }
}
