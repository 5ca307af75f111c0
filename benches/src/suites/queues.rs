//! A work queue on a stream, beside the same queue in a table of SQLite.
//!
//! A job is appended, claimed with a lease, and acknowledged, which also removes it. Both queues keep
//! their leases in order of time, so that those that have run out can be found without a scan.

use std::path::Path;
use std::sync::{Mutex, MutexGuard};
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, ensure};
use kistdb::{Database, Stream, StreamId};
use rusqlite::Connection;

use super::entries::floor;
use crate::harness::{Harness, folder_bytes, on_threads, rate};
use crate::stores::{Syncing, kistdb::database, sqlite};
use crate::suite::{Base, Engine, Row, Suite, Unit};

const TABLE: &str = "Queues";
pub(super) const JOBS: Stream<[u8]> = Stream::new("jobs");
pub(super) const GROUP: &str = "workers";
const WORKER: &str = "worker 1";
/// The jobs that wait in the queue before anything is timed.
const BACKLOG: u64 = 100_000;
/// How many entries the stream that is trimmed keeps.
const KEPT: u64 = 100_000;

#[derive(Clone, Copy)]
struct Load {
    threads: u64,
    /// The jobs in a transaction.
    batch: u64,
    /// How many transactions of each kind each thread makes.
    commits: u64,
}

pub(super) fn suites() -> Vec<Suite> {
    let alone = Load { threads: 1, batch: 1, commits: 20_000 };
    let modes = [
        ("", Syncing::EachCommit, alone),
        ("-8-threads", Syncing::EachCommit, Load { threads: 8, commits: 4000, ..alone }),
        ("-batch", Syncing::EachCommit, Load { batch: 100, commits: 3000, ..alone }),
        ("-unsynced", Syncing::Later, Load { commits: 200_000, ..alone }),
    ];
    let beside_sqlite = modes.map(|(suffix, syncing, load)| {
        let rows = ["append", "claim", "acknowledge"].map(|step| {
            Row::rate(format!("queue-{step}{suffix}")).must(1.5, Base::Peer(Engine::Sqlite))
        });
        // Only where each job has a sync of its own does the disk set a limit that all engines share.
        let engines: &[_] = &[Engine::Kistdb, Engine::Sqlite, Engine::Floor];
        let engines = &engines[..if suffix.is_empty() { 3 } else { 2 }];
        Suite::new(TABLE, engines, rows, move |harness, engine| {
            let folder = harness.folder()?;
            match engine {
                Engine::Kistdb => run(&Streamed::open(folder.path(), syncing)?, load),
                Engine::Sqlite => run(&Tabled::open(folder.path(), syncing)?, load),
                _ => Ok([floor(harness)?; 3]),
            }
        })
    });
    let sizes = [
        Row::new("trimmed-size", Unit::Bytes),
        Row::new("trimmed-size-tenfold", Unit::Bytes).must(1.25, Base::Own("trimmed-size")),
    ];
    beside_sqlite
        .into_iter()
        .chain([Suite::new(TABLE, &[Engine::Kistdb], sizes, trimmed)])
        .collect()
}

/// A job of 100 bytes that starts with its number.
pub(super) fn job(number: u64) -> [u8; 100] {
    let mut job = [b'.'; 100];
    job[..8].copy_from_slice(&number.to_le_bytes());
    job
}

/// Each call is one transaction.
trait Queue: Sync {
    type Id: Copy + Send;

    fn append(&self, numbers: std::ops::Range<u64>) -> Result<()>;
    fn claim(&self, count: u64) -> Result<Vec<(Self::Id, Vec<u8>)>>;
    /// Returns how many of the jobs were pending.
    fn acknowledge(&self, ids: &[Self::Id]) -> Result<usize>;
}

fn run<Q: Queue>(queue: &Q, Load { threads, batch, commits }: Load) -> Result<[f64; 3]> {
    queue.append(0..BACKLOG)?;
    let (each, claimed) = (batch * commits, Mutex::new(Vec::new()));
    let timed = |work: &(dyn Fn(u64) -> Result<()> + Sync)| {
        rate(threads * each, || on_threads(threads, work).map(drop))
    };
    let append = timed(&|thread| {
        let mut firsts = (BACKLOG + thread * each..).step_by(batch as usize).take(commits as usize);
        firsts.try_for_each(|first| queue.append(first..first + batch))
    })?;
    let claim = timed(&|_| {
        let (mut ids, mut next) = (Vec::new(), 0);
        for _ in 0..commits {
            for (id, value) in queue.claim(batch)? {
                // Other threads take some jobs, so the numbers only have to ascend.
                let number = u64::from_le_bytes(*value.first_chunk().context("a short job")?);
                ensure!(value == job(number) && number >= next, "the wrong job");
                ids.push(id);
                next = number + 1;
            }
        }
        ensure!(ids.len() as u64 == each, "too few jobs were claimed");
        locked(&claimed).push(ids);
        Ok(())
    })?;
    let acknowledge = timed(&|_| {
        let own: Vec<Q::Id> = locked(&claimed).pop().context("each thread has claimed")?;
        own.chunks(batch as usize).try_for_each(|ids| {
            ensure!(queue.acknowledge(ids)? == ids.len(), "a job was not pending");
            Ok(())
        })
    })?;
    Ok([append, claim, acknowledge])
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a workload does not panic")
}

