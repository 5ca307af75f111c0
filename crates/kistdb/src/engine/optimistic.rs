//! Optimistic transactions, which run without the write lock and are validated when they commit.
//!
//! An optimistic transaction works on a *fork*: a private copy-on-write copy of a snapshot, in
//! which it reads its own writes. It also keeps a *read set*, which says what its results depend
//! on, and a list of its edits, called *effects*. The fork's pages are never committed, because
//! other commits may have changed the same pages. Instead, the commit takes the write lock, checks
//! the read set against the commits made since the snapshot, and replays the effects on the newest
//! state. The result is the same as if the whole transaction had run at that moment, so
//! transactions are serializable.
//!
//! For example, a map holds `bolts = 5` as of commit 7:
//!
//! 1. Transaction T begins on commit 7 and gets `bolts`, which adds that key to its read set.
//! 2. T sets `bolts` to 4. That changes the fork, and records the effect "insert `bolts = 4`".
//! 3. Another writer sets `nuts` in the same map, as commit 8.
//! 4. T commits. Commit 8 changed nothing that T read, so T's effect is replayed on top of it. The
//!    result is commit 9, which has both changes.
//!
//! Had commit 8 set `bolts`, step 4 would have failed with a conflict and written nothing, unless T
//! had registered a [merge function](super::merge) for that key.
//!
//! Time can cause a conflict too: the commit fails if a name or an entry that it relied on has
//! expired since it began. The fork's changed pages and the list of effects must each stay within
//! the optimistic memory limit. The rules for comparing reads with commits are in
//! [`crate::isolation::validate`].

use super::Engine;
use super::merge::{Merger, Mergers};
use super::snapshots::OpenSnapshot;
use crate::isolation::ledger::Ticket;
use crate::isolation::validate::{Validation, conflict};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{Name, Target};
use crate::model::time::Moment;
use crate::store::edit::NameEdit;
use crate::store::editor::Editor;
use crate::store::kinds::{Edit, KindEdit};
use crate::tracking::read_set::{Read, SharedReadSet};

/// The memory that each further entry of a batch takes in its effect, beside its value.
const ITEM_BYTES: usize = 40;

/// One recorded edit, either to a collection's contents or to the names of a keyspace.
pub(crate) enum Effect {
    Edit(Target, Edit<Vec<u8>>),
    Names(NameEdit),
}

/// The state that an optimistic transaction keeps in addition to its fork.
pub(crate) struct OptimisticState {
    /// The snapshot that the transaction began on.
    base: OpenSnapshot,
    /// Makes the ledger keep the write sets of the commits that `base` does not include.
    ticket: Ticket,
    pub(crate) reads: SharedReadSet,
    /// The earliest future deadline that this transaction has set, even in a child transaction that
    /// rolled back, and the name that it was set on. Later operations assumed that the name or
    /// its entry was present, so the commit must fail if this deadline has passed by then.
    next_deadline: Option<(Moment, Name)>,
    effects: Vec<Effect>,
    effect_bytes: u64,
    limit_bytes: u64,
    pub(crate) mergers: Vec<Merger>,
}

/// The size of the lists of effects and mergers at a savepoint. Rolling back a child transaction
/// truncates them to it.
#[derive(Clone, Copy)]
pub(crate) struct Progress {
    effects: usize,
    effect_bytes: u64,
    mergers: usize,
}

impl OptimisticState {
    /// Begins an optimistic transaction, and returns its state with an editor on its fork.
    pub(crate) fn begin(engine: &Engine) -> (Self, Editor) {
        let ticket = engine.publisher.ledger.begin();
        let (base, limit_bytes) = (engine.snapshot(), engine.settings.optimistic_limit);
        let fork =
            Editor::new(base.pages.fork(limit_bytes), base.view().now, engine.settings.seeds);
        let (reads, next_deadline, effects, effect_bytes, mergers) = Default::default();
        (
            Self {
                base,
                ticket,
                reads,
                next_deadline,
                effects,
                effect_bytes,
                limit_bytes,
                mergers,
            },
            fork,
        )
    }

    /// Takes the `outcome` of an edit on the fork, and records the edit's effect if it succeeded.
    /// Fails with `TooLarge` if the fork or the list of effects has passed the memory limit.
    pub(crate) fn record<T>(
        &mut self,
        outcome: Result<T>,
        effect: impl FnOnce() -> Effect,
    ) -> Result<T> {
        match &outcome {
            Ok(_) => {
                let effect = effect();
                self.note_deadline(&effect);
                self.effect_bytes += effect.bytes() as u64;
                self.effects.push(effect);
                if self.effect_bytes <= self.limit_bytes {
                    return outcome;
                }
            }
            // The sizes of keys and values are checked before an edit, so this error can only mean
            // that the fork has passed its memory limit.
            Err(error) if error.kind() == ErrorKind::TooLarge => {}
            Err(_) => return outcome,
        }
        Err(self.over_limit())
    }

