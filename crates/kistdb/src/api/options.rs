//! How a database is opened.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use kist_pager::{Access, Durability};

use super::database::Database;
use crate::engine::settings::Settings;
use crate::model::error::Result;
use crate::model::time::Clock;
use crate::store::editor::Seeds;
use crate::store::kinds::known_features;

const MEMORY_BUDGET: u64 = 256 << 20;

/// Settings for opening a [`Database`]. None of them is stored in the file.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("cache.kist");
/// use kistdb::{Durability, Options};
///
/// let db = Options::new().durability(Durability::EverySecond).memory_budget(32 << 20).open(path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Options {
    pager: kist_pager::Options,
    pub(crate) settings: Settings,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            pager: kist_pager::Options::new()
                .memory_budget(MEMORY_BUDGET)
                .known_features(known_features()),
            settings: Settings {
                clock: Clock::default(),
                sweeper: true,
                access: Access::Create,
                memory_budget: MEMORY_BUDGET,
                max_size: None,
                optimistic_limit: 64 << 20,
                seeds: Seeds::Random,
            },
        }
    }
}

impl Options {
    /// The defaults: create the file if it is missing, sync every commit, use up to 256 MiB.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to read or write, and whether a missing file is created. A file can be open once for
    /// writing, or any number of times with [`Access::Read`]. Beside either, it can be open any
    /// number of times with [`Access::ReadLive`]. Reading never changes the file, even after a crash.
    #[must_use]
    pub fn access(self, access: Access) -> Self {
        Self { pager: self.pager.access(access), settings: Settings { access, ..self.settings } }
    }

    /// How long opening waits for a file that is [locked](crate::ErrorKind::Locked). By default it
    /// does not wait. Those who wait get their turns in no particular order.
    #[must_use]
    pub fn lock_timeout(self, timeout: Duration) -> Self {
        Self { pager: self.pager.lock_timeout(timeout), ..self }
    }

    /// When commits reach the disk, unless a transaction says otherwise.
    #[must_use]
    pub fn durability(self, durability: Durability) -> Self {
        Self { pager: self.pager.durability(durability), ..self }
    }

    /// The bytes of memory for changed (dirty) pages, at least 64 KiB. A transaction may be larger
    /// than this. Unchanged pages are cached by the operating system. Old snapshots can hold as much
    /// memory again; beyond that, their changed pages are moved to the file.
    #[must_use]
    pub fn memory_budget(self, bytes: u64) -> Self {
        let settings = Settings { memory_budget: bytes, ..self.settings };
        Self { pager: self.pager.memory_budget(bytes), settings }
    }

    /// The greatest length of the file in bytes, at least 64 KiB. Reaching it is like a full disk:
    /// a commit that adds data fails with [`StorageFull`](std::io::ErrorKind::StorageFull), and
    /// removing data makes room again. A file that is already longer still opens, but does not grow.
    #[must_use]
    pub fn max_size(self, bytes: u64) -> Self {
        let settings = Settings { max_size: (bytes != u64::MAX).then_some(bytes), ..self.settings };
        Self { pager: self.pager.max_size(bytes), settings }
    }

    /// How many bytes one optimistic transaction may change, 64 MiB by default. The limit applies
    /// separately to its changed pages and to its list of edits.
    #[must_use]
    pub fn optimistic_limit(self, bytes: u64) -> Self {
        Self { settings: Settings { optimistic_limit: bytes, ..self.settings }, ..self }
    }

    /// The clock by which deadlines are judged, in place of the system's. If this clock goes
    /// backwards, the database's time does too. With the system's clock, time stands still instead.
    #[must_use]
    pub fn clock(self, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        let clock = Clock(Some(Arc::new(clock)));
        Self { settings: Settings { clock, ..self.settings }, ..self }
    }

    /// Whether a background thread maintains the database, as it does by default. It frees expired
    /// names and cleared keyspaces, also at closing, and returns disk space and memory when idle.
    ///
    /// Without it, such names are still absent to every read, and writers free them as they add others.
    /// [`Database::sweep`] and [`Database::compact`] do the rest. A
    /// [live reader](Access::ReadLive) without it keeps the pages of its last snapshot from being
    /// reused until it takes the next.
    #[must_use]
    pub fn sweeper(self, sweeper: bool) -> Self {
        Self { settings: Settings { sweeper, ..self.settings }, ..self }
    }

    /// Opens the file. An empty one becomes a new database.
    ///
    /// # Errors
    /// [`WrongFormat`](crate::ErrorKind::WrongFormat), [`NewerFormat`](crate::ErrorKind::NewerFormat),
    /// [`Locked`](crate::ErrorKind::Locked), [`Corrupt`](crate::ErrorKind::Corrupt) or
    /// [`Io`](crate::ErrorKind::Io), which name the path and leave the file untouched.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Database> {
        Database::new(self.pager.open(path)?, self.clone())
    }

    /// Opens a new, empty database in memory, as [`Database::in_memory`] does with the defaults.
    ///
    /// [`max_size`](Self::max_size) limits the bytes that a file would have, and the
    /// [`memory_budget`](Self::memory_budget) comes on top of that.
    /// [`durability`](Self::durability) and [`lock_timeout`](Self::lock_timeout) have no effect.
    ///
    /// ```
    /// let cache = kistdb::Options::new().max_size(64 << 20).memory_budget(8 << 20).open_in_memory()?;
    /// assert_eq!(cache.stats().max_file_bytes, Some(64 << 20));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) with [`Access::Read`] or
    /// [`Access::ReadLive`], since nobody could ever write to it.
    pub fn open_in_memory(&self) -> Result<Database> {
        Database::new(self.pager.open_in_memory()?, self.clone())
    }

    /// Opens a database on a simulated disk, with no thread and no random seed, so that a run can
    /// be repeated exactly.
    #[cfg(feature = "simulate")]
    pub fn open_simulated(&self, disk: &kist_pager::simulate::SimulatedDisk) -> Result<Database> {
        let mut options = self.clone().sweeper(false);
        options.settings.seeds = Seeds::Repeatable;
        Database::new(disk.open(&self.pager)?, options)
    }
}
