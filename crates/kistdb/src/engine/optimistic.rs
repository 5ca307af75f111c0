//! The list of an optimistic transaction's edits, and its commit.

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

pub(crate) enum Effect {
    Edit(Target, Edit<Vec<u8>>),
    Names(NameEdit),
}

pub(crate) struct OptimisticState {
    base: OpenSnapshot,
    ticket: Ticket,
    pub(crate) reads: SharedReadSet,
    /// The earliest deadline that it gave and that had not come, in a child that rolled back too.
    /// What followed took the name to be present.
    next_deadline: Option<(Moment, Name)>,
    effects: Vec<Effect>,
    effect_bytes: u64,
    limit_bytes: u64,
    pub(crate) mergers: Vec<Merger>,
}

/// How far the lists had come, for a child to return to.
#[derive(Clone, Copy)]
pub(crate) struct Progress {
    effects: usize,
    effect_bytes: u64,
    mergers: usize,
}

impl OptimisticState {
    /// Also returns the fork to edit.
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

    /// Keeps the effect of an edit that succeeded.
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
            // Sizes are checked before an edit, so this is the fork's limit.
            Err(error) if error.kind() == ErrorKind::TooLarge => {}
            Err(_) => return outcome,
        }
        let message = format_args!(
            "an optimistic transaction passed its memory limit of {} bytes; \
             `Database::write` takes transactions of any size",
            self.limit_bytes
        );
        Err(Error::new(ErrorKind::TooLarge, message))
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

    pub(crate) fn return_to(&mut self, progress: Progress) {
        for effect in self.effects.drain(progress.effects..) {
            // The row was found to clash with no other, and the commit will not try it again.
            if let Effect::Edit(target, edit) = effect
                && edit.map(Vec::as_slice).summary().checks_uniqueness
            {
                self.reads.note(&target, Read::Whole);
            }
        }
        self.mergers.truncate(progress.mergers);
        self.effect_bytes = progress.effect_bytes;
    }

    /// Such a transaction needs no check: it is as if it ran when its snapshot was taken.
    pub(crate) fn changes_nothing(&self) -> bool {
        self.effects.is_empty()
    }

    /// Takes the write lock, checks the reads, and makes the edits again on the newest state.
    #[expect(clippy::needless_pass_by_value, reason = "the fork ends here")]
    pub(crate) fn apply(mut self, engine: &Engine, fork: Editor) -> Result<(Editor, Ticket)> {
        let mergers = Mergers::new(std::mem::take(&mut self.mergers));
        let mut editor = engine.begin()?;
        editor.now = editor.now.max(fork.now);
        match self.replay(&mut editor, &fork, mergers) {
            Ok(()) => Ok((editor, self.ticket)),
            // Rolling back waits for the commit that won, so that the next attempt sees it.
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
    /// The deadline that it sets, and on which name.
    fn deadline(&self) -> Option<(Moment, &Name)> {
        match self {
            Self::Edit(target, edit) => {
                Some((edit.map(Vec::as_slice).summary().deadline?, &target.name))
            }
            Self::Names(NameEdit::SetDeadline(name, deadline)) => Some(((*deadline)?, name)),
            Self::Names(_) => None,
        }
    }

    fn bytes(&self) -> usize {
        let mut bytes = size_of::<Self>();
        match self {
            Self::Edit(target, edit) => {
                edit.map(|part| bytes += part.len());
                bytes + target.name.bytes.len()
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
                // It was taken on the fork, so it is another commit that makes it be refused.
                Err(error) if !error.interrupts() => {
                    Err(conflict(&target.name, None, format_args!("has changed: {error}")))
                }
                outcome => outcome.map(drop),
            },
        }
    }
}
