//! A million transactions begin, keep a snapshot of the open set, and end, with 32 open at a time
//! and one old id below the window. Prints allocations and time beside a `BTreeSet` that is cloned
//! for each snapshot. Fails if `IdSet` allocates.
#![expect(clippy::print_stdout, reason = "the figures are this program's output")]

use std::collections::BTreeSet;
use std::hint::black_box;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use snapshot_idset::IdSet;

const OLD_ID: u64 = 1;
const FIRST_ID: u64 = 1_000;
const OPEN: u64 = 32;
const TRANSACTIONS: u32 = 1_000_000;

fn measure(name: &str, transaction: impl FnMut(u64)) -> u64 {
    let mut time = Duration::ZERO;
    let counted = allocation_counter::measure(|| {
        let start = Instant::now();
        (FIRST_ID + 1..=FIRST_ID + u64::from(TRANSACTIONS)).for_each(transaction);
        time = start.elapsed();
    });
    let (allocations, each) = (counted.count_total, time / TRANSACTIONS);
    println!("{name:8} {allocations:>8} allocations, {each:?} a transaction");
    allocations
}

fn main() -> ExitCode {
    let mut open = IdSet::from([OLD_ID, FIRST_ID]);
    let allocations = measure("IdSet", |id| {
        let snapshot = black_box(open.clone());
        black_box((snapshot.get(id - 1), snapshot.first()));
        open = open.set(id).clear(id - OPEN);
    });
    let mut open = BTreeSet::from([OLD_ID, FIRST_ID]);
    measure("BTreeSet", |id| {
        let snapshot = black_box(open.clone());
        black_box((snapshot.contains(&(id - 1)), snapshot.first()));
        open.insert(id);
        open.remove(&(id - OPEN));
    });
    if allocations == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
