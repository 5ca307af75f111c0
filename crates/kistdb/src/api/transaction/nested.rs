//! Child (nested) transactions, which are implemented as savepoints of their parent.

use std::ops::Deref;

use super::Transaction;
use super::state::{Parent, State};
use crate::model::error::{Error, Result};

/// A child transaction, like an SQL savepoint. It dereferences to [`Transaction`], and is used in
/// the same way. Dropping it rolls back its changes, and leaves the parent as it was when the child
/// began.
#[derive(Debug)]
#[must_use = "dropping it rolls it back"]
pub struct Nested<'t> {
    transaction: &'t Transaction,
    depth: usize,
}

impl Transaction {
    /// Runs `work` in a child transaction (a savepoint), which starts in O(1). If `work` returns
    /// `Ok`, its changes become part of the parent. An error or a panic undoes only the child's
    /// changes. Either way, what the child read counts for conflict detection.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::List;
    ///
    /// const STEPS: List<str> = List::new("steps");
    /// db.write(|tx| {
    ///     tx.open(STEPS)?.push_back("kept")?;
    ///     let outcome = tx.nested(|tx| {
    ///         tx.open(STEPS)?.push_back("undone")?;
    ///         tx.open(STEPS)?.set(9, "out of range")
    ///     });
    ///     assert!(outcome.is_err());
    ///     Ok(())
    /// })?;
    /// assert_eq!(db.snapshot().open(STEPS)?.len()?, 1);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    pub fn nested<T>(&self, work: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        self.try_nested(work)
    }

    /// Like [`nested`](Self::nested), for a closure that fails with an error type of its own.
    pub fn try_nested<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let child = Nested::begin(self)?;
        let value = work(self)?;
        child.commit()?;
        Ok(value)
    }

    /// Begins a child transaction, which the caller commits or rolls back explicitly.
    pub fn begin_nested(&mut self) -> Result<Nested<'_>> {
        Nested::begin(self)
    }
}

impl<'t> Nested<'t> {
    fn begin(transaction: &'t Transaction) -> Result<Self> {
        transaction.write_back()?;
        let state = &mut *transaction.state.borrow_mut();
        state.parents.push(Parent {
            pages: state.editor.pages.savepoint(),
            write_set: std::mem::take(&mut state.editor.write_set),
            progress: state.optimistic.as_ref().map(|optimistic| optimistic.progress()),
        });
        Ok(Self { transaction, depth: state.parents.len() - 1 })
    }

    /// Begins a child of this child.
    pub fn begin_nested(&mut self) -> Result<Nested<'_>> {
        Nested::begin(self.transaction)
    }

    /// Makes the child's changes part of the parent transaction.
    ///
    /// # Errors
    /// Fails if one of the child's writes was interrupted, for example by an I/O error. The child
    /// is then rolled back.
    pub fn commit(self) -> Result<()> {
        self.transaction.state.borrow_mut().end_children(self.depth + 1, false);
        // If the child's last record cannot be written, that must fail the child and not its parent.
        self.transaction.write_back()?;
        self.transaction.state.borrow_mut().end_children(self.depth, true);
        Ok(())
    }

    /// Undoes the child's changes, as dropping it does.
    pub fn rollback(self) {}
}

impl Deref for Nested<'_> {
    type Target = Transaction;

    fn deref(&self) -> &Transaction {
        self.transaction
    }
}

impl Drop for Nested<'_> {
    fn drop(&mut self) {
        self.transaction.state.borrow_mut().end_children(self.depth, false);
    }
}

impl State {
    /// Ends open child transactions, innermost first, until only `depth` of them remain. Their
    /// changes are kept if `keep` is true, and rolled back otherwise.
    pub(super) fn end_children(&mut self, depth: usize, keep: bool) {
        while self.parents.len() > depth
            && let Some(Parent { pages, write_set, progress }) = self.parents.pop()
        {
            let changes = std::mem::replace(&mut self.editor.write_set, write_set);
            if keep {
                self.editor.pages.release(pages);
                self.editor.write_set.absorb(changes);
                continue;
            }
            self.editor.pages.rollback_to(pages);
            self.editor.recent.discard();
            self.failure = None;
            if let Some((optimistic, progress)) = self.optimistic.as_mut().zip(progress) {
                optimistic.return_to(progress);
            }
        }
    }
}
