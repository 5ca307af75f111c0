//! The slowest insert on the way to ten million entries, and the slowest removal on the way back,
//! beside `HashMap` with the same hasher. Times are by the wall clock, so a busy machine adds its
//! scheduler's pauses to them. Fails if the insert is over a twentieth of `HashMap`'s.
#![expect(clippy::print_stdout, reason = "the figures are this program's output")]

use std::collections::HashMap;
use std::hash::RandomState;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use rehash_dict::Dict;

const ENTRIES: u64 = 10_000_000;
const TARGET: f64 = 20.0;

fn slowest(name: &str, mut operation: impl FnMut(u64) -> Option<u64>) -> Duration {
    let start = Instant::now();
    let (mut before, mut worst) = (start, (Duration::ZERO, 0));
    for key in 0..ENTRIES {
        std::hint::black_box(operation(key));
        let after = Instant::now();
        worst = worst.max((after - before, key));
        before = after;
    }
    let (time, key) = worst;
    println!("{name:16} slowest {time:>9.2?} at key {key:>7}, all in {:.2?}", before - start);
    time
}

fn main() -> ExitCode {
    let hasher = RandomState::new();
    let mut dict = Dict::with_hasher(hasher.clone());
    let ours = slowest("Dict insert", |key| dict.insert(key, key));
    slowest("Dict remove", |key| dict.remove(&key));
    let mut map = HashMap::with_hasher(hasher);
    let theirs = slowest("HashMap insert", |key| map.insert(key, key));
    slowest("HashMap remove", |key| map.remove(&key));

    let ratio = theirs.div_duration_f64(ours);
    println!("slowest insert: 1/{ratio:.0} of HashMap's (target: 1/{TARGET} or less)");
    if ratio >= TARGET { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