    #[cold]
    pub(crate) fn over_limit(&self) -> Error {
        let message = format_args!(
            "an optimistic transaction passed its memory limit of {} bytes; \
             `Database::write` takes transactions of any size",
            self.limit_bytes
        );
        Error::new(ErrorKind::TooLarge, message)
    }

    fn note_deadline(&mut self, effect: &Effect) {
        if let Some((deadline, name)) = effect.deadline()
            && self.base.view().now < deadline
            && self.next_deadline.as_ref().is_none_or(|(next, _)| deadline < *next)
        {
            self.next_deadline = Some((deadline, name.clone()));
        }
    }

    pub(crate) fn progress(&self) -> Progress {
        let (effects, mergers) = (self.effects.len(), self.mergers.len());
        Progress { effects, effect_bytes: self.effect_bytes, mergers }
    }

    /// Discards the effects and mergers that were recorded after `progress` was taken.
    pub(crate) fn return_to(&mut self, progress: Progress) {
        for effect in self.effects.drain(progress.effects..) {
            // This edit revealed that its row violates no uniqueness constraint. The commit will
            // not replay the edit and so will not check that again, so the whole table counts as
            // read.
            if let Effect::Edit(target, edit) = effect
                && edit.map(Vec::as_slice).summary().checks_uniqueness
            {
                self.reads.note(&target, Read::Whole);
            }
        }
        self.mergers.truncate(progress.mergers);
        self.effect_bytes = progress.effect_bytes;
    }

    /// Whether no effect is recorded. A read-only transaction needs no validation, because it
    /// behaves as if it had run at the moment of its snapshot.
    pub(crate) fn changes_nothing(&self) -> bool {
        self.effects.is_empty()
    }

    /// Takes the write lock, validates the reads, and replays the effects on the newest state. The
    /// caller commits the returned editor.
    #[expect(clippy::needless_pass_by_value, reason = "the fork ends here")]
    pub(crate) fn apply(mut self, engine: &Engine, fork: Editor) -> Result<(Editor, Ticket)> {
        let mergers = Mergers::new(std::mem::take(&mut self.mergers));
        let mut editor = engine.begin()?;
        editor.now = editor.now.max(fork.now);
        match self.replay(&mut editor, &fork, mergers) {
            Ok(()) => Ok((editor, self.ticket)),
            // Rolling back waits until the conflicting commit is published, so that a retry sees
            // it.
            Err(error) => {
                engine.roll_back(editor).and(Err(error.located(engine.pager.path(), None)))
            }
        }
    }

    fn replay(&self, editor: &mut Editor, fork: &Editor, mergers: Mergers) -> Result<()> {
        let unseen = self.ticket.unseen(self.base.pages.commit_number())?;
        let (base, newest) = (self.base.view(), editor.view());
        let is_merged = &|name: &Name, key: Option<&[u8]>| mergers.cover(name, key);
        Validation { base, newest, is_merged }.check(&self.reads, &unseen)?;
        if let Some((_, name)) = self.next_deadline.as_ref().filter(|(at, _)| *at <= editor.now) {
            return Err(conflict(name, None, "reached its deadline meanwhile"));
        }
        let merged = mergers.resolve(base, newest, fork.view())?;
        for effect in self.effects.iter().chain(&merged) {
            effect.apply(editor)?;
        }
        Ok(())
    }
}

impl Effect {
    /// The deadline that this effect sets, if any, and the name that it sets it on.
    fn deadline(&self) -> Option<(Moment, &Name)> {
        match self {
            Self::Edit(target, edit) => {
                Some((edit.map(Vec::as_slice).summary().deadline?, &target.name))
            }
            Self::Names(NameEdit::SetDeadline(name, deadline)) => Some(((*deadline)?, name)),
            Self::Names(_) => None,
        }
    }

    /// An estimate of the memory that this effect takes.
    fn bytes(&self) -> usize {
        let mut bytes = size_of::<Self>();
        match self {
            Self::Edit(target, edit) => {
                let edit = edit.map(|part| {
                    bytes += part.len();
                    &part[..]
                });
                bytes
                    + edit.summary().items.saturating_sub(1) * ITEM_BYTES
                    + target.name.bytes.len()
            }
            Self::Names(NameEdit::Rename { from, to } | NameEdit::Copy { from, to }) => {
                bytes + from.bytes.len() + to.bytes.len()
            }
            Self::Names(edit) => bytes + edit.name().map_or(0, |name| name.bytes.len()),
        }
    }

    fn apply(&self, editor: &mut Editor) -> Result<()> {
        match self {
            Self::Names(edit) => editor.edit_names(edit).map(drop),
            Self::Edit(target, edit) => match editor.edit(target, &edit.map(Vec::as_slice)) {
                // The edit succeeded on the fork, so only another transaction's commit can have
                // made it invalid, for example by inserting a row with the same key.
                Err(error) if !error.interrupts() => {
                    Err(conflict(&target.name, None, format_args!("has changed: {error}")))
                }
                outcome => outcome.map(drop),
            },
        }
    }
}
