//! On a copy-on-write file system even an overwrite needs room, so a commit can be refused although
//! the log has already been allocated. The same handle must write again once there is room.

use anyhow::{Context, Result, bail, ensure};
use kistdb::{Database, ErrorKind};

use super::data::{Data, Shape, is_full};
use super::volume::Volume;
use super::{Trial, measured};

/// Each round meets the full disk at another place in the log.
const ROUNDS: u64 = 3;
const KEYS_BETWEEN: u64 = 300;
const REFUSALS: u32 = 5;
/// The most commits that a crowded file system may still take before it refuses one.
const MOST_COMMITS: u32 = 20_000;

/// The rounds end in a kill, because closing would write a checkpoint and so hide a hole in the log.
pub(super) fn run(trial: &Trial, volume: &Volume) -> Result<()> {
    let data = Data::new(Shape::Names, trial.kill_victim()?);
    data.verify(&Database::open(volume.database())?).context("after the kill")
}

pub(super) fn refuse_and_resume(volume: &Volume) -> Result<(Database, Data)> {
    let db = Database::open(volume.database())?;
    let mut data = Data::new(Shape::Names, 0);
    data.resume(&db, KEYS_BETWEEN)?;
    for round in 1..=ROUNDS {
        volume.crowd()?;
        let accepted = write_until_refused(&db, &mut data)?;
        measured(format_args!("round {round} was refused after {accepted} commits"));
        volume.make_room()?;
        data.resume(&db, KEYS_BETWEEN)?;
        data.verify(&db)?;
    }
    Ok((db, data))
}

/// Returns how many commits were accepted meanwhile.
fn write_until_refused(db: &Database, data: &mut Data) -> Result<u32> {
    let (mut accepted, mut refused) = (0, 0);
    while refused < REFUSALS {
        match data.append(db, 1) {
            Ok(()) => accepted += 1,
            Err(error) if is_full(&error) || error.kind() == ErrorKind::Stopped => refused += 1,
            Err(error) => bail!("a commit failed, and not for lack of room: {error}"),
        }
        ensure!(accepted <= MOST_COMMITS, "the full file system refused no commit");
    }
    Ok(accepted)
}
