//! Moves a version onto a checkpoint of one of its ancestors, so that what the checkpoint stored
//! can leave memory.

use std::sync::Arc;

use fmt_space::{Result, SpaceRef};

use crate::ids::{PAGE_LEN, SpaceId, Stamp};
use crate::log::queue::PATCH_HEAD_BYTES;
use crate::memory::overlay::{Change, Overlay, Patching};
use crate::memory::patches::Workbench;
use crate::memory::tally::{Backlog, Tally};
use crate::memory::trie::{Part, Slot, Trie};
use crate::memory::version::Version;
use crate::stored::epoch::Epoch;
use crate::stored::gauge::Gauge;
use crate::stored::page_table::PageTable;

struct Rebase<'a> {
    /// The checkpoint's commit.
    commit: Stamp,
    gauge: &'a Gauge,
    workbench: Workbench,
    /// The frames that became patches.
    thinned: Backlog,
}

impl Version {
    /// Returns the same state on top of `epoch`, whose page tables hold `stored`. That is an
    /// ancestor of this version, less the patches that were carried.
    ///
    /// It also returns the frames that became patches, as [`Backlog::patched_pages`].
    pub(crate) fn rebased(&self, stored: &Self, epoch: Arc<Epoch>) -> Result<(Self, Backlog)> {
        let mut rebase = Rebase {
            commit: Stamp::of(stored.commit),
            gauge: &self.store().patch_memory,
            workbench: Workbench::default(),
            thinned: Backlog::default(),
        };
        let mut changed = Trie::default();
        for (index, overlay) in self.changed.leaves() {
            let id = SpaceId::new(index);
            let earlier = stored.overlay(id);
            if !earlier.is_some_and(|earlier| std::ptr::eq(earlier, &raw const **overlay)) {
                let rebased = rebase.overlay(overlay, earlier, *epoch.table(id)?);
                if !rebased.changes.is_empty() || rebased.len != rebased.base.len() {
                    *changed.slot_mut(index) = Slot::Leaf(triomphe::Arc::new(rebased));
                }
            }
        }
        Ok((Self { epoch, changed, ..*self }, rebase.thinned))
    }

    /// Returns `onto` with the edits that this version made to `parent`. `onto` has the same
    /// content as `parent`, however many checkpoints lie between them.
    pub(crate) fn grafted(&self, parent: &Self, onto: &Self) -> Result<Self> {
        let Self { next_space, commit, features, .. } = *self;
        let mut grafted = Self { next_space, commit, features, ..onto.clone() };
        let (is_own, mut workbench) =
            (|written: Stamp| written.is_after(Stamp::of(parent.commit)), Workbench::default());
        for (id, source) in self.changed.leaves() {
            let (id, none) = (SpaceId::new(id), Trie::default());
            let before = parent.overlay(id).map_or(&none, |overlay| &overlay.changes);
            let edits = source.changes.since(before, |_, new, _| match new {
                Change::Dirty { written, .. } | Change::Patched { written, .. } => {
                    is_own(*written).then(|| new.clone())
                }
                Change::Spilled(_) | Change::Lost(_) => Some(new.clone()),
            });
            if edits.is_empty() && source.len == onto.space(id).map_or(0, SpaceRef::len) {
                continue;
            }
            grafted.load(id, &mut Tally::default())?;
            let (target, store) = grafted.overlay_mut(id);
            (target.len, target.patching) = (source.len, target.patching.max(source.patching));
            edits.visit(|index, part| match part {
                Part::Node { .. } => {}
                Part::Cleared { bits } => _ = target.changes.clear(index..index + (1 << bits)),
                Part::Leaf(Change::Patched { patches, written, .. }) => {
                    let slot = target.changes.slot_mut(index);
                    for patch in patches.list().iter().filter(|patch| is_own(patch.written)) {
                        let (list, joined) =
                            workbench.add(&store.patch_memory, slot.patches(), patch);
                        *slot = Slot::Leaf(Change::patched(list, *written));
                        target.queued_bytes += joined as u64 + PATCH_HEAD_BYTES;
                    }
                }
                Part::Leaf(change) => *target.changes.slot_mut(index) = Slot::Leaf(change.clone()),
            });
        }
        Ok(grafted)
    }
}

impl Rebase<'_> {
    /// Returns the content of `new` as changes to `base`, the table that was made of `stored`.
    fn overlay(&mut self, new: &Overlay, stored: Option<&Overlay>, base: PageTable) -> Overlay {
        let Some(stored) = stored else { return Overlay { base, ..new.clone() } };
        let before = self.thinned.patched_pages;
        // A last page that is not whole could differ past the end, where no patch may lie.
        let patchable = if new.patching == Patching::Asked { 1..new.len / PAGE_LEN } else { 0..0 };
        let changes = new.changes.since(&stored.changes, |index, change, old| {
            self.change(change, old, patchable.contains(&index))
        });
        // Such a page keeps its whole room, because replaying the log may make it a frame again.
        let thinned_bytes = (self.thinned.patched_pages - before) * PAGE_LEN;
        let queued_bytes = new.queued_bytes - stored.queued_bytes + thinned_bytes;
        Overlay { changes, base, queued_bytes, ..*new }
    }

    /// What is left of `new` once `old` is the stored page.
    fn change(&mut self, new: &Change, old: &Change, may_patch: bool) -> Option<Change> {
        match (new, old) {
            (Change::Dirty { frame: new, .. }, Change::Dirty { frame: old, .. }) if new.is(old) => {
                None
            }
            (Change::Spilled(new), Change::Spilled(old)) if triomphe::Arc::ptr_eq(new, old) => None,
            (Change::Patched { patches, written, .. }, Change::Patched { .. }) => {
                let commit = self.commit;
                let later = written.is_after(commit).then(|| patches.list())?.iter();
                let later = later.filter(|patch| patch.written.is_after(commit));
                Some(Change::patched(self.workbench.collect(self.gauge, later)?, *written))
            }
            // A page that takes one small write during each checkpoint would otherwise stay a frame
            // for ever, and be written whole each time.
            (Change::Dirty { frame, written }, Change::Dirty { frame: old, .. }) if may_patch => {
                let Some(patches) = self.workbench.difference(self.gauge, [old, frame], *written)
                else {
                    return Some(new.clone());
                };
                let queued = patches.list().iter().map(|patch| patch.bytes.len() as u64);
                self.thinned.queued_bytes += queued.map(|len| len + PATCH_HEAD_BYTES).sum::<u64>();
                self.thinned.patch_bytes += u64::from(patches.memory_bytes());
                self.thinned.patched_pages += 1;
                Some(Change::patched(patches, *written))
            }
            _ => Some(new.clone()),
        }
    }
}
