//! Freeing the room of data that is gone: a share with each write, and all that it takes when the
//! disk is full.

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

/// Writers sweep a batch of names for each half as many that they add, so that sweeping keeps up
/// however fast they are.
const ADDED_PER_BATCH: u64 = Stride::Usual.batch_names() as u64 / 2;
/// On a full disk, a transaction begins after this many steps of freeing at most.
const STEPS_BEFORE_WRITING: usize = 256;
/// Of those, a step of packing has to be earned by this many removals. Packing can go on for long
/// and free little, which writers should not wait for. The thread does the rest.
const REMOVALS_PER_PACKING: u64 = 4;
const MAX_SAVED_REMOVALS: u64 = 16_384;
const MAX_LITTERED: usize = 4096;

/// Work that writers have left.
#[derive(Debug)]
pub(crate) struct Backlog {
    /// The names that were added and not yet swept for. The write lock guards it.
    added_names: AtomicU64,
    /// The removals that no step of packing has been taken for.
    removals: AtomicU64,
    /// Collections that were edited on a full disk.
    littered: Mutex<BTreeSet<Name>>,
    tight: Mutex<TightMaps>,
}

impl Backlog {
    pub(crate) fn new(settings: &Settings) -> Self {
        // A process that ends without closing, before its thread has started, still does a batch.
        let added_names = AtomicU64::new(if settings.sweeper { ADDED_PER_BATCH - 1 } else { 0 });
        // Earlier processes may have removed what this one needs the room of.
        let removals = AtomicU64::new(STEPS_BEFORE_WRITING as u64);
        let (littered, tight) = Default::default();
        Self { added_names, removals, littered, tight }
    }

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
    /// Takes the write lock for a user's transaction.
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
            // The transaction may not need the room, and meets any other failure itself.
            if !self.pager.is_full() || !step().unwrap_or(false) {
                break;
            }
        }
        self.edit()
    }

    /// Adds to a user's transaction the share of sweeping that falls to it.
    pub(crate) fn pay_share(&self, editor: &mut Editor) {
        if editor.stride != Stride::Usual {
            // It must fit the reserve. The next transaction begins with sweeping.
            return;
        }
        let added = self.backlog.added_names.load(Ordering::Relaxed) + editor.added_names;
        self.backlog.added_names.store(added % ADDED_PER_BATCH, Ordering::Relaxed);
        if added >= ADDED_PER_BATCH && editor.view().has_work_to_sweep().unwrap_or(false) {
            editor.sweep_apart(added / ADDED_PER_BATCH);
        }
    }

    /// Runs `work` in a short transaction that changes nothing for users. If the disk has no room
    /// for that, it runs once more with the least stride.
    pub(crate) fn step<T>(&self, work: impl Fn(&mut Editor) -> Result<T>) -> Result<T> {
        let attempt = |stride: Option<Stride>| {
            let mut editor = self.edit()?;
            editor.stride = stride.unwrap_or(editor.stride);
            // A step that is lost is simply done again.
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

    /// Frees a bounded share of the expired and cleared names, and says whether there were any.
    pub(crate) fn sweep_step(&self) -> Result<bool> {
        if !self.look(|view| view.has_work_to_sweep())? {
            return Ok(false);
        }
        self.step(Editor::sweep_step).map(|()| true)
    }

    /// The same. On a full disk, it then goes on to what removals have left in hash maps.
    pub(crate) fn reclaim_step(&self) -> Result<bool> {
        Ok(self.sweep_step()? || (self.pager.is_full() && self.pack_step()?))
    }

    fn pack_step(&self) -> Result<bool> {
        let Some(packable) = self.look(|view| self.first_littered(view))? else { return Ok(false) };
        match self.step(|editor| editor.pack_step(&packable)) {
            Ok(true) => Ok(true),
            Err(error) if !error.is_disk_full() => Err(error),
            // An entry that is larger than the room cannot move, and must not hold up other maps.
            Ok(false) | Err(_) => self
                .look(|view| view.leave_as_it_is(&packable, &mut self.backlog.tight.lock()))
                .map(|()| true),
        }
    }

    fn can_reclaim(&self, view: View<'_>) -> Result<bool> {
        Ok(view.has_work_to_sweep()?
            || (self.backlog.has_earned_packing() && self.first_littered(view)?.is_some()))
    }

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

    /// Reads the latest state, without counting as an open snapshot.
    fn look<T>(&self, read: impl FnOnce(View<'_>) -> Result<T>) -> Result<T> {
        read(View { pages: Pages::Snapshot(&self.pager.snapshot()), now: self.time.now() })
    }
}
