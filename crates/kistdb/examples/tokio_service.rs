//! A tokio service whose workers are cancelled at random and whose process is killed, and which loses
//! no job.
//!
//! The program runs itself as the service several times over one file, and kills each run. The service
//! prints each job that it has accepted. At the end, each of those must have been done exactly once.

#![expect(clippy::print_stdout, reason = "an example shows what it does")]

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use kistdb::stream::Delivery;
use kistdb::{Database, ErrorKind, Map, Result, Stream, StreamId, Transaction, Value};
use tokio::time::{sleep, timeout};

const JOBS: Stream<u64> = Stream::new("jobs");
const LAST_JOB: Value<u64> = Value::new("last job");
/// How often each job has been done.
const DONE: Map<u64, u32> = Map::new("done");
/// How many deliveries were not the first of their job.
const RETRIES: Value<u64> = Value::new("retries");
const GROUP: &str = "workers";

const LEASE: Duration = Duration::from_millis(100);
const WORKERS: usize = 8;
const KILLS: usize = 8;
const SERVE: &str = "serve";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    if let [_, mode, path] = &std::env::args_os().collect::<Vec<_>>()[..]
        && mode == SERVE
    {
        return Ok(serve(Database::open(path)?).await?);
    }
    let folder = tempfile::tempdir()?;
    let (path, mut accepted) = (folder.path().join("service.kist"), Vec::new());
    for _ in 0..KILLS {
        accepted.extend(run_and_kill(&path)?);
    }

    let db = Database::open(&path)?;
    let left = db.snapshot().open(JOBS)?.len()?;
    finish_the_rest(&db).await?;
    let snapshot = db.snapshot();
    let done = snapshot.open(DONE)?;
    for job in &accepted {
        assert_eq!(done.get(job)?, Some(1), "job {job}");
    }
    assert_eq!(Some(done.len()?), snapshot.open(LAST_JOB)?.get()?);
    let (accepted, retries) = (accepted.len(), snapshot.open(RETRIES)?.get()?.unwrap_or(0));
    println!("{accepted} jobs, {KILLS} kills, {retries} retries, {left} left over, none lost");
    assert!(retries > 0, "no job was ever interrupted");
    Ok(())
}

/// Accepts jobs, and keeps replacing a random worker, wherever it happens to be.
async fn serve(db: Database) -> Result<()> {
    db.write_async(|tx| tx.open(JOBS)?.create_group(GROUP, StreamId::MIN)).await?;
    let start = |number| tokio::spawn(work(db.clone(), number));
    let mut workers: Vec<_> = (0..WORKERS).map(start).collect();
    loop {
        let job = db.write_async(|tx| {
            let job = tx.open(LAST_JOB)?.add(1)?;
            tx.open(JOBS)?.append(&job).map(|_| job)
        });
        println!("{}", job.await?);
        if fastrand::u8(..4) == 0 {
            let number = fastrand::usize(..WORKERS);
            let cancelled = std::mem::replace(&mut workers[number], start(number));
            cancelled.abort();
            match cancelled.await {
                Ok(ended) => ended?,
                Err(error) => assert!(error.is_cancelled(), "{error}"),
            }
        }
    }
}

async fn work(db: Database, number: usize) -> Result<()> {
    let name = format!("worker {number}");
    loop {
        // A wait that times out, like one that is cancelled, has claimed nothing.
        let next = db.write_when_async(JOBS.topic(), |tx| take(tx, &name));
        let Ok(taken) = timeout(Duration::from_millis(fastrand::u64(..50)), next).await else {
            continue;
        };
        let (job, commit) = taken?;
        commit.await?;
        sleep(Duration::from_micros(fastrand::u64(..3000))).await;
        db.write_async(move |tx| finish(tx, &job)).await?;
    }
}

/// Takes over a job whose lease has run out, or else claims a new one.
fn take(tx: &Transaction, worker: &str) -> Result<Option<Delivery<u64>>> {
    let group = tx.open(JOBS)?.group(GROUP)?;
    match group.reclaim(worker, LEASE, 1)?.pop() {
        None => Ok(group.claim(worker, 1)?.pop()),
        retry => Ok(retry),
    }
}

/// A job may be delivered twice, but only one transaction can acknowledge it.
fn finish(tx: &Transaction, job: &Delivery<u64>) -> Result<()> {
    let jobs = tx.open(JOBS)?;
    if jobs.group(GROUP)?.acknowledge(job.id)? {
        jobs.remove(job.id)?;
        tx.open(DONE)?.add(&job.value, 1)?;
        tx.open(RETRIES)?.add(job.deliveries - 1)?;
    }
    Ok(())
}

/// Works until the queue is empty, and then shuts the workers down.
async fn finish_the_rest(db: &Database) -> Result<(), Box<dyn Error>> {
    let changes = db.subscribe(JOBS.topic());
    let workers: Vec<_> =
        (0..WORKERS).map(|number| tokio::spawn(work(db.clone(), number))).collect();
    while !db.snapshot().open(JOBS)?.is_empty()? {
        timeout(Duration::from_mins(1), changes.recv_async()).await?;
    }
    db.clone().close()?;
    for worker in workers {
        assert_eq!(worker.await?.map_err(|error| error.kind()), Err(ErrorKind::Stopped));
    }
    Ok(())
}

/// Returns the jobs that the service accepted before it was killed.
fn run_and_kill(path: &Path) -> Result<Vec<u64>, Box<dyn Error>> {
    let mut command = Command::new(std::env::current_exe()?);
    let mut service = command.arg(SERVE).arg(path).stdout(Stdio::piped()).spawn()?;
    let output = BufReader::new(service.stdout.take().expect("it is piped"));
    let (mut accepted, enough) = (Vec::new(), fastrand::usize(50..400));
    for line in output.lines() {
        accepted.push(line?.parse()?);
        if accepted.len() == enough {
            service.kill()?;
        }
    }
    service.wait()?;
    assert!(accepted.len() >= enough, "the service ended by itself");
    Ok(accepted)
}
