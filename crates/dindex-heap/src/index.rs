//! The two index arrays, and the handles that they resolve.
//!
//! The arrays are inverse permutations of each other. Positions past the heap's length hold the
//! free slots, so those need no list of their own. A slot's generation rises each time that it is
//! freed; at 64 bits it never comes round, so a stale handle never matches again.

use alloc::vec::Vec;

/// Names one entry of a [`Heap`](crate::Heap), from when it is added until it is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Handle {
    slot: usize,
    generation: u64,
}

#[derive(Clone)]
struct Slot {
    position: usize,
    generation: u64,
}

#[derive(Clone)]
pub(crate) struct Index {
    /// By position.
    slot_at: Vec<usize>,
    /// By the slot of a handle.
    slots: Vec<Slot>,
}

impl Index {
    pub(crate) const fn new() -> Self {
        Self { slot_at: Vec::new(), slots: Vec::new() }
    }

    pub(crate) fn with_capacity(entries: usize) -> Self {
        Self { slot_at: Vec::with_capacity(entries), slots: Vec::with_capacity(entries) }
    }

    /// Where the slot of `handle` is, unless it was freed since.
    #[inline]
    pub(crate) fn position(&self, handle: Handle) -> Option<usize> {
        let slot = self.slots.get(handle.slot)?;
        (slot.generation == handle.generation).then_some(slot.position)
    }

    #[inline]
    pub(crate) fn handle(&self, position: usize) -> Handle {
        let slot = self.slot_at[position];
        Handle { slot, generation: self.slots[slot].generation }
    }

    /// The handle for a new entry at `position`, the first one past the heap's end.
    #[inline]
    pub(crate) fn claim(&mut self, position: usize) -> Handle {
        if position == self.slots.len() {
            self.slot_at.push(position);
            self.slots.push(Slot { position, generation: 0 });
        }
        self.handle(position)
    }

    /// Makes the handle at `position` stale.
    #[inline]
    pub(crate) fn free(&mut self, position: usize) {
        self.slots[self.slot_at[position]].generation += 1;
    }

    #[inline]
    pub(crate) fn swap(&mut self, a: usize, b: usize) {
        self.slot_at.swap(a, b);
        for position in [a, b] {
            self.slots[self.slot_at[position]].position = position;
        }
    }
}
