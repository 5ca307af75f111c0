//! Decides which patches a checkpoint folds into their pages, and queues the others.
//!
//! Folding writes a whole page for a few changed bytes, so it pays to let patches gather. But every
//! checkpoint must store all of its version. So it *folds* only some of the patched pages, and
//! *carries* the rest: they stay patched in memory, and their new patches go to the end of the
//! *patch queue*, a space without an id that recovery reads back.
//!
//! The pages to fold are taken in order of space and index, by a *sweep* that goes on where the
//! last checkpoint stopped and wraps around. Those have waited longest, so they are the fullest.
//! They also lie side by side in the file, so the pages that they free form long runs. And once the
//! sweep has gone all the way round, every patch that was queued before it began has been folded,
//! so that part of the queue is dropped from its front.

use std::collections::VecDeque;

use fmt_space::{ErrorKind, Offset, Result};
use triomphe::Arc;

use crate::file::pointer::Pointer;
use crate::ids::{PAGE_LEN, Page, SpaceId, Stamp};
use crate::log::queue::QueueWriter;
use crate::memory::footprint::Footprint;
use crate::memory::overlay::{Change, Overlay, Patching};
use crate::memory::tally::Tally;
use crate::memory::trie::{NODE_BYTES, Part, Slot};
use crate::memory::version::Version;

/// A page of a space, in the order of the sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    space: SpaceId,
    index: u64,
}

/// How far the sweep has come: the laps that it has finished, and its next page.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Hand {
    lap: u64,
    place: Place,
}

/// The pages that one checkpoint added to the queue.
#[derive(Clone, Copy, Debug)]
struct Segment {
    end: Offset,
    /// All its patches are folded once the sweep is here.
    spent_at: Hand,
}

/// The patches that a checkpoint carried.
#[derive(Clone, Debug)]
pub(crate) struct Carried {
    /// The checkpoint's commit. Patches that are no later are in the queue.
    commit: Stamp,
    hand: Hand,
    /// Where the queue starts, and its segments from there on.
    front: Offset,
    segments: VecDeque<Segment>,
    pub(crate) pages: u64,
    /// Their memory, with that of the tries which lead to them.
    pub(crate) memory_bytes: u64,
}

/// A version, divided for a checkpoint.
pub(crate) struct Division {
    /// The version without the patches that are carried, which is what goes to the page tables.
    pub(crate) stored: Version,
    /// The changes to the queue.
    pub(crate) queue: Overlay,
    pub(crate) carried: Carried,
}

/// The pages that one checkpoint's sweep passes.
struct Pass {
    from: Hand,
    to: Hand,
    /// The patched pages among them that cannot be folded, because their stored copies are damaged.
    /// They are carried for as long as they exist, and reading them reports the damage.
    damaged: Vec<Place>,
}

impl Hand {
    const START: Self = Self { lap: 0, place: Place { space: SpaceId::FIRST, index: 0 } };

    fn a_lap_later(self) -> Self {
        Self { lap: self.lap + 1, ..self }
    }
}

impl Pass {
    fn covers(&self, place: Place) -> bool {
        let lap = self.from.lap + u64::from(place < self.from.place);
        Hand { lap, place } < self.to
    }

    fn folds(&self, place: Place) -> bool {
        self.covers(place) && self.damaged.binary_search(&place).is_err()
    }
}

impl Carried {
    /// The state of a file that was just opened, whose checkpoint ends with `commit`. Its queue
    /// counts as one segment, and all patches of the `replayed` version count as carried.
    pub(crate) fn opened(commit: Stamp, replayed: &Version) -> Self {
        let queue = &replayed.epoch.roots.patch_queue;
        let all = Segment { end: Offset::new(queue.len()), spent_at: Hand::START.a_lap_later() };
        let segments = Some(all).filter(|all| all.end > Offset::ZERO).into_iter().collect();
        let Footprint { patched_pages: pages, patch_bytes: memory_bytes, .. } =
            replayed.footprint(None);
        Self { commit, hand: Hand::START, front: Offset::ZERO, segments, pages, memory_bytes }
    }

    /// The bytes from the front of the queue to its end.
    pub(crate) fn queue_bytes(&self) -> u64 {
        self.segments.back().map_or(0, |last| last.end - self.front)
    }

