//! The state of a live reader, which catches up with the writer whenever a snapshot is taken.

use std::sync::Arc;
use std::time::{Duration, Instant};

use fmt_space::{Access, ErrorKind, Result};

use crate::disk::locks::admission::Guard;
use crate::disk::locks::byte;
use crate::disk::locks::layout::Slot;
use crate::file::horizon::Horizon;
use crate::ids::CommitNumber;
use crate::live::adopt;
use crate::live::look::{Extent, Head, Place, Records};
use crate::memory::version::Version;
use crate::recovery::replay::Replay;
use crate::stored::epoch::Epoch;
use crate::stored::store::Store;
use crate::stored::superblock::Superblock;

/// A reader that has taken no snapshot for this long lets go of a checkpoint that was replaced.
/// Until then it keeps it, because moving on from there is quicker than starting anew.
const IDLE: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Follower {
    store: Arc<Store>,
    /// How many pages a replay copies to frames.
    frames: u64,
    head: Head,
    /// This is `None` after a failure, and once an idle reader has let go.
    state: Option<State>,
    /// The last commit that a snapshot has seen. No later snapshot sees less.
    commit: CommitNumber,
    /// The state has all of the log that `head` names, and that log has no writer.
    is_settled: bool,
    /// The sync of what a dead writer left. The system reports a failure only once, so it is kept
    /// until another writer has had the file.
    synced: Result<()>,
    /// When tidying first found that no snapshot had been taken since it last looked.
    idle_since: Option<Instant>,
}

/// A checkpoint and the records that were applied to it.
#[derive(Debug)]
struct State {
    superblock: Superblock,
    /// The checkpoint with its queued patches, and without any record.
    checkpoint: Version,
    replay: Replay,
    place: Place,
    /// What snapshots share. It is made on demand, and dropped before the next record is applied.
    /// If no snapshot has it then, that record copies nothing.
    shared: Option<Arc<Version>>,
}

/// What one look has found.
struct Sighting {
    /// The checkpoint, unless the records continue the present state.
    epoch: Option<Arc<Epoch>>,
    records: Records,
}

impl Follower {
    /// Reads the latest commit.
    pub(crate) fn open(store: &Arc<Store>, frames: u64) -> Result<Self> {
        store.file.hold_lock(byte(Slot::of_this_process().start()))?;
        let (store, head, commit) = (store.clone(), Head::read(store)?, CommitNumber::default());
        let (state, synced, idle_since) = (None, Ok(()), None);
        let mut follower =
            Self { store, frames, head, state, commit, is_settled: false, synced, idle_since };
        follower.latest().map(|_| follower)
    }

    /// The last commit that a snapshot has seen.
    pub(crate) fn commit(&self) -> CommitNumber {
        self.commit
    }

    /// A version with every commit that was visible when the call began.
    pub(crate) fn latest(&mut self) -> Result<Arc<Version>> {
        self.idle_since = None;
        self.guard()?;
        let horizon = Horizon::read(&self.store.file)?;
        let is_current = self.state.is_some()
            && match horizon {
                Horizon::At(visible) => visible <= self.commit,
                Horizon::NoWriter => self.is_settled && !self.refresh_head()?,
                Horizon::LogEnd => false,
            };
        if !is_current {
            self.catch_up(horizon)?;
        }
        let State { superblock, replay, shared, .. } = self.state.as_mut().expect("it caught up");
        let share = || Version { features: superblock.features, ..replay.version().clone() };
        Ok(shared.get_or_insert_with(|| Arc::new(share())).clone())
    }

    /// The latest checkpoint, and the superblock that names it.
    pub(crate) fn checkpoint(&mut self) -> Result<(Arc<Epoch>, Superblock)> {
        self.guard()?;
        self.catch_up(Horizon::read(&self.store.file)?)?;
        let state = self.state.as_ref().expect("it caught up");
        Ok((state.checkpoint.epoch.clone(), state.superblock.clone()))
    }

    /// Gives up a checkpoint that the writer has replaced: for the new one if snapshots are being
    /// taken, and otherwise for none.
    pub(crate) fn tidy(&mut self) -> Result<()> {
        self.guard()?;
        let idle = self.idle_since.map(|since| since.elapsed());
        self.idle_since.get_or_insert_with(Instant::now);
        self.refresh_head()?;
        let Some(state) = &self.state else { return Ok(()) };
        if !self.head.found().is_ok_and(|found| found.superblock.roots == state.superblock.roots) {
            match idle {
                None => self.catch_up(Horizon::read(&self.store.file)?)?,
                Some(idle) if idle >= IDLE => self.state = None,
                Some(_) => {}
            }
        }
        Ok(())
    }

    /// Starts anew if a writer that heeds no pins may have had the file.
    fn guard(&mut self) -> Result<()> {
        let guard = self.store.file.disk().guard();
        if !matches!(guard, Ok(Guard::Unbroken)) {
            self.state = None;
        }
        guard.map(drop)
    }

