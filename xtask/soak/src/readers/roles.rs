//! What the writer and each reader do, in processes of their own.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use kistdb::{Access, Database, Durability, Options, Snapshot};
use serde::{Deserialize, Serialize};

use super::bank::{self, Moment};
use crate::ensure_sound;
use crate::job::{Report, or_fail};

/// Under the first, large commits skip the log and checkpoints are frequent.
const BUDGETS: [u64; 2] = [1 << 20, 8 << 20];
const REPORT_INTERVAL: Duration = Duration::from_millis(200);

/// The files that the processes share, and the seed of one process.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Role {
    pub(super) database: PathBuf,
    /// Here the writer notes each step once its commit has returned. The step is written twice, so
    /// that a torn read shows.
    pub(super) acknowledged: PathBuf,
    pub(super) seed: u64,
}

impl Role {
    /// Commits, checkpoints and compacts for `time`, and then closes the database.
    pub(crate) fn write(&self, time: Duration) -> Result<()> {
        let (start, mut rng) = (Instant::now(), Rng::with_seed(self.seed));
        let db = Options::new().memory_budget(BUDGETS[rng.usize(..2)]).open(&self.database)?;
        let (notes, done) =
            (File::options().write(true).open(&self.acknowledged)?, AtomicBool::new(false));
        let mut upkeep_rng = rng.fork();
        thread::scope(|threads| {
            threads.spawn(|| or_fail(keep_up(&db, &done, &mut upkeep_rng)));
            // Each life has its own share of commits that wait for their sync.
            let synced_share = [0, 1, 5, 10][rng.usize(..4)];
            while start.elapsed() < time {
                let is_synced = rng.u8(..10) < synced_share;
                or_fail(self.commit(&db, is_synced, &notes, &mut rng));
            }
            done.store(true, Ordering::Relaxed);
        });
        Ok(db.close()?)
    }

    fn commit(&self, db: &Database, is_synced: bool, notes: &File, rng: &mut Rng) -> Result<()> {
        let step = db.try_write(|tx| {
            tx.set_durability(if is_synced { Durability::Synced } else { Durability::EverySecond });
            bank::change(tx, self.seed, rng)
        })?;
        Ok(notes.write_all_at([step.to_le_bytes(); 2].as_flattened(), 0)?)
    }

    pub(super) fn acknowledged_step(&self) -> Result<u64> {
        let (notes, mut copies) = (File::open(&self.acknowledged)?, [[0; 8]; 2]);
        loop {
            notes.read_exact_at(copies.as_flattened_mut(), 0)?;
            if copies[0] == copies[1] {
                return Ok(u64::from_le_bytes(copies[0]));
            }
        }
    }

    /// Reads until it is killed.
    pub(crate) fn read(&self) -> Result<()> {
        let (mut rng, mut seen) = (Rng::with_seed(self.seed), Moment::default());
        let (mut reported, mut snapshots) = (Instant::now(), 0);
        loop {
            let db = Options::new().access(Access::ReadLive).open(&self.database)?;
            let mut held: Option<(Snapshot, Moment)> = None;
            for _ in 0..rng.u32(1..3000) {
                let (least, snapshot) = (self.acknowledged_step()?, db.snapshot());
                seen = bank::moment_after(&snapshot, seen)?;
                ensure!(
                    seen.step >= least,
                    "step {least} was acknowledged before {seen:?} was read"
                );
                snapshots += 1;
                match rng.u16(..400) {
                    0 => ensure_sound(&db)?,
                    1..5 => {
                        if let Some((old, moment)) = held.replace((snapshot, seen)) {
                            bank::verify(&old, moment.step).context("in a held snapshot")?;
                        }
                    }
                    5..25 => bank::verify(&snapshot, seen.step)?,
                    25..100 => drop(db.snapshot_after(&snapshot, REPORT_INTERVAL)?),
                    _ => {}
                }
                if reported.elapsed() > REPORT_INTERVAL {
                    Report::Read { snapshots: std::mem::take(&mut snapshots) }.send();
                    reported = Instant::now();
                }
            }
        }
    }
}

fn keep_up(db: &Database, done: &AtomicBool, rng: &mut Rng) -> Result<()> {
    while !done.load(Ordering::Relaxed) {
        thread::sleep(Duration::from_millis(rng.u64(..300)));
        let compacts = rng.u8(..3) == 0;
        if compacts { db.compact().map(drop) } else { db.checkpoint() }?;
        Report::KeptUp { compacted: compacts, readers: db.stats().live_readers.len() }.send();
    }
    Ok(())
}
