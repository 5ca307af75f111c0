//! The test of the test: with any one needed sync dropped, the power cuts must find the loss.
//!
//! Whether a sync is needed is told from the writes around it, before it is dropped.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Result, ensure};
use kistdb::simulate::{Event, Fault};

use crate::Session;
use crate::run::Run;
use crate::session::{end_of_write, recover};

const PAGE_BYTES: usize = 4096;
const SECTOR_BYTES: usize = 512;
/// Where a superblock has the roots of its checkpoint.
const ROOTS: std::ops::Range<usize> = 128..384;
/// Where it has the number of the log's extents, and the extents.
const LOG_EXTENT_COUNT: usize = 120;
const LOG_EXTENTS: usize = 512;

/// What a sync is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// It ends a call that promises durability, and a record of the log is waiting for it.
    Commit,
    /// It comes between a checkpoint's pages and the superblock that names them.
    Pages,
    /// It comes between a growth of the file for the log and the superblock that counts on it.
    LogRoom,
    /// It comes between the two copies of a superblock that changes in several sectors.
    BetweenCopies,
    /// It follows a copy of the superblock, and the other cannot tear before the next sync.
    LoneCopy,
    /// Nothing was written since the last sync, or nothing that a promise or a superblock rests on.
    Spare,
}

impl Role {
    /// Whether a power cut alone can lose data if it is dropped.
    pub fn is_needed(self) -> bool {
        self < Self::LoneCopy
    }

    /// How many files to try. Both copies tear in about one of 64.
    fn tries(self) -> usize {
        match self {
            Self::BetweenCopies => 1500,
            Self::Commit | Self::Pages | Self::LogRoom => 400,
            Self::LoneCopy | Self::Spare => 6,
        }
    }
}

/// For each role, how many syncs were dropped, and for how many a loss was found.
#[derive(Clone, Debug, Default)]
pub struct DroppedSyncs(pub BTreeMap<Role, (u64, u64)>);

impl DroppedSyncs {
    /// Runs `session` once for each of its syncs, without that one.
    ///
    /// # Errors
    /// If a needed sync is not missed.
    pub fn add(&mut self, session: &Session) -> Result<()> {
        let whole = session.run(None)?;
        let history = whole.disk.history();
        let syncs: Vec<_> = (0..history.len()).filter(|&at| history[at] == Event::Sync).collect();
        for (number, &at) in syncs.iter().enumerate() {
            let role = role(session, &whole, &history, at);
            let run = session.run(Some(Fault::SkipSync(number as u64)))?;
            // The next sync makes up for it, so the most is at stake just before that.
            let last = syncs.get(number + 1).copied().unwrap_or(history.len());
            let (mut cuts, mut rng) = (run.disk.power_cuts(), session.rng());
            let is_missed =
                (0..role.tries()).any(|_| recover(&run, &mut cuts, last, &mut rng).is_err());
            ensure!(is_missed || !role.is_needed(), "sync {number} ({role:?}) was not missed");
            let (dropped, missed) = self.0.entry(role).or_default();
            *dropped += 1;
            *missed += u64::from(is_missed);
        }
        Ok(())
    }
}

impl fmt::Display for DroppedSyncs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:<14} {:>6} {:>8} {:>11}", "sync", "needed", "dropped", "loss found")?;
        self.0.iter().try_for_each(|(role, (dropped, missed))| {
            let needed = if role.is_needed() { "yes" } else { "no" };
            writeln!(f, "{:<14} {needed:>6} {dropped:>8} {missed:>11}", format!("{role:?}"))
        })
    }
}

fn superblock(event: &Event) -> Option<&[u8]> {
    let Event::Write { offset, bytes } = event else { return None };
    (offset.page() < 2).then_some(bytes)
}

/// Whether `event` writes whole pages outside the log that `superblock` names. A long record of the log
/// can cover whole pages too.
fn writes_pages(event: &Event, superblock: &[u8]) -> bool {
    let Event::Write { offset, bytes } = event else { return false };
    let numbers =
        |at: usize| superblock[at..].as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes));
    let extents = numbers(LOG_EXTENTS).step_by(2).zip(numbers(LOG_EXTENTS + 8).step_by(2));
    let mut extents = extents.take(numbers(LOG_EXTENT_COUNT).next().unwrap_or(0) as usize);
    offset.in_page() == 0
        && bytes.len() % PAGE_BYTES == 0
        && !extents.any(|(first, pages)| (first..first + pages).contains(&offset.page()))
}

fn role(session: &Session, run: &Run, history: &[Event], at: usize) -> Role {
    let (before, next) = (&history[..at], history.get(at + 1).and_then(superblock));
    let is_sync = |event: &Event| *event == Event::Sync;
    let (synced, pending) =
        before.split_at(before.iter().rposition(is_sync).map_or(0, |at| at + 1));
    let Some(last) = pending.last() else { return Role::Spare };
    let mut copies = before.iter().rev().filter_map(superblock);
    let (latest, earlier) = (copies.next(), copies.next());
    if let Some(copy) = superblock(last) {
        let tears = earlier.is_some_and(|old| old[SECTOR_BYTES..] != copy[SECTOR_BYTES..]);
        return if tears && next == latest { Role::BetweenCopies } else { Role::LoneCopy };
    }
    if let Some((old, new)) = latest.zip(next) {
        let len = synced.iter().fold(session.first_len(), |len, event| match event {
            Event::Truncate { len } => *len,
            _ => len.max(end_of_write(event).unwrap_or(0)),
        });
        if old[ROOTS] != new[ROOTS] && pending.iter().any(|event| writes_pages(event, old)) {
            return Role::Pages;
        } else if writes_pages(last, old) && end_of_write(last) > Some(len) {
            return Role::LogRoom;
        }
    }
    let [old, new] = [at, at + 1].map(|events| run.timeline.promise_after(events));
    let oldest = old.states[0].at(new.now);
    let is_ruled_out = new.states.iter().all(|allowed| allowed.at(new.now) != oldest);
    if is_ruled_out { Role::Commit } else { Role::Spare }
}
