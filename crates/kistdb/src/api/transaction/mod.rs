//! Write transactions.
//!
//! An *exclusive* transaction holds the write lock, and edits the newest state directly. An
//! [*optimistic*](crate::engine::optimistic) one edits a private fork of a snapshot and records its
//! edits, which its commit replays on the newest state.

pub(super) mod merge;
pub(crate) mod nested;
mod state;

use std::cell::Cell;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::time::SystemTime;

use kist_pager::Durability;

use self::state::StateCell;
use super::collections::Collection;
use super::database::Database;
use super::keyspace::Keyspace;
use super::snapshot::Snapshot;
use super::source::Source;
use crate::engine::commit::{Author, PendingCommit};
use crate::engine::merge::Merger;
use crate::engine::optimistic::{Effect, OptimisticState};
use crate::engine::snapshots::OpenSnapshot;
use crate::model::error::{Result, check_size};
use crate::model::name::{KeyspaceId, Name, Target};
use crate::model::time::Moment;
use crate::notify::change::Change;
use crate::notify::subscription::Subscription;
use crate::store::edit::NameEdit;
use crate::store::editor::Editor;
use crate::store::kinds::{Edit, KindEdit};
use crate::store::view::View;
use crate::tracking::read_set::SharedReadSet;
use crate::tracking::write_set::Marks;

/// A set of changes that commit atomically. Dropping the transaction rolls them back.
///
/// A transaction reads its own writes, and can have any number of collections open at once. An
/// operation that fails changes nothing. If an I/O error or corruption interrupts a write, the
/// transaction can only be rolled back, and every other call returns that error.
///
/// A transaction is not `Send`, so it stays on the thread that began it:
///
/// ```compile_fail,E0277
/// fn hand_over(tx: kistdb::Transaction) {
///     std::thread::spawn(move || tx.commit());
/// }
/// ```
pub struct Transaction {
    state: StateCell,
    reads: Option<SharedReadSet>,
    now: Moment,
    /// The earliest time at which a waiting write should run its closure again.
    wake: Cell<Option<Moment>>,
    /// A subscription that must not be notified of this transaction's commit.
    hidden_from: Option<Subscription>,
    /// This field is last so that it is dropped last. Dropping it may close the database, which
    /// waits for the background thread, so the write lock must have been released by then.
    database: Database,
}

impl Transaction {
    pub(crate) fn exclusive(database: Database, editor: Editor) -> Self {
        let (now, wake) = (editor.now, Cell::new(None));
        Self { state: StateCell::new(editor), reads: None, now, wake, hidden_from: None, database }
    }

    pub(crate) fn optimistic(database: Database) -> Self {
        let (optimistic, editor) = OptimisticState::begin(database.engine());
        let mut transaction = Self::exclusive(database, editor);
        transaction.reads = Some(optimistic.reads.clone());
        transaction.state.borrow_mut().optimistic = Some(Box::new(optimistic));
        transaction
    }

    pub(super) fn hidden_from(self, subscription: Subscription) -> Self {
        Self { hidden_from: Some(subscription), ..self }
    }

    /// Opens a collection for reading and writing. A collection that does not exist reads as empty.
    /// It is created by its first insert, and deleted when its last element is removed. A
    /// [`Table`](crate::Table) must be created first, and it and a
    /// [`Stream`](crate::Stream) can be empty.
    ///
    /// # Errors
    /// [`WrongType`](crate::ErrorKind::WrongType) if the name holds another kind of collection, or
    /// one with other key or value types.
    #[inline]
    pub fn open<C: Collection>(&self, collection: C) -> Result<C::Handle<&Self>> {
        collection.open_in(self)
    }

    /// Returns a handle to the names of keyspace `id`.
    pub fn keyspace(&self, id: KeyspaceId) -> Keyspace<&Self> {
        Keyspace::new(self, id)
    }

    /// The time at which the transaction began, to the millisecond. The transaction compares
    /// deadlines (TTLs) with this time.
    pub fn now(&self) -> SystemTime {
        self.now.into()
    }

    /// The application's version: see [`Snapshot::app_version`]. Inside a migration step, it is the
    /// version that the step starts from.
    pub fn app_version(&self) -> Result<u64> {
        Source::app_version(&self)
    }

    /// Stores the application's version. An optimistic transaction could not replay that.
    pub(super) fn set_app_version(&self, version: u64) -> Result<()> {
        let effect = || unreachable!("a migration step has an exclusive transaction");
        self.change(None, effect, |editor| editor.set_app_version(version))
    }

