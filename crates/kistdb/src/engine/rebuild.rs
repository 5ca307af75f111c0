//! Rebuilding one collection for compaction, while other threads go on writing to it.
//!
//! A rebuilt collection has no dead space. Copying a large one in a single transaction would block
//! writers for too long, so the work is split over many short transactions, in three phases:
//!
//! 1. **Copy.** The collection is copied from a snapshot into the *scratch keyspace*, which no user
//!    can name. Meanwhile, a subscription collects the keys that other writers change.
//! 2. **Catch up.** Every changed key is removed from the copy. Only when none is left to remove
//!    are the keys inserted again, with their current values.
//! 3. **Swap.** The first transaction that finds no changed key left renames the copy over the
//!    original. It holds the write lock, so no change can be missed.
//!
//! For example, a table has a unique index on `seat`. The snapshot has Ada in seat 1 and Bob in
//! seat 2, and a writer makes them trade seats during the copy. Updating the copy one row at a time
//! would put Ada in seat 2 while Bob's old row is still there, and the index would reject her. So
//! both old rows are removed first, and then both current rows are inserted.
//!
//! The rebuild is abandoned, and the original kept, if the copy takes more pages than the original,
//! if too many keys change, or if a change cannot be followed key by key. Any edit of a list or a
//! value is such a change, and so is a new deadline. These transactions change nothing that users
//! or subscribers can see. A copy that a crash leaves behind is freed by the next compaction.

use std::collections::BTreeSet;

use kist_pager::Durability;

use super::Engine;
use super::commit::Author;
use crate::model::error::Result;
use crate::model::lent::Plain;
use crate::model::name::{Name, Target};
use crate::model::time::Moment;
use crate::notify::change::Topic;
use crate::notify::subscription::Subscription;
use crate::store::copy::Builder;
use crate::store::edit::NameEdit;
use crate::store::editor::Editor;
use crate::store::kinds;
use crate::store::record::Record;
use crate::store::view::{Contents, Pages, View};
use crate::tracking::write_set::{Marks, WriteSet};

/// One transaction copies about this many bytes, which bounds how long other writers wait.
pub(crate) const STEP_BYTES: u64 = 1 << 20;
/// How many keys one catch-up transaction removes or reinserts. It does four more of these
/// operations for each key changed since the previous transaction, so that it gains on the writers.
const STEP_KEYS: usize = 1024;
/// A rebuild is abandoned once the changed keys that it has queued add up to this much memory.
const MAX_BEHIND_BYTES: usize = 64 << 20;
/// How many spaces one page of the pager's directory describes.
const SPACES_PER_PAGE: u64 = 32;

/// The outcome of an attempt to rebuild a collection.
#[derive(Clone, Copy)]
pub(crate) enum Rebuilt {
    /// The collection was rebuilt, or a rebuild would have gained nothing.
    Done,
    /// The collection was left as it was, because other writers changed it too much during the
    /// copy.
    Busy,
    /// The disk has no room for a copy.
    Crowded,
}

/// A long job split into short write transactions, between which other writers can run.
pub(crate) struct Steps<'e> {
    engine: &'e Engine,
    open: Option<Editor>,
    /// The work done in the open transaction, to compare with [`STEP_BYTES`].
    spent_bytes: u64,
    /// The expired entries that the open transaction frees, by swapping in a copy that lacks them.
    swept: WriteSet,
}

impl<'e> Steps<'e> {
    pub(crate) fn new(engine: &'e Engine) -> Self {
        Self { engine, open: None, spent_bytes: 0, swept: WriteSet::default() }
    }

    /// Returns the open transaction, and begins one if there is none. Every commit that the
    /// transaction builds on has been published, so the rebuild's subscription has received it.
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

    /// Commits the open transaction, and lets other writers run. The write set is discarded, so
    /// that the commit causes no conflict, and no notification but of swept entries: nothing that a user
    /// can see has changed.
    pub(crate) fn pause(&mut self) -> Result<()> {
        self.spent_bytes = 0;
        let Some(mut editor) = self.open.take() else { return Ok(()) };
        editor.write_set = std::mem::take(&mut self.swept);
        self.engine.submit(editor, Author::Exclusive)?.wait()?;
        std::thread::yield_now();
        Ok(())
    }

    /// Rolls back the open transaction.
    pub(crate) fn abandon(&mut self) {
        (self.open, self.spent_bytes, self.swept) = Default::default();
    }

