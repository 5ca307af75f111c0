//! Reclaiming the space of expired and removed data.
//!
//! Some data stops being visible before its pages are free. Two kinds of work free them, both in
//! small steps so that other writers never wait long:
//!
//! - *Sweeping* deletes expired names and entries, and the contents of cleared keyspaces.
//! - *Packing* moves the entries of a hash map together, over the dead bytes that removals left.
//!   Writes normally do this as they go. On a full disk a removal skips it, in order to change few
//!   pages, and a map that has enough dead bytes to be worth packing is called *littered*.
//!
//! The [background thread](super::sweeper) does both, but it may fall behind or be turned off. So
//! writers help. Normally each commit sweeps in proportion to the data that it adds, which is
//! called its *share*. On a full disk, a transaction first tries to free space, and only then
//! begins.
//!
//! For example, a cache adds 100 small names with a TTL in each commit, and a batch of sweeping is
//! owed for every 128 names added. Starting from a count of 0, the first commit owes nothing. The
//! second brings the count to 200, so it also deletes up to 256 expired names, and 72 carry over.
//! Writers can thus free names twice as fast as they add them. If the disk fills up all the same,
//! the next transaction first commits up to 256 steps of sweeping or packing, stopping as soon as
//! there is room again.
//!
//! The size of a step is its [`Stride`]. Steps are smaller on a full disk, because their changed
//! pages must fit in the *reserve*, the free pages that the file holds back for removals.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};

use kist_pager::Durability;
use parking_lot::Mutex;

use super::Engine;
use super::commit::Author;
use super::settings::Settings;
use crate::model::error::Result;
use crate::model::name::Name;
use crate::store::editor::Editor;
use crate::store::pack::{Litter, Packable, TightMaps};
use crate::store::stride::Stride;
use crate::store::view::{Pages, View};

/// Writers sweep one batch of names each time they have added this many. It is half a batch, so
/// sweeping keeps up however fast they write.
const ADDED_PER_BATCH: u64 = Stride::Usual.batch_names() as u64 / 2;
/// On a full disk, at most this many steps of sweeping or packing run before a transaction begins.
const STEPS_BEFORE_WRITING: usize = 256;
/// A writer runs one step of packing before its transaction for every this many earlier removals.
/// Packing can take long and free little, so this limits how long writers wait for it. The
/// background thread does the rest.
const REMOVALS_PER_PACKING: u64 = 4;
/// Removals stop being counted towards packing once this many are unspent.
const MAX_SAVED_REMOVALS: u64 = 16_384;
/// At most this many collections are remembered as candidates for packing.
const MAX_LITTERED: usize = 4096;

/// The sweeping and packing that earlier commits have made due. It is kept only in memory.
#[derive(Debug)]
pub(crate) struct Backlog {
    /// The data added since the last batch was owed, counted in small names. The write lock guards
    /// this count.
    added_names: AtomicU64,
    /// How many removals have not yet been spent on a step of packing.
    removals: AtomicU64,
    /// The collections that were edited on a full disk, and so may need packing.
    littered: Mutex<BTreeSet<Name>>,
    /// The hash maps that were found not to be worth packing, so that they are not examined again
    /// until more is removed from them.
    tight: Mutex<TightMaps>,
}

impl Backlog {
    pub(crate) fn new(settings: &Settings) -> Self {
        // Start just short of a batch, so that the first commit that adds a name sweeps. Then even
        // a process that exits without closing, before its background thread has run, sweeps one
        // batch.
        let added_names = AtomicU64::new(if settings.sweeper { ADDED_PER_BATCH - 1 } else { 0 });
        // Start with some credit, because this process may need the space of entries that earlier
        // processes removed.
        let removals = AtomicU64::new(STEPS_BEFORE_WRITING as u64);
        let (littered, tight) = Default::default();
        Self { added_names, removals, littered, tight }
    }

    /// Records the removals of a committing transaction, and the collections that it may have left
    /// littered.
    #[inline]
    pub(crate) fn add(&self, litter: Litter) {
        if litter.removals > 0 && self.removals.load(Ordering::Relaxed) < MAX_SAVED_REMOVALS {
            self.removals.fetch_add(litter.removals, Ordering::Relaxed);
        }
        if litter.collections.is_empty() {
            return;
        }
        let mut littered = self.littered.lock();
        let room = MAX_LITTERED.saturating_sub(littered.len());
        littered.extend(litter.collections.into_iter().take(room));
    }

    fn has_earned_packing(&self) -> bool {
        self.removals.load(Ordering::Relaxed) >= REMOVALS_PER_PACKING
    }

    fn spend_on_packing(&self) -> bool {
        let spend = |removals: u64| removals.checked_sub(REMOVALS_PER_PACKING);
        self.removals.try_update(Ordering::Relaxed, Ordering::Relaxed, spend).is_ok()
    }
}

