//! One writer of short-lived keys, as pipelined `SET <random key> <100 bytes> PX 1000` is.
//!
//! Only the last second's keys are live, so the file stays small only if sweeping keeps up.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use fastrand::Rng;
use kistdb::{Database, KeyspaceId};
use serde::{Deserialize, Serialize};

use crate::ensure_sound;
use crate::job::{Job, Report};
use crate::size::Size;
use crate::usage::{Caps, Usage};
use crate::worker::{Event, Worker};

const TIME_TO_LIVE: Duration = Duration::from_secs(1);
const VALUE_LEN: usize = 100;
const BATCH_KEYS: u64 = 1000;

/// The heap may take the default memory budget of 256 MiB, and half as much again.
const CAPS: Caps = Caps { file: Size::mb(400), heap: Size::mib(384) };

pub(crate) fn run(folder: &Path, seed: u64, time: Duration) -> Result<()> {
    let path = folder.join("expiring.kist");
    let mut worker = Worker::start(&Job::Expiring(Flood { path: path.clone(), seed, time }))?;
    let mut usage = Usage::new(&worker, &path, CAPS);
    let (start, mut keys) = (Instant::now(), 0);
    let mut watch = || loop {
        match worker.poll()? {
            Event::Report(Report::Wrote(total)) => keys = total,
            Event::Report(other) => bail!("unexpected {other:?}"),
            Event::Quiet => {}
            Event::Finished => return Ok(()),
        }
        usage.sample()?;
    };
    let outcome = watch();
    drop(worker);

    let elapsed = start.elapsed();
    let rate = keys as f64 / elapsed.as_secs_f64();
    println!("expiring: {keys} keys in {elapsed:.0?}, {rate:.0} a second");
    usage.print("expiring");
    outcome?;
    ensure_sound(&Database::open(path)?)
}

/// The worker's job.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Flood {
    path: PathBuf,
    seed: u64,
    time: Duration,
}

impl Flood {
    pub(crate) fn run(&self) -> Result<()> {
        let db = Database::open(&self.path)?;
        let (mut rng, mut value) = (Rng::with_seed(self.seed), [0; VALUE_LEN]);
        let (start, mut keys) = (Instant::now(), 0);
        while start.elapsed() < self.time {
            let names: Vec<_> =
                (0..BATCH_KEYS).map(|_| format!("key:{:016x}", rng.u64(..))).collect();
            let deadline = db.write(|tx| {
                let deadline = tx.now() + TIME_TO_LIVE;
                for name in &names {
                    rng.fill(&mut value);
                    let keyspace = tx.keyspace(KeyspaceId::DEFAULT);
                    keyspace.replace::<[u8]>(name, &value, Some(deadline))?;
                }
                Ok(deadline)
            })?;
            // A database that dropped keys early would keep its file small too.
            let snapshot = db.snapshot();
            let is_present = snapshot.keyspace(KeyspaceId::DEFAULT).contains(&names[0])?;
            ensure!(is_present || snapshot.now() >= deadline, "a key went before its deadline");
            keys += BATCH_KEYS;
            Report::Wrote(keys).send();
        }
        Ok(db.close()?)
    }
}
