//! What the writers do. A step is one transaction, and the seed alone decides its edits.
//!
//! Each writer has collections of its own, and records the number of its last step with them. All
//! writers also add to shared accounts, where optimistic transactions conflict. Sums do not depend on
//! order, so the writers' step numbers determine the whole database, however the threads interleaved.

use std::fmt;
use std::time::Duration;

use fastrand::Rng;
use kistdb::Durability;
use serde::{Deserialize, Serialize};

use crate::blob::Blob;

pub(super) const WRITERS: usize = 4;
/// A push to a queue of this length also pops its oldest element.
pub(super) const QUEUE_LEN: u64 = 2000;
/// Appending a job trims the stream to this length.
pub(super) const STREAM_LEN: u64 = 1500;

const ACCOUNTS: u64 = 16;
const NAMES: u64 = 1000;
const RECORDS: u64 = 3000;
const SCRATCH_KEYS: u64 = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct WriterId(u16);

impl WriterId {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..WRITERS as u16).map(Self)
    }

    pub(super) fn index(self) -> usize {
        self.0.into()
    }
}

impl fmt::Display for WriterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "writer {}", self.0)
    }
}

/// A writer's steps count from 1, so 0 stands for none.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct StepNumber(pub(super) u64);

impl StepNumber {
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl fmt::Display for StepNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "step {}", self.0)
    }
}

/// A key of a collection, or the number that a name is made from.
pub(super) type Key = u64;

#[derive(Clone, Copy, Debug)]
pub(super) enum Edit {
    /// Overwrites a value that has a name of its own.
    SetName(Key, Blob),
    /// Overwrites an entry of the writer's map.
    SetRecord(Key, Blob),
    RemoveRecord(Key),
    Push(Blob),
    Pop,
    /// Sets a name that was never used before, with a time to live.
    SetExpiring(Key, Duration),
    /// The same for an entry of a map.
    SetSession(Key, Duration),
    /// Appends to the writer's stream.
    Append(Blob),
    /// Claims this many of its jobs.
    Claim(usize),
    /// Acknowledges and removes this many of the pending jobs, oldest first.
    Finish(usize),
    /// Adds to the sorted map that is dropped now and then.
    SetScratch(Key, Blob),
    DropScratch,
    /// Clears the keyspace of the writer's named values.
    ClearNames,
    /// Reads a shared account, and adds to it.
    Deposit(Key, u64),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Mode {
    Exclusive,
    Optimistic,
}

#[derive(Debug)]
pub(super) struct Step {
    pub(super) writer: WriterId,
    pub(super) number: StepNumber,
    pub(super) mode: Mode,
    pub(super) durability: Durability,
    pub(super) edits: Vec<Edit>,
}

impl Step {
    pub(super) fn new(seed: u64, writer: WriterId, number: StepNumber) -> Self {
        let base = Rng::with_seed(seed).u64(..);
        let mut rng = Rng::with_seed(base ^ (u64::from(writer.0) << 48) ^ number.0).fork();
        let mode = if rng.bool() { Mode::Exclusive } else { Mode::Optimistic };
        let durability = if rng.bool() { Durability::Synced } else { Durability::EverySecond };
        let len = if rng.u32(..200) == 0 { rng.usize(200..1000) } else { rng.usize(1..30) };
        let edits = (0..len).map(|_| Edit::random(&mut rng)).collect();
        Self { writer, number, mode, durability, edits }
    }
}

impl Edit {
    fn random(rng: &mut Rng) -> Self {
        match rng.u32(..12_000) {
            0 => Self::ClearNames,
            1..3 => Self::DropScratch,
            3..300 => Self::Deposit(rng.u64(..ACCOUNTS), rng.u64(1..1000)),
            300..2000 => Self::SetName(rng.u64(..NAMES), blob(rng)),
            2000..5000 => Self::SetRecord(rng.u64(..RECORDS), blob(rng)),
            5000..5500 => Self::RemoveRecord(rng.u64(..RECORDS)),
            5500..7000 => Self::Push(blob(rng)),
            7000..7500 => Self::Pop,
            7500..8500 => Self::SetExpiring(rng.u64(..), Duration::from_millis(rng.u64(1..2000))),
            8500..9300 => Self::SetSession(rng.u64(..), Duration::from_millis(rng.u64(1..2000))),
            9300..10_100 => Self::Append(blob(rng)),
            10_100..10_300 => Self::Claim(rng.usize(..8)),
            10_300..10_500 => Self::Finish(rng.usize(..8)),
            _ => Self::SetScratch(rng.u64(..SCRATCH_KEYS), blob(rng)),
        }
    }
}

/// Most values are short, and a few span several pages.
fn blob(rng: &mut Rng) -> Blob {
    let len = match rng.u32(..200) {
        0 => rng.usize(4000..20_000),
        1..20 => rng.usize(300..2000),
        _ => rng.usize(8..300),
    };
    Blob::new(rng.u64(..), len)
}