impl Engine {
    /// Takes the write lock for a user's transaction. If the disk is full, it first frees what it
    /// can, in separate transactions.
    pub(crate) fn begin(&self) -> Result<Editor> {
        let editor = self.edit()?;
        if editor.stride == Stride::Usual || !self.can_reclaim(editor.view()).unwrap_or(false) {
            return Ok(editor);
        }
        self.roll_back(editor)?;
        let step = || -> Result<bool> {
            Ok(self.sweep_step()? || (self.backlog.spend_on_packing() && self.pack_step()?))
        };
        for _ in 0..STEPS_BEFORE_WRITING {
            // Errors are ignored here. The user's transaction may not need the space, and it will
            // report any other failure if it runs into it.
            if !self.pager.is_full() || !step().unwrap_or(false) {
                break;
            }
        }
        self.edit()
    }

    /// Does the sweeping that a user's transaction owes for the data that it added, as part of that
    /// transaction.
    pub(crate) fn pay_share(&self, editor: &mut Editor) {
        if editor.stride != Stride::Usual {
            // The disk is full, so this commit must fit in the reserve and cannot take on more. The
            // next transaction sweeps before it begins.
            return;
        }
        let added = self.backlog.added_names.load(Ordering::Relaxed) + editor.added_names;
        self.backlog.added_names.store(added % ADDED_PER_BATCH, Ordering::Relaxed);
        if added >= ADDED_PER_BATCH && editor.view().has_work_to_sweep().unwrap_or(false) {
            editor.sweep_apart(added / ADDED_PER_BATCH);
        }
    }

    /// Runs `work` in a short transaction that changes nothing that users can see. If the disk has
    /// no room for the transaction, `work` runs once more with the smallest stride.
    pub(crate) fn step<T>(&self, work: impl Fn(&mut Editor) -> Result<T>) -> Result<T> {
        let attempt = |stride: Option<Stride>| {
            let mut editor = self.edit()?;
            editor.stride = stride.unwrap_or(editor.stride);
            // There is no need to wait for an fsync, as a step that a crash loses is simply done
            // again.
            editor.pages.set_durability(Durability::EverySecond);
            let value =
                work(&mut editor).map_err(|error| error.located(self.pager.path(), None))?;
            self.submit(editor, Author::Exclusive)?.wait().map(|()| value)
        };
        match attempt(None) {
            Err(error) if error.is_disk_full() => attempt(Some(Stride::Least)),
            outcome => outcome,
        }
    }

    /// Frees a bounded number of expired and cleared names, and returns whether there were any.
    pub(crate) fn sweep_step(&self) -> Result<bool> {
        if !self.look(|view| view.has_work_to_sweep())? {
            return Ok(false);
        }
        self.step(Editor::sweep_step).map(|()| true)
    }

    /// Runs one step of sweeping or, if there is nothing to sweep and the disk is full, one step of
    /// packing. Returns whether there was anything to do.
    pub(crate) fn reclaim_step(&self) -> Result<bool> {
        Ok(self.sweep_step()? || (self.pager.is_full() && self.pack_step()?))
    }

    /// Packs part of the first littered hash map, and returns whether there was one.
    fn pack_step(&self) -> Result<bool> {
        let Some(packable) = self.look(|view| self.first_littered(view))? else { return Ok(false) };
        match self.step(|editor| editor.pack_step(&packable)) {
            Ok(true) => Ok(true),
            Err(error) if !error.is_disk_full() => Err(error),
            // Either the map is fully packed, or it has an entry too large to move in the space
            // that is left. Skip the map from now on, so that it does not hold up the others.
            Ok(false) | Err(_) => self
                .look(|view| view.leave_as_it_is(&packable, &mut self.backlog.tight.lock()))
                .map(|()| true),
        }
    }

    fn can_reclaim(&self, view: View<'_>) -> Result<bool> {
        Ok(view.has_work_to_sweep()?
            || (self.backlog.has_earned_packing() && self.first_littered(view)?.is_some()))
    }

    /// Finds a hash map that is worth packing. The keyspaces' maps of names come before
    /// collections.
    fn first_littered(&self, view: View<'_>) -> Result<Option<Packable>> {
        let tight = &mut self.backlog.tight.lock();
        for (keyspace, _) in view.keyspaces()? {
            if view.is_littered(&Packable::Names(keyspace), tight)? {
                return Ok(Some(Packable::Names(keyspace)));
            }
        }
        let mut littered = self.backlog.littered.lock();
        while let Some(first) = littered.first().cloned().map(Packable::Collection) {
            if view.is_littered(&first, tight).unwrap_or(false) {
                return Ok(Some(first));
            }
            littered.pop_first();
        }
        Ok(None)
    }

    /// Runs `read` on the latest published state, without counting as an open snapshot in the
    /// statistics.
    ///
    /// On a full disk it holds the write lock instead. There every few commits need a checkpoint, and
    /// a snapshot would keep the pages that those free until removals found no room.
    fn look<T>(&self, read: impl FnOnce(View<'_>) -> Result<T>) -> Result<T> {
        if self.pager.is_full() {
            let editor = self.edit()?;
            let found = read(editor.view());
            return self.roll_back(editor).and(found);
        }
        read(View { pages: Pages::Snapshot(&self.pager.snapshot()), now: self.time.now() })
    }
}
