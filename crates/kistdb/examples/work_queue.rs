//! A durable work queue: threads wait for jobs, and a crash loses none.
//!
//! A job moves from `waiting` to `running` in one transaction, and leaves `running` in the one that
//! stores its result. Whatever a crash left in `running` is queued again at the next start.

#![expect(clippy::print_stdout, reason = "an example shows what it does")]

use std::time::Duration;

use kistdb::{Database, List, Map, Result, Set};

const WAITING: List<u64> = List::new("waiting");
const RUNNING: Set<u64> = Set::new("running");
const RESULTS: Map<u64, u64> = Map::new("results");

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let db = Database::open(folder.path().join("queue.kist"))?;
    db.write(|tx| {
        while let Some(job) = tx.open(RUNNING)?.pop()? {
            tx.open(WAITING)?.push_front(&job)?;
        }
        Ok(())
    })?;

    std::thread::scope(|threads| -> Result<()> {
        let workers = [(); 3].map(|()| threads.spawn(|| work(&db)));
        for job in 1..=30 {
            db.write(|tx| tx.open(WAITING)?.push_back(&job))?;
        }
        for (worker, thread) in workers.into_iter().enumerate() {
            println!("worker {worker} did {} jobs", thread.join().expect("a worker panicked")?);
        }
        Ok(())
    })?;

    let snapshot = db.snapshot();
    let (done, left) = (snapshot.open(RESULTS)?.len()?, snapshot.open(WAITING)?.len()?);
    println!("{done} done, {left} waiting");
    Ok(())
}

/// Does jobs until none has come for a second, and returns how many.
fn work(db: &Database) -> Result<u32> {
    let mut count = 0;
    while let Some(job) = take(db)? {
        // No lock is held while the job runs.
        let result = (1..=job).sum();
        db.write(|tx| {
            tx.open(RUNNING)?.remove(&job)?;
            tx.open(RESULTS)?.insert(&job, &result)
        })?;
        count += 1;
    }
    Ok(count)
}

fn take(db: &Database) -> Result<Option<u64>> {
    db.write_when(WAITING.topic(), Duration::from_secs(1), |tx| {
        let Some(job) = tx.open(WAITING)?.pop_front()? else { return Ok(None) };
        tx.open(RUNNING)?.insert(&job)?;
        Ok(Some(job))
    })
}
