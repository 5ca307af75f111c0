//! Compaction must work with far less room than the file takes.

use std::path::Path;
use std::{fmt, fs};

use anyhow::{Context, Result, ensure};
use kistdb::Database;
use serde::{Deserialize, Serialize};

use super::data::{Data, Shape};
use super::measured;
use super::volume::Volume;
use crate::size::Size;

const FILE: Size = Size::mb(38);
const FREE: Size = Size::mb(8);
/// What must be written afterwards: 2 MB.
const LATER_KEYS: u64 = 2000;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Compaction {
    shape: Shape,
    density: Density,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Density {
    Dense,
    /// Every other key was removed, so a compaction that does nothing fails the case.
    Sparse,
}

impl Compaction {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        [Shape::Names, Shape::Map].into_iter().flat_map(|shape| {
            [Density::Dense, Density::Sparse].map(|density| Self { shape, density })
        })
    }

    pub(super) fn run(self, folder: &Path, volume: &Volume) -> Result<()> {
        // The file is built outside the volume, where its log has all the room that it wants.
        let original = folder.join("original.kist");
        let mut data = self.build(&original)?;
        fs::copy(original, volume.database())?;
        volume.crowd_leaving(FREE)?;

        let db = Database::open(volume.database())?;
        let (before, after) = compact(&db)?;
        if self.density == Density::Sparse {
            ensure!(after <= before.percent(75), "a half-empty file did not shrink by a quarter");
        }
        data.resume(&db, LATER_KEYS)?;
        data.verify(&db)?;
        db.close().context("closing failed")?;
        data.verify(&Database::open(volume.database())?).context("after reopening")
    }

    fn build(self, path: &Path) -> Result<Data> {
        let mut data = Data::new(self.shape, 0);
        // Only a closed file shows its size without the log.
        while Size::of_file(path)? < FILE {
            let missing_keys = (FILE.bytes() - Size::of_file(path)?.bytes()) / 1500;
            let db = Database::open(path)?;
            data.append(&db, missing_keys.max(200))?;
            db.close()?;
        }
        if self.density == Density::Sparse {
            let db = Database::open(path)?;
            data.remove_half(&db)?;
            db.close()?;
        }
        Ok(data)
    }
}

impl fmt::Display for Compaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("compact/{:?}/{:?}", self.shape, self.density).to_lowercase())
    }
}

/// Compacts, and returns the file's length before and after. It must not have grown.
pub(super) fn compact(db: &Database) -> Result<(Size, Size)> {
    let before = Size::of_file(db.path())?;
    let outcome = db.compact();
    let after = Size::of_file(db.path())?;
    measured(format_args!("compact took the file from {before} to {after}"));
    outcome.context("compact failed")?;
    ensure!(after <= before, "compact left the file larger");
    Ok((before, after))
}
