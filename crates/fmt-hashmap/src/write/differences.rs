//! Overwriting a long value with one that is mostly the same.
//!
//! A space that logs its edits pays for each byte that is written. A long value is often a small
//! collection that gained or lost one element, which changes a few bytes at its ends and shifts
//! those after the element. So the shifted bytes are moved, and only those that differ are written.

use std::ops::Range;

use fmt_space::{Result, Space, SpaceRef};

use super::HashMap;
use crate::layout::Record;

/// A shorter value is written whole, which leaves it in one piece for its readers.
const MIN_BYTES: usize = 256;
/// A longer one is written whole too, because comparing it may take a copy of it.
const MAX_BYTES: usize = 64 << 10;
/// Values are compared in blocks of this size.
const BLOCK_BYTES: usize = 32;
/// A value that differs in more places is written from the last of these on.
const MAX_RUNS: usize = 4;

#[inline]
pub(super) fn is_long(record: &Record) -> bool {
    (MIN_BYTES..=MAX_BYTES).contains(&(record.head.value_len.get() as usize))
}

/// The edits that turn one value into another.
#[derive(Debug, Default, PartialEq, Eq)]
struct Differences {
    /// These bytes of the old value move to `shifted_to`, before anything is written.
    shifted: Range<usize>,
    shifted_to: usize,
    /// These ranges of the new value are written.
    runs: Vec<Range<usize>>,
}

impl<S: Space> HashMap<S> {
    /// Replaces the value of `old` with `value`, which must fit its block.
    pub(super) fn write_differences(&mut self, old: &Record, value: &[u8]) -> Result<()> {
        let at = |skip: usize| old.value_at() + skip as u64;
        let stored = self.space.view().read(at(0), old.head.value_len.get() as usize)?;
        let Differences { shifted, shifted_to, runs } = Differences::between(&stored, value);
        if !shifted.is_empty() {
            self.space.move_bytes(at(shifted.start), at(shifted_to), shifted.len() as u64)?;
        }
        runs.into_iter().try_for_each(|run| self.space.patch(at(run.start), &value[run]))
    }
}

impl Differences {
    fn between(old: &[u8], new: &[u8]) -> Self {
        let mut found = Self::default();
        // The last block is left out of the search for a shifted end, since a trailer or a length
        // that points back may have changed there.
        let ends = old.rchunks_exact(BLOCK_BYTES).zip(new.rchunks_exact(BLOCK_BYTES)).skip(1);
        let shared = ends.take_while(|(old, new)| old == new).count() * BLOCK_BYTES;
        let mut compared = new.len();
        if old.len() != new.len() && shared >= MIN_BYTES {
            let start = |value: &[u8]| value.len() - BLOCK_BYTES - shared;
            (found.shifted, found.shifted_to) = (start(old)..start(old) + shared, start(new));
            compared = found.shifted_to;
        }
        for start in (0..compared).step_by(BLOCK_BYTES) {
            let block = start..compared.min(start + BLOCK_BYTES);
            if old.get(block.clone()) != Some(&new[block.clone()]) {
                let is_last = found.runs.len() == MAX_RUNS;
                match found.runs.last_mut() {
                    Some(run) if run.end == start || is_last => run.end = block.end,
                    _ => found.runs.push(block),
                }
            }
        }
        if compared < new.len() {
            found.runs.push(new.len() - BLOCK_BYTES..new.len());
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Applies the differences to `old`, and returns how many bytes were written.
    fn written_bytes(old: &[u8], new: &[u8]) -> usize {
        let Differences { shifted, shifted_to, runs } = Differences::between(old, new);
        let mut block = old.to_vec();
        block.resize(old.len().max(new.len()), 0xee);
        block.copy_within(shifted, shifted_to);
        for run in &runs {
            block[run.clone()].copy_from_slice(&new[run.clone()]);
        }
        assert_eq!(block[..new.len()], *new);
        runs.iter().map(Range::len).sum()
    }

    #[test]
    fn one_element_more_or_less_costs_about_its_size() {
        for seed in 0..2000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut old = vec![0; random.usize(MIN_BYTES..3000)];
            random.fill(&mut old);
            let (mut new, at) = (old.clone(), random.usize(8..old.len() - 20));
            let element: Vec<_> = (0..random.u8(..20)).map(|_| random.u8(..)).collect();
            new.splice(at..at + random.usize(..20), element);
            new[0] ^= 1;
            *new.last_mut().unwrap() ^= 1;
            assert!(written_bytes(&old, &new) <= MIN_BYTES + 5 * BLOCK_BYTES, "seed {seed}");
        }
    }

    #[test]
    fn any_value_becomes_any_other() {
        for seed in 0..5000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let rarity = [2, 100, 2000][random.usize(..3)];
            let [old, new] = [(); 2].map(|()| {
                let bytes = 0..random.usize(..1500);
                bytes.map(|_| u8::from(random.u32(..rarity) == 0)).collect::<Vec<_>>()
            });
            assert!(written_bytes(&old, &new) <= new.len());
        }
    }
}