    fn refresh_head(&mut self) -> Result<bool> {
        let has_changed = self.head.refresh(&self.store)?;
        if has_changed {
            (self.is_settled, self.synced) = (false, Ok(()));
        }
        Ok(has_changed)
    }

    /// Looks until a look holds. Each one that does not means that the writer has moved on.
    fn catch_up(&mut self, mut horizon: Horizon) -> Result<()> {
        let mut is_stale =
            (self.state.is_none() && self.refresh_head()?) || horizon == Horizon::NoWriter;
        loop {
            // A commit that was visible stays a good goal. The other horizons speak of the log that
            // the superblock names, so they have to be read after it.
            if is_stale && !matches!(horizon, Horizon::At(_)) {
                horizon = Horizon::read(&self.store.file)?;
            }
            is_stale = true;
            let sighting = self.look(horizon);
            if self.refresh_head()? {
                continue;
            }
            let Some(sighting) = sighting? else { continue };
            let continues = sighting.epoch.is_none();
            match self.apply(sighting, horizon) {
                // A replay from the checkpoint can pass over a damaged page.
                Err(error) if continues && error.kind() == ErrorKind::Corrupt => {}
                outcome => return outcome,
            }
        }
    }

    /// Pins the checkpoint and reads the records. It returns `None` if the writer has died meanwhile.
    fn look(&self, horizon: Horizon) -> Result<Option<Sighting>> {
        let (file, horizon) = (&self.store.file, self.no_earlier(horizon));
        let superblock = self.head.superblock(horizon)?;
        let start = Place { commit: superblock.commit, cursor: superblock.log_start };
        let (epoch, start) = match &self.state {
            Some(state) if state.is_continued_by(superblock) => (None, state.place),
            Some(state) if state.superblock.roots == superblock.roots => {
                (Some(state.checkpoint.epoch.clone()), start)
            }
            _ => (Some(Epoch::lock(&self.store, &superblock.roots, superblock.commit)?), start),
        };
        let extent = match horizon {
            Horizon::At(visible) => Extent::Through(visible),
            // The search takes too long to be made for each snapshot.
            Horizon::LogEnd if self.state.is_some() => Extent::Readable,
            Horizon::LogEnd | Horizon::NoWriter => Extent::Searched,
        };
        let mut records = Records::read(file, superblock, start, extent)?;
        // The writer draws the horizon back before it writes a record that has to wait.
        if horizon == Horizon::LogEnd && !records.is_empty() {
            match self.no_earlier(Horizon::read(file)?) {
                Horizon::At(visible) => records.keep_through(visible),
                Horizon::LogEnd => {}
                Horizon::NoWriter => return Ok(None),
            }
        }
        Ok(Some(Sighting { epoch, records }))
    }

    /// A reader can be ahead of the horizon, because it may use a checkpoint once that is durable.
    fn no_earlier(&self, horizon: Horizon) -> Horizon {
        match horizon {
            Horizon::At(visible) => Horizon::At(visible.max(self.commit)),
            other => other,
        }
    }

    fn apply(&mut self, sighting: Sighting, horizon: Horizon) -> Result<()> {
        let (Sighting { epoch, records }, file) = (sighting, &self.store.file);
        let superblock = self.head.superblock(self.no_earlier(horizon))?;
        if horizon == Horizon::NoWriter
            && (!records.is_empty() || self.head.found()?.older.is_some())
        {
            // A writer may have died between writing these commits and syncing them.
            self.synced = self.synced.clone().and_then(|()| file.sync_for_reader());
            self.synced.clone()?;
        }
        let place = records.end();
        let state = match (epoch, self.state.take()) {
            (Some(epoch), old) => {
                let checkpoint =
                    adopt::checkpoint(epoch, superblock, old.map(State::into_checkpoint))?;
                let apply = |replay: &mut Replay| records.apply(replay);
                let replay = Replay::run(&checkpoint, Access::ReadLive, self.frames, apply)?;
                State { superblock: superblock.clone(), checkpoint, replay, place, shared: None }
            }
            (None, state) => {
                let mut state = state.expect("records continue a state");
                if !records.is_empty() || state.superblock.generation != superblock.generation {
                    (state.superblock, state.place, state.shared) =
                        (superblock.clone(), place, None);
                }
                records.apply(&mut state.replay).map(|()| state)?
            }
        };
        file.counters.note_sizes(superblock.roots.packed_end().0, superblock.log.bytes());
        (self.state, self.commit) = (Some(state), place.commit);
        self.is_settled = horizon == Horizon::NoWriter;
        Ok(())
    }
}

impl State {
    /// Whether `next` names the same checkpoint and the same log, which may have grown.
    fn is_continued_by(&self, next: &Superblock) -> bool {
        let key = |it: &Superblock| (it.commit, it.roots, it.log.salt, it.log_start);
        key(&self.superblock) == key(next)
    }

    fn into_checkpoint(self) -> Version {
        self.checkpoint
    }
}
