//! Rebuilding one collection beside its writers.
//!
//! A copy is built from a snapshot, in a keyspace that no user can name, over many transactions.
//! A subscription meanwhile collects the keys that others change. Those are first all taken out of
//! the copy, and then put in as they now are, so that it never holds two rows that clash. The
//! transaction that finds none left puts the copy in the original's place.

use std::collections::BTreeSet;

use kist_pager::Durability;

use super::Engine;
use super::commit::Author;
use crate::model::error::Result;
use crate::model::lent::Plain;
use crate::model::name::{KeyspaceId, Name, Target};
use crate::notify::change::Topic;
use crate::notify::subscription::Subscription;
use crate::store::copy::Builder;
use crate::store::edit::NameEdit;
use crate::store::editor::Editor;
use crate::store::kinds;
use crate::store::record::Record;
use crate::store::view::{Contents, Pages, View};
use crate::tracking::write_set::{Marks, WriteSet};

/// A transaction does about this much work, which bounds how long other writers wait.
pub(crate) const STEP_BYTES: u64 = 1 << 20;
/// The changed keys that a transaction catches up with, beside those that are new since the last.
const STEP_KEYS: usize = 1024;
/// A collection is given up on when its changed keys take this much memory.
const MAX_BEHIND_BYTES: usize = 64 << 20;

#[derive(Clone, Copy)]
pub(crate) enum Rebuilt {
    /// It is as compact as it gets.
    Done,
    /// It changed too much meanwhile.
    Busy,
    /// The disk has no room for a copy.
    Crowded,
}

/// A run of short transactions.
pub(crate) struct Steps<'e> {
    engine: &'e Engine,
    open: Option<Editor>,
    spent_bytes: u64,
}

impl<'e> Steps<'e> {
    pub(crate) fn new(engine: &'e Engine) -> Self {
        Self { engine, open: None, spent_bytes: 0 }
    }

    /// The open transaction, or a new one. Subscribers have been told of all that it builds on.
    fn editor(&mut self) -> Result<&mut Editor> {
        if let Some(editor) = self.open.take() {
            return Ok(self.open.insert(editor));
        }
        let mut editor = self.engine.edit()?;
        editor.pages.set_durability(Durability::EverySecond);
        let base = editor.pages.base_commit();
        if self.engine.pager.snapshot().commit_number() < base {
            self.engine.pager.sync()?;
        }
        self.engine.publisher.publish(base);
        Ok(self.open.insert(editor))
    }

    /// Commits, and lets other writers in. Nothing that a user can see has changed.
    pub(crate) fn pause(&mut self) -> Result<()> {
        self.spent_bytes = 0;
        let Some(mut editor) = self.open.take() else { return Ok(()) };
        editor.write_set = WriteSet::default();
        self.engine.submit(editor, Author::Exclusive)?.wait()?;
        std::thread::yield_now();
        Ok(())
    }

    /// Rolls back the open transaction.
    pub(crate) fn abandon(&mut self) {
        (self.open, self.spent_bytes) = (None, 0);
    }

    pub(crate) fn rebuild(&mut self, name: &Name) -> Result<Rebuilt> {
        let editor = self.editor()?;
        let (pages, now) = (editor.pages.snapshot()?, editor.now);
        let topic = Topic::name(&name.bytes).in_keyspace(name.keyspace);
        let changes = self.engine.publisher.subscribers.add(topic);
        let mut behind =
            Behind { changes, stale: BTreeSet::new(), missing: BTreeSet::new(), bytes: 0 };
        let view = View { pages: Pages::Snapshot(&pages), now };
        let Some(bytes) = view.stored(name)? else { return Ok(Rebuilt::Done) };
        let Record { holds, body, .. } = Record::parse(&bytes)?;
        if body.all_spaces().is_empty() {
            return Ok(Rebuilt::Done);
        }

        let original = Target { name: name.clone(), opened_as: holds.clone().into_owned() };
        let copy = Target { name: Name::new(KeyspaceId::SCRATCH, b""), ..original.clone() };
        let contents = Contents { view, body };
        let (mut builder, mut has_paused) = (Builder::new(copy, contents), false);
        for part in kinds::of(holds.kind).parts(contents)? {
            self.spent_bytes += builder.add(self.editor()?, &part?)?;
            if self.spent_bytes >= STEP_BYTES {
                self.pause()?;
                has_paused = true;
                if behind.collect(name).is_none() {
                    return self.give_up(&builder.target, Rebuilt::Busy);
                }
            }
        }
        if has_paused {
            // Counting a large original reads all of it, which writers should not wait for.
            self.pause()?;
        }
        let old_pages = count_pages(view, name)?;
        if count_pages(self.editor()?.view(), &builder.target.name)? > old_pages {
            return self.give_up(&builder.target, Rebuilt::Done);
        }
        self.catch_up(&original, builder, behind)
    }

