//! What a simulation tried, and what it made the engine do.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Result, ensure};
use kistdb::{Database, Encoding, Kind};

/// Each of the seven kinds in spaces of its own, six of them inline too, and the intset.
const ENCODINGS: usize = 16;

/// Counts. Those of the engine's work are of the sessions as first run, without a fault.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Sessions.
    pub sessions: u64,
    /// Files left by a power cut in a session.
    pub cuts: u64,
    /// Files left by a second cut, during or just after the recovery.
    pub second_cuts: u64,
    /// Files left by a cut that followed a failed call or a full disk.
    pub cuts_after_faults: u64,
    /// Runs in which one call failed, or all from one on.
    pub failed_calls: u64,
    /// Runs on a disk with too little room.
    pub full_disks: u64,
    /// Runs that filled the disk, and then had to remove data and write again.
    pub ways_out: u64,
    /// Errors that those runs returned to the workload.
    pub errors: u64,
    /// Checkpoints.
    pub checkpoints: u64,
    /// Superblocks that were written with a patch queue.
    pub patch_queues: u64,
    /// Spills.
    pub spills: u64,
    /// Growths of the log.
    pub log_growths: u64,
    /// Shrinks of the file, other than in closing.
    pub shrinks: u64,
    /// Snapshots of a live reader that were compared with the model.
    pub live_snapshots: u64,
    /// The encodings that the files held.
    pub encodings: BTreeSet<(Kind, Encoding)>,
}

impl Tally {
    /// The crash states: files left by a power cut, each recovered, checked, compared with the model
    /// and written to.
    pub fn states(&self) -> u64 {
        self.cuts + self.second_cuts + self.cuts_after_faults
    }

    /// Fails if the workload never reached something that it is there to reach.
    pub fn ensure_complete(&self) -> Result<()> {
        let found = &self.encodings;
        ensure!(found.len() >= ENCODINGS, "the run reached only the encodings {found:?}");
        for (count, what) in [
            (self.checkpoints, "a checkpoint"),
            (self.patch_queues, "a patch queue"),
            (self.spills, "a spill"),
            (self.log_growths, "a growth of the log"),
            (self.shrinks, "a shrink"),
            (self.live_snapshots, "a live reader"),
            (self.errors, "an error"),
            (self.ways_out, "a way out of a full disk"),
        ] {
            ensure!(count > 0, "the run never reached {what}; ask for more states");
        }
        Ok(())
    }

    /// Adds what `database` has done since it was opened.
    pub(crate) fn note(&mut self, database: &Database) -> Result<()> {
        let stats = database.stats();
        self.checkpoints += stats.checkpoints;
        self.spills += stats.spills;
        self.log_growths += stats.log_growths;
        self.shrinks += stats.shrinks;
        self.note_encodings(database)
    }

    pub(crate) fn note_encodings(&mut self, database: &Database) -> Result<()> {
        let groups = database.snapshot().inventory(0)?.groups;
        self.encodings.extend(groups.iter().map(|group| (group.kind, group.encoding)));
        Ok(())
    }

    pub(crate) fn add(&mut self, other: Self) {
        self.sessions += other.sessions;
        self.cuts += other.cuts;
        self.second_cuts += other.second_cuts;
        self.cuts_after_faults += other.cuts_after_faults;
        self.failed_calls += other.failed_calls;
        self.full_disks += other.full_disks;
        self.ways_out += other.ways_out;
        self.errors += other.errors;
        self.checkpoints += other.checkpoints;
        self.patch_queues += other.patch_queues;
        self.spills += other.spills;
        self.log_growths += other.log_growths;
        self.shrinks += other.shrinks;
        self.live_snapshots += other.live_snapshots;
        self.encodings.extend(other.encodings);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        [
            (self.sessions, "sessions"),
            (self.states(), "crash states"),
            (self.cuts, "  after a write or a sync"),
            (self.second_cuts, "  after a second cut, in the recovery"),
            (self.cuts_after_faults, "  after a failed call or a full disk"),
            (self.failed_calls, "runs with failing calls"),
            (self.full_disks, "runs with a full disk"),
            (self.errors, "errors returned in those"),
            (self.ways_out, "ways out of a full disk"),
            (self.checkpoints, "checkpoints"),
            (self.patch_queues, "superblocks with a patch queue"),
            (self.spills, "spills"),
            (self.log_growths, "log growths"),
            (self.shrinks, "shrinks"),
            (self.live_snapshots, "snapshots of a live reader"),
            (self.encodings.len() as u64, "encodings"),
        ]
        .iter()
        .try_for_each(|(count, what)| writeln!(f, "{count:>9}  {what}"))
    }
}
