//! The mixes A and B of the Yahoo! Cloud Serving Benchmark: reads and overwrites of skewed keys.
//!
//! Each operation is a transaction of its own, and commits do not wait for the disk.

use std::time::Instant;

use anyhow::Result;

use super::entries::STORES;
use crate::data::{self, Cut, VALUE_BYTES};
use crate::harness::{Harness, repeat_for};
use crate::stores::Syncing;
use crate::suite::{Engine, Row, Suite};

/// The key of rank `n` is used in proportion to `n` to the power of minus this.
const SKEW: f64 = 0.99;
/// The clock is read after this many operations.
const STEP: usize = 100;

pub(super) fn suites() -> Vec<Suite> {
    let suite = |(name, written_percent)| {
        Suite::new("Sustained load", STORES, [Row::rate(name)], move |harness, engine| {
            Ok([mix(harness, engine, written_percent)?])
        })
    };
    [("ycsb-a", 50), ("ycsb-b", 5)].map(suite).into()
}

fn mix(harness: &Harness, engine: Engine, written_percent: u8) -> Result<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    // Shuffling keeps the popular keys from being neighbours in the order of loading.
    let mut entries = data::entries(0..harness.entries);
    random.shuffle(&mut entries);
    let ranks = skewed_ranks(entries.len(), 4 * entries.len(), &mut random);
    let (scratch, mut ranks) = (harness.copy(engine, Syncing::Later)?, ranks.iter().cycle());
    let start = Instant::now();
    let steps = repeat_for(harness.time_limit, |_| {
        ranks.by_ref().take(STEP).try_for_each(|&rank| {
            let entry = &mut entries[rank];
            if random.u8(..100) >= written_percent {
                return scratch.store.get(&[*entry]);
            }
            entry.cut = Cut::random(&mut random, VALUE_BYTES..=VALUE_BYTES);
            scratch.store.insert(&[*entry])
        })
    })?;
    scratch.store.settle()?;
    Ok((steps * STEP as u64) as f64 / start.elapsed().as_secs_f64())
}

/// Draws `count` ranks below `keys` from a Zipf distribution.
fn skewed_ranks(keys: usize, count: usize, random: &mut fastrand::Rng) -> Vec<usize> {
    let mut total = 0.0;
    let add = |rank| {
        total += (rank as f64).powf(-SKEW);
        total
    };
    let sums: Vec<_> = (1..=keys).map(add).collect();
    let draws = std::iter::repeat_with(|| random.f64() * total).take(count);
    draws.map(|drawn| sums.partition_point(|&sum| sum < drawn)).collect()
}
