//! Amounts of disk and memory.

use std::path::Path;
use std::{fmt, fs, io, ops};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

/// A number of bytes. It is shown in MB of a million bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Size(u64);

impl Size {
    pub(crate) const fn kib(count: u64) -> Self {
        Self(count << 10)
    }

    pub(crate) const fn mib(count: u64) -> Self {
        Self(count << 20)
    }

    pub(crate) const fn mb(count: u64) -> Self {
        Self(count * 1_000_000)
    }

    /// The length of a file, which is zero until the file is created.
    pub(crate) fn of_file(path: &Path) -> Result<Self> {
        match fs::metadata(path) {
            Ok(metadata) => Ok(Self(metadata.len())),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Self(0)),
            Err(error) => Err(error).with_context(|| format!("cannot measure {}", path.display())),
        }
    }

    pub(crate) const fn bytes(self) -> u64 {
        self.0
    }

    pub(crate) const fn percent(self, percent: u64) -> Self {
        Self(self.0 * percent / 100)
    }
}

impl ops::Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} MB", self.0 as f64 / 1e6)
    }
}
