//! Sizes and counts.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Duration;

use crate::api::database::Database;
use crate::api::snapshot::Snapshot;
use crate::model::description::{Description, Encoding};
use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Kind};

/// The state of an open database, from [`Database::stats`]. Events count from its opening.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The length of the file.
    pub file_bytes: u64,
    /// The bytes of it that hold data, as of the last [checkpoint](Database::checkpoint).
    pub live_bytes: u64,
    /// The bytes of it that are set aside for the log, which closing gives back.
    pub log_bytes: u64,
    /// The rest: room for the next checkpoint, the reserve for a full disk, the pages of old
    /// snapshots, and what later writes reuse and [`Database::compact`] gives back.
    pub free_bytes: u64,
    /// Whether the file was short of room and could not grow, when that was last looked at.
    pub is_full: bool,
    /// The memory that holds changed pages, for commits, transactions and snapshots.
    pub memory_bytes: u64,
    /// The bytes of the file that hold changed pages of old snapshots, in place of memory.
    pub spilled_snapshot_bytes: u64,
    /// The commits that have changed the file since it was created.
    pub commits: u64,
    /// Syncs of the file.
    pub syncs: u64,
    /// Checkpoints completed.
    pub checkpoints: u64,
    /// Checkpoints that failed. Their commits stay in the log.
    pub failed_checkpoints: u64,
    /// Times that a transaction wrote its pages out to stay within the memory budget.
    pub spills: u64,
    /// Times that the log grew.
    pub log_growths: u64,
    /// Times that the file shrank.
    pub shrinks: u64,
    /// The snapshots that are open, with one for each optimistic transaction.
    pub open_snapshots: u64,
    /// The oldest of them.
    pub oldest_snapshot: Option<OldestSnapshot>,
    /// The commits that are remembered for optimistic transactions to be checked against.
    pub conflict_history: u64,
    /// The memory that they take.
    pub conflict_history_bytes: u64,
}

/// The snapshot that keeps the oldest pages from being reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OldestSnapshot {
    /// How long ago it was taken.
    pub age: Duration,
    /// How many commits it does not see.
    pub commits_behind: u64,
}

impl Database {
    /// Sizes and counts, in O(1). It waits for no writer and no sync.
    pub fn stats(&self) -> Stats {
        let engine = self.engine();
        let (pager, (open_snapshots, oldest)) = (engine.pager.stats(), engine.snapshots.summary());
        let commits = engine.pager.snapshot().commit_number().get();
        let (history, history_bytes) = engine.publisher.ledger.history();
        Stats {
            file_bytes: pager.file_bytes,
            live_bytes: pager.live_bytes,
            log_bytes: pager.log_bytes,
            free_bytes: pager.file_bytes.saturating_sub(pager.live_bytes + pager.log_bytes),
            is_full: pager.is_full,
            memory_bytes: pager.memory_bytes,
            spilled_snapshot_bytes: pager.spilled_snapshot_bytes,
            commits,
            syncs: pager.syncs,
            checkpoints: pager.checkpoints,
            failed_checkpoints: pager.failed_checkpoints,
            spills: pager.spills,
            log_growths: pager.log_growths,
            shrinks: pager.shrinks,
            open_snapshots: open_snapshots as u64,
            oldest_snapshot: oldest.map(|(commit, taken)| OldestSnapshot {
                age: Duration::from_millis(engine.time.now().0.saturating_sub(taken.0)),
                commits_behind: commits - commit.get(),
            }),
            conflict_history: history as u64,
            conflict_history_bytes: history_bytes as u64,
        }
    }

    /// Moves every commit so far from memory and the log into pages. That happens by itself as
    /// needed, and no commit's safety depends on it. Writers wait meanwhile.
    pub fn checkpoint(&self) -> Result<()> {
        Ok(self.engine().pager.checkpoint()?)
    }

    /// What the thread does once writers are quiet, for a simulated disk, where there is none.
    #[cfg(feature = "simulate")]
    pub fn tidy_simulated(&self) -> Result<()> {
        while self.engine().reclaim_step()? || self.engine().pager.tidy()? {}
        Ok(())
    }
}

/// What all keyspaces hold, from [`Snapshot::inventory`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inventory {
    /// The totals of each kind and encoding that is in use, in order.
    pub groups: Vec<Group>,
    /// The collections with the most bytes, largest first, each with its keyspace and name.
    pub largest: Vec<(KeyspaceId, Vec<u8>, Description)>,
}

/// The collections of one kind and encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// Their kind.
    pub kind: Kind,
    /// Their encoding.
    pub encoding: Encoding,
    /// How many there are.
    pub collections: u64,
    /// The sum of their [bytes](Description::bytes).
    pub bytes: u64,
}

impl Snapshot {
    /// Describes every name, in time linear in their number, and lists the `largest` few.
    pub fn inventory(&self, largest: usize) -> Result<Inventory> {
        let (mut groups, mut top) = (BTreeMap::new(), BinaryHeap::new());
        for id in self.keyspaces()? {
            let keyspace = self.keyspace(id);
            for name in keyspace.names()? {
                let name = name?;
                let Some(Description { kind, encoding, bytes, .. }) = keyspace.describe(&name)?
                else {
                    continue;
                };
                let group = groups.entry((kind, encoding)).or_insert(Group {
                    kind,
                    encoding,
                    collections: 0,
                    bytes: 0,
                });
                group.collections += 1;
                group.bytes = group.bytes.saturating_add(bytes);
                top.push((Reverse(bytes), id, name.into_owned()));
                if top.len() > largest {
                    top.pop();
                }
            }
        }
        let mut largest = Vec::new();
        for (_, id, name) in top.into_sorted_vec() {
            largest.extend(
                self.keyspace(id).describe(&name)?.map(|description| (id, name, description)),
            );
        }
        Ok(Inventory { groups: groups.into_values().collect(), largest })
    }
}
