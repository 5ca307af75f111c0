//! Guessing where in a node a key lies, from where it lay between two separators of the parent.
//!
//! Halving a node waits for one cache line after another. Keys that are spread evenly, as random
//! ones and running numbers are, lie close to the guess, so a few lines can be asked for at once.
//! A wrong guess costs two probes, and never changes a result.
//!
//! The search is scalar. The heads lie apart, and gathering them for an AVX-512 comparison was slower
//! both in and out of the cache.

use super::node::Inner;
use super::slot::Slot;
use crate::paged::prefetch_all;

/// How many slots on either side of the guess are searched first.
const MARGIN: usize = 4;

/// How many bytes on either side of a guessed cell's end are asked for.
const CELL_MARGIN: usize = 112;

#[derive(Clone, Copy, Debug)]
pub(super) struct Guess {
    /// How far through the node's keys it lies, from 0 to 1.
    part: f32,
    /// The node has every key between its separators, as where keys are running numbers.
    is_dense: bool,
}

impl Guess {
    /// For the child in slot `index`, which the key with this `head` leads to.
    #[inline]
    pub(super) fn for_child(node: &Inner<'_>, index: usize, head: u32) -> Option<Self> {
        let [low, high] = node.slots.get(index..)?.first_chunk()?.map(|slot| slot.head());
        let (passed, width) = (head.checked_sub(low)?, high.checked_sub(low)?);
        // A head is padded with zeros, so running numbers are a power of two apart.
        let odd = |number: u64| number >> (number.trailing_zeros() % u64::BITS);
        let is_dense = odd(width.into()) == odd(node.slots[index].child().count);
        (index > 0 && passed < width).then(|| Self { part: passed as f32 / width as f32, is_dense })
    }

    /// The same part of `len`.
    #[inline]
    pub(super) fn of(self, len: usize) -> usize {
        (self.part * f32::from(len as u16)) as u16 as usize
    }

    /// Running numbers mostly came in order, so that their cells fill the leaf from its end. The
    /// one that is wanted can then be asked for before its slot has arrived.
    #[inline]
    pub(super) fn prefetch_cell(self, cells: &[u8]) {
        if self.is_dense {
            let end = cells.len().saturating_sub(self.of(cells.len()));
            let near = end.saturating_sub(CELL_MARGIN)..cells.len().min(end + CELL_MARGIN);
            prefetch_all(&cells[near]);
        }
    }
}

/// How many of `slots` have a head below `head`.
#[inline]
pub(super) fn count_below(slots: &[impl Slot], head: u32, guess: Option<Guess>) -> usize {
    let halve = |start: usize, end: usize| {
        start + slots[start..end].partition_point(|slot| slot.head() < head)
    };
    let (Some(guess), Some(last)) = (guess, slots.len().checked_sub(2 * MARGIN)) else {
        return halve(0, slots.len());
    };
    let start = guess.of(slots.len()).saturating_sub(MARGIN).min(last);
    let window = &slots[start..][..2 * MARGIN];
    match window.iter().map(|slot| usize::from(slot.head() < head)).sum() {
        0 => halve(0, start),
        passed if passed == window.len() => halve(start + passed, slots.len()),
        passed => start + passed,
    }
}
