//! The part of a transaction that its operations change, through a shared reference.

use std::cell::{Ref, RefCell, RefMut};

use kist_pager::{Durability, Savepoint};

use crate::engine::optimistic::{OptimisticState, Progress};
use crate::model::error::{Error, ErrorKind, Result};
use crate::store::editor::Editor;
use crate::tracking::write_set::WriteSet;

pub(super) struct State {
    pub(super) editor: Editor,
    /// The error that interrupted an edit, and may have left it half done. Later calls return it.
    pub(super) failure: Option<Error>,
    /// The savepoints of the open child transactions, outermost first.
    pub(super) parents: Vec<Parent>,
    pub(super) durability: Option<Durability>,
    pub(super) optimistic: Option<Box<OptimisticState>>,
}

/// The state of a transaction when its child began, which is restored if the child rolls back.
pub(super) struct Parent {
    pub(super) pages: Savepoint,
    pub(super) write_set: WriteSet,
    pub(super) progress: Option<Progress>,
}

impl State {
    #[inline]
    pub(super) fn ensure_sound(&self) -> Result<()> {
        self.failure.as_ref().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    /// Writes the record that the editor holds. An error fails the transaction, because the edits
    /// that made the record have already been reported as done.
    fn write_back(&mut self) {
        if self.failure.is_none()
            && let Err(error) = self.editor.write_back()
        {
            let fork = self.optimistic.as_ref().filter(|_| error.kind() == ErrorKind::TooLarge);
            self.failure = Some(fork.map_or(error, |fork| fork.over_limit()));
        }
    }
}

/// A cell for the state. The editor may hold a record that is not in its pages yet, so the plain way
/// to borrow writes that record back, and a caller that can do without has to say so.
pub(super) struct StateCell(RefCell<State>);

impl StateCell {
    pub(super) fn new(editor: Editor) -> Self {
        let (failure, parents, durability, optimistic) = Default::default();
        Self(RefCell::new(State { editor, failure, parents, durability, optimistic }))
    }

    /// Borrows the state with every edit in its pages, unless it has a failure.
    pub(super) fn borrow(&self) -> Ref<'_, State> {
        if self.peek().editor.recent.is_held() {
            self.borrow_mut().write_back();
        }
        self.peek()
    }

    /// Borrows the state as it is, which is enough for looking a name up.
    #[inline]
    pub(super) fn peek(&self) -> Ref<'_, State> {
        self.0.borrow()
    }

    #[inline]
    pub(super) fn borrow_mut(&self) -> RefMut<'_, State> {
        self.0.borrow_mut()
    }

    /// Returns `None` during a read, whose callback can open another collection.
    #[inline]
    pub(super) fn try_borrow_mut(&self) -> Option<RefMut<'_, State>> {
        self.0.try_borrow_mut().ok()
    }

    pub(super) fn into_inner(self) -> State {
        self.0.into_inner()
    }
}