    #[inline]
    pub(crate) fn moment(&self) -> Moment {
        self.now
    }

    /// Asks [`Database::write_when`] or [`Database::write_when_async`] to run its closure again at
    /// `time`, even if nothing has changed by then, as for a job that is due later. The earliest of
    /// several times counts. In any other transaction it has no effect.
    pub fn wake_at(&self, time: SystemTime) {
        // Rounding down would wake the closure before `now` has reached the time.
        let rounded = Moment::from(time);
        self.wake_by(Moment(rounded.0.saturating_add(u64::from(SystemTime::from(rounded) < time))));
    }

    /// The time that was asked for. It is after the transaction's own, so that a wait cannot spin.
    pub(crate) fn wake_time(&self) -> Option<Moment> {
        self.wake.get().map(|asked| asked.max(Moment(self.now.0.saturating_add(1))))
    }

    pub(crate) fn wake_by(&self, time: Moment) {
        self.wake.set(Some(self.wake.get().map_or(time, |asked| asked.min(time))));
    }

    /// Takes a snapshot of the transaction's current state, including its uncommitted changes, in
    /// O(1). The snapshot does not see later changes. For conflict detection, whatever is read from
    /// it before the commit counts as read by the transaction.
    pub fn snapshot(&self) -> Result<Snapshot> {
        let state = self.state.borrow();
        state.ensure_sound()?;
        Ok(Snapshot::new(
            OpenSnapshot::uncounted(state.editor.pages.snapshot()?, self.now),
            self.reads.clone(),
        ))
    }

    /// Lists what the transaction has changed so far. While a child transaction is open, it lists
    /// only the changes of that child.
    pub fn changes(&self) -> Vec<Change> {
        Change::list(&self.state.peek().editor.write_set, None)
    }

