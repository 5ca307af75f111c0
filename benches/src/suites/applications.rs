//! A durable queue and a leaderboard, each as one would build it on each engine.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use kistdb::{Database, List, SortedSet};
use rusqlite::Connection;
use test_redis::redis::{self, cmd};

use super::server::durable_redis;
use crate::data;
use crate::harness::{Harness, repeat_for};
use crate::stores::sqlite::{connect, transact};
use crate::stores::{Syncing, kistdb::database};
use crate::suite::{Engine, Row, Suite};

/// The jobs that wait in the queue, and the players on the board.
const BACKLOG: u64 = 100_000;

pub(super) fn suites() -> Vec<Suite> {
    let rows = ["queue", "leaderboard-update", "leaderboard-read"].map(Row::rate);
    vec![Suite::new("Applications", &[Engine::Kistdb, Engine::Sqlite, Engine::Redis], rows, run)]
}

/// Each call that writes is one durable commit.
trait Application {
    fn push(&mut self, jobs: &[&[u8]]) -> Result<()>;
    fn pop(&mut self) -> Result<Vec<u8>>;
    fn set_scores(&mut self, scores: &[(String, f64)]) -> Result<()>;
    /// The rank of `player` from the top, and the best ten.
    fn standing(&mut self, player: &str) -> Result<(u64, Vec<String>)>;
}

fn run(harness: &Harness, engine: Engine) -> Result<[f64; 3]> {
    let folder = harness.folder()?;
    let server = (engine == Engine::Redis).then(|| durable_redis(folder.path())).transpose()?;
    let mut app: Box<dyn Application> = match &server {
        Some(server) => Box::new(server.connection()?),
        None if engine == Engine::Sqlite => Box::new(sqlite(folder.path())?),
        None => Box::new(database(folder.path(), Syncing::EachCommit)?),
    };
    let (job, player) = (|n| data::entry(n).value(), |n| format!("player-{n}"));
    app.push(&(0..BACKLOG).map(job).collect::<Vec<_>>())?;
    app.set_scores(&(0..BACKLOG).map(|n| (player(n), n as f64)).collect::<Vec<_>>())?;

    let mut random = fastrand::Rng::with_seed(1);
    let mut timed = |step: &mut dyn FnMut(u64, u64) -> Result<()>| -> Result<f64> {
        let start = Instant::now();
        let count = repeat_for(harness.time_limit / 2, |n| step(n, random.u64(..BACKLOG)))?;
        Ok(count as f64 / start.elapsed().as_secs_f64())
    };
    let queue = timed(&mut |n, _| {
        app.push(&[job(BACKLOG + n)])?;
        ensure!(app.pop()? == job(n), "the wrong job");
        Ok(())
    })?;
    let read = timed(&mut |_, n| {
        let (rank, best) = app.standing(&player(n))?;
        ensure!(rank == BACKLOG - 1 - n && best[9] == player(BACKLOG - 10), "the wrong standing");
        Ok(())
    })?;
    let update = timed(&mut |count, n| {
        app.set_scores(&[(player(n), (count * 7919 % BACKLOG) as f64 + 0.5)])
    })?;
    Ok([queue, update, read])
}

const JOBS: List<[u8]> = List::new("jobs");
const SCORES: SortedSet<str> = SortedSet::new("scores");

impl Application for Database {
    fn push(&mut self, jobs: &[&[u8]]) -> Result<()> {
        Ok(self.write(|tx| jobs.iter().try_for_each(|job| tx.open(JOBS)?.push_back(job)))?)
    }

    fn pop(&mut self) -> Result<Vec<u8>> {
        Ok(self.write(|tx| tx.open(JOBS)?.pop_front())?.context("no job")?.into_owned())
    }

    fn set_scores(&mut self, scores: &[(String, f64)]) -> Result<()> {
        Ok(self.write(|tx| {
            scores
                .iter()
                .try_for_each(|(player, score)| tx.open(SCORES)?.insert(player, *score).map(drop))
        })?)
    }

    fn standing(&mut self, player: &str) -> Result<(u64, Vec<String>)> {
        let scores = self.snapshot().open(SCORES)?;
        let best = scores
            .iter()?
            .rev()
            .take(10)
            .map(|entry| Ok(entry?.0.into_owned()))
            .collect::<Result<_>>()?;
        Ok((scores.len()? - 1 - scores.rank(player)?.context("no player")?, best))
    }
}

fn sqlite(folder: &Path) -> Result<Connection> {
    let connection = connect(folder, Syncing::EachCommit)?;
    connection.execute_batch(
        "CREATE TABLE jobs (id INTEGER PRIMARY KEY, job BLOB);
         CREATE TABLE scores (player TEXT PRIMARY KEY, score REAL) WITHOUT ROWID;
         CREATE INDEX by_score ON scores (score)",
    )?;
    Ok(connection)
}

impl Application for Connection {
    fn push(&mut self, jobs: &[&[u8]]) -> Result<()> {
        let mut insert = self.prepare_cached("INSERT INTO jobs (job) VALUES (?)")?;
        transact(self, || jobs.iter().try_for_each(|job| Ok(insert.execute([job]).map(drop)?)))
    }

    fn pop(&mut self) -> Result<Vec<u8>> {
        let mut delete = self.prepare_cached(
            "DELETE FROM jobs WHERE id = (SELECT min(id) FROM jobs) RETURNING job",
        )?;
        transact(self, || Ok(delete.query_row([], |row| row.get(0))?))
    }

    fn set_scores(&mut self, scores: &[(String, f64)]) -> Result<()> {
        let mut upsert = self.prepare_cached(
            "INSERT INTO scores VALUES (?1, ?2) ON CONFLICT DO UPDATE SET score = ?2",
        )?;
        transact(self, || {
            scores
                .iter()
                .try_for_each(|(player, score)| Ok(upsert.execute((player, score)).map(drop)?))
        })
    }

    fn standing(&mut self, player: &str) -> Result<(u64, Vec<String>)> {
        let mut rank = self.prepare_cached(
            "SELECT count(*) FROM scores WHERE score > (SELECT score FROM scores WHERE player = ?)",
        )?;
        let mut best =
            self.prepare_cached("SELECT player FROM scores ORDER BY score DESC LIMIT 10")?;
        transact(self, || {
            let rank: i64 = rank.query_row([player], |row| row.get(0))?;
            Ok((rank as u64, best.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?))
        })
    }
}

impl Application for redis::Connection {
    fn push(&mut self, jobs: &[&[u8]]) -> Result<()> {
        Ok(cmd("RPUSH").arg("jobs").arg(jobs).exec(self)?)
    }

    fn pop(&mut self) -> Result<Vec<u8>> {
        Ok(cmd("LPOP").arg("jobs").query(self)?)
    }

    fn set_scores(&mut self, scores: &[(String, f64)]) -> Result<()> {
        let pairs: Vec<_> = scores.iter().map(|(player, score)| (*score, player)).collect();
        Ok(cmd("ZADD").arg("scores").arg(pairs).exec(self)?)
    }

    fn standing(&mut self, player: &str) -> Result<(u64, Vec<String>)> {
        let mut both = redis::pipe();
        both.cmd("ZREVRANK").arg("scores").arg(player).cmd("ZREVRANGE").arg("scores").arg(0).arg(9);
        Ok(both.query(self)?)
    }
}