    /// Divides `version`, which builds on the checkpoint that this describes, so that up to
    /// `fold_pages` of its patched pages are folded.
    pub(crate) fn divide(&self, version: &Version, fold_pages: u64) -> Result<Division> {
        let pass = self.sweep(version, fold_pages)?;
        let mut stored = version.clone();
        let (commit, hand) = (Stamp::of(version.commit), pass.to);
        let mut carried = Self { commit, hand, pages: 0, memory_bytes: 0, ..self.clone() };
        for (space, overlay) in patched_spaces(version) {
            let (mut pages, mut nodes) = (0, 0);
            let changes = overlay.changes.filtered(&mut nodes, |index, change| match change {
                Change::Patched { bytes, .. } if !pass.folds(Place { space, index }) => {
                    carried.memory_bytes += u64::from(*bytes);
                    pages += 1;
                    false
                }
                _ => true,
            });
            if pages > 0 {
                carried.pages += pages;
                carried.memory_bytes += nodes * NODE_BYTES + size_of::<Overlay>() as u64;
                let kept = Overlay { changes, ..*overlay };
                *stored.changed.slot_mut(space.get()) = Slot::Leaf(Arc::new(kept));
            }
        }

        let mut queue = Overlay::new(version.epoch.roots.patch_queue);
        if carried.pages == 0 {
            (queue.len, carried.front, carried.segments) = Default::default();
        } else {
            carried.drop_spent(version, &mut queue)?;
            self.enqueue(version, &pass, &mut queue)?;
            // The patches of a damaged page are queued again each time that the sweep passes it.
            let spent_at = if pass.damaged.is_empty() { pass.from } else { pass.to }.a_lap_later();
            carried.segments.push_back(Segment { end: Offset::new(queue.len), spent_at });
        }
        Ok(Division { stored, queue, carried })
    }

    fn sweep(&self, version: &Version, fold_pages: u64) -> Result<Pass> {
        let (from, spaces) = (self.hand, patched_spaces(version));
        let mut pass = Pass { from, to: from.a_lap_later(), damaged: Vec::new() };
        let mut left = fold_pages;
        'laps: for lap in [from.lap, from.lap + 1] {
            for &(space, overlay) in &spaces {
                for (index, change) in overlay.changes.leaves() {
                    let hand = Hand { lap, place: Place { space, index } };
                    if !matches!(change, Change::Patched { .. }) || !(from..pass.to).contains(&hand)
                    {
                        continue;
                    }
                    if left == 0 {
                        pass.to = hand;
                        break 'laps;
                    }
                    left -= 1;
                    // The page is verified anew, because folding gives it a new checksum.
                    let file = version.file();
                    match overlay.base.pointer(file, index).and_then(|found| file.verify(found)) {
                        Err(error) if error.kind() == ErrorKind::Corrupt => {
                            pass.damaged.push(hand.place);
                        }
                        outcome => _ = outcome?,
                    }
                }
            }
        }
        pass.damaged.sort_unstable();
        Ok(pass)
    }

    /// Drops the segments whose patches have all been folded.
    fn drop_spent(&mut self, version: &Version, queue: &mut Overlay) -> Result<()> {
        let start = self.front;
        while let Some(spent) = self.segments.pop_front_if(|first| first.spent_at <= self.hand) {
            self.front = spent.end;
        }
        queue.zero(version.store(), start, self.front, &mut Tally::default())
    }

    /// Adds to the queue the new patches of the pages that are carried, and a retraction for every
    /// other page that changed.
    fn enqueue(&self, version: &Version, pass: &Pass, queue: &mut Overlay) -> Result<()> {
        let mut writer = QueueWriter::new(|page: &Page| {
            let end = Offset::new(queue.len);
            queue.len += PAGE_LEN;
            queue.write(version.store(), end, page, &mut Tally::default())
        });
        for (space, overlay) in patched_spaces(version) {
            let mut retracted = 0..0;
            overlay.changes.try_visit(|index, part| {
                let place = Place { space, index };
                let end = match part {
                    Part::Node { .. } => return Ok(()),
                    Part::Leaf(Change::Patched { patches, written, .. }) if !pass.folds(place) => {
                        let is_due =
                            |written: Stamp| written.is_after(self.commit) || pass.covers(place);
                        if is_due(*written) {
                            for patch in patches.list().iter().filter(|it| is_due(it.written)) {
                                let offset = Offset::new(index * PAGE_LEN + patch.start as u64);
                                writer.patch(space, offset, patch.bytes)?;
                            }
                        }
                        return Ok(());
                    }
                    Part::Leaf(_) => index + 1,
                    Part::Cleared { bits } => index + (1 << bits),
                };
                if retracted.end != index {
                    writer.retract(space, std::mem::replace(&mut retracted, index..index))?;
                }
                retracted.end = end;
                Ok(())
            })?;
            writer.retract(space, retracted)?;
        }
        writer.flush()
    }
}

/// Whether any patched page of `version` has no stored copy, which folding it would free.
pub(crate) fn patches_a_hole(version: &Version) -> bool {
    patched_spaces(version).into_iter().any(|(_, overlay)| {
        overlay.changes.leaves().into_iter().any(|(index, change)| {
            matches!(change, Change::Patched { .. })
                && overlay.base.pointer(version.file(), index).is_ok_and(Pointer::is_hole)
        })
    })
}

/// The spaces that have or had patches.
fn patched_spaces(version: &Version) -> Vec<(SpaceId, &Overlay)> {
    let all = version.changed.leaves().into_iter().map(|(id, found)| (SpaceId::new(id), &**found));
    all.filter(|(_, overlay)| overlay.patching != Patching::Never).collect()
}
