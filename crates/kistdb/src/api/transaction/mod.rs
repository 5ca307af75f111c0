//! Transactions. An exclusive one edits the newest state under the write lock. An `optimistic` one
//! edits a fork and keeps a list of its edits, which its commit applies to the newest state.

pub(super) mod merge;
pub(crate) mod nested;

use std::cell::RefCell;
use std::fmt;
use std::path::Path;
use std::time::SystemTime;

use kist_pager::Durability;

use self::nested::Parent;
use super::collections::Collection;
use super::database::Database;
use super::keyspace::Keyspace;
use super::snapshot::Snapshot;
use crate::engine::commit::{Author, PendingCommit};
use crate::engine::merge::Merger;
use crate::engine::optimistic::{Effect, OptimisticState};
use crate::engine::snapshots::OpenSnapshot;
use crate::model::error::{Error, Result, check_size};
use crate::model::name::{KeyspaceId, Name, Target};
use crate::model::time::Moment;
use crate::notify::change::Change;
use crate::notify::subscription::Subscription;
use crate::store::edit::NameEdit;
use crate::store::editor::Editor;
use crate::store::kinds::{Edit, KindEdit};
use crate::store::view::View;
use crate::tracking::read_set::SharedReadSet;
use crate::tracking::write_set::{Marks, WriteSet};

/// Changes that commit together or not at all. Dropping it rolls them back.
///
/// It reads its own changes, and any number of its collections can be open at once. An operation
/// that fails changes nothing. After an I/O error or damage in the middle of a write, the transaction
/// can only roll back, and its every call returns that error.
///
/// It stays on the thread that began it:
///
/// ```compile_fail,E0277
/// fn hand_over(tx: kistdb::Transaction) {
///     std::thread::spawn(move || tx.commit());
/// }
/// ```
pub struct Transaction {
    state: RefCell<State>,
    reads: Option<SharedReadSet>,
    now: Moment,
    /// The subscription that is not to be told of the commit.
    hidden_from: Option<Subscription>,
    /// Last, so that the write lock is free when closing waits for the sweeper.
    database: Database,
}

struct State {
    editor: Editor,
    /// What cut an edit short.
    failure: Option<Error>,
    /// The transactions around the innermost open child, outermost first.
    parents: Vec<Parent>,
    durability: Option<Durability>,
    optimistic: Option<Box<OptimisticState>>,
}

impl Transaction {
    pub(crate) fn exclusive(database: Database, editor: Editor) -> Self {
        let now = editor.now;
        let state = State {
            editor,
            failure: None,
            parents: Vec::new(),
            durability: None,
            optimistic: None,
        };
        Self { state: RefCell::new(state), reads: None, now, hidden_from: None, database }
    }

    pub(crate) fn optimistic(database: Database) -> Self {
        let (optimistic, editor) = OptimisticState::begin(database.engine());
        let mut transaction = Self::exclusive(database, editor);
        transaction.reads = Some(optimistic.reads.clone());
        transaction.state.get_mut().optimistic = Some(Box::new(optimistic));
        transaction
    }

    pub(super) fn hidden_from(self, subscription: Subscription) -> Self {
        Self { hidden_from: Some(subscription), ..self }
    }

    /// Opens a collection for reading and writing. One that is absent is empty, comes to be with
    /// its first element, and goes with its last.
    ///
    /// # Errors
    /// [`WrongType`](crate::ErrorKind::WrongType) if the name holds another kind or other types.
    #[inline]
    pub fn open<C: Collection>(&self, collection: C) -> Result<C::Handle<&Self>> {
        collection.open_in(self)
    }

    /// The names of a keyspace.
    pub fn keyspace(&self, id: KeyspaceId) -> Keyspace<&Self> {
        Keyspace::new(self, id)
    }

    /// When it began, to the millisecond. Its deadlines are judged by this.
    pub fn now(&self) -> SystemTime {
        self.now.into()
    }

    /// The state so far, uncommitted changes included, in O(1). Later changes do not show in it.
    /// What is read from it before the commit counts as read by the transaction.
    pub fn snapshot(&self) -> Result<Snapshot> {
        let state = self.state.borrow();
        state.ensure_sound()?;
        Ok(Snapshot::new(
            OpenSnapshot::uncounted(state.editor.pages.snapshot()?, self.now),
            self.reads.clone(),
        ))
    }

