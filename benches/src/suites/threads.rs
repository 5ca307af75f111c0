//! Readers and writers side by side.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::Result;

use crate::data;
use crate::harness::{Harness, on_threads, rate, repeat_for};
use crate::stores::Syncing;
use crate::suite::Base::{Own, Peer};
use crate::suite::Engine::{self, Kistdb, Lmdb};
use crate::suite::{Row, Suite};

const TABLE: &str = "Threads";
const ENGINES: &[Engine] = &[Kistdb, Lmdb];

pub(super) fn suites() -> Vec<Suite> {
    let readers = [
        Row::rate("get-1-thread"),
        Row::rate("get-2-threads").must(1.8, Own("get-1-thread")),
        Row::rate("get-beside-writer"),
        Row::rate("snapshot").must(0.5, Peer(Lmdb)),
    ];
    let writers = [
        Row::rate("commit-1-thread"),
        Row::rate("commit-8-threads").must(3.0, Own("commit-1-thread")),
    ];
    vec![
        Suite::new(TABLE, ENGINES, readers, reads),
        Suite::new(TABLE, ENGINES, writers, |h, engine| {
            Ok([commits(h, engine, 1)?, commits(h, engine, 8)?])
        }),
    ]
}

fn reads(harness: &Harness, engine: Engine) -> Result<[f64; 4]> {
    let (scratch, entries) = (harness.copy(engine, Syncing::EachCommit)?, harness.entries);
    let (store, keys) = (&scratch.store, data::picks(4 * entries, entries));
    let halves: Vec<_> = keys.chunks(keys.len() / 2).collect();
    let read = |half: u64| halves[half as usize].chunks(1000).try_for_each(|keys| store.get(keys));
    let one = rate(2 * entries, || read(0))?;
    let two = rate(4 * entries, || on_threads(2, read).map(drop))?;
    let snapshots = rate(10 * entries, || store.snapshots(10 * entries))?;

    let done = AtomicBool::new(false);
    let beside = on_threads(2, |thread| {
        if thread == 0 {
            let outcome = rate(2 * entries, || read(0));
            done.store(true, Ordering::Relaxed);
            return outcome;
        }
        let mut firsts = (entries..).step_by(100).take_while(|_| !done.load(Ordering::Relaxed));
        firsts.try_for_each(|first| store.insert(&data::entries(first..first + 100))).map(|()| 0.0)
    })?;
    Ok([one, two, beside[0], snapshots])
}

fn commits(harness: &Harness, engine: Engine, threads: u64) -> Result<f64> {
    let (scratch, start) = (harness.copy(engine, Syncing::EachCommit)?, Instant::now());
    let counts = on_threads(threads, |thread| {
        repeat_for(harness.time_limit, |n| {
            scratch.store.insert(&[data::entry(harness.entries + n * threads + thread)])
        })
    })?;
    scratch.store.settle()?;
    Ok(counts.iter().sum::<u64>() as f64 / start.elapsed().as_secs_f64())
}
