//! What the database should hold, in plain collections.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Debug;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use anyhow::{Context, Result, bail, ensure};

use super::step::{Edit, Key, QUEUE_LEN, STREAM_LEN, Step, StepNumber, WRITERS, WriterId};
use crate::blob::Blob;

/// All but the expiring names and entries, which depend on the clock and are compared as they are read.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Model {
    pub(super) writers: [Holdings; WRITERS],
    pub(super) accounts: BTreeMap<Key, u64>,
}

/// The collections of one writer.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Holdings {
    pub(super) last_step: StepNumber,
    pub(super) names: BTreeMap<Key, Blob>,
    pub(super) records: BTreeMap<Key, Blob>,
    pub(super) scratch: BTreeMap<Key, Blob>,
    pub(super) queue: VecDeque<Blob>,
    /// The entries of the stream that have yet to be claimed.
    pub(super) waiting: VecDeque<Blob>,
    /// Its pending entries, each with its value unless that has been trimmed.
    pub(super) pending: VecDeque<Option<Blob>>,
}

/// The last step of each writer.
pub(super) type Progress = [StepNumber; WRITERS];

impl Model {
    pub(super) fn progress(&self) -> Progress {
        self.writers.each_ref().map(|holdings| holdings.last_step)
    }

    pub(super) fn digest(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::new().hash_one(self)
    }

    /// Replays each writer's steps up to `progress`, which must not lie in the past.
    pub(super) fn advance(&mut self, seed: u64, progress: Progress) -> Result<()> {
        for writer in WriterId::all() {
            let (current, target) =
                (self.writers[writer.index()].last_step, progress[writer.index()]);
            ensure!(current <= target, "{writer} went back from {current} to {target}");
            for number in current.next().0..=target.0 {
                self.apply(&Step::new(seed, writer, StepNumber(number)));
            }
        }
        Ok(())
    }

    fn apply(&mut self, step: &Step) {
        let own = &mut self.writers[step.writer.index()];
        own.last_step = step.number;
        for &edit in &step.edits {
            match edit {
                Edit::SetName(key, blob) => _ = own.names.insert(key, blob),
                Edit::SetRecord(key, blob) => _ = own.records.insert(key, blob),
                Edit::RemoveRecord(key) => _ = own.records.remove(&key),
                Edit::Push(blob) => {
                    own.queue.push_back(blob);
                    if own.queue.len() as u64 > QUEUE_LEN {
                        own.queue.pop_front();
                    }
                }
                Edit::Pop => _ = own.queue.pop_front(),
                Edit::SetExpiring(..) | Edit::SetSession(..) => {}
                Edit::Append(blob) => own.append(blob),
                Edit::Claim(count) => {
                    own.pending.extend(own.waiting.drain(..count.min(own.waiting.len())).map(Some));
                }
                Edit::Finish(count) => drop(own.pending.drain(..count.min(own.pending.len()))),
                Edit::SetScratch(key, blob) => _ = own.scratch.insert(key, blob),
                Edit::DropScratch => own.scratch.clear(),
                Edit::ClearNames => own.names.clear(),
                Edit::Deposit(key, amount) => *self.accounts.entry(key).or_default() += amount,
            }
        }
    }

    /// Fails with the first difference.
    pub(super) fn ensure_matches(&self, found: &Self) -> Result<()> {
        for (writer, (expected, found)) in
            WriterId::all().zip(self.writers.iter().zip(&found.writers))
        {
            let place = || format!("{writer} at {}", expected.last_step);
            expected.ensure_matches(found).with_context(place)?;
        }
        ensure_same("the accounts", &self.accounts, &found.accounts)
    }
}

impl Holdings {
    fn append(&mut self, blob: Blob) {
        self.waiting.push_back(blob);
        let trimmed = self.pending.partition_point(Option::is_none);
        if (self.waiting.len() + self.pending.len() - trimmed) as u64 > STREAM_LEN {
            match self.pending.get_mut(trimmed) {
                Some(oldest) => *oldest = None,
                None => _ = self.waiting.pop_front(),
            }
        }
    }

    fn ensure_matches(&self, found: &Self) -> Result<()> {
        ensure!(self.last_step == found.last_step, "found {}", found.last_step);
        ensure_same("the names", &self.names, &found.names)?;
        ensure_same("the map", &self.records, &found.records)?;
        ensure_same("the sorted map", &self.scratch, &found.scratch)?;
        ensure_same("the waiting jobs", &by_position(&self.waiting), &by_position(&found.waiting))?;
        ensure_same("the pending jobs", &by_position(&self.pending), &by_position(&found.pending))?;
        ensure_same("the queue", &by_position(&self.queue), &by_position(&found.queue))
    }
}

fn by_position<T: Copy>(items: &VecDeque<T>) -> BTreeMap<Key, T> {
    (0..).zip(items.iter().copied()).collect()
}

pub(super) fn ensure_same<V: Debug + PartialEq>(
    what: &str,
    expected: &BTreeMap<Key, V>,
    found: &BTreeMap<Key, V>,
) -> Result<()> {
    if expected == found {
        return Ok(());
    }
    let keys: BTreeSet<_> = expected.keys().chain(found.keys()).collect();
    let key = keys.into_iter().find(|key| expected.get(key) != found.get(key));
    let key = key.expect("unequal maps differ at some key");
    bail!("key {key} of {what} should be {:?}, and is {:?}", expected.get(key), found.get(key))
}