    /// Runs `work`, and returns its result with the collections that it changed, whether or not it
    /// succeeded. The changes do not list their [`keys`](Change::keys).
    ///
    /// Unlike [`nested`](Self::nested) it sets no savepoint, so it copies no page and undoes
    /// nothing.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Set;
    ///
    /// const SEEN: Set<str> = Set::new("seen");
    /// let tx = db.begin()?;
    /// let (added, changes) = tx.observe(|tx| tx.open(SEEN)?.insert("ada"));
    /// assert_eq!((added?, changes.len()), (true, 1));
    /// let (added, changes) = tx.observe(|tx| tx.open(SEEN)?.insert("ada"));
    /// assert_eq!((added?, changes.len()), (false, 0));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    pub fn observe<T>(&self, work: impl FnOnce(&Self) -> T) -> (T, Vec<Change>) {
        let outer = self.state.borrow_mut().editor.write_set.start_trace();
        // The trace must also end in a panic, because the transaction may still commit.
        let value = catch_unwind(AssertUnwindSafe(|| work(self)));
        let trace = self.state.borrow_mut().editor.write_set.end_trace(outer);
        (value.unwrap_or_else(|panic| resume_unwind(panic)), Change::list_trace(trace))
    }

    /// Overrides the database's durability setting for this commit. A commit that changes nothing
    /// does no fsync, so use [`Database::sync`] to make earlier commits durable.
    pub fn set_durability(&self, durability: Durability) {
        self.state.borrow_mut().durability = Some(durability);
    }

    /// Commits, and returns once new snapshots see the commit. Threads that commit at the same time
    /// share one fsync (group commit).
    ///
    /// # Errors
    /// - An optimistic transaction fails with [`Conflict`](crate::ErrorKind::Conflict) if something
    ///   that it read has changed.
    /// - On a full disk, a transaction that adds anything fails, but one that only removes data is
    ///   accepted.
    /// - If an fsync fails, or a write to the write-ahead log fails for a reason other than a full
    ///   disk, all writing stops until the file is reopened. This commit may or may not be present
    ///   then.
    ///
    /// After any other error, the transaction has not been committed.
    pub fn commit(self) -> Result<()> {
        self.submit()?.wait()
    }

    /// Commits and lets the next writer begin, without waiting for the fsync. Call
    /// [`PendingCommit::wait`], or await the result, to learn whether the commit became durable.
    pub fn submit(self) -> Result<PendingCommit> {
        let Self { database, state, hidden_from, .. } = self;
        let mut state = state.into_inner();
        // Roll back any child transaction that was leaked without being committed.
        state.end_children(0, false);
        state.ensure_sound()?;
        database.engine().ensure_own()?;
        let (mut editor, author) = match state.optimistic {
            None => (state.editor, hidden_from.map_or(Author::Exclusive, Author::Subscriber)),
            Some(optimistic) if optimistic.changes_nothing() => return Ok(PendingCommit::DONE),
            Some(optimistic) => {
                // `apply` drops the fork before the commit, because the fork pins pages that the
                // commit may need on a full disk.
                let (editor, ticket) = optimistic.apply(database.engine(), state.editor)?;
                (editor, Author::Optimistic(ticket))
            }
        };
        if let Some(durability) = state.durability {
            editor.pages.set_durability(durability);
        }
        editor.write_back().map_err(|error| error.located(database.path(), None))?;
        database.engine().pay_share(&mut editor);
        database.start_sweeper();
        database.engine().submit(editor, author)
    }

    /// Undoes every change. An exclusive transaction may have read commits that were still waiting
    /// for their fsync, so this returns once those have the durability that their writers asked
    /// for.
    ///
    /// # Errors
    /// Fails if a commit that the transaction built on has failed. What the transaction read may
    /// then never have been committed.
    pub fn rollback(self) -> Result<()> {
        self.abandon().wait()
    }

    /// Like [`rollback`](Self::rollback), but leaves the waiting to the caller.
    pub(crate) fn abandon(self) -> PendingCommit {
        self.database.engine().abandon(self.state.into_inner().editor)
    }

    /// Runs `read`, which may look names up. To list or count them, first call
    /// [`write_back`](Self::write_back).
    #[inline]
    pub(crate) fn read<T>(&self, read: impl FnOnce(View<'_>) -> Result<T>) -> Result<T> {
        let state = self.state.peek();
        state.ensure_sound()?;
        read(state.editor.view())
    }

    /// Looks up a name that is about to be read and edited.
    #[inline]
    pub(crate) fn look_up(&self, name: &Name) {
        if let Some(mut state) = self.state.try_borrow_mut().filter(|state| state.failure.is_none())
        {
            state.editor.look_up(name);
        }
    }

    /// Brings the pages up to date with every edit so far.
    pub(crate) fn write_back(&self) -> Result<()> {
        self.state.borrow().ensure_sound().map_err(|error| error.located(self.path(), None))
    }

    /// Applies `edit` to a collection, and returns how many entries it added or removed.
    #[inline]
    pub(crate) fn edit(&self, target: &Target, edit: &Edit<&[u8]>) -> Result<u64> {
        check_size("a name", target.name.bytes.len() as u64)?;
        edit.check_sizes()?;
        if let Some(reads) = &self.reads {
            reads.note_edit(&target.name, edit.summary().pushes | Marks::LENGTH);
        }
        let effect = || Effect::Edit(target.clone(), edit.map(|bytes| bytes.to_vec()));
        self.change(Some(&target.name), effect, |editor| editor.edit(target, edit))
    }

    /// Applies `edit` to a keyspace, and returns whether the name that it acts on was present. For
    /// a rename or a copy, that is the source name.
    pub(crate) fn edit_names(&self, edit: &NameEdit) -> Result<bool> {
        self.change(edit.name(), || Effect::Names(edit.clone()), |editor| editor.edit_names(edit))
    }

    /// Runs `make` on the editor, and records `effect` if the transaction is optimistic. After an
    /// error that may have left the edit half done, the transaction can only be rolled back.
    #[inline]
    fn change<T>(
        &self,
        name: Option<&Name>,
        effect: impl FnOnce() -> Effect,
        make: impl FnOnce(&mut Editor) -> Result<T>,
    ) -> Result<T> {
        let state = &mut *self.state.borrow_mut();
        state.ensure_sound()?;
        let mut outcome = make(&mut state.editor);
        if let Some(optimistic) = &mut state.optimistic {
            outcome = optimistic.record(outcome, effect);
        }
        outcome.map_err(|error| {
            let error = error.located(self.path(), name);
            if error.interrupts() {
                state.failure = Some(error.clone());
            }
            error
        })
    }

    /// Registers a merge function. An exclusive transaction ignores it, since it cannot conflict.
    pub(crate) fn merge(&self, merger: Merger) {
        if let Some(optimistic) = &mut self.state.borrow_mut().optimistic {
            optimistic.mergers.push(merger);
        }
    }

    #[inline]
    pub(crate) fn reads(&self) -> Option<&SharedReadSet> {
        self.reads.as_ref()
    }

    pub(crate) fn path(&self) -> &Path {
        self.database.path()
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("optimistic", &self.reads.is_some())
            .finish_non_exhaustive()
    }
}