    /// What has been changed so far. While a child is open, what that child has changed.
    pub fn changes(&self) -> Vec<Change> {
        Change::list(&self.state.borrow().editor.write_set, None)
    }

    /// Runs `work`, and also returns what that alone changed, whether or not it succeeded.
    ///
    /// Unlike [`nested`](Self::nested) it sets no savepoint, so it copies no page and undoes nothing.
    /// Within `work`, [`changes`](Self::changes) lists only the changes of `work`.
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
        let earlier = std::mem::take(&mut self.state.borrow_mut().editor.write_set);
        let _restore = SetAside { state: &self.state, earlier };
        let value = work(self);
        (value, self.changes())
    }

    /// Overrides the database's durability for this commit. One that changes nothing syncs nothing:
    /// [`Database::sync`] makes earlier commits durable.
    pub fn set_durability(&self, durability: Durability) {
        self.state.borrow_mut().durability = Some(durability);
    }

    /// Commits, and returns once snapshots see the commit. Threads that commit at once share syncs.
    ///
    /// # Errors
    /// [`Conflict`](crate::ErrorKind::Conflict), for an optimistic transaction. A full disk
    /// refuses a transaction that adds anything, and takes one that only removes. A failed sync, or a
    /// write to the log that fails for another reason, stops all writing until the file is opened
    /// again, and this commit may or may not be there then. After any other error it is not.
    pub fn commit(self) -> Result<()> {
        self.submit()?.wait()
    }

    /// Commits and lets the next writer begin, without waiting for the sync.
    pub fn submit(self) -> Result<PendingCommit> {
        let Self { database, state, hidden_from, .. } = self;
        let mut state = state.into_inner();
        // A child that was leaked has not applied.
        state.end_children(0, false);
        state.ensure_sound()?;
        database.engine().ensure_own()?;
        let (mut editor, author) = match state.optimistic {
            None => (state.editor, hidden_from.map_or(Author::Exclusive, Author::Subscriber)),
            Some(optimistic) if optimistic.changes_nothing() => return Ok(PendingCommit::DONE),
            Some(optimistic) => {
                // The fork goes first, as it keeps pages that a full disk may need.
                let (editor, ticket) = optimistic.apply(database.engine(), state.editor)?;
                (editor, Author::Optimistic(ticket))
            }
        };
        if let Some(durability) = state.durability {
            editor.pages.set_durability(durability);
        }
        database.engine().pay_share(&mut editor);
        database.start_sweeper();
        database.engine().submit(editor, author)
    }

    /// Undoes every change, and returns once all that the transaction read is as durable as its
    /// writers asked.
    ///
    /// # Errors
    /// If a commit that the transaction built on has failed, so that what it read never held.
    pub fn rollback(self) -> Result<()> {
        let state = self.state.into_inner();
        if state.optimistic.is_some() {
            Ok(())
        } else {
            self.database.engine().roll_back(state.editor)
        }
    }

    #[inline]
    pub(crate) fn read<T>(&self, read: impl FnOnce(View<'_>) -> Result<T>) -> Result<T> {
        let state = self.state.borrow();
        state.ensure_sound()?;
        read(state.editor.view())
    }

    /// Makes `edit`, and returns how many entries it added or removed.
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

    /// Makes `edit`, and says whether the name that it starts from is present.
    pub(crate) fn edit_names(&self, edit: &NameEdit) -> Result<bool> {
        self.change(edit.name(), || Effect::Names(edit.clone()), |editor| editor.edit_names(edit))
    }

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

    /// Has an optimistic transaction settle a conflict by `merger`.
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

/// A write set that was taken out of its transaction. Dropping this puts it back, also in a panic,
/// and adds the changes that were made meanwhile.
struct SetAside<'t> {
    state: &'t RefCell<State>,
    earlier: WriteSet,
}

impl Drop for SetAside<'_> {
    fn drop(&mut self) {
        let write_set = &mut self.state.borrow_mut().editor.write_set;
        let later = std::mem::replace(write_set, std::mem::take(&mut self.earlier));
        write_set.absorb(later);
    }
}

impl State {
    #[inline]
    fn ensure_sound(&self) -> Result<()> {
        self.failure.as_ref().map_or(Ok(()), |failure| Err(failure.clone()))
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("optimistic", &self.reads.is_some())
            .finish_non_exhaustive()
    }
}
