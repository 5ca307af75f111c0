//! A reliable work queue on a stream, with retries and dead letters.
//!
//! A job stays pending from its claim until the transaction that stores its result. If its worker
//! fails, hangs or is killed, another takes it over when the lease has run out.

#![expect(clippy::print_stdout, reason = "an example shows what it does")]

use std::time::Duration;

use kistdb::stream::Delivery;
use kistdb::{Database, Map, Result, Stream, StreamId, Transaction};

const JOBS: Stream<u64> = Stream::new("jobs");
const DEAD_LETTERS: Stream<u64> = Stream::new("dead letters");
const RESULTS: Map<u64, u64> = Map::new("results");
const GROUP: &str = "workers";

/// How long a worker may take before its job goes to another.
const LEASE: Duration = Duration::from_millis(200);
const MAX_ATTEMPTS: u64 = 3;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let db = &Database::open(folder.path().join("queue.kist"))?;
    db.write(|tx| tx.open(JOBS)?.create_group(GROUP, StreamId::MIN))?;

    std::thread::scope(|threads| -> Result<()> {
        let workers = ["a", "b", "c"].map(|name| threads.spawn(move || work(db, name)));
        for job in 1..=30 {
            db.write(|tx| tx.open(JOBS)?.append(&job))?;
        }
        workers.into_iter().try_for_each(|worker| worker.join().expect("a worker panicked"))
    })?;

    let snapshot = db.snapshot();
    let (done, dead) = (snapshot.open(RESULTS)?.len()?, snapshot.open(DEAD_LETTERS)?.len()?);
    println!("{done} done, {dead} dead, {} left", snapshot.open(JOBS)?.len()?);
    Ok(())
}

/// Does jobs until none has come for a second.
fn work(db: &Database, name: &str) -> Result<()> {
    while let Some(job) =
        db.write_when(JOBS.topic(), Duration::from_secs(1), |tx| take(tx, name))?
    {
        // No lock is held while the job runs. After a failure there is nothing to do, since the lease
        // runs out by itself.
        if job.deliveries > MAX_ATTEMPTS {
            db.write(|tx| finish(tx, job.id, || tx.open(DEAD_LETTERS)?.append(&job.value)))?;
        } else if let Some(result) = attempt(job.value, job.deliveries) {
            db.write(|tx| finish(tx, job.id, || tx.open(RESULTS)?.insert(&job.value, &result)))?;
        }
    }
    Ok(())
}

/// Takes over a job whose lease has run out, or else claims a new one.
fn take(tx: &Transaction, worker: &str) -> Result<Option<Delivery<u64>>> {
    let group = tx.open(JOBS)?.group(GROUP)?;
    match group.reclaim(worker, LEASE, 1)?.pop() {
        None => Ok(group.claim(worker, 1)?.pop()),
        retry => Ok(retry),
    }
}

/// Takes a job off the queue and stores its outcome, unless another worker has done so.
fn finish<T>(tx: &Transaction, id: StreamId, store: impl FnOnce() -> Result<T>) -> Result<()> {
    let jobs = tx.open(JOBS)?;
    if jobs.group(GROUP)?.acknowledge(id)? {
        jobs.remove(id)?;
        store()?;
    }
    Ok(())
}

/// Every tenth job always fails, and every third fails at first.
fn attempt(job: u64, attempt: u64) -> Option<u64> {
    let fails = job.is_multiple_of(10) || (job.is_multiple_of(3) && attempt == 1);
    (!fails).then(|| (1..=job).sum())
}
