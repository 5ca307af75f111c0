//! Reuses the version before the applied one, so that a commit does not have to copy trie nodes.
//!
//! A draft that is cloned from the applied version shares every node with it. So each edit copies
//! the nodes on its path, which touches the reference count of every child, and dropping the old
//! version touches them all again. In a large map those are dozens of cache misses for each edit.
//!
//! But once a commit is published, the version before it is as a rule held by nobody. Its nodes can
//! be edited in place. So the writer keeps that version, brings it up to date by copying the few
//! slots that the commit's log record names, and makes it the next draft. Two sets of nodes then
//! take turns. Nothing relies on this for safety: a node that is still shared is copied as always.

use std::ops::Range;
use std::sync::{Arc, Weak};

use fmt_space::Offset;

use crate::ids::{MAX_SPACE_BYTES, PAGE_LEN, SpaceId};
use crate::log::edits::{Edit, Entry, decode_edits};
use crate::log::format::HEADER_BYTES;
use crate::memory::trie::{Cover, Leaf, Slot};
use crate::memory::version::Version;

/// This many slots are fetched at once, so that their cache misses overlap.
const BATCH: usize = 32;
/// A page is not copied again if it is among this many that were last noted.
const RECENT: usize = 4;

/// The version that the last commit replaced, on the same epoch as the applied one.
#[derive(Debug)]
pub(super) struct Spare {
    version: Version,
    /// What snapshots hold, if they still see this version.
    shared: Weak<Version>,
    /// The length of that commit's record, without padding.
    record_bytes: usize,
    /// The spaces that it opened. Its record does not name one that it left as it was.
    opened: Vec<SpaceId>,
}

impl Spare {
    pub(super) fn new(replaced: &Arc<Version>, record_bytes: usize, opened: Vec<SpaceId>) -> Self {
        Self {
            version: Version::clone(replaced),
            shared: Arc::downgrade(replaced),
            record_bytes,
            opened,
        }
    }

    /// The version of a draft that changed nothing, and so equals the applied one.
    pub(super) fn unchanged(version: Version) -> Self {
        Self { version, shared: Weak::new(), record_bytes: HEADER_BYTES, opened: Vec::new() }
    }

    /// Returns a version that equals `applied`, unless a snapshot shares this one's nodes. `record`
    /// is that of the commit between the two.
    pub(super) fn catch_up(self, applied: &Version, record: &[u8]) -> Option<Version> {
        let Self { version: spare, shared, record_bytes, opened } = self;
        if shared.strong_count() > 0 {
            return None;
        }
        let Version { next_space, commit, features, .. } = *applied;
        let mut version = Version { next_space, commit, features, ..spare };
        let opened = opened.into_iter().filter(|&id| applied.overlay(id).is_some());
        let mut touched: Vec<_> = opened.map(|id| (id, 0..0)).collect();
        let note = |entry: Entry<'_>| {
            if let Entry::Edit(id, edit) = entry {
                // Edits tend to go back and forth between a few pages.
                let pages = (id, pages_of(edit));
                if !touched.iter().rev().take(RECENT).any(|recent| *recent == pages) {
                    touched.push(pages);
                }
            }
            Ok(())
        };
        decode_edits(record.get(HEADER_BYTES..record_bytes)?, &mut 0, note).ok()?;
        for batch in touched.chunk_by(|one, next| one.0 == next.0).flat_map(|it| it.chunks(BATCH)) {
            copy_pages(&mut version, applied, batch);
        }
        Some(version)
    }
}

/// The pages that an edit can have changed.
fn pages_of(edit: Edit<'_>) -> Range<u64> {
    let (start, end) = match edit {
        Edit::Write { offset, bytes } => (offset, offset + bytes.len() as u64),
        Edit::Move { to: offset, len, .. } | Edit::Discard { offset, len } => {
            (offset, offset + len)
        }
        Edit::Resize { len } => (Offset::new(len), Offset::new(MAX_SPACE_BYTES)),
    };
    start.page()..end.get().div_ceil(PAGE_LEN)
}

/// Copies the slots of some ranges of pages, which are all in one space.
fn copy_pages(to: &mut Version, from: &Version, batch: &[(SpaceId, Range<u64>)]) {
    let id = batch[0].0;
    let source = from.overlay(id).expect("a space that was edited has an overlay");
    let overlay = match to.changed.slot_mut(id.get()) {
        Slot::Leaf(overlay) => triomphe::Arc::make_mut(overlay),
        absent => return *absent = Slot::Leaf(triomphe::Arc::new(source.clone())),
    };
    (overlay.len, overlay.patching) = (source.len, source.patching);
    overlay.queued_bytes = source.queued_bytes;
    for (_, pages) in batch {
        overlay.changes.prefetch(pages.start);
    }
    for (_, pages) in batch {
        for changes in [&overlay.changes, &source.changes] {
            if let Cover::Leaf(change) = changes.get(pages.start) {
                change.prefetch_count();
            }
        }
    }
    for (_, pages) in batch {
        overlay.changes.copy_from(&source.changes, pages);
    }
}
