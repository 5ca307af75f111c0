//! A database that has filled its file system must have a way out.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use kistdb::{Database, Options};
use serde::{Deserialize, Serialize};

use super::data::{BATCH_KEYS, Data, Shape, is_full};
use super::volume::Volume;
use super::{Trial, compaction, measured};
use crate::size::Size;

/// The disk counts as full after this many refusals in a row that try no checkpoint and no sync.
const REFUSALS: usize = 31;
/// The first refusals do, and so do those beside the freeing that they set off.
const MAX_COSTLY_REFUSALS: usize = 5000;
/// A database that refuses writes sooner than this wastes over two thirds of its 64 MiB.
const LEAST_KEYS: u64 = 20_000;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct FullDisk {
    way_out: WayOut,
    moment: Moment,
    room: Room,
}

/// The first thing that is done to the full database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum WayOut {
    Remove,
    Clear,
    Expire,
    Checkpoint,
    Compact,
    Close,
}

/// What comes between filling the disk and the way out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Moment {
    Running,
    Reopened,
    Killed,
}

/// Whether another file takes whatever room the database has left, and keeps it to the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Room {
    Alone,
    Crowded,
}

/// A database that refuses writes.
pub(super) struct Filled {
    pub(super) db: Database,
    pub(super) data: Data,
}

impl FullDisk {
    pub(super) fn all() -> Vec<Self> {
        use WayOut::{Checkpoint, Clear, Close, Compact, Expire, Remove};
        let mut cases = Vec::new();
        for way_out in [Remove, Clear, Expire, Checkpoint, Compact, Close] {
            for moment in [Moment::Running, Moment::Reopened, Moment::Killed] {
                cases.extend([Room::Alone, Room::Crowded].map(|room| Self {
                    way_out,
                    moment,
                    room,
                }));
            }
        }
        cases
    }

    pub(super) fn run(self, trial: &Trial, volume: &Volume) -> Result<()> {
        let clock = Clock::default();
        let options = if self.way_out == WayOut::Expire { clock.options() } else { Options::new() };
        let open = || options.open(volume.database()).context("opening failed");

        let (kept, mut data) = if self.moment == Moment::Killed {
            (None, Data::new(self.shape(), trial.kill_victim()?))
        } else {
            let Filled { db, data } = self.fill(volume, &options)?;
            if self.moment == Moment::Running {
                (Some(db), data)
            } else {
                db.close().context("closing the full database failed")?;
                (None, data)
            }
        };
        if self.room == Room::Crowded {
            volume.crowd()?;
        }
        let mut db = kept.map_or_else(open, Ok)?;
        data.verify(&db).context("on the full disk")?;

        match self.way_out {
            WayOut::Remove => data.remove_half(&db)?,
            WayOut::Clear => data.clear(&db)?,
            WayOut::Expire => {
                clock.pass_the_deadline();
                data.forget_half();
            }
            WayOut::Checkpoint => db.checkpoint().context("the checkpoint failed")?,
            WayOut::Compact => compaction::compact(&db)?,
            WayOut::Close => {
                db.close().context("closing failed")?;
                db = open()?;
            }
        }
        if matches!(self.way_out, WayOut::Checkpoint | WayOut::Compact | WayOut::Close) {
            data.remove_half(&db)?;
        }

        // At least half of the keys are gone, so there must be room for half as many new ones.
        let waited = data.resume(&db, data.written() / 4)?;
        measured(format_args!("writes resumed after {waited:.0?}"));
        data.verify(&db).context("after writes resumed")?;
        db.close().context("closing failed after writes resumed")?;
        data.verify(&open()?).context("after the last reopening")
    }

    fn shape(self) -> Shape {
        if self.way_out == WayOut::Expire { Shape::HalfExpiring(deadline()) } else { Shape::Names }
    }

    /// Writes batches until one is refused, and then single keys until all are.
    pub(super) fn fill(self, volume: &Volume, options: &Options) -> Result<Filled> {
        let db = options.open(volume.database())?;
        let mut data = Data::new(self.shape(), 0);
        let (mut count, mut refusals, mut costly) = (BATCH_KEYS, Vec::new(), 0);
        let disk_work = || {
            let stats = db.stats();
            stats.syncs + stats.failed_checkpoints
        };
        while refusals.len() < REFUSALS {
            let (work, start) = (disk_work(), Instant::now());
            match data.append(&db, count) {
                Ok(()) => refusals.clear(),
                Err(error) if is_full(&error) => {
                    refusals.push(start.elapsed());
                    count = 1;
                }
                Err(error) => bail!("a write failed, and not with StorageFull: {error}"),
            }
            if !refusals.is_empty() && disk_work() != work {
                refusals.clear();
                costly += 1;
                ensure!(costly < MAX_COSTLY_REFUSALS, "refusals go on trying checkpoints");
            }
        }
        refusals.sort();
        let (keys, median) = (data.written(), refusals[REFUSALS / 2]);
        let file = Size::of_file(db.path())?;
        measured(format_args!("full at {keys} keys and {file}, a refusal takes {median:.0?}"));
        ensure!(keys >= LEAST_KEYS, "writes were refused before {LEAST_KEYS} keys");
        Ok(Filled { db, data })
    }
}

impl fmt::Display for FullDisk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { way_out, moment, room } = self;
        f.write_str(&format!("full/{way_out:?}/{moment:?}/{room:?}").to_lowercase())
    }
}

/// A day that the system's clock will not reach.
fn deadline() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_hours(24 * 365 * 200)
}

/// The system's clock until it jumps to the deadline, so that no key expires while the disk fills.
#[derive(Default)]
struct Clock {
    has_jumped: Arc<AtomicBool>,
}

impl Clock {
    fn options(&self) -> Options {
        let has_jumped = self.has_jumped.clone();
        Options::new().clock(move || {
            if has_jumped.load(Ordering::Relaxed) { deadline() } else { SystemTime::now() }
        })
    }

    fn pass_the_deadline(&self) {
        self.has_jumped.store(true, Ordering::Relaxed);
    }
}
