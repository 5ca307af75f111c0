//! Compaction must work with far less room than the file takes.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use kistdb::Database;

use super::data::{Data, Shape};
use super::measured;
use super::volume::Volume;
use crate::size::Size;

/// So many keys make a file of about 38 MB.
const KEYS: u64 = 34_700;
const FREE: Size = Size::mb(8);
/// What must be written afterwards: 2 MB.
const LATER_KEYS: u64 = 2000;

pub(super) fn run(shape: Shape, folder: &Path, volume: &Volume) -> Result<()> {
    // The file is built outside the volume, where its log has all the room that it wants.
    let original = folder.join("original.kist");
    let (db, mut data) = (Database::open(&original)?, Data::new(shape, 0));
    data.append(&db, KEYS)?;
    db.close()?;
    fs::copy(original, volume.database())?;
    volume.crowd_leaving(FREE)?;

    let db = Database::open(volume.database())?;
    compact(&db)?;
    data.resume(&db, LATER_KEYS)?;
    data.verify(&db)?;
    db.close().context("closing failed")?;
    data.verify(&Database::open(volume.database())?).context("after reopening")
}

/// Compaction must succeed, and must not leave the file larger.
pub(super) fn compact(db: &Database) -> Result<()> {
    let before = Size::of_file(db.path())?;
    let outcome = db.compact();
    let after = Size::of_file(db.path())?;
    measured(format_args!("compact took the file from {before} to {after}"));
    outcome.context("compact failed")?;
    ensure!(after <= before, "compact left the file larger");
    Ok(())
}