    fn catch_up(
        &mut self,
        original: &Target,
        mut builder: Builder,
        mut behind: Behind,
    ) -> Result<Rebuilt> {
        let kind = kinds::of(original.opened_as.kind);
        loop {
            let editor = self.editor()?;
            let Some(new) = behind.collect(&original.name) else {
                return self.give_up(&builder.target, Rebuilt::Busy);
            };
            for _ in 0..STEP_KEYS + 4 * new {
                if let Some(key) = behind.stale.pop_first() {
                    kind.removal(&key)
                        .map(|edit| editor.edit(&builder.target, &edit))
                        .transpose()?;
                    behind.missing.insert(key);
                } else if let Some(key) = behind.missing.pop_first() {
                    let part = editor.view().lend::<Plain<_>>(original, |now| {
                        kind.part_at(now, &original.opened_as, &key)
                    })?;
                    part.map(|part| builder.add(editor, &part)).transpose()?;
                } else {
                    return replace(editor, original, &builder.target).map(|()| Rebuilt::Done);
                }
            }
            self.pause()?;
        }
    }

    fn give_up(&mut self, copy: &Target, outcome: Rebuilt) -> Result<Rebuilt> {
        self.editor()?.edit_names(&NameEdit::Remove(copy.name.clone())).map(|_| outcome)
    }
}

/// The pages that the spaces of `name` take.
fn count_pages(view: View<'_>, name: &Name) -> Result<u64> {
    let Some(bytes) = view.stored(name)? else { return Ok(0) };
    Record::parse(&bytes)?
        .body
        .all_spaces()
        .into_iter()
        .map(|id| Ok(view.space(id)?.count_pages()?))
        .sum()
}

/// Puts `copy` in the place of `original`, unless that has expired.
fn replace(editor: &mut Editor, original: &Target, copy: &Target) -> Result<()> {
    let Some(deadline) = editor.view().with_record(&original.name, |record| Ok(record.deadline))?
    else {
        return editor.edit_names(&NameEdit::Remove(copy.name.clone())).map(drop);
    };
    let kind = kinds::of(original.opened_as.kind);
    if let Some(part) = editor.view().lend::<Plain<_>>(original, |now| kind.last_part(now))? {
        editor.edit(copy, &part.map(Vec::as_slice))?;
    }
    editor.edit_names(&NameEdit::Rename { from: copy.name.clone(), to: original.name.clone() })?;
    editor.edit_names(&NameEdit::SetDeadline(original.name.clone(), deadline)).map(drop)
}

/// The keys in which a copy differs from its original.
struct Behind {
    changes: Subscription,
    /// Those that it may still hold an old state of.
    stale: BTreeSet<Vec<u8>>,
    missing: BTreeSet<Vec<u8>>,
    bytes: usize,
}

impl Behind {
    /// Takes in the commits so far, and says how many keys they changed. `None` if they cannot be
    /// followed key by key.
    fn collect(&mut self, name: &Name) -> Option<usize> {
        let mut count = 0;
        for commit in self.changes.take_all()? {
            let changes =
                commit.names.get(name).filter(|_| !commit.keyspaces.contains(&name.keyspace))?;
            // A collection that went and came back may be of another type now.
            if changes.keys.is_empty()
                || changes.marks.intersects(Marks::WHOLE | Marks::RECORD | Marks::EXPIRED)
            {
                return None;
            }
            for key in changes.keys.iter() {
                self.bytes += usize::from(self.stale.insert(key.to_vec())) * (64 + key.len());
                count += 1;
            }
        }
        (self.bytes <= MAX_BEHIND_BYTES).then_some(count)
    }
}
