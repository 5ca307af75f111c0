//! Filling the disk, after which removing data must work and writing must resume.

use std::io;

use anyhow::{Result, bail};
use fastrand::Rng;
use kistdb::Durability::{EverySecond, Synced};
use kistdb::simulate::Fault;

use crate::run::Run;
use crate::session::recover;
use crate::steps::Step;
use crate::tally::Tally;

/// The entries that are added while there is room, so that there is something to remove.
const FIRST_ENTRIES: u8 = 60;
const MAX_ROOM_BYTES: u64 = 256 << 10;
/// Far more than fill that room.
const MAX_COMMITS: usize = 2000;

/// `way` picks what happens between the filling and the removal.
pub(crate) fn find(mut run: Run, way: usize, rng: &mut Rng, tally: &mut Tally) -> Result<()> {
    // An old snapshot would keep the room of what is removed.
    run.release()?;
    run.write(Synced, |editor| editor.add_ballast(FIRST_ENTRIES))?;
    let file_bytes = run.database()?.stats().file_bytes;
    run.set_fault(Some(Fault::Full(file_bytes + rng.u64(..MAX_ROOM_BYTES))));
    fill(&mut run)?;
    let filled = run.disk.events();

    run.demand_success();
    match way % 3 {
        0 => {}
        1 => run.kill()?,
        _ => run.step(Step::Close)?,
    }
    if way >= 3 {
        // Something else takes whatever room is left.
        run.set_fault(Some(Fault::Full(0)));
        run.demand_success();
    }
    for whole in [false, false, false, true] {
        run.write(if rng.bool() { Synced } else { EverySecond }, |editor| {
            editor.drop_ballast(whole)
        })?;
    }
    run.steps(&[Step::Probe, Step::Compare, Step::Sweep, Step::Compact, Step::Check, Step::Close])?;
    tally.ways_out += 1;

    let (mut cuts, end) = (run.disk.power_cuts(), run.disk.events());
    for events in [filled, rng.usize(filled..=end), end] {
        recover(&run, &mut cuts, events, rng)?;
        tally.cuts_after_faults += 1;
    }
    Ok(())
}

fn fill(run: &mut Run) -> Result<()> {
    for _ in 0..MAX_COMMITS {
        let Err(error) = run.write(EverySecond, |editor| editor.add_ballast(1)) else { continue };
        run.mark();
        let kind = error.downcast_ref().and_then(kistdb::Error::io_kind);
        return if kind == Some(io::ErrorKind::StorageFull) { Ok(()) } else { Err(error) };
    }
    bail!("the disk never became full")
}
