//! What `cargo xtask simulate` runs.

#![allow(clippy::print_stdout, clippy::print_stderr)]

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use anyhow::Result;
use clap::Parser;
use kist_simulate::{Campaign, DroppedSyncs, Session, Specimen, for_each_in_parallel};

/// Runs a seeded workload on a simulated disk, cuts the power after each write and sync, fails each
/// call and fills the disk. Every file that is left must hold all that was acknowledged.
#[derive(Parser)]
#[command(name = "cargo xtask simulate", bin_name = "cargo xtask simulate")]
struct Options {
    /// The least number of crash states.
    #[arg(long, default_value_t = 20_000, value_name = "N")]
    states: u64,
    /// The seed of the first session. The later ones count on from it.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// How many threads to use [default: one for each core].
    #[arg(long)]
    threads: Option<NonZeroUsize>,
    /// Instead, drops each sync of one session in turn, and shows which losses are found.
    #[arg(long, conflicts_with_all = ["states", "threads"])]
    drop_syncs: bool,
    /// Instead, flips each byte of a closed file in turn, and reads all of it.
    #[arg(long, conflicts_with_all = ["states", "seed", "drop_syncs"])]
    flip_bytes: bool,
}

fn main() -> Result<()> {
    let Options { states, seed, threads, drop_syncs, flip_bytes } = Options::parse();
    let threads = threads.map_or_else(std::thread::available_parallelism, Ok)?.get();
    if flip_bytes {
        return flip_every_byte(threads);
    }
    if drop_syncs {
        let mut dropped = DroppedSyncs::default();
        dropped.add(&Session::new(seed)?)?;
        print!("{dropped}");
        return Ok(());
    }
    let start = Instant::now();
    let progress = |tally: &kist_simulate::Tally| eprintln!("{} of {states}", tally.states());
    let tally = Campaign { seed, states, threads }.run(progress)?;
    println!("{tally}No loss and no failed check, in {:.0?}.", start.elapsed());
    tally.ensure_complete()
}

fn flip_every_byte(threads: usize) -> Result<()> {
    let (specimen, counts) = (Specimen::new()?, <[AtomicU64; 3]>::default());
    let bytes = specimen.image().len();
    for_each_in_parallel(0..bytes, threads, |offset| {
        counts[specimen.flip(offset)? as usize].fetch_add(1, Ordering::Relaxed);
        Ok(())
    })?;
    let [nobody, check, read] = counts.map(AtomicU64::into_inner);
    println!("Flipped each of {bytes} bytes, and no read was wrong.");
    println!("Reads met {read}, the check alone found {check}, and {nobody} lay in free pages.");
    Ok(())
}
