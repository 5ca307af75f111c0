//! Moves a live reader from one checkpoint to a later one, in time for what differs between them.
//!
//! The earlier checkpoint is still pinned. So a page that both reach has not been written since,
//! and what the reader knows of it still holds: that it is verified, or which patches it queues.

use std::iter::repeat_n;
use std::sync::Arc;

use fmt_space::{Access, Result};

use crate::file::page_file::PageFile;
use crate::ids::{PageNumber, SpaceId};
use crate::memory::overlay::Overlay;
use crate::memory::trie::Slot;
use crate::memory::version::Version;
use crate::recovery::carried::load_patches;
use crate::stored::epoch::Epoch;
use crate::stored::free_map::{Bits, CHUNK_PAGES};
use crate::stored::page_table::{Descend, PageTable};
use crate::stored::superblock::Superblock;

/// Returns the checkpoint that `superblock` names and `epoch` pins, with its queued patches.
/// `earlier` is what this returned the last time, unless the reader has let go of that.
pub(super) fn checkpoint(
    epoch: Arc<Epoch>,
    superblock: &Superblock,
    earlier: Option<Version>,
) -> Result<Version> {
    let (file, roots) = (&epoch.store.file, &epoch.roots);
    let old_map = earlier.as_ref().map(|earlier| &earlier.epoch.roots.free_map);
    if old_map.is_none_or(|old| forget_new_pages(file, old, &roots.free_map).is_err()) {
        file.forget_some(PageNumber(0), repeat_n(u64::MAX, file.pages().div_ceil(64) as usize));
    }
    let stored = Version::stored(epoch, superblock);
    // Damage that stops the shorter way is reported, or passed over, by the longer one.
    let continued = earlier.and_then(|earlier| continue_queue(earlier, &stored).ok().flatten());
    let (version, from) = continued.unwrap_or((stored, 0));
    load_patches(version, Access::ReadLive, from)
}

/// Clears the verified marks of the pages that only the `new` free map has. Such a mark was set for
/// whatever the page held before it was reused.
fn forget_new_pages(file: &PageFile, old: &PageTable, new: &PageTable) -> Result<()> {
    new.walk(file, |visit| {
        let is_unchanged = visit.level == 0 && old.pointer(file, visit.first)? == visit.pointer;
        if is_unchanged {
            return Ok(Descend::No);
        }
        // The free map does not list its own pages.
        let page = file.verify(visit.pointer)?;
        if visit.level == 0 {
            let (mut before, mut after) = (Bits::NONE, Bits::NONE);
            before.include(old.page(file, visit.first)?);
            after.include(page);
            file.forget_some(PageNumber(visit.first * CHUNK_PAGES), after.words_without(&before));
        }
        Ok(Descend::Yes)
    })
}

/// Gives `stored` the patches of `earlier`, if its queue continues that one's. It also returns the
/// first page of the queue that is new.
fn continue_queue(earlier: Version, stored: &Version) -> Result<Option<(Version, u64)>> {
    let (old, new) = (&earlier.epoch.roots.patch_queue, &stored.epoch.roots.patch_queue);
    // A queue grows at its end and is dropped from its front. If it still has the old one's last
    // page, it has every entry since, and with them the retractions of what was folded.
    let Some(last) = old.pages().checked_sub(1) else { return Ok(None) };
    let pointer = old.pointer(stored.file(), last)?;
    if pointer.is_hole() || new.pointer(stored.file(), last)? != pointer {
        return Ok(None);
    }
    let mut version = stored.clone();
    for (id, overlay) in earlier.changed.leaves() {
        if !overlay.changes.is_empty() {
            let base = *stored.epoch.table(SpaceId::new(id))?;
            let moved = Overlay { base, len: base.len(), ..Overlay::clone(overlay) };
            *version.changed.slot_mut(id) = Slot::Leaf(triomphe::Arc::new(moved));
        }
    }
    // Dropping it first lets the new entries change the tries in place.
    drop(earlier);
    Ok(Some((version, last + 1)))
}
