//! A reader in another process than the writer.

use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{process, thread};

use anyhow::{Context, Result};

use super::Child;
use crate::data::{self, Entry};
use crate::harness::{Harness, on_threads, repeat_for};
use crate::stores::{self, Store, Syncing};
use crate::suite::Base::{Own, Peer};
use crate::suite::Engine::{self, Kistdb, Lmdb};
use crate::suite::{Row, Suite};

const TABLE: &str = "Processes";
const SNAPSHOT_GETS: usize = 1000;
const COMMIT_ENTRIES: u64 = 100;
/// A paced writer commits this often, which every engine can. Each reader then has the same writes
/// to put up with, while otherwise a faster writer costs its reader more.
const PACE: Duration = Duration::from_millis(10);
/// The writer runs this many times without a reader and with one, in turn, so that both rates see
/// the same file and the same noise.
const TURNS: u32 = 6;

pub(super) fn suites() -> Vec<Suite> {
    let busy = [
        Row::rate("process-get").must(1.5, Peer(Lmdb)),
        Row::rate("process-get-beside-writer").must(1.5, Peer(Lmdb)),
        Row::rate("insert-beside-process"),
    ];
    let paced =
        [Row::rate("process-get-beside-paced").must(1.5, Peer(Lmdb)), Row::rate("paced-insert")];
    let idle = [
        Row::rate("update-no-reader"),
        Row::rate("update-idle-reader").must(0.9, Own("update-no-reader")),
        Row::rate("unsynced-no-reader"),
        Row::rate("unsynced-idle-reader").must(0.9, Own("unsynced-no-reader")),
    ];
    vec![
        Suite::new(TABLE, &[Kistdb, Lmdb], busy, |harness, engine| {
            beside_busy_reader(harness, engine, Duration::ZERO)
        }),
        Suite::new(TABLE, &[Kistdb, Lmdb], paced, |harness, engine| {
            beside_busy_reader(harness, engine, PACE).map(|[_, gets, inserts]| [gets, inserts])
        }),
        Suite::new(TABLE, &[Kistdb], idle, |harness, engine| {
            let synced = beside_idle_reader(harness, engine, Syncing::EachCommit, COMMIT_ENTRIES)?;
            Ok([synced, beside_idle_reader(harness, engine, Syncing::Later, 1)?].concat())
        }),
    ]
}

/// The reader's rate alone, its rate beside a writer that commits every `pace`, and the writer's.
fn beside_busy_reader(harness: &Harness, engine: Engine, pace: Duration) -> Result<[f64; 3]> {
    let scratch = harness.copy(engine, Syncing::EachCommit)?;
    let reader = Reader::start(engine, scratch.folder.path(), harness.entries)?;
    // The first run warms the reader up.
    reader.gets(harness.time_limit / 2)?;
    let (alone, done) = (reader.gets(harness.time_limit)?, AtomicBool::new(false));
    let rates = on_threads(2, |thread| {
        if thread == 0 {
            let gets = reader.gets(harness.time_limit);
            done.store(true, Ordering::Relaxed);
            return gets;
        }
        let (start, mut next) = (Instant::now(), harness.entries);
        while !done.load(Ordering::Relaxed) {
            scratch.store.insert(&data::entries(next..next + COMMIT_ENTRIES))?;
            next += COMMIT_ENTRIES;
            let commits = ((next - harness.entries) / COMMIT_ENTRIES) as u32;
            thread::sleep((pace * commits).saturating_sub(start.elapsed()));
        }
        Ok((next - harness.entries) as f64 / start.elapsed().as_secs_f64())
    })?;
    Ok([alone, rates[0], rates[1]])
}

/// The rates of updates in commits of `size`, without a reader and with an idle one.
fn beside_idle_reader(
    harness: &Harness,
    engine: Engine,
    syncing: Syncing,
    size: u64,
) -> Result<[f64; 2]> {
    let (scratch, mut random) = (harness.copy(engine, syncing)?, fastrand::Rng::with_seed(1));
    let mut update = || {
        let start = Instant::now();
        let commits = repeat_for(harness.time_limit / 2, |_| {
            let batch: Vec<_> =
                (0..size).map(|_| data::entry(random.u64(..harness.entries))).collect();
            scratch.store.insert(&batch)
        });
        commits.map(|commits| (commits * size) as f64 / start.elapsed().as_secs_f64())
    };
    update()?;
    let mut sums = [0.0; 2];
    for turn in 0..TURNS {
        // The order changes too, or a rate that drifts would favour one side.
        for has_reader in [turn % 2 == 0, turn % 2 == 1] {
            let start = || Reader::start(engine, scratch.folder.path(), harness.entries);
            let _reader = has_reader.then(start).transpose()?;
            sums[usize::from(has_reader)] += update()?;
        }
    }
    Ok(sums.map(|sum| sum / f64::from(TURNS)))
}

/// A process that has the database open and has read from it. Dropping this ends it.
struct Reader {
    process: process::Child,
    requests: io::PipeWriter,
    replies: io::PipeReader,
}

impl Reader {
    fn start(engine: Engine, folder: &Path, entries: u64) -> Result<Self> {
        let ((input, requests), (replies, output)) = (io::pipe()?, io::pipe()?);
        let mut command = Child::Reader.command(folder, entries)?;
        command.args(["--engines", &engine.to_string()]);
        let process = command.stdin(input).stdout(output).spawn()?;
        drop(command);
        let reader = Self { process, requests, replies };
        reader.gets(Duration::from_millis(1)).map(|_| reader)
    }

    /// Has it read for `time`, and returns its rate.
    fn gets(&self, time: Duration) -> Result<f64> {
        writeln!(&self.requests, "{}", time.as_secs_f64())?;
        let reply = BufReader::new(&self.replies).lines().next().context("the reader failed")?;
        Ok(reply?.parse()?)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// The work of a [`Reader`].
pub(super) fn read_on_request(engine: Engine, folder: &Path, entries: u64) -> Result<()> {
    let (store, keys) = (stores::open_reader(engine, folder)?, data::picks(2 * entries, entries));
    for request in io::stdin().lines() {
        println!("{}", read_for(&*store, &keys, Duration::from_secs_f64(request?.parse()?))?);
    }
    Ok(())
}

fn read_for(store: &dyn Store, keys: &[Entry], time: Duration) -> Result<f64> {
    let (batches, start): (Vec<_>, _) =
        (keys.chunks_exact(SNAPSHOT_GETS).collect(), Instant::now());
    let snapshots = repeat_for(time, |n| store.get(batches[n as usize % batches.len()]))?;
    Ok((snapshots * SNAPSHOT_GETS as u64) as f64 / start.elapsed().as_secs_f64())
}
