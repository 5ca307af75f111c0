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
//!
//! Beside readers, that version is often still in a snapshot. It then waits for a later commit, and
//! a third set of nodes joins in. This also saves the reader from freeing it.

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
/// A version is let go once it is this many commits old.
const MAX_COMMITS_BEHIND: u64 = 3;

/// Pages of a space.
type Touched = (SpaceId, Range<u64>);

/// Versions that the last commits replaced, oldest first, on the same epoch as the applied one.
#[derive(Debug, Default)]
pub(super) struct Spares {
    versions: Vec<Spare>,
    /// The last commit, until its pages are added to each version's `behind`.
    last: Option<Commit>,
}

#[derive(Debug)]
struct Spare {
    version: Version,
    /// What snapshots hold, if they still see this version.
    shared: Weak<Version>,
    /// The pages that later commits can have changed.
    behind: Vec<Touched>,
}

#[derive(Debug)]
struct Commit {
    /// The length of its record, without padding.
    record_bytes: usize,
    /// The spaces that it opened. Its record does not name one that it left as it was.
    opened: Vec<SpaceId>,
}

impl Spares {
    /// Keeps the version that a commit replaced with its child.
    pub(super) fn add(
        &mut self,
        replaced: &Arc<Version>,
        record_bytes: usize,
        opened: Vec<SpaceId>,
    ) {
        let (version, shared) = (Version::clone(replaced), Arc::downgrade(replaced));
        self.versions.push(Spare { version, shared, behind: Vec::new() });
        self.last = Some(Commit { record_bytes, opened });
    }

    /// Keeps the version of a draft that changed nothing, and so equals the applied one.
    pub(super) fn add_unchanged(&mut self, version: Version) {
        self.versions.push(Spare { version, shared: Weak::new(), behind: Vec::new() });
    }

    /// Returns a version that equals `applied`, unless snapshots share the nodes of all. `record` is
    /// that of the last commit.
    pub(super) fn take(&mut self, applied: &Version, record: &[u8]) -> Option<Version> {
        if let Some(commit) = self.last.take() {
            let Some(touched) = commit.touched(applied, record) else {
                self.versions.clear();
                return None;
            };
            self.versions.iter_mut().for_each(|spare| spare.behind.extend_from_slice(&touched));
        }
        let free = self.versions.iter().rposition(|spare| spare.shared.strong_count() == 0);
        let spare = free.map(|index| self.versions.remove(index));
        let commit = applied.commit.get();
        self.versions.retain(|spare| commit - spare.version.commit.get() < MAX_COMMITS_BEHIND);
        spare.map(|spare| spare.caught_up(applied))
    }
}

impl Commit {
    fn touched(self, applied: &Version, record: &[u8]) -> Option<Vec<Touched>> {
        let opened = self.opened.into_iter().filter(|&id| applied.overlay(id).is_some());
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
        decode_edits(record.get(HEADER_BYTES..self.record_bytes)?, &mut 0, note).ok()?;
        Some(touched)
    }
}

impl Spare {
    fn caught_up(self, applied: &Version) -> Version {
        let Version { next_space, commit, features, .. } = *applied;
        let mut version = Version { next_space, commit, features, ..self.version };
        let of_spaces = self.behind.chunk_by(|one, next| one.0 == next.0);
        for batch in of_spaces.flat_map(|pages| pages.chunks(BATCH)) {
            copy_pages(&mut version, applied, batch);
        }
        version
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
fn copy_pages(to: &mut Version, from: &Version, batch: &[Touched]) {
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
