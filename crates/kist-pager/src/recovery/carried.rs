//! Reads the patches that the last checkpoint carried back from the patch queue.

use fmt_space::{Access, ErrorKind, Offset, Result};

use crate::ids::{MAX_SPACE_BYTES, PAGE_LEN, SpaceId, Stamp};
use crate::log::edits::malformed;
use crate::log::queue::{Queued, decode_page};
use crate::memory::draft::Draft;
use crate::memory::overlay::{Change, Patching};
use crate::memory::patches::Patch;
use crate::memory::trie::Slot;
use crate::memory::version::Version;
use crate::stored::page_table::{Descend, span};

/// Gives `version` the patches in its checkpoint's queue, from page `from` of the queue on. It must
/// have those of the earlier pages, and no other changes. This reads none of the pages that the
/// patches change.
pub(crate) fn load_patches(version: Version, access: Access, from: u64) -> Result<Version> {
    let epoch = version.epoch.clone();
    let (file, mut draft) = (&epoch.store.file, Draft::unlogged(version, u64::MAX));
    epoch.roots.patch_queue.walk(file, |visit| {
        if visit.first + span(visit.level) <= from {
            return Ok(Descend::No);
        }
        if visit.level == 0 {
            let page = file.page(visit.pointer)?;
            let applied = decode_page(page, |id, entry| apply(&mut draft, access, id, entry));
            applied.map_err(|error| match error.path() {
                Some(_) => error,
                None => file.corrupt(visit.pointer.page().offset(), "a page of the patch queue"),
            })?;
        }
        Ok(Descend::Yes)
    })?;

    // An entry may lie past the end of its space, but only if a later one retracts it.
    for (id, overlay) in draft.version.changed.leaves() {
        if let Some((index, Change::Patched { patches, .. })) = overlay.changes.leaves().pop()
            && let Some(last) = patches.list().iter().last()
            && index * PAGE_LEN + last.end() as u64 > overlay.len
        {
            let message = format_args!("damaged: expected no patch past the end of space {id}");
            return Err(file.error(ErrorKind::Corrupt, message));
        }
    }
    Ok(draft.version)
}

fn apply(draft: &mut Draft, access: Access, id: SpaceId, entry: Queued<'_>) -> Result<()> {
    let Draft { version, tally, workbench, .. } = draft;
    match version.load(id, tally) {
        // The space's page of the directory is damaged, so every read of the space fails anyway.
        Err(error)
            if error.kind() == ErrorKind::Corrupt
                && !access.writes()
                && id < version.next_space =>
        {
            return Ok(());
        }
        loaded => _ = loaded?,
    }
    let written = Stamp::of(version.commit);
    let (overlay, store) = version.overlay_mut(id);
    overlay.patching = Patching::Recovered;
    match entry {
        Queued::Patch { offset, bytes } if offset < Offset::new(MAX_SPACE_BYTES) => {
            let slot = overlay.changes.slot_mut(offset.page());
            let patch = Patch { start: offset.in_page(), bytes, written };
            let (patches, _) = workbench.add(&store.patch_memory, slot.patches(), patch);
            *slot = Slot::Leaf(Change::patched(patches, written));
        }
        Queued::Retraction { pages } if pages.end <= MAX_SPACE_BYTES / PAGE_LEN => {
            overlay.changes.forget(pages);
        }
        _ => return Err(malformed()),
    }
    Ok(())
}
