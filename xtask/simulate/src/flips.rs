//! Damage to a closed file: every read gives the right value or a corruption error.

use anyhow::{Context, Result, ensure};
use kistdb::simulate::SimulatedDisk;
use kistdb::{Access, Database, ErrorKind, Options};

use crate::campaign::without_panic;
use crate::model::{Model, Second};
use crate::read;
use crate::run::{Run, Start};
use crate::steps::Step;

/// A closed file with a small and a large collection of every kind, and earlier states before it.
#[derive(Debug)]
pub struct Specimen {
    image: Vec<u8>,
    model: Model,
    now: Second,
}

/// Who saw the damage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Noticed {
    /// It lies in a free page.
    Nobody,
    /// The check, though every read was right.
    Check,
    /// A read and the check, or else the opening.
    Read,
}

impl Specimen {
    /// Builds it.
    pub fn new() -> Result<Self> {
        let mut run = Run::new(Start::empty(), 0)?;
        run.steps(&[Step::Fill, Step::Close, Step::Fill, Step::Migrate, Step::Probe, Step::Close])?;
        Ok(Self { image: run.disk.image()?, model: run.current(), now: run.now() })
    }

    /// The bytes of the file.
    pub fn image(&self) -> &[u8] {
        &self.image
    }

    /// Opens `image` at the time when the specimen was closed.
    pub fn open(&self, image: Vec<u8>, access: Access) -> kistdb::Result<Database> {
        let now = self.now;
        let options = Options::new().access(access).clock(move || now.into());
        options.open_simulated(&SimulatedDisk::new(image)?)
    }

    /// [Judges](Self::judge) the file with some bits of one byte flipped.
    pub fn flip(&self, offset: usize) -> Result<Noticed> {
        let mut image = self.image.clone();
        image[offset] ^= fastrand::Rng::with_seed(offset as u64).u8(1..);
        without_panic(|| self.judge(image)).with_context(|| format!("with byte {offset} flipped"))
    }

    /// Reads all of a damaged copy, each collection apart from the others.
    ///
    /// # Errors
    /// If a read is wrong or fails other than as corrupt, or the check misses what a read met.
    pub fn judge(&self, image: Vec<u8>) -> Result<Noticed> {
        let database = match self.open(image, Access::Read) {
            Err(error) if error.kind() == ErrorKind::Corrupt => return Ok(Noticed::Read),
            opened => opened?,
        };
        let (snapshot, mut has_failed) = (database.snapshot(), false);
        let mut right_or_corrupt = |outcome: Result<bool>| match outcome {
            Err(error)
                if error.downcast_ref().map(kistdb::Error::kind) == Some(ErrorKind::Corrupt) =>
            {
                has_failed = true;
                Ok(true)
            }
            outcome => outcome,
        };
        let names = read::names(&snapshot).map(|names| names.iter().eq(self.model.0.keys()));
        ensure!(right_or_corrupt(names)?, "the names are wrong");
        let version = snapshot.app_version().map(|version| version == self.model.1);
        ensure!(right_or_corrupt(version.map_err(Into::into))?, "the version is wrong");
        for (&name, expected) in &self.model.0 {
            let content = read::content(&snapshot, name).map(|found| found == **expected);
            ensure!(right_or_corrupt(content)?, "{name} is wrong");
            right_or_corrupt(read::look_up(&snapshot, name, expected).map(|()| true))?;
        }
        let is_reported = !database.check()?.damage.is_empty();
        ensure!(is_reported || !has_failed, "the check passes, though a read found damage");
        Ok(match (has_failed, is_reported) {
            (true, _) => Noticed::Read,
            (false, true) => Noticed::Check,
            (false, false) => Noticed::Nobody,
        })
    }
}