    /// Rebuilds the collection `name`. The last transaction is left open, for the caller to commit
    /// with [`pause`](Self::pause). None may be open before, because it may be rolled back.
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

        let original = Target::untyped(name.clone(), holds.clone());
        let copy = Target { name: Name::of_copy(), ..original.clone() };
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
            // Counting the pages of a large original walks all of it, so release the write lock
            // first.
            self.pause()?;
        }
        let old_pages = count_pages(view, name)?;
        let new_pages = count_pages(self.editor()?.view(), &builder.target.name)?;
        // The copy's spaces lengthen the pager's directory, even if they are dropped again. So a
        // small copy that does not gain that much is rolled back.
        let directory_pages = (body.all_spaces().len() as u64).div_ceil(SPACES_PER_PAGE);
        if !has_paused && new_pages + directory_pages > old_pages {
            self.abandon();
            return Ok(Rebuilt::Done);
        }
        if new_pages > old_pages {
            return self.give_up(&builder.target, Rebuilt::Done);
        }
        self.catch_up(&original, builder, behind)
    }

    /// Brings the copy up to date with the original, and then swaps it in.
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
                    let (view, now) = (editor.view(), editor.now);
                    let swept = View { now: Moment(0), ..view }.expiring_entries(
                        &original.name,
                        now,
                        WriteSet::note_swept,
                    )?;
                    replace(editor, original, &builder.target)?;
                    self.swept = swept.unwrap_or_default();
                    return Ok(Rebuilt::Done);
                }
            }
            self.pause()?;
        }
    }

    /// Removes the copy, and returns `outcome`.
    fn give_up(&mut self, copy: &Target, outcome: Rebuilt) -> Result<Rebuilt> {
        self.editor()?.edit_names(&NameEdit::Remove(copy.name.clone())).map(|_| outcome)
    }
}

/// Counts the pages that the collection `name` occupies outside its record.
fn count_pages(view: View<'_>, name: &Name) -> Result<u64> {
    let Some(bytes) = view.stored(name)? else { return Ok(0) };
    Record::parse(&bytes)?
        .body
        .all_spaces()
        .into_iter()
        .map(|id| Ok(view.space(id)?.count_pages()?))
        .sum()
}

/// Renames `copy` over `original`, which keeps its deadline and its shape. If the original has
/// expired, the copy is removed instead.
fn replace(editor: &mut Editor, original: &Target, copy: &Target) -> Result<()> {
    let kept = |record: Record<'_>| Ok((record.deadlines.name, record.holds.shape));
    let Some((deadline, shape)) = editor.view().with_record(&original.name, kept)? else {
        return editor.edit_names(&NameEdit::Remove(copy.name.clone())).map(drop);
    };
    let kind = kinds::of(original.opened_as.kind);
    if let Some(part) = editor.view().lend::<Plain<_>>(original, |now| kind.last_part(now))? {
        editor.edit(copy, &part.map(Vec::as_slice))?;
    }
    // A writer with a newer type may have changed the shape since the copy began.
    if shape != copy.opened_as.shape {
        editor.set_shape(&copy.name, shape)?;
    }
    editor.edit_names(&NameEdit::Rename { from: copy.name.clone(), to: original.name.clone() })?;
    editor.edit_names(&NameEdit::SetDeadline(original.name.clone(), deadline)).map(drop)
}

/// The keys in which the copy lags behind the original.
struct Behind {
    changes: Subscription,
    /// Changed keys whose old entries may still be in the copy, and must be removed from it.
    stale: BTreeSet<Vec<u8>>,
    /// Changed keys that have been removed from the copy, and must be copied again.
    missing: BTreeSet<Vec<u8>>,
    /// An estimate of the memory of all keys added to `stale` so far. It never decreases.
    bytes: usize,
}

impl Behind {
    /// Adds the keys changed by the commits since the last call to `stale`, and returns their
    /// number. Returns `None` if the changes cannot be followed key by key, or are too many.
    fn collect(&mut self, name: &Name) -> Option<usize> {
        let mut count = 0;
        for commit in self.changes.take_all()? {
            let changes =
                commit.names.get(name).filter(|_| !commit.keyspaces.contains(&name.keyspace))?;
            // The copy has the same deadlines, so its entries expire by themselves.
            if changes.is_only_swept() {
                continue;
            }
            // A collection that was deleted and created again may have another type now.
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