struct Streamed(Database);

impl Streamed {
    fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        let db = database(folder, syncing)?;
        db.write(|tx| tx.open(JOBS)?.create_group(GROUP, StreamId::MIN))?;
        Ok(Self(db))
    }
}

impl Queue for Streamed {
    type Id = StreamId;

    fn append(&self, numbers: std::ops::Range<u64>) -> Result<()> {
        let jobs: Vec<_> = numbers.map(job).collect();
        Ok(self.0.write(|tx| tx.open(JOBS)?.append_many(&jobs).map(drop))?)
    }

    fn claim(&self, count: u64) -> Result<Vec<(StreamId, Vec<u8>)>> {
        let claimed =
            self.0.write(|tx| tx.open(JOBS)?.group(GROUP)?.claim(WORKER, count as usize))?;
        Ok(claimed.into_iter().map(|job| (job.id, job.value.into_owned())).collect())
    }

    fn acknowledge(&self, ids: &[StreamId]) -> Result<usize> {
        Ok(self.0.write(|tx| {
            let jobs = tx.open(JOBS)?;
            Ok(jobs.group(GROUP)?.acknowledge_many(ids)?.min(jobs.remove_many(ids)?) as usize)
        })?)
    }
}

/// One index serves both searches: jobs that nobody has claimed have no time, and so come first in
/// it, in the order of their ids. SQLite has one writer at a time, and threads that share a connection
/// spare it the sleeps with which it waits for a lock.
struct Tabled(Mutex<Connection>);

impl Tabled {
    fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        let connection = sqlite::connect(folder, syncing)?;
        connection.execute_batch(
            "CREATE TABLE jobs (
                 id INTEGER PRIMARY KEY, value BLOB, worker TEXT, since INTEGER, deliveries INTEGER
             );
             CREATE INDEX by_time ON jobs (since)",
        )?;
        Ok(Self(Mutex::new(connection)))
    }
}

impl Queue for Tabled {
    type Id = i64;

    fn append(&self, mut numbers: std::ops::Range<u64>) -> Result<()> {
        let connection = locked(&self.0);
        sqlite::transact(&connection, || {
            let mut insert =
                connection.prepare_cached("INSERT INTO jobs (value, deliveries) VALUES (?, 0)")?;
            Ok(numbers.try_for_each(|number| insert.execute([&job(number)[..]]).map(drop))?)
        })
    }

    fn claim(&self, count: u64) -> Result<Vec<(i64, Vec<u8>)>> {
        let connection = locked(&self.0);
        sqlite::transact(&connection, || {
            let next =
                format!("SELECT id, value FROM jobs WHERE since IS NULL ORDER BY id LIMIT {count}");
            let mut next = connection.prepare_cached(&next)?;
            let claimed = next.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?;
            let claimed = claimed.collect::<Result<Vec<(i64, _)>, _>>()?;
            let mut lease = connection.prepare_cached(
                "UPDATE jobs SET worker = ?, since = ?, deliveries = deliveries + 1 WHERE id = ?",
            )?;
            let now = UNIX_EPOCH.elapsed()?.as_millis() as i64;
            claimed.iter().try_for_each(|(id, _)| lease.execute((WORKER, now, id)).map(drop))?;
            Ok(claimed)
        })
    }

    fn acknowledge(&self, ids: &[i64]) -> Result<usize> {
        let connection = locked(&self.0);
        sqlite::transact(&connection, || {
            let mut delete =
                connection.prepare_cached("DELETE FROM jobs WHERE id = ? AND since IS NOT NULL")?;
            ids.iter().map(|id| Ok(delete.execute([id])?)).sum()
        })
    }
}

/// The largest that the file gets while three times the usual number of entries pass through a stream
/// that is trimmed, which is enough to reach its steady state, and while ten times as many do.
fn trimmed(harness: &Harness, _: Engine) -> Result<[f64; 2]> {
    let folder = harness.folder()?;
    let (db, mut largest, mut appended) = (database(folder.path(), Syncing::EachCommit)?, 0, 0);
    let mut run_until = |total: u64| -> Result<f64> {
        while appended < total {
            db.write(|tx| {
                let jobs = tx.open(JOBS)?;
                (appended..appended + 1000)
                    .try_for_each(|number| jobs.append(&job(number)).map(drop))?;
                jobs.trim_to_len(KEPT)
            })?;
            appended += 1000;
            largest = largest.max(folder_bytes(folder.path())?);
        }
        Ok(largest as f64)
    };
    Ok([run_until(3 * harness.entries)?, run_until(30 * harness.entries)?])
}
